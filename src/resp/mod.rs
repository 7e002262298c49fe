//! The Redis serialization protocol, RESP2 and RESP3, without any I/O.
//!
//! [`RequestParser`] turns bytes into requests, [`ReplyBuffer`] turns replies into bytes, and
//! [`parse_reply`] reads replies back.
//!
//! ```
//! use respd::resp::{ReplyBuffer, RequestParser};
//!
//! let mut parser = RequestParser::new();
//! let mut replies = ReplyBuffer::new();
//! parser.feed(b"*2\r\n$4\r\nECHO\r\n$2\r\nhi\r\nECHO there\r\n");
//! while let Some(request) = parser.next_request()? {
//!     replies.bulk(request.get(1).unwrap());
//! }
//! assert_eq!(replies.take(), b"$2\r\nhi\r\n$5\r\nthere\r\n");
//! # Ok::<(), respd::resp::ProtocolError>(())
//! ```

mod batch;
mod chunks;
mod command_stream;
mod inline;
mod protocol_error;
mod reply_buffer;
mod reply_parser;
mod request;
mod request_parser;

pub(crate) use batch::Batch;
pub(crate) use command_stream::CommandStream;
pub use protocol_error::ProtocolError;
pub use reply_buffer::{Deferred, Protocol, ReplyBuffer};
pub use reply_parser::{MAX_REPLY_DEPTH, ReplyError, ReplyVisitor, parse_reply};
pub use request::Request;
pub(crate) use request::{OwnedRequest, encode_request};
pub(crate) use request_parser::BIG_ARGUMENT;
pub use request_parser::{RequestLimits, RequestParser};
