//! One array of cache-line buckets. A table has two of them while it resizes.
#![allow(unsafe_code)]

use std::ops::Range;

use super::deadlines::Deadlines;
use super::{Item, SMALL};
use crate::sys::clock::UnixMillis;
use crate::sys::zeroed::{Zeroable, Zeroed};
use crate::sys::{prefetch, random};

pub const SLOTS: usize = 7;
/// How many buckets ahead of a walk its items are prefetched.
pub const WALK_AHEAD: usize = 4;

/// # Safety
/// The type must be a `repr(transparent)` wrapper of `NonNull`, so that zero bytes are its `None`.
pub unsafe trait ThinPointer {}

#[repr(C, align(64))]
pub struct Bucket<T> {
    /// A byte of each item's hash, or zero for a free slot.
    tags: [u8; SLOTS],
    /// How many items went past this bucket because it was full. It sticks at the maximum.
    passed: u8,
    pub slots: [Option<T>; SLOTS],
}

const _: () = assert!(size_of::<Bucket<Box<u8>>>() == 64);

// SAFETY: zero is valid for the bytes, and `ThinPointer` makes it valid for the slots.
unsafe impl<T: ThinPointer> Zeroable for Bucket<T> {}

impl<T> Bucket<T> {
    /// The slots that have this tag.
    #[inline(always)]
    fn tagged(&self, tag: u8) -> impl Iterator<Item = usize> + use<T> {
        const LOW_BITS: u64 = u64::from_le_bytes([0x7f; 8]);
        // All tags are compared at once, and each equal one leaves the high bit of its byte set.
        let [a, b, c, d, e, f, g] = self.tags;
        let difference =
            u64::from_le_bytes([a, b, c, d, e, f, g, self.passed]) ^ u64::from_le_bytes([tag; 8]);
        let mut equal =
            !(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS) & (u64::MAX >> 8);
        std::iter::from_fn(move || {
            let slot = (equal != 0).then(|| equal.trailing_zeros() as usize / 8)?;
            equal &= equal - 1;
            Some(slot)
        })
    }

    pub fn items(&self) -> impl Iterator<Item = &T> {
        self.slots.iter().flatten()
    }

    #[inline]
    pub fn tagged_items(&self) -> impl Iterator<Item = (u8, &T)> {
        let slots = self.tags.iter().zip(&self.slots);
        slots.filter_map(|(&tag, slot)| Some((tag, slot.as_ref()?)))
    }

    pub fn was_passed(&self) -> bool {
        self.passed != 0
    }

    /// Empties a slot, leaving the `passed` counts that led to it.
    pub fn vacate(&mut self, slot: usize) -> Option<T> {
        self.tags[slot] = 0;
        self.slots[slot].take()
    }
}

#[inline(always)]
fn tag_of(hash: u64) -> u8 {
    ((hash >> 56) as u8).max(1)
}

/// An item lives in the bucket that its hash's low bits name, or in the next one with room.
/// Items never move within an array, which is what lets a cursor trust it.
pub struct Buckets<T> {
    pub buckets: Zeroed<Bucket<T>>,
    pub len: usize,
    /// It is made when the first item with a deadline arrives, at the latest.
    pub deadlines: Option<Box<Deadlines>>,
}

impl<T: Item> Buckets<T> {
    /// `count` is zero or a power of two.
    pub fn new(count: usize) -> Self {
        let has_deadlines = T::EXPECTS_DEADLINES && count >= SMALL;
        let deadlines = has_deadlines.then(|| Box::new(Deadlines::new(count)));
        Self {
            buckets: Zeroed::new(count),
            len: 0,
            deadlines,
        }
    }

    #[inline(always)]
    pub fn mask(&self) -> usize {
        self.buckets.len().wrapping_sub(1)
    }

    #[inline(always)]
    pub fn home(&self, hash: u64) -> usize {
        hash as usize & self.mask()
    }

    /// The bucket and slot of the item with this key.
    #[inline(always)]
    pub fn find(&self, hash: u64, key: &[u8]) -> Option<(usize, usize)> {
        let mut index = self.home(hash);
        for _ in 0..self.buckets.len() {
            let bucket = &self.buckets[index];
            for slot in bucket.tagged(tag_of(hash)) {
                if bucket.slots[slot]
                    .as_ref()
                    .is_some_and(|item| item.key() == key)
                {
                    return Some((index, slot));
                }
            }
            if !bucket.was_passed() {
                break;
            }
            index = (index + 1) & self.mask();
        }
        None
    }

    /// Whether an item with this hash would find a slot without going round to the first bucket.
    pub fn has_room_before_end(&self, hash: u64) -> bool {
        self.buckets[self.home(hash)..]
            .iter()
            .any(|bucket| bucket.tagged(0).next().is_some())
    }

