//! Reads replies, calling a visitor for each value and copying nothing.

use std::fmt;

use crate::text::number::parse_i64;

/// How deeply aggregates may nest.
pub const MAX_REPLY_DEPTH: usize = 128;

/// Why a reply could not be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReplyError {
    /// The reply has not all arrived. Try again from its start with more bytes.
    Incomplete,
    /// The bytes are not RESP.
    Malformed,
    /// Aggregates nest deeper than [`MAX_REPLY_DEPTH`].
    TooDeep,
}

impl fmt::Display for ReplyError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Incomplete => "incomplete reply",
            Self::Malformed => "malformed reply",
            Self::TooDeep => "reply nested too deeply",
        })
    }
}

impl std::error::Error for ReplyError {}

/// Receives the values of a reply in wire order. Each method does nothing by default.
///
/// An aggregate's method is followed by its elements, then by [`end`](Self::end). A length is only
/// what the sender claims.
#[allow(unused_variables)]
pub trait ReplyVisitor<'a> {
    /// A simple string.
    fn status(&mut self, text: &'a [u8]) {}
    /// A simple error.
    fn error(&mut self, text: &'a [u8]) {}
    /// A binary-safe error.
    fn blob_error(&mut self, text: &'a [u8]) {}
    /// An integer.
    fn integer(&mut self, number: i64) {}
    /// A bulk string.
    fn bulk(&mut self, bytes: &'a [u8]) {}
    /// RESP2's null bulk string.
    fn null_bulk(&mut self) {}
    /// RESP2's null array.
    fn null_array(&mut self) {}
    /// RESP3's null.
    fn null(&mut self) {}
    /// A boolean.
    fn boolean(&mut self, value: bool) {}
    /// A double, which may be infinite or NaN.
    fn double(&mut self, number: f64) {}
    /// The digits of an integer of any size.
    fn big_number(&mut self, digits: &'a [u8]) {}
    /// A verbatim string and its format.
    fn verbatim(&mut self, format: [u8; 3], text: &'a [u8]) {}
    /// The start of an array.
    fn array(&mut self, len: usize) {}
    /// The start of a map.
    fn map(&mut self, pairs: usize) {}
    /// The start of a set.
    fn set(&mut self, len: usize) {}
    /// The start of a push.
    fn push(&mut self, len: usize) {}
    /// The start of an attribute. The value that it annotates follows its `end`.
    fn attribute(&mut self, pairs: usize) {}
    /// The end of the innermost aggregate.
    fn end(&mut self) {}
}

/// Ignores everything, to find where a reply ends.
impl ReplyVisitor<'_> for () {}

/// Reads the reply at the start of `input` and returns its length in bytes.
///
/// ```
/// use respd::resp::{ReplyError, ReplyVisitor, parse_reply};
///
/// struct Sum(i64);
/// impl ReplyVisitor<'_> for Sum {
///     fn integer(&mut self, number: i64) {
///         self.0 += number;
///     }
/// }
///
/// let mut sum = Sum(0);
/// assert_eq!(parse_reply(b"*2\r\n:1\r\n:2\r\n+next\r\n", &mut sum), Ok(12));
/// assert_eq!(sum.0, 3);
/// assert_eq!(parse_reply(b"*2\r\n:1\r\n", &mut ()), Err(ReplyError::Incomplete));
/// ```
///
/// # Errors
/// See [`ReplyError`]. The visitor has then seen the values before the fault.
pub fn parse_reply<'a>(
    input: &'a [u8],
    visitor: &mut impl ReplyVisitor<'a>,
) -> Result<usize, ReplyError> {
    let mut reader = Reader { rest: input };
    reader.value(visitor, 0)?;
    Ok(input.len() - reader.rest.len())
}

struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    fn value(
        &mut self,
        visitor: &mut impl ReplyVisitor<'a>,
        depth: usize,
    ) -> Result<(), ReplyError> {
        use ReplyError::Malformed;
        // Any number of attributes may come before the value.
        let (marker, line) = loop {
            let (marker, line) = self.line()?;
            if marker != b'|' {
                break (marker, line);
            }
            self.aggregate(marker, line, visitor, depth)?;
        };
        match (marker, line) {
            (b'+', _) => visitor.status(line),
            (b'-', _) => visitor.error(line),
            (b':', _) => {
                let digits = line.strip_prefix(b"+").unwrap_or(line);
                visitor.integer(parse_i64(digits).ok_or(Malformed)?);
            }
            (b'$', b"-1") => visitor.null_bulk(),
            (b'*', b"-1") => visitor.null_array(),
            (b'_', b"") => visitor.null(),
            (b'#', b"t" | b"f") => visitor.boolean(line == b"t"),
            (b',', _) => {
                let text = str::from_utf8(line).map_err(|_| Malformed)?;
                visitor.double(text.parse().map_err(|_| Malformed)?);
            }
            (b'(', _) => visitor.big_number(line),
            (b'$', _) => visitor.bulk(self.payload(line)?),
            (b'!', _) => visitor.blob_error(self.payload(line)?),
            (b'=', _) => match self.payload(line)?.split_first_chunk() {
                Some((format, [b':', text @ ..])) => visitor.verbatim(*format, text),
                _ => return Err(Malformed),
            },
            (b'*' | b'%' | b'~' | b'>', _) => self.aggregate(marker, line, visitor, depth)?,
            _ => return Err(Malformed),
        }
        Ok(())
    }

    fn aggregate(
        &mut self,
        marker: u8,
        line: &[u8],
        visitor: &mut impl ReplyVisitor<'a>,
        depth: usize,
    ) -> Result<(), ReplyError> {
        if depth == MAX_REPLY_DEPTH {
            return Err(ReplyError::TooDeep);
        }
        let len = length(line)?;
        match marker {
            b'*' => visitor.array(len),
            b'%' => visitor.map(len),
            b'~' => visitor.set(len),
            b'>' => visitor.push(len),
            _ => visitor.attribute(len),
        }
        let values = if matches!(marker, b'%' | b'|') {
            len.saturating_mul(2)
        } else {
            len
        };
        for _ in 0..values {
            self.value(visitor, depth + 1)?;
        }
        visitor.end();
        Ok(())
    }

    fn line(&mut self) -> Result<(u8, &'a [u8]), ReplyError> {
        let end = memchr::memchr(b'\n', self.rest).ok_or(ReplyError::Incomplete)?;
        let [marker, text @ .., b'\r'] = &self.rest[..end] else {
            return Err(ReplyError::Malformed);
        };
        self.rest = &self.rest[end + 1..];
        Ok((*marker, text))
    }

    fn payload(&mut self, line: &[u8]) -> Result<&'a [u8], ReplyError> {
        let (payload, rest) = self
            .rest
            .split_at_checked(length(line)?)
            .ok_or(ReplyError::Incomplete)?;
        let (terminator, rest) = rest.split_at_checked(2).ok_or(ReplyError::Incomplete)?;
        self.rest = rest;
        if terminator == b"\r\n" {
            Ok(payload)
        } else {
            Err(ReplyError::Malformed)
        }
    }
}

fn length(line: &[u8]) -> Result<usize, ReplyError> {
    parse_i64(line)
        .and_then(|len| usize::try_from(len).ok())
        .ok_or(ReplyError::Malformed)
}
