//! A parsed request: a list of byte strings, borrowed or owned.

use std::fmt;

use bytes::Bytes;

use crate::text::Blob;

/// Where an argument is: a range of the buffer, or (with `len` at `BIG`) an index of big arguments.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub start: usize,
    pub len: usize,
}

const BIG: usize = usize::MAX;

/// The arguments of one request, the command's name first. They are borrowed, not copied.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) spans: &'a [Span],
    pub(super) big: &'a [Bytes],
}

impl<'a> Request<'a> {
    /// The number of arguments.
    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Whether there are no arguments.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// The argument at `index`.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&'a [u8]> {
        self.blob(index).map(Blob::as_slice)
    }

    /// The arguments in order.
    #[inline]
    pub fn iter(
        &self,
    ) -> impl DoubleEndedIterator<Item = &'a [u8]> + ExactSizeIterator + Clone + use<'a> {
        let request = *self;
        self.spans
            .iter()
            .map(move |span| request.resolve(*span).as_slice())
    }

    #[inline]
    pub(crate) fn blob(&self, index: usize) -> Option<Blob<'a>> {
        self.spans.get(index).map(|span| self.resolve(*span))
    }

    /// Its length as an array of bulk strings.
    pub(crate) fn encoded_len(&self) -> usize {
        let header = |number: usize| "*0\r\n".len() + number.checked_ilog10().unwrap_or(0) as usize;
        let bulk = |argument: &[u8]| header(argument.len()) + argument.len() + "\r\n".len();
        header(self.len()) + self.iter().map(bulk).sum::<usize>()
    }

    /// No less than `encoded_len`, and found without a look at each argument.
    #[inline]
    pub(crate) fn encoded_len_bound(&self) -> usize {
        const MAX_FRAMING: usize = 32;
        if !self.big.is_empty() {
            return isize::MAX as usize;
        }
        self.bytes.len() + (self.len() + 1) * MAX_FRAMING
    }

    /// The first `count` arguments and the rest.
    #[inline]
    pub(crate) fn split_at(&self, count: usize) -> Option<(Self, Self)> {
        let (head, tail) = self.spans.split_at_checked(count)?;
        let with_spans = |spans| Self { spans, ..*self };
        Some((with_spans(head), with_spans(tail)))
    }

    #[inline]
    fn resolve(&self, span: Span) -> Blob<'a> {
        match span.len {
            BIG => Blob::Shared(&self.big[span.start]),
            len => Blob::Plain(&self.bytes[span.start..span.start + len]),
        }
    }
}

impl fmt::Debug for Request<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_list()
            .entries(self.iter().map(crate::text::lossy))
            .finish()
    }
}

/// A request that outlives the query buffer: queued, blocked, or made by the server itself.
#[derive(Default, Clone)]
pub struct OwnedRequest {
    bytes: Vec<u8>,
    spans: Vec<Span>,
    big: Vec<Bytes>,
    big_len: usize,
}

impl OwnedRequest {
    #[inline]
    pub fn as_request(&self) -> Request<'_> {
        Request {
            bytes: &self.bytes,
            spans: &self.spans,
            big: &self.big,
        }
    }

    #[inline]
    pub fn push(&mut self, argument: &[u8]) {
        self.spans.push(Span {
            start: self.bytes.len(),
            len: argument.len(),
        });
        self.bytes.extend_from_slice(argument);
    }

    pub fn push_shared(&mut self, argument: Bytes) {
        self.spans.push(Span {
            start: self.big.len(),
            len: BIG,
        });
        self.big_len += argument.len();
        self.big.push(argument);
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.spans.clear();
        self.big.clear();
        self.big_len = 0;
    }

    /// The bytes that the arguments occupy, with their bookkeeping.
    pub fn size(&self) -> usize {
        self.payload_len() + size_of_val(&*self.spans)
    }

    pub fn payload_len(&self) -> usize {
        self.bytes.len() + self.big_len
    }
}

impl From<Request<'_>> for OwnedRequest {
    fn from(request: Request<'_>) -> Self {
        let mut owned = Self {
            spans: Vec::with_capacity(request.len()),
            ..Self::default()
        };
        for span in request.spans {
            match request.resolve(*span) {
                Blob::Plain(bytes) => owned.push(bytes),
                Blob::Shared(bytes) => owned.push_shared(bytes.clone()),
            }
        }
        owned
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for OwnedRequest {
    fn from_iter<I: IntoIterator<Item = T>>(arguments: I) -> Self {
        let mut owned = Self::default();
        for argument in arguments {
            owned.push(argument.as_ref());
        }
        owned
    }
}

/// Appends a request to `out` in multibulk form.
pub fn encode_request<T: AsRef<[u8]>>(
    out: &mut Vec<u8>,
    arguments: impl Iterator<Item = T> + Clone,
) {
    super::chunks::push_header(out, b'*', arguments.clone().count());
    for argument in arguments {
        let argument = argument.as_ref();
        super::chunks::push_header(out, b'$', argument.len());
        out.extend_from_slice(argument);
        out.extend_from_slice(b"\r\n");
    }
}
