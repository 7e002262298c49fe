//! Encodes replies. Callers name the RESP3 type, and RESP2 clients get its nearest equivalent.

use std::io::IoSlice;

use bytes::Bytes;

use super::chunks::{BUFFER_SIZE, Chunks, MAX_HEADER, Position, push_header};
use crate::text::Blob;
use crate::text::number::Numeral;

/// Below this size, copying a value costs less than a chunk of its own.
const SHARE_FROM: usize = 4 * 1024;

/// A version of the protocol.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    /// What a connection speaks until it sends `HELLO 3`.
    #[default]
    Resp2,
    /// Adds maps, sets, doubles, booleans, pushes and more.
    Resp3,
}

/// The place of an aggregate whose length is not known yet. See [`ReplyBuffer::defer`].
#[derive(Debug)]
#[must_use = "the aggregate has no header until its length is given"]
pub struct Deferred(Position);

/// Replies waiting to be sent.
///
/// An aggregate is written as its length, followed by that many elements (or pairs, for a map).
///
/// ```
/// use respd::resp::{Protocol, ReplyBuffer};
///
/// let mut reply = ReplyBuffer::new();
/// for (protocol, bytes) in [
///     (Protocol::Resp2, &b"*2\r\n$2\r\npi\r\n$3\r\n3.5\r\n"[..]),
///     (Protocol::Resp3, &b"%1\r\n$2\r\npi\r\n,3.5\r\n"[..]),
/// ] {
///     reply.set_protocol(protocol);
///     reply.map(1);
///     reply.bulk("pi");
///     reply.double(3.5);
///     assert_eq!(reply.take(), bytes);
/// }
/// ```
#[derive(Default)]
pub struct ReplyBuffer {
    pub(crate) chunks: Chunks,
    protocol: Protocol,
}

impl ReplyBuffer {
    /// An empty buffer that speaks RESP2.
    pub fn new() -> Self {
        Self::default()
    }

    /// The version in which replies are written.
    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Sets the version of later replies.
    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    /// The simple string `OK`.
    #[inline]
    pub fn ok(&mut self) {
        self.chunks.push(b"+OK\r\n");
    }

    /// A simple string. CR and LF become spaces.
    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// An error, starting with its code, such as `ERR`. CR and LF become spaces.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    /// An integer.
    #[inline]
    pub fn integer(&mut self, number: i64) {
        match usize::try_from(number) {
            Ok(count) => self.count(count),
            Err(_) => self.line(b':', &Numeral::integer(number)),
        }
    }

