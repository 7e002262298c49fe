//! A key, a value and an optional deadline in one allocation behind one pointer: the item of
//! large hashes, sets and sorted sets.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};

use super::estimate;
use super::parts::Part;
use super::table::{Item, Table, ThinPointer};
use crate::sys::alloc::Mover;
use crate::sys::clock::UnixMillis;
use crate::sys::{alloc, prefetch};

/// In the first byte: a deadline of eight bytes follows the lengths.
const HAS_DEADLINE: u8 = 0x80;
/// In the first byte: both lengths follow, as eight bytes each. Otherwise the rest of that byte is
/// the key's length, and the second byte is the value's.
const LONG: u8 = 0x7f;
/// The bytes that the lengths take in each form, with the first byte.
const SHORT_LENGTHS: usize = 2;
const LONG_LENGTHS: usize = 17;
const DEADLINE_LEN: usize = size_of::<UnixMillis>();

/// Its bytes are the lengths, the deadline if any, the key and the value.
#[repr(transparent)]
pub struct Record(NonNull<u8>);

// SAFETY: it is a transparent `NonNull`.
unsafe impl ThinPointer for Record {}
// SAFETY: it owns plain bytes.
unsafe impl Send for Record {}

struct Offsets {
    key: usize,
    value: usize,
    end: usize,
}

impl Record {
    #[inline]
    pub fn new(key: &[u8], value: &[u8], deadline: Option<UnixMillis>) -> Self {
        let flag = if deadline.is_some() { HAS_DEADLINE } else { 0 };
        let short = key.len() < LONG.into() && value.len() <= u8::MAX.into();
        let lengths = if short { SHORT_LENGTHS } else { LONG_LENGTHS };
        let header = lengths + DEADLINE_LEN * usize::from(deadline.is_some());
        let mut bytes = Vec::with_capacity(header + key.len() + value.len());
        if short {
            bytes.extend_from_slice(&[flag | key.len() as u8, value.len() as u8]);
        } else {
            bytes.push(flag | LONG);
            bytes.extend_from_slice(&(key.len() as u64).to_ne_bytes());
            bytes.extend_from_slice(&(value.len() as u64).to_ne_bytes());
        }
        if let Some(deadline) = deadline {
            bytes.extend_from_slice(&deadline.to_ne_bytes());
        }
        bytes.extend_from_slice(key);
        bytes.extend_from_slice(value);
        Self(NonNull::from(Box::leak(bytes.into_boxed_slice())).cast())
    }

    #[inline]
    pub fn value(&self) -> &[u8] {
        let Offsets { value, end, .. } = self.offsets();
        // SAFETY: the offsets lie within the allocation that `new` filled.
        unsafe { std::slice::from_raw_parts(self.0.add(value).as_ptr(), end - value) }
    }

    #[inline]
    pub fn value_mut(&mut self) -> &mut [u8] {
        let Offsets { value, end, .. } = self.offsets();
        // SAFETY: as in `value`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.0.add(value).as_ptr(), end - value) }
    }

    #[inline]
    pub fn as_part(&self) -> Part<'_> {
        Part {
            name: self.key(),
            value: self.value(),
            number: self.deadline(),
        }
    }

    #[inline]
    pub fn address(&self) -> *const u8 {
        self.0.as_ptr()
    }

    pub fn memory_usage(&self) -> usize {
        alloc::block_size(self.offsets().end)
    }

    #[inline]
    fn first_byte(&self) -> u8 {
        // SAFETY: every record has at least two bytes.
        unsafe { self.0.read() }
    }

    #[inline]
    fn has_deadline(&self) -> bool {
        self.first_byte() & HAS_DEADLINE != 0
    }

    #[inline]
    fn offsets(&self) -> Offsets {
        // SAFETY: this reads the header in the form that `new` wrote it.
        let (lengths, key_len, value_len) = unsafe {
            let long = |at| self.0.add(at).cast::<u64>().read_unaligned() as usize;
            match self.first_byte() & !HAS_DEADLINE {
                LONG => (LONG_LENGTHS, long(1), long(9)),
                short => (SHORT_LENGTHS, short.into(), self.0.add(1).read().into()),
            }
        };
        let key = lengths + DEADLINE_LEN * usize::from(self.has_deadline());
        Offsets {
            key,
            value: key + key_len,
            end: key + key_len + value_len,
        }
    }
}

impl Table<Record> {
    /// Does what [`Table::defragment`] does, for records to which nothing else points.
    pub fn defragment_records(&mut self, cursor: usize, mover: &mut Mover) -> Option<usize> {
        self.defragment(cursor, mover.elements_per_step, mover, |record, mover| {
            if mover.wants(record.address()) {
                *record = record.clone();
            }
        })
    }
}

/// The heap bytes of a table and its records, from `samples` of them, or from all if that is zero.
pub fn estimate_memory(table: &Table<Record>, samples: usize) -> usize {
    table.memory_usage()
        + estimate::sum(table.iter().map(Record::memory_usage), table.len(), samples)
}

impl Item for Record {
    #[inline]
    fn key(&self) -> &[u8] {
        let Offsets { key, value, .. } = self.offsets();
        // SAFETY: the offsets lie within the allocation that `new` filled.
        unsafe { std::slice::from_raw_parts(self.0.add(key).as_ptr(), value - key) }
    }

    #[inline]
    fn deadline(&self) -> Option<UnixMillis> {
        if !self.has_deadline() {
            return None;
        }
        let offset = self.offsets().key - DEADLINE_LEN;
        // SAFETY: with the flag set, the eight bytes before the key are the deadline.
        Some(unsafe { self.0.add(offset).cast::<UnixMillis>().read_unaligned() })
    }

    #[inline]
    fn prefetch(&self) {
        prefetch(self.0.as_ptr());
    }
}

impl Clone for Record {
    fn clone(&self) -> Self {
        Self::new(self.key(), self.value(), self.deadline())
    }
}

impl Drop for Record {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the box that `new` leaked, with its length.
        drop(unsafe {
            Box::from_raw(ptr::slice_from_raw_parts_mut(
                self.0.as_ptr(),
                self.offsets().end,
            ))
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_its_parts_at_every_size_of_header() {
        for (key_len, value_len) in [(0, 0), (126, 255), (127, 0), (1, 256), (70_000, 70_000)] {
            for deadline in [None, Some(-5), Some(i64::MAX)] {
                let key = vec![1; key_len];
                let mut value = vec![2; value_len];
                let mut record = Record::new(&key, &value, deadline).clone();
                record.value_mut().fill(3);
                value.fill(3);
                assert_eq!(
                    (record.key(), record.value(), record.deadline()),
                    (&key[..], &value[..], deadline)
                );
            }
        }
    }
}
