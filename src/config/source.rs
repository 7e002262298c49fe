//! Reads the configuration from files, standard input and flags.

use std::fmt;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::modules::Module;
use super::{Config, DIRECTIVES, Directive, Traits, Word};
use crate::sys::disk::Location;
use crate::text::{decode, glob, lossy, quoting};

const MAX_INCLUDE_DEPTH: usize = 16;
const MAX_INCLUDES: usize = 10_000;
/// Redis or Valkey still accepts these, and ignores them.
const RETIRED: [&str; 5] = [
    "events-per-io-thread",
    "list-max-ziplist-entries",
    "list-max-ziplist-value",
    "lua-replicate-commands",
    "gopher-enabled",
];

/// Something to say about one line.
#[derive(Clone)]
pub struct Remark {
    pub source: String,
    pub line_number: usize,
    pub line: String,
    pub message: String,
}

impl fmt::Display for Remark {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line_number {
            0 => out.write_str(&self.message),
            number => write!(out, "{}:{number}: {}", self.source, self.message),
        }
    }
}

/// Builds a `Config`, and goes on after an error so that all of them can be listed.
#[derive(Default)]
pub struct Loader {
    pub config: Config,
    pub errors: Vec<Remark>,
    /// The directives that were accepted and have no effect.
    pub notices: Vec<Remark>,
    /// The lines that ask for something that we lack, and that do not stop the server.
    pub warnings: Vec<Remark>,
    /// The `user` and `rename-command` lines, which only the command table can judge.
    pub deferred: Vec<(Remark, Vec<Word>)>,
    /// Several `save` lines of one source add up; the first replaces what was there.
    seen_save: bool,
    depth: usize,
    includes: usize,
}

impl Loader {
    /// Reads the arguments of `redis-server`: a file, `-` for standard input, then flags.
    pub fn read_arguments(&mut self, mut arguments: &[Word]) {
        if let [file, rest @ ..] = arguments
            && !file.starts_with(b"-")
        {
            let path = Path::new(std::ffi::OsStr::from_bytes(file));
            self.config.file = std::path::absolute(path).ok();
            if let Some(absolute) = &self.config.file {
                self.config.file_location = Location::of_path(absolute).ok();
            }
            if let Err(cause) = self.read_file(path) {
                self.fail_source(&lossy(file), cause);
            }
            arguments = rest;
        }
        let dash = [b"-".to_vec()];
        if let Some(flags) = arguments
            .strip_prefix(&dash)
            .or(arguments.strip_suffix(&dash))
        {
            match decode::read(std::io::stdin()) {
                Ok(text) => self.read_text("standard input", &text),
                Err(cause) => self.fail_source("standard input", cause),
            }
            arguments = flags;
        }
        self.read_text("command line", &lines_of_flags(arguments));
    }

    pub fn read_text(&mut self, source: &str, text: &[u8]) {
        for (line_number, line) in decode::lines(text) {
            if line.is_empty() || line.starts_with(b"#") {
                continue;
            }
            let place = Remark {
                source: source.into(),
                line_number,
                line: redacted(line),
                message: String::new(),
            };
            let outcome = match quoting::split(line) {
                Some(words) if !line.contains(&0) => self.apply(&words, &place),
                _ => Err("Unbalanced quotes in configuration line".to_owned()),
            };
            if let Err(message) = outcome {
                self.errors.push(Remark { message, ..place });
            }
        }
    }

    fn fail_source(&mut self, source: &str, message: String) {
        self.errors.push(Remark {
            source: source.into(),
            line_number: 0,
            line: String::new(),
            message,
        });
    }

    fn read_file(&mut self, path: &Path) -> Result<(), String> {
        let text = File::open(path)
            .map_err(|error| crate::sys::describe(&error))
            .and_then(decode::read);
        let text = text.map_err(|cause| {
            format!(
                "Fatal error, can't open config file '{}': {cause}",
                path.display()
            )
        })?;
        self.read_text(&path.to_string_lossy(), &text);
        Ok(())
    }

    fn apply(&mut self, words: &[Word], place: &Remark) -> Result<(), String> {
        let Some((name, values)) = words.split_first() else {
            return Ok(());
        };
        let name = lossy(name).to_lowercase();
        let no_effect = || Remark {
            message: format!("'{name}' has no effect in respd"),
            ..place.clone()
        };
        match (&*name, values) {
            ("include", [pattern]) => return self.include(pattern),
            ("user", [_, ..]) => self.config.users.push(values.to_vec()),
            ("rename-command", [old, new]) => self
                .config
                .renamed_commands
                .push((old.clone(), new.clone())),
            ("loadmodule", [path, ..]) => self.skip_module(path, place)?,
            ("sentinel", _) => {
                return Err("respd has no Sentinel mode; run redis-sentinel beside it".into());
            }
            (name, [_]) if RETIRED.contains(&name) => self.notices.push(no_effect()),
            (name, [_, ..])
                if Module::with_directive(name.as_bytes()).is_some()
                    && Directive::find(name.as_bytes()).is_none() =>
            {
                self.notices.push(no_effect());
            }
            _ => {
                let directive = Directive::find(name.as_bytes()).ok_or_else(|| unknown(&name))?;
                let earlier_points = self.config.save.clone();
                directive.set_words(&mut self.config, values)?;
                if name == "save" {
                    if self.seen_save && !self.config.save.is_empty() {
                        self.config.save.splice(..0, earlier_points);
                    }
                    self.seen_save = true;
                }
                if directive.traits.contains(Traits::INERT) {
                    self.notices.push(no_effect());
                }
            }
        }
        if matches!(&*name, "user" | "rename-command") {
            self.deferred.push((place.clone(), words.to_vec()));
        }
        Ok(())
    }

