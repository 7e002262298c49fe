//! The query buffer, and the resumable parser that takes requests out of it.

use std::mem;

use bytes::Bytes;

use super::chunks::BUFFER_SIZE;
use super::request::{OwnedRequest, Request};
use super::{ProtocolError, inline};
use crate::text::number::parse_i64;

/// Arguments from this size get a buffer of their own, which can become a stored value.
pub const BIG_ARGUMENT: usize = 32 * 1024;
const MAX_LINE: usize = 64 * 1024;
/// The most that is allocated for a claimed length before any of its bytes arrive.
const INITIAL_BIG_CAPACITY: usize = 512 * 1024;
const UNAUTHENTICATED_COUNT: i64 = 10;
const UNAUTHENTICATED_LEN: usize = 16 * 1024;

/// What a [`RequestParser`] accepts.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct RequestLimits {
    /// The longest argument; 512 MB by default.
    pub max_bulk_len: usize,
    /// Holds requests to 10 arguments of 16 KB, for a client that has yet to authenticate.
    pub unauthenticated: bool,
    /// Reads the last word of certain inline commands as a byte count, as Redis did before 1.2.
    pub legacy_bulk: bool,
}

impl Default for RequestLimits {
    fn default() -> Self {
        Self {
            max_bulk_len: 512 << 20,
            unauthenticated: false,
            legacy_bulk: false,
        }
    }
}

#[derive(Default, Clone, Copy, PartialEq)]
enum Expect {
    #[default]
    Request,
    Length,
    Payload(usize),
    BigPayload(usize),
    /// The line end after a big argument.
    Terminator,
    /// Nothing: a whole request is in `arguments`.
    Done,
}

/// Parses multibulk and inline requests from bytes that may be split anywhere.
///
/// ```
/// use respd::resp::RequestParser;
///
/// let mut parser = RequestParser::new();
/// parser.feed(b"*1\r\n$4\r\nPI");
/// assert!(parser.next_request()?.is_none());
/// parser.feed(b"NG\r\n");
/// assert_eq!(parser.next_request()?.unwrap().get(0), Some(&b"PING"[..]));
/// # Ok::<(), respd::resp::ProtocolError>(())
/// ```
#[derive(Default)]
pub struct RequestParser {
    limits: RequestLimits,
    buffer: Vec<u8>,
    /// Where the unparsed part of `buffer` starts.
    start: usize,
    /// How much of the unparsed part is known to hold no line end.
    searched: usize,
    expect: Expect,
    arguments_left: usize,
    arguments: OwnedRequest,
    big: Vec<u8>,
    /// The bytes that the request in `arguments` has taken on the wire.
    wire_len: usize,
}

impl RequestParser {
    /// A parser with the default limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the limits for whatever is parsed from now on.
    pub fn set_limits(&mut self, limits: RequestLimits) {
        self.limits = limits;
    }

    /// Adds received bytes.
    pub fn feed(&mut self, bytes: &[u8]) {
        self.make_room(bytes.len());
        self.buffer.extend_from_slice(bytes);
    }

