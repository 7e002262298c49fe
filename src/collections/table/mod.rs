//! The hash table behind the keyspace and every large hash, set and sorted set.
//!
//! Beyond what `std` offers, it resizes a few buckets at a time, has a cursor that survives
//! resizing, samples fairly, and finds the items whose deadline has come.

mod buckets;
mod deadlines;
mod defrag;
mod expiring;
mod sweep;
#[cfg(test)]
mod tests;

use std::hash::{BuildHasher, Hasher};

pub use buckets::ThinPointer;
use buckets::{Buckets, SLOTS, WALK_AHEAD};
pub use sweep::Sweep;

use crate::sys::alloc;
use crate::sys::clock::UnixMillis;
use crate::sys::random::{self, HashState};

/// Buckets moved by each insertion or removal during a resize. It must be enough for the resize to
/// end before either array can fill.
const BUCKETS_PER_STEP: usize = 4;
/// A table with fewer buckets is too small to matter to the memory budget.
const SMALL: usize = 256;

/// An owning pointer to something that holds its own key.
pub trait Item: ThinPointer {
    /// Whether a large table has its tree of deadlines from the start. The tree's memory is then
    /// counted, though not resident, and the first deadline needs no room to be made for it.
    const EXPECTS_DEADLINES: bool = false;

    fn key(&self) -> &[u8];
    /// After changing this through `at_mut`, call [`Table::note_deadline`].
    fn deadline(&self) -> Option<UnixMillis>;
    /// Starts loading what the pointer refers to.
    fn prefetch(&self);
}

/// Where an item is. It is valid until the next insertion, removal or resize step.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Place {
    in_old: bool,
    slot: u8,
    bucket: usize,
}

impl Place {
    #[inline]
    fn new(in_old: bool, bucket: usize, slot: usize) -> Self {
        Self {
            in_old,
            slot: slot as u8,
            bucket,
        }
    }
}

/// The size of one of a table's arrays. A table has two while it resizes.
pub struct ArrayShape {
    pub buckets: usize,
    pub items: usize,
}

struct Resize<T> {
    old: Buckets<T>,
    /// Every item whose home in `old` is before this bucket has moved.
    next: usize,
}

pub struct Table<T> {
    current: Buckets<T>,
    resize: Option<Box<Resize<T>>>,
    hasher: HashState,
}

impl<T: Item> Default for Table<T> {
    fn default() -> Self {
        Self {
            current: Buckets::new(0),
            resize: None,
            hasher: HashState::default(),
        }
    }
}

/// A table grows when four fifths of its slots are taken. Beyond that, runs of full buckets grow quickly.
fn capacity_of(buckets: usize) -> usize {
    buckets * SLOTS * 4 / 5
}

/// How full a table may get while there is no memory in the budget to grow it: see `is_crowded`.
fn crowded_len_of(buckets: usize) -> usize {
    buckets * SLOTS * 17 / 20
}

/// At this length a table grows, whatever the budget.
fn max_len_of(buckets: usize) -> usize {
    buckets * SLOTS * 9 / 10
}

