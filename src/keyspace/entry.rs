//! A key with its value and expiry, in one allocation.
//!
//! The layout is: header (8 bytes), expiry if any (8), the key's length if it is long (8), the key,
//! and then either the value's bytes or a pointer to the value.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::slice;

use crate::collections::table::{Item, ThinPointer};
use crate::sys::alloc::block_size;
use crate::sys::clock::UnixMillis;
use crate::sys::prefetch;
use crate::types::{Kind, Object, Packing, Payload, Stored};

// The bits of `Header::flags`. The two highest are free.
const KIND_BITS: u8 = 0b1111;
const BOXED: u8 = 1 << 4;
const EXPIRES: u8 = 1 << 5;

// `Header::payload` has the packing above the length.
const PACKING_SHIFT: u16 = 14;
const MAX_PAYLOAD_LEN: u16 = (1 << PACKING_SHIFT) - 1;

/// In place of a key's length, it says that the real length is in a word of its own.
const LONG_KEY: u8 = u8::MAX;
const WORD: usize = size_of::<i64>();

#[repr(C, align(8))]
#[derive(Clone, Copy)]
struct Header {
    /// When the key was last used, or how often. See `usage.rs`.
    usage: u32,
    payload: u16,
    key_len: u8,
    flags: u8,
}

const _: () = {
    assert!(size_of::<Header>() == 8);
    assert!(size_of::<Option<Entry>>() == size_of::<usize>());
    assert!(Kind::ALL.len() <= KIND_BITS as usize + 1);
    assert!(Packing::ALL.len() <= 1 << (16 - PACKING_SHIFT));
};

/// The bytes that a value takes inside an entry.
#[inline]
fn len_of(payload: &Payload) -> usize {
    match payload {
        Payload::Packed(.., bytes) => {
            assert!(
                bytes.len() <= MAX_PAYLOAD_LEN.into(),
                "callers box long values"
            );
            bytes.len()
        }
        Payload::Boxed(_) => size_of::<*mut dyn Object>(),
    }
}

#[repr(transparent)]
pub struct Entry(NonNull<Header>);

// SAFETY: it is a transparent `NonNull`.
unsafe impl ThinPointer for Entry {}
// SAFETY: it owns bytes and perhaps an `Object`, which is `Send`.
unsafe impl Send for Entry {}

/// Asking for the whole block lets a value of like size reuse it.
#[inline]
fn layout(size: usize) -> Layout {
    Layout::from_size_align(block_size(size), align_of::<Header>()).expect("the key fits in memory")
}

impl Entry {
    #[inline]
    pub fn new(key: &[u8], expiry: Option<UnixMillis>, payload: Payload<'_>) -> Self {
        let key_len = u8::try_from(key.len()).unwrap_or(LONG_KEY);
        let has_long_key = key_len == LONG_KEY;
        let words = usize::from(expiry.is_some()) + usize::from(has_long_key);
        let key_offset = size_of::<Header>() + WORD * words;
        let layout = layout(key_offset + key.len() + len_of(&payload));
        // SAFETY: the block is not empty, is aligned for the header and the words, and has room for
        // each part in the order in which `key_range` finds them.
        unsafe {
            let start = NonNull::new(alloc::alloc(layout))
                .unwrap_or_else(|| alloc::handle_alloc_error(layout));
            let flags = if expiry.is_some() { EXPIRES } else { 0 };
            start.cast().write(Header {
                usage: 0,
                payload: 0,
                key_len,
                flags,
            });
            if let Some(at) = expiry {
                start.add(size_of::<Header>()).cast::<i64>().write(at);
            }
            if has_long_key {
                start
                    .add(key_offset - WORD)
                    .cast::<i64>()
                    .write(key.len() as i64);
            }
            start
                .add(key_offset)
                .as_ptr()
                .copy_from_nonoverlapping(key.as_ptr(), key.len());
            let mut entry = Self(start.cast());
            entry.write_payload(payload);
            entry
        }
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        Kind::from_code(self.kind_code()).expect("only a kind's code is ever stored")
    }