    /// Redis 8's packages load all their modules, whether or not anyone uses them.
    fn skip_module(&mut self, path: &[u8], place: &Remark) -> Result<(), String> {
        let module = Module::at_path(path).ok_or("respd cannot load modules")?;
        let message = format!(
            "respd does not have the module '{}', so its commands and its data will be refused",
            module.name
        );
        self.warnings.push(Remark {
            message,
            ..place.clone()
        });
        Ok(())
    }

    fn include(&mut self, pattern: &[u8]) -> Result<(), String> {
        for path in expand(&self.config.path(std::ffi::OsStr::from_bytes(pattern))) {
            if self.depth == MAX_INCLUDE_DEPTH || self.includes == MAX_INCLUDES {
                return Err("too many includes; does a file include itself?".into());
            }
            self.depth += 1;
            self.includes += 1;
            let outcome = self.read_file(&path);
            self.depth -= 1;
            outcome?;
        }
        Ok(())
    }
}

/// A line as an error may show it, without any password.
fn redacted(line: &[u8]) -> String {
    let name = line
        .split(u8::is_ascii_whitespace)
        .next()
        .unwrap_or_default();
    let is_secret = name.eq_ignore_ascii_case(b"user")
        || Directive::find(name).is_some_and(|directive| directive.traits.contains(Traits::SECRET));
    if is_secret {
        format!("{} (redacted)", lossy(name))
    } else {
        lossy(line).into_owned()
    }
}

/// The paths that match wildcards, in order. A path without wildcards stands for itself.
fn expand(pattern: &Path) -> Vec<PathBuf> {
    let mut paths = vec![PathBuf::new()];
    for part in pattern {
        if glob::has_wildcards(part.as_bytes()) {
            paths = matching_entries(&paths, part.as_bytes());
        } else {
            for path in &mut paths {
                path.push(part);
            }
        }
    }
    paths
}

/// As in a shell, hidden files and folders that cannot be read are passed over.
fn matching_entries(folders: &[PathBuf], pattern: &[u8]) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for folder in folders {
        let Ok(entries) = std::fs::read_dir(folder) else {
            continue;
        };
        for entry in entries.flatten() {
            let name = entry.file_name();
            if !name.as_bytes().starts_with(b".") && glob::matches(pattern, name.as_bytes()) {
                paths.push(entry.path());
            }
        }
    }
    paths.sort();
    paths
}

/// Turns `--name value ...` into lines. The word after a name is its value even if it starts with
/// `--`, except after `--save`, which may stand alone.
fn lines_of_flags(flags: &[Word]) -> Vec<u8> {
    let mut text = Vec::new();
    let mut needs_value = false;
    for (index, flag) in flags.iter().enumerate() {
        if !needs_value && let Some(name) = flag.strip_prefix(b"--") {
            if !text.is_empty() {
                text.push(b'\n');
            }
            text.extend_from_slice(name);
            needs_value = quoting::split(name).is_some_and(|words| words.len() == 1);
            let stands_alone = flags
                .get(index + 1)
                .is_none_or(|next| next.starts_with(b"--"));
            if name.eq_ignore_ascii_case(b"save") && stands_alone {
                text.extend_from_slice(b" \"\"");
                needs_value = false;
            }
        } else {
            text.push(b' ');
            text.extend_from_slice(quoting::quote(flag).as_bytes());
            needs_value = false;
        }
    }
    text
}

fn unknown(name: &str) -> String {
    let known = DIRECTIVES
        .iter()
        .flat_map(|directive| directive.names)
        .chain(&["include", "user", "rename-command"]);
    let nearest = known
        .filter(|known| known.len().abs_diff(name.len()) <= 3)
        .map(|known| (strsim::osa_distance(name, known), known))
        .min();
    let max_distance = (name.len() / 4).clamp(1, 3);
    match nearest {
        Some((distance, known)) if (1..=max_distance).contains(&distance) => {
            format!("Bad directive or wrong number of arguments; did you mean '{known}'?")
        }
        _ => "Bad directive or wrong number of arguments".into(),
    }
}
