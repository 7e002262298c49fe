//! The list of an AOF's files. Each line is like `file appendonly.aof.1.base.rdb seq 1 type b`.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, ErrorKind, Read};

use crate::persistence::files::{self, During};
use crate::sys::disk::Location;
use crate::text::{number::parse_i64, quoting};

const MAX_LINE: usize = 1024;
const MAX_SIZE: u64 = 16 << 20;
const INVALID: &str = "Invalid AOF manifest file format";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Part {
    pub name: String,
    pub sequence: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Manifest {
    pub base: Option<Part>,
    /// Files that a rewrite has replaced and that wait to be removed, newest first.
    pub history: Vec<Part>,
    pub increments: Vec<Part>,
}

impl Manifest {
    /// Fails with `InvalidData` if the file is no manifest.
    pub fn read(location: &Location) -> io::Result<Self> {
        let read = || {
            let mut text = Vec::new();
            files::open(location)?
                .0
                .take(MAX_SIZE)
                .read_to_end(&mut text)?;
            Self::parse(&text).map_err(|cause| io::Error::new(ErrorKind::InvalidData, cause))
        };
        read().during("read the AOF manifest", location)
    }

    /// The files that hold the data, in the order in which they are loaded.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.base.iter().chain(&self.increments)
    }

    fn parse(text: &[u8]) -> Result<Self, String> {
        let mut manifest = Self::default();
        let mut names = BTreeSet::new();
        for (number, line) in (1..).zip(text.split_inclusive(|&byte| byte == b'\n')) {
            manifest
                .add_line(line, &mut names)
                .map_err(|cause| format!("{cause}, at line {number}"))?;
        }
        if manifest.parts().next().is_none() {
            Err("Found an empty AOF manifest".into())
        } else {
            Ok(manifest)
        }
    }

    fn add_line(&mut self, line: &[u8], names: &mut BTreeSet<String>) -> Result<(), &'static str> {
        if line.starts_with(b"#") {
            return Ok(());
        }
        if line.len() > MAX_LINE {
            return Err("The AOF manifest file contains too long line");
        }
        let words = line
            .strip_suffix(b"\n")
            .and_then(quoting::split)
            .ok_or(INVALID)?;
        let (pairs, []) = words.as_chunks() else {
            return Err(INVALID);
        };
        // Other keys are left for later versions to use.
        let value = |key: &str| {
            pairs
                .iter()
                .find(|[name, _]| name.eq_ignore_ascii_case(key.as_bytes()))
                .map(|[_, value]| value)
                .ok_or(INVALID)
        };
        let name = String::from_utf8(value("file")?.clone()).map_err(|_| INVALID)?;
        if name.contains(['/', '\\']) {
            return Err("A file's name has a slash in it");
        }
        let sequence = parse_i64(value("seq")?)
            .filter(|&sequence| sequence > 0)
            .ok_or(INVALID)? as u64;
        let part = Part { name, sequence };
        match &value("type")?[..] {
            b"h" => self.history.push(part),
            b"b" if self.base.is_some() => return Err("Found duplicate base file information"),
            b"i" if self
                .increments
                .last()
                .is_some_and(|last| last.sequence >= sequence) =>
            {
                return Err("Found a non-monotonic sequence number");
            }
            b"b" | b"i" if names.contains(&part.name) => {
                return Err("Found a file that is listed twice");
            }
            b"b" => {
                names.insert(part.name.clone());
                self.base = Some(part);
            }
            b"i" => {
                names.insert(part.name.clone());
                self.increments.push(part);
            }
            _ => return Err("Unknown AOF file type"),
        }
        Ok(())
    }
}

impl fmt::Display for Manifest {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (parts, letter) in [
            (self.base.as_slice(), 'b'),
            (&self.history, 'h'),
            (&self.increments, 'i'),
        ] {
            for Part { name, sequence } in parts {
                let is_plain = name
                    .bytes()
                    .all(|byte| byte.is_ascii_graphic() && !b"\"'\\".contains(&byte));
                let name = if is_plain {
                    name.clone()
                } else {
                    quoting::quote(name.as_bytes())
                };
                writeln!(out, "file {name} seq {sequence} type {letter}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_it_writes() {
        let text = "file \"a b\\n\" seq 2 type b\nfile old seq 1 type h\nfile x seq 1 type i\nfile y seq 5 type i\n";
        assert_eq!(
            Manifest::parse(format!("# note\n{text}").as_bytes())
                .unwrap()
                .to_string(),
            text
        );
    }

    #[test]
    fn names_the_line_at_fault() {
        for (second_line, cause) in [
            ("\n", INVALID),
            ("file b seq 2 type i", INVALID),
            ("file b seq 2 type i odd\n", INVALID),
            (
                "file b seq 1 type i\n",
                "Found a non-monotonic sequence number",
            ),
            ("file a seq 2 type i\n", "Found a file that is listed twice"),
            (
                "file ../b seq 2 type i\n",
                "A file's name has a slash in it",
            ),
            ("file b seq 2 type x\n", "Unknown AOF file type"),
        ] {
            let text = format!("file a seq 1 type i\n{second_line}");
            assert_eq!(
                Manifest::parse(text.as_bytes()),
                Err(format!("{cause}, at line 2"))
            );
        }
    }
}