    #[inline]
    pub(super) fn kind_code(&self) -> u8 {
        self.header().flags & KIND_BITS
    }

    #[inline]
    pub fn expiry(&self) -> Option<UnixMillis> {
        // SAFETY: with the flag set, the word after the header is the expiry.
        (self.header().flags & EXPIRES != 0).then(|| unsafe { self.0.add(1).cast().read() })
    }

    #[inline]
    pub fn usage(&self) -> u32 {
        self.header().usage
    }

    #[inline]
    pub fn set_usage(&mut self, usage: u32) {
        self.header_mut().usage = usage;
    }

    #[inline]
    pub(super) fn stored(&self) -> Stored<'_> {
        if let Some(object) = self.object_pointer() {
            // SAFETY: the entry owns the object, and is borrowed for as long.
            return Stored::Boxed(unsafe { &*object });
        }
        let packing = Packing::ALL[usize::from(self.header().payload >> PACKING_SHIFT)];
        // SAFETY: `write_payload` put this many bytes there.
        let bytes = unsafe { slice::from_raw_parts(self.payload_start(), self.payload_len()) };
        Stored::Packed(packing, bytes)
    }

    #[inline]
    pub(super) fn object_mut(&mut self) -> Option<&mut dyn Object> {
        // SAFETY: the entry owns the object, and is borrowed exclusively for as long.
        self.object_pointer().map(|object| unsafe { &mut *object })
    }

    /// Replaces the value, in place if it fits, and returns the old one if that was boxed.
    #[inline]
    pub(super) fn set_payload(&mut self, payload: Payload<'_>) -> Option<Box<dyn Object>> {
        let old = layout(self.size());
        let new = layout(self.key_range().end + len_of(&payload));
        let replaced = self.take_object();
        // SAFETY: the block has the layout `old`, and is made to fit the new payload before it is written.
        unsafe {
            if old != new {
                let moved = NonNull::new(alloc::realloc(self.0.as_ptr().cast(), old, new.size()));
                self.0 = moved
                    .unwrap_or_else(|| alloc::handle_alloc_error(new))
                    .cast();
            }
            self.write_payload(payload);
        }
        replaced
    }

    #[inline]
    pub(super) fn set_expiry(&mut self, expiry: Option<UnixMillis>) {
        match (self.expiry(), expiry) {
            (None, None) => {}
            // SAFETY: as in `expiry`.
            (Some(_), Some(at)) => unsafe { self.0.add(1).cast().write(at) },
            _ => *self = self.move_value(None, expiry),
        }
    }

    pub fn renamed(mut self, key: &[u8]) -> Self {
        self.move_value(Some(key), self.expiry())
    }

    #[inline]
    pub(super) fn address(&self) -> *const u8 {
        self.0.as_ptr().cast()
    }

    /// Moves it to a new block.
    pub(super) fn relocate(&mut self) {
        *self = self.move_value(None, self.expiry());
    }

    /// The bytes of the entry's own block.
    pub fn block_size(&self) -> usize {
        layout(self.size()).size()
    }

    /// A new entry with this one's value. This one is left fit only to be dropped.
    fn move_value(&mut self, key: Option<&[u8]>, expiry: Option<UnixMillis>) -> Self {
        let payload = match self.take_object() {
            Some(object) => Payload::Boxed(object),
            None => self.stored().duplicate(self.kind()),
        };
        let mut moved = Self::new(key.unwrap_or(self.key()), expiry, payload);
        moved.set_usage(self.usage());
        moved
    }

    /// # Safety
    /// The block must have exactly the layout for this payload, and must not own an object.
    #[inline]
    unsafe fn write_payload(&mut self, payload: Payload<'_>) {
        let start = self.payload_start();
        let len = len_of(&payload) as u16;
        let header = self.header_mut();
        header.flags &= !(KIND_BITS | BOXED);
        match payload {
            Payload::Packed(kind, packing, bytes) => {
                header.flags |= kind.code();
                header.payload = (packing as u16) << PACKING_SHIFT | len;
                // SAFETY: the caller vouches for the room. The bytes cannot overlap, as `self` is exclusive.
                unsafe { start.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
            }
            Payload::Boxed(object) => {
                header.flags |= object.kind().code() | BOXED;
                header.payload = len;
                let slot = start.cast::<*mut dyn Object>();
                // SAFETY: the caller vouches for the room.
                unsafe { slot.write_unaligned(Box::into_raw(object)) };
            }
        }
    }

    #[inline]
    fn take_object(&mut self) -> Option<Box<dyn Object>> {
        let object = self.object_pointer()?;
        self.header_mut().flags &= !BOXED;
        // SAFETY: the pointer came from a box, and without the flag it is never followed again.
        Some(unsafe { Box::from_raw(object) })
    }

    #[inline]
    fn object_pointer(&self) -> Option<*mut dyn Object> {
        if self.header().flags & BOXED == 0 {
            return None;
        }
        let slot = self.payload_start().cast::<*mut dyn Object>();
        // SAFETY: with the flag set, `write_payload` stored a pointer there.
        Some(unsafe { slot.read_unaligned() })
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: `new` wrote it.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    fn header_mut(&mut self) -> &mut Header {
        // SAFETY: `new` wrote it, and the borrow is exclusive.
        unsafe { self.0.as_mut() }
    }

    #[inline]
    fn key_range(&self) -> std::ops::Range<usize> {
        let has_expiry = self.header().flags & EXPIRES != 0;
        let start = size_of::<Header>() + WORD * usize::from(has_expiry);
        match self.header().key_len {
            LONG_KEY => {
                // SAFETY: a long key is preceded by its length.
                let len = unsafe { self.0.byte_add(start).cast::<i64>().read() };
                start + WORD..start + WORD + len as usize
            }
            len => start..start + usize::from(len),
        }
    }

    #[inline]
    fn payload_start(&self) -> *mut u8 {
        self.0
            .as_ptr()
            .cast::<u8>()
            .wrapping_add(self.key_range().end)
    }

    #[inline]
    fn payload_len(&self) -> usize {
        usize::from(self.header().payload & MAX_PAYLOAD_LEN)
    }

    #[inline]
    fn size(&self) -> usize {
        self.key_range().end + self.payload_len()
    }
}

impl Item for Entry {
    const EXPECTS_DEADLINES: bool = true;

    #[inline]
    fn key(&self) -> &[u8] {
        let range = self.key_range();
        // SAFETY: `new` copied the key there.
        unsafe {
            slice::from_raw_parts(
                self.0.byte_add(range.start).as_ptr().cast(),
                range.end - range.start,
            )
        }
    }

    #[inline]
    fn deadline(&self) -> Option<UnixMillis> {
        self.expiry()
    }

    #[inline]
    fn prefetch(&self) {
        prefetch(self.0.as_ptr());
        // Most entries are about a cache line long, and need not start at one.
        prefetch(self.0.as_ptr().wrapping_byte_add(55));
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        drop(self.take_object());
        // SAFETY: the header always describes the layout with which the block was allocated.
        unsafe { alloc::dealloc(self.0.as_ptr().cast(), layout(self.size())) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::Blob;

    #[test]
    fn agrees_with_a_model_through_every_change() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut key = Vec::new();
        let mut value = Vec::new();
        let mut expiry = None;
        let mut entry = Entry::new(&key, expiry, Payload::text(Blob::Plain(&value)));
        entry.set_usage(7);
        for step in 0..5000 {
            let bytes = vec![
                step as u8;
                random
                    .choice([0, 1, 9, 254, 255, 256, 4000, 70_000])
                    .unwrap()
            ];
            match random.u8(..3) {
                0 => {
                    entry = entry.renamed(&bytes);
                    key = bytes;
                }
                1 => {
                    entry.set_payload(Payload::text(Blob::Plain(&bytes)));
                    value = bytes;
                }
                _ => {
                    expiry = random.bool().then_some(step);
                    entry.set_expiry(expiry);
                }
            }
            assert_eq!(
                (entry.key(), &*entry.text().unwrap()),
                (&key[..], &value[..])
            );
            assert_eq!((entry.expiry(), entry.usage()), (expiry, 7));
        }
    }
}
