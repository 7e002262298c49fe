//! The cursor with which handlers read their arguments.

use std::ops::{Deref, RangeBounds, RangeInclusive};

use super::command::CommandRef;
use crate::engine::{Error, Outcome};
use crate::resp::Request;
use crate::text::Blob;
use crate::text::number::{parse_f64, parse_i64};

/// The arguments that are left. Reading past the end is a syntax error.
#[derive(Clone)]
pub struct Args<'a> {
    command: CommandRef,
    request: Request<'a>,
    position: usize,
}

/// An argument in upper case, to be matched against option names: `match &*args.keyword()?`.
pub struct Keyword<'a> {
    upper: [u8; 32],
    /// As the client sent it.
    pub raw: &'a [u8],
}

impl<'a> Keyword<'a> {
    #[inline]
    pub fn new(raw: &'a [u8]) -> Self {
        let mut upper = [0; 32];
        upper
            .iter_mut()
            .zip(raw)
            .for_each(|(upper, byte)| *upper = byte.to_ascii_uppercase());
        Self { upper, raw }
    }
}

impl Deref for Keyword<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.upper.get(..self.raw.len()).unwrap_or_default()
    }
}

#[inline]
pub fn integer(argument: &[u8]) -> Outcome<i64> {
    parse_i64(argument).ok_or(Error::NOT_AN_INTEGER)
}

#[inline]
pub fn double(argument: &[u8]) -> Outcome<f64> {
    parse_f64(argument).ok_or(Error::NOT_A_FLOAT)
}

impl<'a> Args<'a> {
    #[inline]
    pub fn new(command: CommandRef, request: Request<'a>, position: usize) -> Self {
        Self {
            command,
            request,
            position,
        }
    }

    pub fn command(&self) -> CommandRef {
        self.command
    }

    pub fn command_name(&self) -> &'static str {
        self.command.row.name
    }

    /// The whole request, with the command's name.
    pub fn request(&self) -> Request<'a> {
        self.request
    }

    /// The index in the request of the next argument.
    pub fn position(&self) -> usize {
        self.position
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.request.len() - self.position
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn peek(&self) -> Option<&'a [u8]> {
        self.request.get(self.position)
    }

    /// The next argument, in a form that can be stored without a copy if it is large.
    #[inline]
    pub fn blob(&mut self) -> Outcome<Blob<'a>> {
        let Some(blob) = self.request.blob(self.position) else {
            return Err(Error::SYNTAX);
        };
        self.position += 1;
        Ok(blob)
    }

    #[inline]
    pub fn bytes(&mut self) -> Outcome<&'a [u8]> {
        self.blob().map(Blob::as_slice)
    }

    #[inline]
    pub fn optional(&mut self) -> Option<&'a [u8]> {
        self.peek().inspect(|_| self.position += 1)
    }

    #[inline]
    pub fn keyword(&mut self) -> Outcome<Keyword<'a>> {
        self.bytes().map(Keyword::new)
    }

    /// The next option, for `while let Some(option) = args.option()`.
    #[inline]
    pub fn option(&mut self) -> Option<Keyword<'a>> {
        self.optional().map(Keyword::new)
    }

    /// Takes the next argument if it is this word, in any case.
    #[inline]
    pub fn accept(&mut self, word: &str) -> bool {
        let found = self
            .peek()
            .is_some_and(|argument| argument.eq_ignore_ascii_case(word.as_bytes()));
        self.position += usize::from(found);
        found
    }

    #[inline]
    pub fn integer(&mut self) -> Outcome<i64> {
        integer(self.bytes()?)
    }

    /// An integer within `range`, with Redis's general error otherwise.
    pub fn integer_in(&mut self, range: RangeInclusive<i64>) -> Outcome<i64> {
        Some(self.integer()?)
            .filter(|number| range.contains(number))
            .ok_or_else(|| {
                format!(
                    "ERR value is out of range, value must between {} and {}",
                    range.start(),
                    range.end()
                )
                .into()
            })
    }

    /// An integer within `range`, with `error` for anything else.
    pub fn integer_or(
        &mut self,
        range: impl RangeBounds<i64>,
        error: impl Into<Error>,
    ) -> Outcome<i64> {
        parse_i64(self.bytes()?)
            .filter(|number| range.contains(number))
            .ok_or_else(|| error.into())
    }

    /// An integer that is not negative.
    pub fn count(&mut self) -> Outcome<usize> {
        self.integer_or(0.., Error::NOT_POSITIVE)
            .map(|count| count as usize)
    }

    #[inline]
    pub fn double(&mut self) -> Outcome<f64> {
        double(self.bytes()?)
    }

    /// The next `count` arguments.
    #[inline]
    pub fn take(&mut self, count: usize) -> Outcome<Request<'a>> {
        let taken = self
            .request
            .split_at(self.position)
            .and_then(|(_, rest)| rest.split_at(count));
        let Some((taken, _)) = taken else {
            return Err(Error::SYNTAX);
        };
        self.position += count;
        Ok(taken)
    }

    /// All that are left.
    #[inline]
    pub fn rest(&mut self) -> Request<'a> {
        let position = std::mem::replace(&mut self.position, self.request.len());
        self.request
            .split_at(position)
            .map_or(self.request, |(_, rest)| rest)
    }

    /// Insists that nothing is left.
    #[inline]
    pub fn end(&self) -> Outcome {
        if self.is_empty() {
            Ok(())
        } else {
            Err(Error::SYNTAX)
        }
    }
}
