//! The fast path of parsing: whole, small, well-formed multibulk requests, several at a time.
//!
//! It has no state and reports no errors. It stops at anything else, which the resumable parser
//! takes up when its turn comes. That is why looking ahead cannot change behaviour.

use super::request::{Request, Span};
use super::request_parser::BIG_ARGUMENT;

/// Enough requests to overlap their cache misses; few enough that the lines stay in the cache.
const MAX_REQUESTS: usize = 32;

/// Requests found at the start of a buffer. It is reused, so that parsing allocates nothing.
#[derive(Default)]
pub struct Batch {
    spans: Vec<Span>,
    requests: Vec<Bounds>,
}

struct Bounds {
    first_span: usize,
    end_span: usize,
    wire_len: usize,
}

impl Batch {
    /// Replaces the contents with the requests at the start of `input`.
    #[inline]
    pub fn parse(&mut self, input: &[u8]) {
        self.spans.clear();
        self.requests.clear();
        let mut at = 0;
        while self.requests.len() < MAX_REQUESTS {
            let first_span = self.spans.len();
            let Some(end) = self.parse_one(input, at) else {
                break;
            };
            self.requests.push(Bounds {
                first_span,
                end_span: self.spans.len(),
                wire_len: end - at,
            });
            at = end;
        }
    }

    #[inline]
    fn parse_one(&mut self, input: &[u8], at: usize) -> Option<usize> {
        let (count, mut at) = header(input, at, b'*')?;
        if count == 0 {
            return None;
        }
        for _ in 0..count {
            let (len, start) = header(input, at, b'$')?;
            if len >= BIG_ARGUMENT {
                return None;
            }
            self.spans.push(Span { start, len });
            at = start + len + 2;
        }
        (at <= input.len()).then_some(at)
    }

    /// Each request with its length on the wire. `input` is what `parse` was given.
    #[inline]
    pub fn requests<'a>(
        &'a self,
        input: &'a [u8],
    ) -> impl Iterator<Item = (Request<'a>, usize)> + Clone {
        self.requests.iter().map(move |bounds| {
            let spans = &self.spans[bounds.first_span..bounds.end_span];
            let request = Request {
                bytes: input,
                spans,
                big: &[],
            };
            (request, bounds.wire_len)
        })
    }
}

/// Reads `<marker><digits>\r\n` at `at`, giving the number and the position after it.
#[inline(always)]
fn header(input: &[u8], at: usize, marker: u8) -> Option<(usize, usize)> {
    let value = |digit: u8| usize::from(digit - b'0');
    match *input.get(at..)? {
        [first, ..] if first != marker => None,
        [_, ones @ b'0'..=b'9', b'\r', _, ..] => Some((value(ones), at + 4)),
        [_, tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _, ..] => {
            Some((value(tens) * 10 + value(ones), at + 5))
        }
        [_, ref rest @ ..] => {
            let digits = rest.iter().take(6).position(|&byte| byte == b'\r')?;
            let number = usize::try_from(crate::text::number::parse_i64(&rest[..digits])?).ok()?;
            Some((number, at + digits + 3))
        }
        [] => None,
    }
}
