//! What can be wrong with a stream of requests.

use std::fmt;

/// Why a stream of requests is malformed. It displays as the text that Redis sends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProtocolError {
    /// An inline request is longer than 64 KB.
    InlineTooLong,
    /// An inline request has an open quote.
    UnbalancedQuotes,
    /// The line with the argument count does not end.
    CountTooLong,
    /// The line with an argument's length does not end.
    LengthTooLong,
    /// The argument count is not a number, or is too large.
    InvalidCount,
    /// An argument's length is not a number, or is negative or too large.
    InvalidLength,
    /// An argument starts with this byte instead of `$`.
    ExpectedBulk(u8),
    /// An unauthenticated client announced more than 10 arguments.
    UnauthenticatedCount,
    /// An unauthenticated client announced an argument of more than 16 KB.
    UnauthenticatedLength,
}

impl fmt::Display for ProtocolError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Protocol error: ")?;
        let cause = match self {
            Self::InlineTooLong => "too big inline request",
            Self::UnbalancedQuotes => "unbalanced quotes in request",
            Self::CountTooLong => "too big mbulk count string",
            Self::LengthTooLong => "too big bulk count string",
            Self::InvalidCount => "invalid multibulk length",
            Self::InvalidLength => "invalid bulk length",
            Self::ExpectedBulk(byte) => {
                return write!(out, "expected '$', got '{}'", char::from(*byte));
            }
            Self::UnauthenticatedCount => "unauthenticated multibulk length",
            Self::UnauthenticatedLength => "unauthenticated bulk length",
        };
        out.write_str(cause)
    }
}

impl std::error::Error for ProtocolError {}
