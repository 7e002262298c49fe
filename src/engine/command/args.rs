//! The cursor with which handlers read their arguments.

use std::ops::{Deref, RangeBounds, RangeInclusive};

use super::CommandRef;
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
        for (upper, byte) in upper.iter_mut().zip(raw) {
            *upper = byte.to_ascii_uppercase();
        }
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
        let argument = self.peek()?;
        self.position += 1;
        Some(argument)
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

    /// The next argument as an option, without taking it.
    #[inline]
    pub fn peek_option(&self) -> Option<Keyword<'a>> {
        self.peek().map(Keyword::new)
    }

    /// Passes over the next argument, if there is one.
    #[inline]
    pub fn skip(&mut self) {
        if !self.is_empty() {
            self.position += 1;
        }
    }

    /// Takes the next argument if it is this word, in any case.
    #[inline]
    pub fn accept(&mut self, word: &str) -> bool {
        let found = self
            .peek()
            .is_some_and(|argument| argument.eq_ignore_ascii_case(word.as_bytes()));
        if found {
            self.position += 1;
        }
        found
    }

    #[inline]
    pub fn integer(&mut self) -> Outcome<i64> {
        integer(self.bytes()?)
    }

    /// An integer within `range`, with Redis's general error otherwise.
    pub fn integer_in(&mut self, range: RangeInclusive<i64>) -> Outcome<i64> {
        let number = self.integer()?;
        if !range.contains(&number) {
            let (min, max) = range.into_inner();
            return Err(
                format!("ERR value is out of range, value must between {min} and {max}").into(),
            );
        }
        Ok(number)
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
        let rest = self.peek_rest();
        self.position = self.request.len();
        rest
    }

    /// All that are left, without taking them.
    #[inline]
    pub fn peek_rest(&self) -> Request<'a> {
        match self.request.split_at(self.position) {
            Some((_, rest)) => rest,
            None => self.request,
        }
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
