//! Reads the commands in an AOF. It is stricter than the parser for clients: anything but
//! well-formed arrays and annotations is damage.

use std::io::{BufRead, BufReader, Read};

use crate::codec::ensure;
use crate::persistence::{Damage, Fault, rdb};
use crate::resp::{BIG_ARGUMENT, OwnedRequest, Request};
use crate::sys::disk::File;
use crate::text::number::{parse_digits, parse_i64};

const BUFFER_SIZE: usize = 256 * 1024;
const MAX_LINE: u64 = 1024;

pub fn starts_with_snapshot(file: &dyn File) -> bool {
    let mut start = [0; 6];
    file.read_at(&mut start, 0)
        .is_ok_and(|count| count == start.len())
        && rdb::has_magic(&start)
}

pub enum Item<'a> {
    Command(Request<'a>),
    /// With its Unix second, if it is a timestamp.
    Annotation(Option<i64>),
}

/// A place between items.
#[derive(Clone, Copy)]
pub struct Position {
    pub offset: u64,
    pub line: u64,
}

pub struct Reader<R> {
    source: BufReader<R>,
    position: Position,
    settled: Position,
    is_in_transaction: bool,
    request: OwnedRequest,
    piece: Vec<u8>,
}

impl<R: Read> Reader<R> {
    /// `source` starts at `offset` in its file.
    pub fn new(source: R, offset: u64) -> Self {
        let position = Position { offset, line: 1 };
        Self {
            source: BufReader::with_capacity(BUFFER_SIZE, source),
            position,
            settled: position,
            is_in_transaction: false,
            request: OwnedRequest::default(),
            piece: Vec::new(),
        }
    }

    /// The end of the last whole command or transaction, where the file can be cut.
    pub fn settled(&self) -> Position {
        self.settled
    }

    pub fn offset(&self) -> u64 {
        self.position.offset
    }

    /// `None` at the end. An end inside a command or a transaction is [`Fault::Truncated`].
    pub fn next_item(&mut self) -> Result<Option<Item<'_>>, Damage> {
        let start = self.position.offset;
        let first = self
            .source
            .fill_buf()
            .map_err(|error| Fault::from(error).at(start))?
            .first()
            .copied();
        let outcome = match first {
            None if self.is_in_transaction => Err(Fault::Truncated),
            None => return Ok(None),
            Some(b'#') => self.read_line(),
            Some(_) => self.read_command(),
        };
        outcome.map_err(|fault| fault.at(start))?;
        if !self.is_in_transaction {
            self.settled = self.position;
        }
        Ok(Some(match first {
            Some(b'#') => Item::Annotation(
                self.piece
                    .trim_ascii_end()
                    .strip_prefix(b"#TS:")
                    .and_then(parse_i64),
            ),
            _ => Item::Command(self.request.as_request()),
        }))
    }

    fn read_command(&mut self) -> Result<(), Fault> {
        self.request.clear();
        let count = self.read_header(b'*')?;
        ensure(count > 0, "A command has no name")?;
        for _ in 0..count {
            let len = self.read_header(b'$')?;
            self.read_argument(len)?;
        }
        let name = self.request.as_request().get(0).unwrap_or_default();
        if name.eq_ignore_ascii_case(b"multi") {
            ensure(!self.is_in_transaction, "Unexpected MULTI")?;
            self.is_in_transaction = true;
        } else if name.eq_ignore_ascii_case(b"exec") {
            ensure(self.is_in_transaction, "Unexpected EXEC")?;
            self.is_in_transaction = false;
        }
        Ok(())
    }

    fn read_header(&mut self, marker: u8) -> Result<u64, Fault> {
        if let Some(&found) = self.source.fill_buf()?.first()
            && found != marker
        {
            return Err(format!(
                "Expected prefix '{}', got '{}'",
                marker as char,
                found.escape_ascii()
            )
            .into());
        }
        self.read_line()?;
        Ok(self.piece[1..]
            .strip_suffix(b"\r\n")
            .and_then(parse_digits)
            .ok_or("Invalid length")?)
    }

    fn read_line(&mut self) -> Result<(), Fault> {
        self.piece.clear();
        let len = self
            .source
            .by_ref()
            .take(MAX_LINE)
            .read_until(b'\n', &mut self.piece)? as u64;
        if !self.piece.ends_with(b"\n") {
            return Err(if len < MAX_LINE {
                Fault::Truncated
            } else {
                "A line is too long".into()
            });
        }
        self.advance(len);
        Ok(())
    }

    fn read_argument(&mut self, len: u64) -> Result<(), Fault> {
        match usize::try_from(len)
            .ok()
            .and_then(|len| self.source.buffer().get(..len))
        {
            Some(argument) => {
                self.request.push(argument);
                self.source.consume(len as usize);
            }
            None => {
                let mut argument = Vec::new();
                self.source.by_ref().take(len).read_to_end(&mut argument)?;
                argument.shrink_to_fit();
                if argument.len() < BIG_ARGUMENT {
                    self.request.push(&argument);
                } else {
                    self.request.push_shared(argument.into());
                }
            }
        }
        let mut end = [0; 2];
        self.source.read_exact(&mut end)?;
        ensure(
            end == *b"\r\n",
            "An argument does not end where its length says",
        )?;
        self.advance(len + 2);
        Ok(())
    }

    fn advance(&mut self, line_len: u64) {
        self.position = Position {
            offset: self.position.offset + line_len,
            line: self.position.line + 1,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where the file can be cut, and what is wrong with it.
    fn scan(bytes: &[u8]) -> (u64, Option<Fault>) {
        let mut reader = Reader::new(bytes, 0);
        loop {
            match reader.next_item().map(|item| item.is_some()) {
                Ok(true) => {}
                outcome => {
                    return (
                        reader.settled().offset,
                        outcome.err().map(|damage| damage.fault),
                    );
                }
            }
        }
    }

    #[test]
    fn a_cut_at_any_byte_falls_back_to_the_last_whole_unit() {
        let set = "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$4\r\n\r\n*1\r\n";
        let units = [
            set,
            "#TS:5\r\n",
            &format!("*1\r\n$5\r\nMULTI\r\n{set}{set}*1\r\n$4\r\nexec\r\n"),
            set,
        ];
        let file = units.concat();
        let ends: Vec<usize> = (0..=units.len())
            .map(|count| units[..count].concat().len())
            .collect();
        for len in 0..=file.len() {
            let (settled, fault) = scan(&file.as_bytes()[..len]);
            assert_eq!(
                Some(&(settled as usize)),
                ends.iter().rfind(|&&end| end <= len)
            );
            assert!(matches!(
                (ends.contains(&len), fault),
                (true, None) | (false, Some(Fault::Truncated))
            ));
        }
    }

    #[test]
    fn damage_is_not_taken_for_a_cut() {
        for bytes in [
            "!",
            "*0\r\n",
            "*-1\r\n",
            "*1\n",
            "*1\r\n:1\r\n",
            "*1\r\n$1\r\nab\r\n",
            "*1\r\n$4\r\nEXEC\r\n",
        ] {
            assert!(
                matches!(scan(bytes.as_bytes()), (0, Some(Fault::Invalid(_)))),
                "{bytes:?}"
            );
        }
    }
}