    /// A binary-safe string.
    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        let bytes = bytes.as_ref();
        if let Some(buffer) = self.chunks.room(MAX_HEADER + bytes.len() + 2) {
            push_header(buffer, b'$', bytes.len());
            buffer.extend_from_slice(bytes);
            buffer.extend_from_slice(b"\r\n");
        } else {
            self.sized(b'$', &[bytes]);
        }
    }

    /// A binary-safe string that is queued by reference if it is large.
    pub fn shared_bulk(&mut self, bytes: &Bytes) {
        self.header(b'$', bytes.len());
        self.shared_raw(bytes);
        self.chunks.push(b"\r\n");
    }

    /// A missing value: the null bulk string of RESP2.
    #[inline]
    pub fn null(&mut self) {
        self.chunks.push(self.pick::<&[u8]>(b"$-1\r\n", b"_\r\n"));
    }

    /// A missing aggregate: the null array of RESP2.
    pub fn null_array(&mut self) {
        self.chunks.push(self.pick::<&[u8]>(b"*-1\r\n", b"_\r\n"));
    }

    /// A boolean: 1 or 0 in RESP2.
    pub fn boolean(&mut self, value: bool) {
        let bytes = if value {
            self.pick(b":1\r\n", b"#t\r\n")
        } else {
            self.pick(b":0\r\n", b"#f\r\n")
        };
        self.chunks.push(bytes);
    }

    /// A double: a bulk string in RESP2.
    pub fn double(&mut self, number: f64) {
        self.double_text(&Numeral::double(number));
    }

    /// An integer of any size, given as its digits: a bulk string in RESP2.
    pub fn big_number(&mut self, digits: impl AsRef<[u8]>) {
        if self.is_resp3() {
            self.line(b'(', digits.as_ref());
        } else {
            self.bulk(digits);
        }
    }

    /// Text to show as it is, in a format such as `txt`: a bulk string in RESP2.
    pub fn verbatim(&mut self, format: [u8; 3], text: impl AsRef<[u8]>) {
        if self.is_resp3() {
            self.sized(b'=', &[&format, b":", text.as_ref()]);
        } else {
            self.bulk(text);
        }
    }

    /// Starts an array.
    #[inline]
    pub fn array(&mut self, len: usize) {
        self.header(b'*', len);
    }

    /// Starts a map: a flat array in RESP2.
    pub fn map(&mut self, pairs: usize) {
        self.header(self.pick(b'*', b'%'), pairs * self.pick(2, 1));
    }

    /// Starts a set: an array in RESP2.
    pub fn set(&mut self, len: usize) {
        self.header(self.pick(b'*', b'~'), len);
    }

    /// Starts a message that answers no request: an array in RESP2.
    pub fn push(&mut self, len: usize) {
        self.header(self.pick(b'*', b'>'), len);
    }

    /// Annotates the next reply with the pairs that `write` adds. RESP2 has no such thing, and gets nothing.
    pub fn attribute(&mut self, pairs: usize, write: impl FnOnce(&mut Self)) {
        if self.is_resp3() {
            self.header(b'|', pairs);
            write(self);
        }
    }

    /// Starts an aggregate whose length is given after its elements. Inner aggregates must be
    /// finished before outer ones, and nothing may be consumed meanwhile.
    ///
    /// ```
    /// let mut reply = respd::resp::ReplyBuffer::new();
    /// let array = reply.defer();
    /// reply.integer(7);
    /// reply.finish_array(array, 1);
    /// assert_eq!(reply.take(), b"*1\r\n:7\r\n");
    /// ```
    pub fn defer(&mut self) -> Deferred {
        Deferred(self.chunks.position())
    }

    /// Makes what was written since `start` an array.
    pub fn finish_array(&mut self, start: Deferred, len: usize) {
        self.finish(start, b'*', len);
    }

    /// Makes what was written since `start` a map.
    pub fn finish_map(&mut self, start: Deferred, pairs: usize) {
        self.finish(start, self.pick(b'*', b'%'), pairs * self.pick(2, 1));
    }

    /// Makes what was written since `start` a set.
    pub fn finish_set(&mut self, start: Deferred, len: usize) {
        self.finish(start, self.pick(b'*', b'~'), len);
    }

    /// Drops what was written since `start`.
    pub fn abandon(&mut self, start: Deferred) {
        self.chunks.truncate(start.0);
    }

    /// The number of unsent bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.chunks.len()
    }

    /// Whether everything has been sent.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The unsent bytes, for a vectored write.
    pub fn slices(&self) -> impl Iterator<Item = IoSlice<'_>> {
        self.chunks.slices()
    }

    /// Marks `count` bytes as sent.
    #[inline]
    pub fn consume(&mut self, count: usize) {
        self.chunks.consume(count);
    }

    /// Removes the unsent bytes and returns them in one piece.
    pub fn take(&mut self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.len());
        for slice in self.slices() {
            bytes.extend_from_slice(&slice);
        }
        self.consume(bytes.len());
        bytes
    }

    #[inline]
    fn pick<T>(&self, resp2: T, resp3: T) -> T {
        if self.is_resp3() { resp3 } else { resp2 }
    }

    #[inline]
    fn header(&mut self, marker: u8, number: usize) {
        match self.chunks.room(MAX_HEADER) {
            Some(buffer) => push_header(buffer, marker, number),
            None => self.line(marker, &Numeral::integer(number)),
        }
    }

    fn finish(&mut self, start: Deferred, marker: u8, number: usize) {
        let digits = Numeral::integer(number);
        let mut header = [marker; MAX_HEADER];
        let end = 1 + digits.len();
        header[1..end].copy_from_slice(&digits);
        header[end..end + 2].copy_from_slice(b"\r\n");
        self.chunks.insert(start.0, &header[..end + 2]);
    }

    fn line(&mut self, marker: u8, mut text: &[u8]) {
        self.chunks.push(&[marker]);
        while let Some(line_end) = memchr::memchr2(b'\r', b'\n', text) {
            self.chunks.push(&text[..line_end]);
            self.chunks.push(b" ");
            text = &text[line_end + 1..];
        }
        self.chunks.push(text);
        self.chunks.push(b"\r\n");
    }

    fn sized(&mut self, marker: u8, parts: &[&[u8]]) {
        self.header(marker, parts.iter().map(|part| part.len()).sum());
        for part in parts {
            self.chunks.push(part);
        }
        self.chunks.push(b"\r\n");
    }
}

