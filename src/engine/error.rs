//! Error replies. The texts are Redis's, because clients match on them.
//!
//! Those that several families share are here. One that a single command gives stays beside it.

use std::borrow::Cow;
use std::fmt;

use crate::resp::Request;
use crate::text::{lossy, until_nul};
use crate::types::WrongType;

/// How much of a client's input an error repeats.
const ECHO_LIMIT: usize = 128;

pub type Outcome<T = ()> = Result<T, Error>;

/// An error reply, starting with its code.
#[derive(Clone)]
pub struct Error {
    text: Cow<'static, [u8]>,
    kind: ErrorKind,
    /// It is being passed on from a call within a script or a transaction, where it was counted.
    is_counted: bool,
}

/// What the server itself needs to know of an error. It never looks at the text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    /// The request asks for something that this server does not know or have, whatever the data.
    Unsupported,
    /// It names a database beyond `databases`.
    NoSuchDatabase,
    /// The request needs more memory than there is. Redis has no such error: it would be killed.
    TooLarge,
    /// It comes from data that no key holds, such as the libraries that are loaded.
    Conflict,
    Other,
}

impl Error {
    pub const SYNTAX: Self = Self::unsupported("ERR syntax error");
    pub const WRONG_TYPE: Self =
        Self::new("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub const NOT_AN_INTEGER: Self = Self::new("ERR value is not an integer or out of range");
    pub const NOT_A_FLOAT: Self = Self::new("ERR value is not a valid float");
    pub const NOT_POSITIVE: Self = Self::new("ERR value is out of range, must be positive");
    pub const NO_KEYS: Self = Self::new("ERR numkeys should be greater than 0");
    pub const OVERFLOW: Self = Self::new("ERR increment or decrement would overflow");
    pub const NOT_FINITE: Self = Self::new("ERR increment would produce NaN or Infinity");
    pub const NO_SUCH_KEY: Self = Self::new("ERR no such key");
    pub const DB_OUT_OF_RANGE: Self =
        Self::of_kind("ERR DB index is out of range", ErrorKind::NoSuchDatabase);
    pub const STRING_TOO_LONG: Self =
        Self::new("ERR string exceeds maximum allowed size (proto-max-bulk-len)");
    pub const NO_AUTH: Self = Self::new("NOAUTH Authentication required.");
    pub const OUT_OF_MEMORY: Self =
        Self::new("OOM command not allowed when used memory > 'maxmemory'.");
    pub const LOADING: Self = Self::new("LOADING Redis is loading the dataset in memory");
    pub const READ_ONLY: Self = Self::new("READONLY You can't write against a read only replica.");
    pub const NO_REPLICAS: Self = Self::new("NOREPLICAS Not enough good replicas to write.");
    pub const PRIMARY_DOWN: Self = Self::new(
        "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
    );

    pub const fn new(text: &'static str) -> Self {
        Self::of_kind(text, ErrorKind::Other)
    }

    pub const fn unsupported(text: &'static str) -> Self {
        Self::of_kind(text, ErrorKind::Unsupported)
    }

    pub const fn too_large(text: &'static str) -> Self {
        Self::of_kind(text, ErrorKind::TooLarge)
    }

    const fn of_kind(text: &'static str, kind: ErrorKind) -> Self {
        Self {
            text: Cow::Borrowed(text.as_bytes()),
            kind,
            is_counted: false,
        }
    }

    /// An error with a client's bytes in it, which need not be text.
    pub fn join(parts: &[&[u8]]) -> Self {
        parts.concat().into()
    }

    pub fn with_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    /// For an error that did not come from the data. A more exact kind stays.
    pub fn assume_unsupported(self) -> Self {
        if self.kind == ErrorKind::Other {
            self.with_kind(ErrorKind::Unsupported)
        } else {
            self
        }
    }

    /// Keeps the statistics from counting it a second time.
    pub fn counted(self) -> Self {
        Self {
            is_counted: true,
            ..self
        }
    }

    pub fn is_counted(&self) -> bool {
        self.is_counted
    }

    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.text
    }

    pub fn wrong_arity(command: &str) -> Self {
        Self::from(format!(
            "ERR wrong number of arguments for '{command}' command"
        ))
        .with_kind(ErrorKind::Unsupported)
    }

    pub fn invalid_expiry(command: &str) -> Self {
        format!("ERR invalid expire time in '{command}' command").into()
    }

    pub fn unknown_command(request: Request) -> Self {
        let mut shown = Vec::new();
        for argument in request.iter().skip(1) {
            let Some(room @ 1..) = ECHO_LIMIT.checked_sub(shown.len()) else {
                break;
            };
            shown.extend([b"'", echo(argument, room), b"' "].concat());
        }
        let name = echo(request.get(0).unwrap_or_default(), ECHO_LIMIT);
        Self::join(&[
            b"ERR unknown command '",
            name,
            b"', with args beginning with: ",
            &shown,
        ])
    }

    pub fn unknown_subcommand(container: &[u8], word: &[u8]) -> Self {
        Self::try_help("unknown subcommand ", container, word)
    }

    /// For a subcommand that exists, with arguments that it does not take.
    pub fn subcommand_syntax(request: Request) -> Self {
        let word = |index| request.get(index).unwrap_or_default();
        Self::try_help(
            "unknown subcommand or wrong number of arguments for ",
            word(0),
            word(1),
        )
    }

    fn try_help(problem: &str, container: &[u8], word: &[u8]) -> Self {
        let container = container.to_ascii_uppercase();
        Self::join(&[
            b"ERR ",
            problem.as_bytes(),
            b"'",
            echo(word, ECHO_LIMIT),
            b"'. Try ",
            &container,
            b" HELP.",
        ])
    }
}

/// Redis prints arguments as C strings, so they end at a zero byte.
fn echo(argument: &[u8], limit: usize) -> &[u8] {
    until_nul(&argument[..argument.len().min(limit)])
}

impl From<&'static str> for Error {
    fn from(text: &'static str) -> Self {
        Self::new(text)
    }
}

impl From<String> for Error {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

impl From<Vec<u8>> for Error {
    fn from(text: Vec<u8>) -> Self {
        Self {
            text: text.into(),
            kind: ErrorKind::Other,
            is_counted: false,
        }
    }
}

impl From<WrongType> for Error {
    fn from(_: WrongType) -> Self {
        Self::WRONG_TYPE
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&lossy(&self.text))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl From<crate::text::glob::TooComplex> for Error {
    fn from(_: crate::text::glob::TooComplex) -> Self {
        Self::new("ERR the pattern takes too long to match")
    }
}