    /// The next request, or `None` until more bytes arrive. Empty requests are skipped.
    ///
    /// # Errors
    /// The stream is malformed, and nothing after this point can be trusted.
    pub fn next_request(&mut self) -> Result<Option<Request<'_>>, ProtocolError> {
        self.finish_request();
        while self.expect != Expect::Done {
            let Some(next) = self.step()? else {
                return Ok(None);
            };
            self.expect = next;
        }
        Ok(Some(self.arguments.as_request()))
    }

    /// Parses what `self.expect` names, if it has arrived, and says what must follow.
    fn step(&mut self) -> Result<Option<Expect>, ProtocolError> {
        let unparsed = &self.buffer[self.start..];
        match self.expect {
            Expect::Request if unparsed.is_empty() => Ok(None),
            Expect::Request if unparsed[0] == b'*' => self.parse_count(),
            Expect::Request => self.parse_inline(),
            Expect::Length => self.parse_length(),
            Expect::Payload(len) if unparsed.len() >= len + 2 => {
                self.arguments.push(&unparsed[..len]);
                Ok(Some(self.end_argument(len + 2)))
            }
            Expect::BigPayload(len) => Ok(self.fill_big(len)),
            Expect::Terminator if unparsed.len() >= 2 => Ok(Some(self.end_argument(2))),
            Expect::Payload(_) | Expect::Terminator | Expect::Done => Ok(None),
        }
    }

    fn parse_count(&mut self) -> Result<Option<Expect>, ProtocolError> {
        let Some(end) = self.find_line(b'\r', 1, ProtocolError::CountTooLong)? else {
            return Ok(None);
        };
        let count = parse_i64(&self.unparsed()[1..end]).filter(|&count| count <= i32::MAX.into());
        let count = count.ok_or(ProtocolError::InvalidCount)?;
        if self.limits.unauthenticated && count > UNAUTHENTICATED_COUNT {
            return Err(ProtocolError::UnauthenticatedCount);
        }
        self.advance(end + 2);
        self.arguments_left = usize::try_from(count).unwrap_or(0);
        if count > 0 {
            Ok(Some(Expect::Length))
        } else {
            Ok(Some(Expect::Request))
        }
    }

    fn parse_length(&mut self) -> Result<Option<Expect>, ProtocolError> {
        let Some(end) = self.find_line(b'\r', 1, ProtocolError::LengthTooLong)? else {
            return Ok(None);
        };
        let line = self.unparsed();
        if line[0] != b'$' {
            return Err(ProtocolError::ExpectedBulk(line[0]));
        }
        let claimed = parse_i64(&line[1..end]).ok_or(ProtocolError::InvalidLength)?;
        let payload = self.payload_of(claimed)?;
        self.advance(end + 2);
        Ok(Some(payload))
    }

    fn parse_inline(&mut self) -> Result<Option<Expect>, ProtocolError> {
        let Some(end) = self.find_line(b'\n', 0, ProtocolError::InlineTooLong)? else {
            return Ok(None);
        };
        let line = inline::parse(&self.unparsed()[..end], self.limits.legacy_bulk)?;
        let next = match line.bulk_len {
            Some(len) => self.payload_of(len)?,
            None if line.words.is_empty() => Expect::Request,
            None => Expect::Done,
        };
        for word in &line.words {
            self.arguments.push(word);
        }
        self.arguments_left = 1;
        self.advance(end + 1);
        Ok(Some(next))
    }

    fn payload_of(&self, claimed: i64) -> Result<Expect, ProtocolError> {
        let len = usize::try_from(claimed).map_err(|_| ProtocolError::InvalidLength)?;
        if len > self.limits.max_bulk_len {
            Err(ProtocolError::InvalidLength)
        } else if self.limits.unauthenticated && len > UNAUTHENTICATED_LEN {
            Err(ProtocolError::UnauthenticatedLength)
        } else if len >= BIG_ARGUMENT {
            Ok(Expect::BigPayload(len))
        } else {
            Ok(Expect::Payload(len))
        }
    }

    fn fill_big(&mut self, len: usize) -> Option<Expect> {
        let taken = self.unparsed().len().min(len - self.big.len());
        if taken > 0 {
            self.grow_big(taken, len);
            self.big
                .extend_from_slice(&self.buffer[self.start..][..taken]);
            self.start += taken;
        }
        if self.big.len() < len {
            return None;
        }
        self.wire_len += len;
        let argument = Bytes::from(mem::take(&mut self.big));
        self.arguments.push_shared(argument);
        Some(Expect::Terminator)
    }

    /// Makes room for `needed` more bytes. Room doubles as bytes arrive, and ends at exactly `len`.
    fn grow_big(&mut self, needed: usize, len: usize) {
        if self.big.capacity() - self.big.len() < needed {
            let growth = self.big.len().max(needed).max(INITIAL_BIG_CAPACITY);
            let missing = len - self.big.len();
            self.big.reserve_exact(growth.min(missing));
        }
    }

    fn end_argument(&mut self, consumed: usize) -> Expect {
        self.advance(consumed);
        self.arguments_left -= 1;
        if self.arguments_left == 0 {
            Expect::Done
        } else {
            Expect::Length
        }
    }

    /// The position of `end` in the unparsed bytes, once `trailing` more have arrived after it.
    fn find_line(
        &mut self,
        end: u8,
        trailing: usize,
        too_long: ProtocolError,
    ) -> Result<Option<usize>, ProtocolError> {
        let unparsed = &self.buffer[self.start..];
        match memchr::memchr(end, &unparsed[self.searched..]) {
            Some(distance) => self.searched += distance,
            None => self.searched = unparsed.len(),
        }
        if self.searched > MAX_LINE {
            return Err(too_long);
        }
        Ok((self.searched + trailing < unparsed.len()).then_some(self.searched))
    }

    fn advance(&mut self, count: usize) {
        self.start += count;
        self.wire_len += count;
        self.searched = 0;
    }

    fn make_room(&mut self, count: usize) {
        // Moving the rest only once it is the smaller half keeps a long backlog linear.
        if self.start >= self.buffer.len() - self.start {
            self.buffer.drain(..self.start);
            self.start = 0;
        }
        self.buffer.reserve(count);
    }
}

