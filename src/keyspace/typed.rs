//! Between entries and the data types.

use std::any::Any;
use std::borrow::Cow;

use super::entry::{Entry, Payload, Stored};
use crate::sys::alloc;
use crate::text::{Blob, number};
use crate::types::{Kind, Object, Packing, Text, Value, WrongType};

/// Longer strings are shared with replies instead of being copied into them.
const MAX_INLINE_TEXT: usize = 4 * 1024 - 1;
/// An inline collection is copied out for each use, which must stay cheaper than a cache miss.
const MAX_INLINE_VALUE: usize = 512;
/// The length up to which Redis calls a string embedded.
const EMBSTR_LEN: usize = 44;

impl<'a> Payload<'a> {
    #[inline]
    pub fn text(text: Blob<'a>) -> Self {
        match text.len() {
            ..=MAX_INLINE_TEXT => Self::Packed(Kind::String, Packing::Text, text.as_slice()),
            _ => Self::Boxed(Box::new(Text(text.to_bytes()))),
        }
    }

    /// `value` as it is stored inline, if it is short enough.
    #[inline]
    pub(super) fn inline(value: &'a dyn Object) -> Option<Self> {
        let (packing, bytes) = value
            .packed()
            .filter(|(_, bytes)| bytes.len() <= MAX_INLINE_VALUE)?;
        Some(Self::Packed(value.kind(), packing, bytes))
    }
}

impl Entry {
    pub fn from_value(key: &[u8], expiry: Option<i64>, value: impl Object) -> Self {
        match Payload::inline(&value) {
            Some(payload) => Self::new(key, expiry, payload),
            None => Self::new(key, expiry, Payload::Boxed(Box::new(value))),
        }
    }

    /// A copy of the value and its expiry, under another key.
    pub fn duplicate_as(&self, key: &[u8]) -> Self {
        Self::new(key, self.expiry(), self.stored().duplicate(self.kind()))
    }

    #[inline]
    pub fn text(&self) -> Result<Blob<'_>, WrongType> {
        match self.stored() {
            _ if self.kind() != Kind::String => Err(WrongType),
            Stored::Packed(_, bytes) => Ok(Blob::Plain(bytes)),
            Stored::Boxed(object) => downcast(object).map(|text: &Text| Blob::Shared(&text.0)),
        }
    }

    #[inline]
    pub fn value<T: Value>(&self) -> Result<Cow<'_, T>, WrongType> {
        match self.stored() {
            _ if self.kind() != T::KIND => Err(WrongType),
            Stored::Packed(packing, bytes) => Ok(Cow::Owned(T::unpack(packing, bytes.to_vec()))),
            Stored::Boxed(object) => downcast(object).map(Cow::Borrowed),
        }
    }

    #[inline]
    pub fn object(&self) -> Option<&dyn Object> {
        if let Stored::Boxed(object) = self.stored() {
            Some(object)
        } else {
            None
        }
    }

    /// As `OBJECT ENCODING` gives it.
    pub fn encoding(&self) -> &'static str {
        match self.stored() {
            Stored::Packed(Packing::Text, text) if number::parse_i64(text).is_some() => "int",
            Stored::Packed(Packing::Text, text) if text.len() <= EMBSTR_LEN => "embstr",
            Stored::Packed(Packing::Text | Packing::EditedText, _) => "raw",
            Stored::Packed(Packing::Listpack, _) => "listpack",
            Stored::Packed(Packing::Intset, _) => "intset",
            Stored::Boxed(object) => object.encoding(),
        }
    }

    pub fn memory_usage(&self, samples: usize) -> usize {
        let boxed = |object: &dyn Object| {
            alloc::block_size(size_of_val(object)) + object.memory_usage(samples)
        };
        self.block_size() + self.object().map_or(0, boxed)
    }
}

#[inline]
pub(super) fn downcast<T: Value>(object: &dyn Object) -> Result<&T, WrongType> {
    (object as &dyn Any).downcast_ref().ok_or(WrongType)
}
