//! The two ways in which a key's entry holds a value: as bytes inside it, or behind a pointer.

use super::{Kind, Object, string};
use crate::collections::{intset, listpack};

/// An inline collection is copied out for each use, which must stay cheaper than a cache miss.
const MAX_INLINE_LEN: usize = 512;

/// The form of a value that is a single run of bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Packing {
    /// A string as it was set.
    Text,
    /// A string that was changed in place, which `OBJECT ENCODING` calls raw.
    EditedText,
    Listpack,
    Intset,
}

impl Packing {
    /// Every packing, in the order of their numbers.
    pub const ALL: [Self; 4] = [Self::Text, Self::EditedText, Self::Listpack, Self::Intset];
}

/// A value on its way into an entry.
pub enum Payload<'a> {
    Packed(Kind, Packing, &'a [u8]),
    Boxed(Box<dyn Object>),
}

impl<'a> Payload<'a> {
    /// `value` as it is stored inline, if it is short enough.
    #[inline]
    pub fn inline(value: &'a dyn Object) -> Option<Self> {
        let (packing, bytes) = value.packed()?;
        (bytes.len() <= MAX_INLINE_LEN).then(|| Self::Packed(value.kind(), packing, bytes))
    }
}

/// A value as an entry holds it.
#[derive(Clone, Copy)]
pub enum Stored<'a> {
    Packed(Packing, &'a [u8]),
    Boxed(&'a dyn Object),
}

impl<'a> Stored<'a> {
    /// The value as one run of bytes, if it is one.
    #[inline]
    pub fn packed(self) -> Option<(Packing, &'a [u8])> {
        match self {
            Self::Packed(packing, bytes) => Some((packing, bytes)),
            Self::Boxed(object) => object.packed(),
        }
    }

    /// The name that `OBJECT ENCODING` gives.
    pub fn encoding(self) -> &'static str {
        match self {
            Self::Packed(Packing::Text, text) => string::encoding_as_set(text),
            Self::Packed(Packing::EditedText, _) => "raw",
            Self::Packed(Packing::Listpack, _) => "listpack",
            Self::Packed(Packing::Intset, _) => "intset",
            Self::Boxed(object) => object.encoding(),
        }
    }

    /// Like [`Object::size`], without unpacking the value.
    #[inline]
    pub fn size(self, kind: Kind) -> usize {
        match self {
            Self::Packed(Packing::Text | Packing::EditedText, text) => text.len(),
            Self::Packed(Packing::Intset, bytes) => intset::count(bytes),
            Self::Packed(Packing::Listpack, bytes)
                if matches!(kind, Kind::Hash | Kind::SortedSet) =>
            {
                listpack::count(bytes) / 2
            }
            Self::Packed(Packing::Listpack, bytes) => listpack::count(bytes),
            Self::Boxed(object) => object.size(),
        }
    }

    pub fn duplicate(self, kind: Kind) -> Payload<'a> {
        match self {
            Self::Packed(packing, bytes) => Payload::Packed(kind, packing, bytes),
            Self::Boxed(object) => Payload::Boxed(object.duplicate()),
        }
    }
}