/// Shorthands for command handlers.
impl ReplyBuffer {
    #[inline]
    pub(crate) fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    /// An integer that counts something.
    #[inline]
    pub(crate) fn count(&mut self, count: usize) {
        self.header(b':', count);
    }

    /// 1 or 0, in both protocols.
    #[inline]
    pub(crate) fn flag(&mut self, flag: bool) {
        self.count(flag.into());
    }

    #[inline]
    pub(crate) fn blob(&mut self, blob: Blob<'_>) {
        match blob {
            Blob::Plain(bytes) => self.bulk(bytes),
            Blob::Shared(bytes) => self.shared_bulk(bytes),
        }
    }

    #[inline]
    pub(crate) fn blob_or_null(&mut self, blob: Option<Blob<'_>>) {
        match blob {
            Some(blob) => self.blob(blob),
            None => self.null(),
        }
    }

    pub(crate) fn bulk_or_null(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        self.blob_or_null(bytes.as_ref().map(|bytes| Blob::Plain(bytes.as_ref())));
    }

    /// An array of bulk strings.
    pub(crate) fn bulks(
        &mut self,
        items: impl IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    ) {
        let items = items.into_iter();
        self.array(items.len());
        for item in items {
            self.bulk(item);
        }
    }

    /// Writes a map's key, and leaves its value to the caller.
    pub(crate) fn field(&mut self, name: &str) -> &mut Self {
        self.bulk(name);
        self
    }

    /// Plain text for people, such as `INFO`.
    pub(crate) fn text(&mut self, text: impl AsRef<[u8]>) {
        self.verbatim(*b"txt", text);
    }

    /// A double that is already printed.
    pub(crate) fn double_text(&mut self, text: &[u8]) {
        if self.is_resp3() {
            self.line(b',', text);
        } else {
            self.bulk(text);
        }
    }

    /// Bytes that are already encoded.
    #[inline]
    pub(crate) fn raw(&mut self, bytes: &[u8]) {
        self.chunks.push(bytes);
    }

    /// Bytes that are already encoded, queued by reference if they are many.
    pub(crate) fn shared_raw(&mut self, bytes: &Bytes) {
        if bytes.len() >= SHARE_FROM {
            self.chunks.push_shared(bytes.clone());
        } else {
            self.chunks.push(bytes);
        }
    }

    /// Undoes the reply that began at `start` and passed the limit.
    pub(crate) fn take_back_excess(&mut self, start: &Deferred) {
        self.chunks.take_back_excess(start.0);
    }

    /// Undoes the elements from `at` on, for which there was no memory, and leaves room for the
    /// header of the aggregate that holds the earlier ones.
    pub(crate) fn end_before(&mut self, at: &Deferred) {
        self.take_back_excess(at);
        self.chunks.update_memory_limit(2 * BUFFER_SIZE);
    }

    /// Whether bytes have been dropped for want of memory.
    #[inline]
    pub(crate) fn is_out_of_memory(&self) -> bool {
        self.chunks.is_out_of_memory()
    }

    pub(crate) fn has_grown_since(&self, start: &Deferred) -> bool {
        self.chunks.position() != start.0
    }

    /// Whether the client has passed its output limit. A loop that only replies may then stop.
    #[inline]
    pub(crate) fn exceeded_limit(&self) -> bool {
        self.chunks.exceeded_limit()
    }
}