/// The server's side: reading in place, and sharing the buffer with the fast path.
impl RequestParser {
    #[inline]
    pub(crate) fn unparsed(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Whether the next unparsed byte starts a request, so that a `Batch` may take over.
    #[inline]
    pub(crate) fn is_between_requests(&self) -> bool {
        self.expect == Expect::Request && self.searched == 0 && self.wire_len == 0
    }

    #[inline]
    pub(crate) fn is_drained(&self) -> bool {
        self.unparsed().is_empty() && self.big.is_empty()
    }

    /// Skips bytes that a `Batch` has dealt with.
    #[inline]
    pub(crate) fn skip(&mut self, count: usize) {
        self.start += count;
    }

    /// Drops the request that `next_request` returned, and gives its length on the wire.
    pub(crate) fn finish_request(&mut self) -> usize {
        if self.expect != Expect::Done {
            return 0;
        }
        self.expect = Expect::Request;
        if self.arguments.size() > BUFFER_SIZE {
            self.arguments = OwnedRequest::default();
        }
        self.arguments.clear();
        mem::take(&mut self.wire_len)
    }

    /// The vector to whose spare capacity the next read should go. An idle parser borrows `spare`.
    #[inline]
    pub(crate) fn read_target(&mut self, spare: &mut Vec<u8>) -> &mut Vec<u8> {
        if let Expect::BigPayload(len) = self.expect
            && self.big.len() < len
            && self.unparsed().is_empty()
        {
            self.grow_big(1, len);
            return &mut self.big;
        }
        if self.buffer.capacity() == 0 {
            self.buffer = mem::take(spare);
        }
        let room = if self.buffer.capacity() == 0 {
            BUFFER_SIZE
        } else {
            BUFFER_SIZE / 2
        };
        self.make_room(room);
        &mut self.buffer
    }

    /// Gives up the buffer if nothing is left in it, so that idle clients hold none.
    #[inline]
    pub(crate) fn release_buffer(&mut self, spare: &mut Vec<u8>) {
        if self.unparsed().is_empty() {
            self.start = 0;
            let mut buffer = mem::take(&mut self.buffer);
            if buffer.capacity() == BUFFER_SIZE {
                buffer.clear();
                *spare = buffer;
            }
        }
    }

    /// The bytes received and not yet run.
    #[inline]
    pub(crate) fn backlog(&self) -> usize {
        self.unparsed().len() + self.big.len() + self.arguments.size()
    }

    /// Like `backlog`, without the bookkeeping.
    pub(crate) fn waiting(&self) -> usize {
        self.unparsed().len() + self.big.len() + self.arguments.payload_len()
    }

    /// Whether the next bytes go straight into a big argument.
    #[inline]
    pub(crate) fn is_in_big_argument(&self) -> bool {
        matches!(self.expect, Expect::BigPayload(_) | Expect::Terminator)
    }

    pub(crate) fn allocated(&self) -> usize {
        self.buffer.capacity() + self.big.capacity() + self.arguments.size()
    }
}
