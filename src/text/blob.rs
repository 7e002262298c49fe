//! Bytes that may be shared instead of copied.

use std::ops::Deref;

use bytes::Bytes;

/// Borrowed bytes that remember whether they can be kept without a copy.
#[derive(Clone, Copy)]
pub enum Blob<'a> {
    Plain(&'a [u8]),
    Shared(&'a Bytes),
}

impl<'a> Blob<'a> {
    #[inline]
    pub fn as_slice(self) -> &'a [u8] {
        match self {
            Self::Plain(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }

    pub fn to_bytes(self) -> Bytes {
        match self {
            Self::Plain(bytes) => Bytes::copy_from_slice(bytes),
            Self::Shared(bytes) => bytes.clone(),
        }
    }
}

impl Deref for Blob<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.as_slice()
    }
}
