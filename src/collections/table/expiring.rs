//! The table's operations on items that have a deadline.

use super::buckets::{Buckets, SLOTS};
use super::deadlines::Deadlines;
use super::{Item, Place, Table};
use crate::sys::clock::UnixMillis;
use crate::sys::random;

impl<T: Item> Table<T> {
    /// It must follow a change that gives the item at `place` a deadline, or an earlier one.
    #[inline]
    pub fn note_deadline(&mut self, place: Place) {
        self.array_mut(place.in_old)
            .note_deadline(place.bucket, place.slot.into());
    }

    /// No item's deadline is earlier than this, though none may be this early.
    #[inline]
    pub fn earliest_deadline(&self) -> Option<UnixMillis> {
        self.arrays()
            .filter_map(|array| array.deadlines.as_ref()?.earliest())
            .min()
    }

    /// Keeps `earliest_deadline` exact, if it follows each removal or change of an item's deadline.
    #[inline]
    pub fn forget_deadline(&mut self, former: Option<UnixMillis>) {
        if former.is_some() && former <= self.earliest_deadline() {
            self.current.tighten_earliest();
            if let Some(resize) = &mut self.resize {
                resize.old.tighten_earliest();
            }
        }
    }

    /// Moves to `removed` some items whose deadline is `now` or earlier: a hundred or so at most.
    /// Returns false once there is nothing left to look at.
    pub fn remove_due(&mut self, now: UnixMillis, removed: &mut Vec<T>) -> bool {
        self.remove_due_with(now, removed, |_, _| {})
    }

    /// Like `remove_due`, but first gives each item's place to `before_removal`, which must leave
    /// every place valid.
    pub fn remove_due_with(
        &mut self,
        now: UnixMillis,
        removed: &mut Vec<T>,
        mut before_removal: impl FnMut(&mut Self, Place),
    ) -> bool {
        let due_group = |in_old| {
            let group = self.deadlines_of(in_old)?.first_due_group(now)?;
            Some((in_old, group))
        };
        let Some((in_old, group)) = due_group(true).or_else(|| due_group(false)) else {
            return false;
        };
        let array = self.array_mut(in_old);
        for bucket in group.clone() {
            if array.is_due(bucket, now) {
                array.prefetch_items_of(bucket);
            }
        }
        let len_before = removed.len();
        for bucket in group {
            if !self.array_mut(in_old).is_due(bucket, now) {
                continue;
            }
            for slot in 0..SLOTS {
                let deadline = self.array_mut(in_old).deadline_at(bucket, slot);
                if deadline.is_some_and(|deadline| deadline <= now) {
                    let place = Place::new(in_old, bucket, slot);
                    before_removal(self, place);
                    removed.push(self.vacate(place));
                }
            }
            self.array_mut(in_old).refresh_bound(bucket);
        }
        self.after_removing(removed.len() - len_before);
        true
    }

    /// A random item among those with a deadline, however few they are.
    pub fn random_with_deadline(&mut self) -> Option<Place> {
        loop {
            let prefer_old = random::usize(..self.len().max(1)) >= self.current.len;
            let random_bucket = |in_old| {
                let bucket = self.deadlines_of(in_old)?.random_bucket()?;
                Some((in_old, bucket))
            };
            let (in_old, bucket) =
                random_bucket(prefer_old).or_else(|| random_bucket(!prefer_old))?;
            let array = self.array_mut(in_old);
            let expiring = || (0..SLOTS).filter(|&slot| array.deadline_at(bucket, slot).is_some());
            let chosen = random::usize(..expiring().count().max(1));
            if let Some(slot) = expiring().nth(chosen) {
                return Some(Place::new(in_old, bucket, slot));
            }
            // The bucket's bound has outlived its items.
            array.refresh_bound(bucket);
        }
    }

    fn deadlines_of(&self, in_old: bool) -> Option<&Deadlines> {
        let array = if in_old {
            &self.resize.as_ref()?.old
        } else {
            &self.current
        };
        array.deadlines.as_deref()
    }
}

/// A bucket, and the time before which none of its items is due.
#[derive(Clone, Copy, PartialEq)]
struct Bound {
    bucket: usize,
    at: UnixMillis,
}

impl<T: Item> Buckets<T> {
    /// Refreshes the bucket with the earliest bound, until one turns out to be right.
    fn tighten_earliest(&mut self) {
        let mut refreshed = None;
        while let Some(earliest) = self.earliest_bucket()
            && refreshed != Some(earliest)
        {
            self.refresh_bound(earliest.bucket);
            refreshed = Some(earliest);
        }
    }

    fn earliest_bucket(&self) -> Option<Bound> {
        let tree = self.deadlines.as_ref()?;
        let at = tree.earliest()?;
        let bucket = tree
            .first_due_group(at)?
            .find(|&bucket| tree.is_due(bucket, at))?;
        Some(Bound { bucket, at })
    }

    fn is_due(&self, bucket: usize, now: UnixMillis) -> bool {
        self.deadlines
            .as_ref()
            .is_some_and(|tree| tree.is_due(bucket, now))
    }

    fn refresh_bound(&mut self, index: usize) {
        if let Some(deadlines) = &mut self.deadlines {
            deadlines.reset(
                index,
                self.buckets[index].items().filter_map(T::deadline).min(),
            );
        }
    }
}