impl<T: Item> Table<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.current.len + self.resize.as_ref().map_or(0, |resize| resize.old.len)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn hash(&self, key: &[u8]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(key);
        // One more multiplication spreads similar keys over the low bits, which pick the bucket.
        let wide = u128::from(hasher.finish()) * 0x9e37_79b9_7f4a_7c15;
        wide as u64 ^ (wide >> 64) as u64
    }

    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<Place> {
        let hash = self.hash(key);
        if let Some((bucket, slot)) = self.old_for(hash).and_then(|old| old.find(hash, key)) {
            return Some(Place::new(true, bucket, slot));
        }
        let (bucket, slot) = self.current.find(hash, key)?;
        Some(Place::new(false, bucket, slot))
    }

    #[inline]
    pub fn at(&self, place: Place) -> &T {
        let array = match &self.resize {
            Some(resize) if place.in_old => &resize.old,
            _ => &self.current,
        };
        array.buckets[place.bucket].slots[usize::from(place.slot)]
            .as_ref()
            .expect("the place is current")
    }

    /// The item may be changed or replaced, but must keep its key.
    #[inline]
    pub fn at_mut(&mut self, place: Place) -> &mut T {
        let bucket = &mut self.array_mut(place.in_old).buckets[place.bucket];
        bucket.slots[usize::from(place.slot)]
            .as_mut()
            .expect("the place is current")
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&T> {
        self.find(key).map(|place| self.at(place))
    }

    /// Adds `item`, and returns the one with the same key that it replaces.
    pub fn insert(&mut self, item: T) -> Option<T> {
        let Some(place) = self.find(item.key()) else {
            self.insert_new(item);
            return None;
        };
        Some(self.replace_at(place, item))
    }

    /// Adds an item whose key is known to be absent.
    #[inline]
    pub fn insert_new(&mut self, item: T) -> Place {
        if self.resize.is_none() && self.current.len >= capacity_of(self.current.buckets.len()) {
            self.grow_if_affordable();
        }
        self.resize_step(BUCKETS_PER_STEP);
        let hash = self.hash(item.key());
        // An item stays with its neighbours until they move. So the new array fills from the front,
        // and the kernel supplies its huge pages one at a time instead of all in the first inserts.
        let in_old = self
            .old_for(hash)
            .is_some_and(|old| old.has_room_before_end(hash));
        let (bucket, slot) = self.array_mut(in_old).insert(hash, item);
        Place::new(in_old, bucket, slot)
    }

    /// `item` must have the same key as the one that it replaces.
    pub fn replace_at(&mut self, place: Place, item: T) -> T {
        let replaced = std::mem::replace(self.at_mut(place), item);
        self.note_deadline(place);
        replaced
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<T> {
        let place = self.find(key)?;
        Some(self.remove_at(place))
    }

    pub fn remove_at(&mut self, place: Place) -> T {
        let removed = self.vacate(place);
        self.after_removing(1);
        removed
    }

    /// Takes an item out and leaves every other place valid. `after_removing` must follow.
    #[inline]
    fn vacate(&mut self, place: Place) -> T {
        let hash = self.hash(self.at(place).key());
        let array = self.array_mut(place.in_old);
        array
            .remove(hash, place.bucket, place.slot.into())
            .expect("the place is current")
    }

    /// Makes room for `additional` items. The number must be real, never a client's claim.
    pub fn reserve(&mut self, additional: usize) {
        let wanted = self.len() + additional;
        if self.resize.is_none() && wanted > capacity_of(self.current.buckets.len()) {
            self.start_resize(((wanted + 1) * 5).div_ceil(SLOTS * 4).next_power_of_two());
        }
    }

    /// The items in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.arrays().flat_map(Buckets::items)
    }

    /// The place of every item.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.arrays()
            .zip([false, true])
            .flat_map(|(array, in_old)| {
                (0..array.slot_count())
                    .filter(|&index| array.is_taken(index))
                    .map(move |index| Place::new(in_old, index / SLOTS, index % SLOTS))
            })
    }

    /// Visits the items at `cursor`, which starts at zero, and returns the next cursor, or zero at
    /// the end. An item that is present throughout is visited; only shrinking can repeat one.
    ///
    /// The cursor counts with its bits reversed, so the hashes that are behind it stay behind it
    /// when the array's size changes.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(&'a T)) -> u64 {
        if self.is_empty() {
            return 0;
        }
        let mask = self.arrays().map(Buckets::mask).min().unwrap_or(0);
        let next = (cursor | !(mask as u64))
            .reverse_bits()
            .wrapping_add(1)
            .reverse_bits();
        for array in self.arrays() {
            array.prefetch_bucket(next);
            for home in (cursor as usize & mask..array.buckets.len()).step_by(mask + 1) {
                array.prefetch_items_of(home);
                for bucket in array.run_over(home..home + 1) {
                    for item in bucket.items() {
                        if array.home(self.hash(item.key())) == home {
                            visit(item);
                        }
                    }
                }
            }
        }
        next
    }

    /// Every item is equally likely.
    pub fn random(&self) -> Option<&T> {
        self.random_place().map(|place| self.at(place))
    }

    pub fn random_place(&self) -> Option<Place> {
        let chosen = random::usize(..self.len().max(1));
        let (in_old, index) = match &self.resize {
            Some(resize) if chosen < resize.old.len => (true, resize.old.random_slot(resize.next)?),
            _ => (false, self.current.random_slot(0)?),
        };
        Some(Place::new(in_old, index / SLOTS, index % SLOTS))
    }

    /// The first step of a look-ahead. Follow it, a while later, with `prefetch_item`.
    #[inline]
    pub fn prefetch_bucket(&self, hash: u64) {
        self.current.prefetch_bucket(hash);
        if let Some(old) = self.old_for(hash) {
            old.prefetch_bucket(hash);
        }
    }

    #[inline]
    pub fn prefetch_item(&self, hash: u64) {
        self.current.prefetch_item(hash);
        if let Some(old) = self.old_for(hash) {
            old.prefetch_item(hash);
        }
    }

    /// Both steps of a look-ahead, for a few dozen keys that are about to be looked up.
    pub fn prefetch_keys<'k>(&self, keys: impl Iterator<Item = &'k [u8]>) {
        let mut hashes = [0; 32];
        let mut count = 0;
        for key in keys.take(hashes.len()) {
            let hash = self.hash(key);
            self.prefetch_bucket(hash);
            hashes[count] = hash;
            count += 1;
        }
        for &hash in &hashes[..count] {
            self.prefetch_item(hash);
        }
    }

    /// Moves about `count` buckets of a resize in progress, and says whether more remain.
    #[inline]
    pub fn resize_step(&mut self, count: usize) -> bool {
        self.resize.is_some() && self.move_buckets(count)
    }

    /// Whether it needs to grow, and the budget does not allow that. Its owner should remove an item
    /// for each that it adds, which loses far fewer than making room for a table twice the size.
    #[inline]
    pub fn is_crowded(&self) -> bool {
        let buckets = self.current.buckets.len();
        self.current.len >= crowded_len_of(buckets) && buckets >= SMALL && !self.can_afford_growth()
    }

    /// The bytes of the arrays, without the items.
    pub fn memory_usage(&self) -> usize {
        let deadlines = |array: &Buckets<T>| {
            array
                .deadlines
                .as_ref()
                .map_or(0, |tree| tree.memory_usage())
        };
        self.arrays()
            .map(|array| size_of_val(&*array.buckets) + deadlines(array))
            .sum()
    }

    /// The number of buckets and items in each array.
    pub fn shape(&self) -> impl Iterator<Item = ArrayShape> {
        self.arrays().map(|array| ArrayShape {
            buckets: array.buckets.len(),
            items: array.len,
        })
    }

    fn arrays(&self) -> impl Iterator<Item = &Buckets<T>> {
        std::iter::once(&self.current).chain(self.resize.as_ref().map(|resize| &resize.old))
    }

    #[inline]
    fn array_mut(&mut self, old: bool) -> &mut Buckets<T> {
        match &mut self.resize {
            Some(resize) if old => &mut resize.old,
            _ => &mut self.current,
        }
    }

    /// The old array, if an item with this hash may still be in it.
    #[inline]
    fn old_for(&self, hash: u64) -> Option<&Buckets<T>> {
        self.resize
            .as_ref()
            .filter(|resize| resize.old.home(hash) >= resize.next)
            .map(|resize| &resize.old)
    }

    fn after_removing(&mut self, count: usize) {
        let buckets = self.current.buckets.len();
        if self.is_empty() && buckets > 1 {
            self.current = Buckets::new(0);
            self.resize = None;
        } else if self.resize.is_none() && buckets >= 4 && self.current.len < buckets * SLOTS / 10 {
            self.start_resize(buckets / 4);
        }
        self.resize_step(BUCKETS_PER_STEP * count);
    }

    fn grow_if_affordable(&mut self) {
        let buckets = self.current.buckets.len();
        if buckets < SMALL || self.current.len >= max_len_of(buckets) || self.can_afford_growth() {
            self.start_resize((buckets * 2).max(1));
        }
    }

    /// Growing adds as much as the table has, and a little for the old tree of deadlines.
    fn can_afford_growth(&self) -> bool {
        alloc::is_within_budget(self.memory_usage() / 8 * 9)
    }

    fn start_resize(&mut self, buckets: usize) {
        let mut old = std::mem::replace(&mut self.current, Buckets::new(buckets));
        if buckets > old.buckets.len() {
            old.buckets.stop_counting();
        }
        self.current.buckets.prefer_huge_pages();
        self.resize = (old.len > 0).then(|| Box::new(Resize { old, next: 0 }));
    }

    fn move_buckets(&mut self, count: usize) -> bool {
        let Some(mut resize) = self.resize.take() else {
            return false;
        };
        let Resize { old, next } = &mut *resize;
        let first = *next;
        let goal = first.saturating_add(count);
        // A step ends only after a bucket that nothing has passed, or `next` would skip items.
        let mut in_run = false;
        while old.len > 0 && (in_run || *next < goal) {
            old.prefetch_items_of(*next + WALK_AHEAD);
            let bucket = &mut old.buckets[*next];
            for slot in 0..SLOTS {
                if let Some(item) = bucket.vacate(slot) {
                    self.current.insert(self.hash(item.key()), item);
                    old.len -= 1;
                }
            }
            in_run = bucket.was_passed();
            *next += 1;
        }
        old.buckets.release(first..*next);
        // An array of twice the size fills from its front and from its middle.
        let size = old.buckets.len();
        if self.current.buckets.len() == 2 * size {
            for start in [0, size] {
                let filled = start + first..start + *next;
                self.current.buckets.prefault_after(filled);
            }
        }
        self.resize = (old.len > 0).then_some(resize);
        self.resize.is_some()
    }
}

impl<T: Item + Clone> Clone for Table<T> {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.reserve(self.len());
        for item in self.iter() {
            copy.insert_new(item.clone());
        }
        copy
    }
}
