//! Strings. A short one is just bytes inside its key's entry.

mod freeze;
mod persist;

use std::ops::Range;

use bytes::Bytes;

use super::{Cursor, Kind, Object, Packing, Payload, Stored, Value, WrongType};
use crate::collections::freeze::{Freeze, Frozen};
use crate::config::EventClass;
use crate::sys::alloc;
use crate::sys::alloc::Mover;
use crate::text::{Blob, number};

/// Growth doubles the buffer up to this much slack, so that repeated appends stay linear.
const MAX_SLACK: usize = 1 << 20;
/// Longer strings are shared with replies instead of being copied into them.
const MAX_INLINE_LEN: usize = 4 * 1024 - 1;
/// The length up to which Redis calls a string embedded.
const MAX_EMBSTR_LEN: usize = 44;

impl<'a> Payload<'a> {
    #[inline]
    pub fn text(text: Blob<'a>) -> Self {
        if text.len() <= MAX_INLINE_LEN {
            Self::Packed(Kind::String, Packing::Text, text.as_slice())
        } else {
            Self::Boxed(Box::new(Text::new(text.to_bytes())))
        }
    }
}

/// The bytes of a stored value whose kind is `String`.
#[inline]
pub fn contents(stored: Stored<'_>) -> Result<Blob<'_>, WrongType> {
    match stored {
        Stored::Packed(_, bytes) => Ok(Blob::Plain(bytes)),
        Stored::Boxed(object) => Ok(Blob::Shared(&object.downcast::<Text>()?.bytes)),
    }
}

/// What `OBJECT ENCODING` calls a string that has not been changed in place.
pub(super) fn encoding_as_set(text: &[u8]) -> &'static str {
    if number::parse_i64(text).is_some() {
        "int"
    } else if text.len() <= MAX_EMBSTR_LEN {
        "embstr"
    } else {
        "raw"
    }
}

/// A string that is long, or is being changed in place.
#[derive(Clone, Default)]
pub struct Text {
    bytes: Bytes,
    frozen: Frozen<freeze::Moment>,
}

impl Text {
    pub fn new(bytes: impl Into<Bytes>) -> Self {
        Self {
            bytes: bytes.into(),
            frozen: Frozen::default(),
        }
    }

    /// Pads the string with zeros to the end of the last of `ranges`, and lets `change` at it,
    /// which must keep within them. The string is copied only if a reply still refers to it.
    #[inline]
    pub fn modify<R>(
        &mut self,
        ranges: impl IntoIterator<Item = Range<usize>>,
        change: impl FnOnce(&mut [u8]) -> R,
    ) -> R {
        let mut len = 0;
        for range in ranges {
            len = len.max(range.end);
            if let Some(moment) = &mut self.frozen.0 {
                moment.before_change(&self.bytes, range);
            }
        }
        self.open(len, |bytes| change(bytes))
    }

    /// Lets `change` do anything to the string.
    #[inline]
    pub fn rewrite<R>(&mut self, change: impl FnOnce(&mut Vec<u8>) -> R) -> R {
        if let Some(moment) = &mut self.frozen.0 {
            moment.before_change(&self.bytes, 0..self.bytes.len());
        }
        self.open(0, change)
    }

    #[inline]
    fn open<R>(&mut self, len: usize, change: impl FnOnce(&mut Vec<u8>) -> R) -> R {
        let mut bytes = Vec::from(std::mem::take(&mut self.bytes));
        if len > bytes.capacity() {
            let mut slack = bytes.len().min(MAX_SLACK.max(len / 8));
            // No key is evicted for more slack than that.
            if !alloc::is_within_budget(slack) {
                slack = slack.min(MAX_SLACK);
            }
            bytes.reserve_exact(len - bytes.len() + slack);
        }
        bytes.resize(len.max(bytes.len()), 0);
        let outcome = change(&mut bytes);
        self.bytes = bytes.into();
        outcome
    }
}

impl std::ops::Deref for Text {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Object for Text {
    fn kind(&self) -> Kind {
        Self::KIND
    }

    fn encoding(&self) -> &'static str {
        "raw"
    }

    fn is_empty(&self) -> bool {
        false
    }

    fn size(&self) -> usize {
        self.len()
    }

    fn duplicate(&self) -> Box<dyn Object> {
        Box::new(self.clone())
    }

    fn memory_usage(&self, _samples: usize) -> usize {
        alloc::footprint(self.len())
    }

    fn free_effort(&self) -> usize {
        self.len() >> 20
    }

    fn defragment(&mut self, _: Cursor, mover: &mut Mover) -> Option<Cursor> {
        if mover.wants(self.bytes.as_ptr()) {
            self.bytes = Bytes::copy_from_slice(&self.bytes);
        }
        None
    }

    fn freezable(&mut self) -> Option<&mut dyn Freeze> {
        Some(self)
    }

    fn can_freeze(&self) -> bool {
        true
    }

    fn packed(&self) -> Option<(Packing, &[u8])> {
        Some((Packing::EditedText, self))
    }
}

impl Value for Text {
    const KIND: Kind = Kind::String;
    const NAME: &'static str = "string";
    const EVENT_CLASS: EventClass = EventClass::STRING;

    fn unpack(_: Packing, bytes: Vec<u8>) -> Self {
        Self::new(bytes)
    }
}