    /// There must be a free slot.
    #[inline]
    pub fn insert(&mut self, hash: u64, item: T) -> (usize, usize) {
        let mut index = self.home(hash);
        loop {
            let bucket = &mut self.buckets[index];
            if let Some(slot) = bucket.tagged(0).next() {
                bucket.tags[slot] = tag_of(hash);
                bucket.slots[slot] = Some(item);
                self.len += 1;
                self.note_deadline(index, slot);
                return (index, slot);
            }
            bucket.passed = bucket.passed.saturating_add(1);
            index = (index + 1) & self.mask();
        }
    }

    pub fn remove(&mut self, hash: u64, index: usize, slot: usize) -> Option<T> {
        let mut on_the_way = self.home(hash);
        while on_the_way != index {
            let bucket = &mut self.buckets[on_the_way];
            if bucket.passed != u8::MAX {
                bucket.passed -= 1;
            }
            on_the_way = (on_the_way + 1) & self.mask();
        }
        self.len -= 1;
        self.buckets[index].vacate(slot)
    }

    #[inline]
    pub fn note_deadline(&mut self, index: usize, slot: usize) {
        if let Some(deadline) = self.deadline_at(index, slot) {
            let count = self.buckets.len();
            self.deadlines
                .get_or_insert_with(|| Box::new(Deadlines::new(count)))
                .lower(index, deadline);
        }
    }

    #[inline]
    pub fn deadline_at(&self, index: usize, slot: usize) -> Option<UnixMillis> {
        self.buckets[index].slots[slot].as_ref()?.deadline()
    }

    /// Every item, with those of later buckets prefetched on the way.
    pub fn items(&self) -> impl Iterator<Item = &T> {
        self.buckets.iter().enumerate().flat_map(|(index, bucket)| {
            self.prefetch_items_of(index + WALK_AHEAD);
            bucket.items()
        })
    }

    pub fn slot_count(&self) -> usize {
        self.buckets.len() * SLOTS
    }

    /// `index` counts the slots of the whole array.
    #[inline]
    pub fn is_taken(&self, index: usize) -> bool {
        self.buckets[index / SLOTS].slots[index % SLOTS].is_some()
    }

    /// The index of a random taken slot, from `first_bucket` on.
    pub fn random_slot(&self, first_bucket: usize) -> Option<usize> {
        let mut slots = first_bucket * SLOTS..self.slot_count();
        for _ in 0..slots.len() {
            let index = random::usize(slots.clone());
            if self.is_taken(index) {
                return Some(index);
            }
        }
        // Only an array that is nearly empty, at one end of a resize, defeats so many draws.
        slots.find(|&index| self.is_taken(index))
    }

    /// The buckets that may hold items whose home is among `homes`.
    #[inline]
    pub fn run_over(&self, homes: Range<usize>) -> impl Iterator<Item = &Bucket<T>> {
        let mut step = 0;
        let mut is_over = false;
        std::iter::from_fn(move || {
            if is_over || step == self.buckets.len() {
                return None;
            }
            let bucket = &self.buckets[(homes.start + step) & self.mask()];
            step += 1;
            is_over = step >= homes.len() && !bucket.was_passed();
            Some(bucket)
        })
    }

    #[inline(always)]
    pub fn prefetch_bucket(&self, hash: u64) {
        prefetch(self.buckets.as_ptr().wrapping_add(self.home(hash)));
    }

    #[inline(always)]
    pub fn prefetch_item(&self, hash: u64) {
        let Some(bucket) = self.buckets.get(self.home(hash)) else {
            return;
        };
        match bucket
            .tagged(tag_of(hash))
            .next()
            .and_then(|slot| bucket.slots[slot].as_ref())
        {
            Some(item) => item.prefetch(),
            None if bucket.was_passed() => self.prefetch_bucket(hash.wrapping_add(1)),
            None => {}
        }
        if let Some(deadlines) = &self.deadlines
            && deadlines.is_in_use()
        {
            deadlines.prefetch(self.home(hash));
        }
    }

    /// Starts loading every item of a bucket, if there is such a bucket.
    #[inline]
    pub fn prefetch_items_of(&self, index: usize) {
        if let Some(bucket) = self.buckets.get(index) {
            for item in bucket.items() {
                item.prefetch();
            }
        }
    }
}

impl<T> Drop for Buckets<T> {
    fn drop(&mut self) {
        // Walking a large, emptied array would stall the request that ends a resize.
        if self.len == 0 {
            self.buckets.free_without_dropping();
        }
    }
}
