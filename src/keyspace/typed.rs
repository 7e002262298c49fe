//! An entry's value, as one of the data types or as any of them.

use std::borrow::Cow;

use super::Entry;
use crate::sys::alloc;
use crate::sys::clock::UnixMillis;
use crate::text::Blob;
use crate::types::{AnyValue, Kind, Object, Packing, Payload, Stored, Value, WrongType, string};

impl Entry {
    pub fn from_value(key: &[u8], expiry: Option<UnixMillis>, value: impl Object) -> Self {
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
        string::contents(self.stored_as(Kind::String)?)
    }

    /// An inline value is copied out, and a boxed one is borrowed.
    #[inline]
    pub fn value<T: Value>(&self) -> Result<Cow<'_, T>, WrongType> {
        match self.stored_as(T::KIND)? {
            Stored::Packed(packing, bytes) => Ok(Cow::Owned(T::unpack(packing, bytes.to_vec()))),
            Stored::Boxed(object) => object.downcast().map(Cow::Borrowed),
        }
    }

    /// The value, for saving or digesting it whatever its type.
    #[inline]
    pub fn any_value(&self) -> AnyValue<'_> {
        AnyValue {
            kind: self.kind(),
            stored: self.stored(),
        }
    }

    /// The value, unless it is inline.
    #[inline]
    pub fn object(&self) -> Option<&dyn Object> {
        match self.stored() {
            Stored::Packed(..) => None,
            Stored::Boxed(object) => Some(object),
        }
    }

    /// Whether a snapshot still needs the value.
    pub(super) fn is_frozen(&mut self) -> bool {
        self.object_mut()
            .and_then(|object| object.frozen())
            .is_some()
    }

    /// The value as one run of bytes, if it is one.
    #[inline]
    pub fn packed(&self) -> Option<(Packing, &[u8])> {
        self.stored().packed()
    }

    /// A string's bytes, or a collection's items.
    #[inline(always)]
    pub(super) fn value_size(&self) -> usize {
        match self.stored() {
            Stored::Packed(Packing::Text, text) => text.len(),
            stored => stored.size(self.kind()),
        }
    }

    /// The name that `OBJECT ENCODING` gives.
    pub fn encoding(&self) -> &'static str {
        self.stored().encoding()
    }

    pub fn memory_usage(&self, samples: usize) -> usize {
        let Some(object) = self.object() else {
            return self.block_size();
        };
        self.block_size() + alloc::block_size(size_of_val(object)) + object.memory_usage(samples)
    }

    #[inline]
    pub(super) fn stored_as(&self, kind: Kind) -> Result<Stored<'_>, WrongType> {
        if self.kind_code() == kind.code() {
            Ok(self.stored())
        } else {
            Err(WrongType)
        }
    }
}
