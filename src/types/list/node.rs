//! One link of a long list.

use std::borrow::Cow;

use super::Block;
use super::segment::Segment;
use crate::collections::listpack::Element;
use crate::collections::lzf::{self, Compressor};
use crate::sys::alloc;

/// A smaller listpack is not worth compressing.
const MIN_COMPRESSED_SIZE: usize = 48;
/// Compression must save this many bytes to be worth undoing on every read.
const MIN_SAVING: usize = 8;

/// It is never empty for longer than one operation.
#[derive(Clone)]
pub enum Node {
    Packed(Segment),
    Compressed {
        lzf: Box<[u8]>,
        size: u32,
        len: u16,
    },
    /// One element that is too large for a listpack.
    Plain(Box<[u8]>),
}

pub enum Contents<'a> {
    Packed(Cow<'a, Segment>),
    Plain(&'a [u8]),
}

pub fn inflate(lzf: &[u8], size: u32) -> Segment {
    let mut bytes = Vec::with_capacity(size as usize);
    lzf::decompress(lzf, size as usize, &mut bytes).expect("only `compress` makes these bytes");
    Segment::from_trusted(bytes)
}

impl Node {
    pub fn empty() -> Self {
        Self::Packed(Segment::default())
    }

    pub fn contains(&self, wanted: Element) -> bool {
        match self.contents() {
            Contents::Packed(segment) => segment
                .elements(0..segment.len())
                .any(|element| element == wanted),
            Contents::Plain(element) => Element::of(element) == wanted,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Self::Packed(segment) => segment.len(),
            Self::Compressed { len, .. } => usize::from(*len),
            Self::Plain(_) => 1,
        }
    }

    /// The size of its listpack, if it has one.
    #[inline]
    pub fn packed_size(&self) -> Option<usize> {
        match self {
            Self::Packed(segment) => Some(segment.size()),
            Self::Compressed { size, .. } => Some(*size as usize),
            Self::Plain(_) => None,
        }
    }

    /// For reading. A compressed node stays so.
    #[inline]
    pub fn contents(&self) -> Contents<'_> {
        match self {
            Self::Packed(segment) => Contents::Packed(Cow::Borrowed(segment)),
            Self::Compressed { lzf, size, .. } => Contents::Packed(Cow::Owned(inflate(lzf, *size))),
            Self::Plain(element) => Contents::Plain(element),
        }
    }

    /// Its listpack, for changing, if it has one.
    #[inline]
    pub fn open(&mut self) -> Option<&mut Segment> {
        if let Self::Compressed { lzf, size, .. } = self {
            *self = Self::Packed(inflate(lzf, *size));
        }
        if let Self::Packed(segment) = self {
            Some(segment)
        } else {
            None
        }
    }

    pub fn compress(&mut self) {
        let mut lzf = Vec::new();
        if let Self::Packed(segment) = self
            && segment.size() >= MIN_COMPRESSED_SIZE
            && Compressor::default().compress(
                segment.as_bytes(),
                segment.size() - MIN_SAVING,
                &mut lzf,
            )
        {
            // A copy, because shrinking in place may keep the larger block.
            *self = Self::Compressed {
                lzf: lzf[..].into(),
                size: segment.size() as u32,
                len: segment.len() as u16,
            };
        }
    }

    pub fn block(&self) -> Block<'_> {
        match self {
            Self::Packed(segment) => Block::Packed(segment.as_bytes()),
            Self::Compressed { lzf, size, .. } => Block::Compressed {
                lzf,
                size: *size as usize,
            },
            Self::Plain(element) => Block::Plain(element),
        }
    }

    pub fn defragment(&mut self, mover: &mut alloc::Mover) {
        match self {
            Self::Packed(segment) => segment.defragment(mover),
            Self::Compressed { lzf: bytes, .. } | Self::Plain(bytes) => mover.move_bytes(bytes),
        }
    }

    pub fn memory_usage(&self) -> usize {
        match self {
            Self::Packed(segment) => segment.memory_usage(),
            Self::Compressed { lzf: bytes, .. } | Self::Plain(bytes) => {
                alloc::block_size(bytes.len())
            }
        }
    }
}
