//! Byte strings as Redis reads and prints them: numbers, quoting and glob patterns.

mod blob;
pub mod decode;
pub mod extended;
pub mod glob;
pub mod number;
pub mod quoting;

use std::borrow::Cow;
use std::fmt::Write;

pub use blob::Blob;

/// Bytes for a log line or a message.
pub fn lossy(bytes: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(bytes)
}

pub fn hex(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len() * 2);
    for byte in bytes {
        let _ = write!(text, "{byte:02x}");
    }
    text
}

/// What Redis sees of bytes that it reads as a C string.
pub fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}
