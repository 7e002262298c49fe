//! Why a file or a payload cannot be read.

use std::borrow::Cow;
use std::{fmt, io};

use crate::sys::describe;

#[derive(Debug)]
pub enum Fault {
    Io(io::Error),
    /// The bytes end in the middle of something.
    Truncated,
    Invalid(Cow<'static, str>),
}

/// A fault, and where it is.
#[derive(Debug)]
pub struct Damage {
    pub fault: Fault,
    pub offset: u64,
    /// The key that was being read, quoted.
    pub key: Option<String>,
}

impl Fault {
    pub fn at(self, offset: u64) -> Damage {
        Damage {
            fault: self,
            offset,
            key: None,
        }
    }
}

/// Fails with `cause` unless `condition` holds.
#[inline]
pub fn ensure(condition: bool, cause: &'static str) -> Result<(), Fault> {
    if condition { Ok(()) } else { Err(cause.into()) }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof {
            Self::Truncated
        } else {
            Self::Io(error)
        }
    }
}

impl From<&'static str> for Fault {
    fn from(cause: &'static str) -> Self {
        Self::Invalid(cause.into())
    }
}

impl From<String> for Fault {
    fn from(cause: String) -> Self {
        Self::Invalid(cause.into())
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => out.write_str(&describe(error)),
            Self::Truncated => out.write_str("Unexpected end of file"),
            Self::Invalid(cause) => out.write_str(cause),
        }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} at offset {}", self.fault, self.offset)?;
        if let Some(key) = &self.key {
            write!(out, ", in key {key}")?;
        }
        Ok(())
    }
}
