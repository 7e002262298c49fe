//! The table's operations on items that have a deadline.

use super::buckets::{Buckets, SLOTS};
use super::{Item, Place, Table};
use crate::sys::clock::UnixMillis;

impl<T: Item> Table<T> {
    /// Must follow a change that gives the item at `place` a deadline, or an earlier one.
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
            self.resize
                .iter_mut()
                .for_each(|resize| resize.old.tighten_earliest());
        }
    }

    /// Moves to `removed` some items whose deadline is `now` or earlier: a hundred or so at most.
    /// Returns false once there is nothing left to look at.
    pub fn remove_due(&mut self, now: UnixMillis, removed: &mut Vec<T>) -> bool {
        let due_in = |old| {
            Some((
                old,
                self.arrays()
                    .nth(usize::from(old))?
                    .deadlines
                    .as_ref()?
                    .first_due_group(now)?,
            ))
        };
        let Some((old, group)) = due_in(true).or_else(|| due_in(false)) else {
            return false;
        };
        let is_due = |array: &Buckets<T>, index| {
            array
                .deadlines
                .as_ref()
                .is_some_and(|tree| tree.is_due(index, now))
        };
        let array = self.array_mut(old);
        group
            .clone()
            .filter(|&index| is_due(array, index))
            .for_each(|index| array.prefetch_items_of(index));
        let before = removed.len();
        for index in group {
            if is_due(self.array_mut(old), index) {
                for slot in 0..SLOTS {
                    let place = Place {
                        in_old: old,
                        slot: slot as u8,
                        bucket: index,
                    };
                    let item = self.array_mut(old).buckets[index].slots[slot].as_ref();
                    if item
                        .and_then(T::deadline)
                        .is_some_and(|deadline| deadline <= now)
                    {
                        let hash = self.hash(self.at(place).key());
                        removed.extend(self.array_mut(old).remove(hash, index, slot));
                    }
                }
                self.array_mut(old).refresh_bound(index);
            }
        }
        self.after_removing(removed.len() - before);
        true
    }

    /// A random item among those with a deadline, however few they are.
    pub fn random_with_deadline(&mut self) -> Option<Place> {
        loop {
            let prefer_old = fastrand::usize(..self.len().max(1)) >= self.current.len;
            let bounded_in = |old| {
                Some((
                    old,
                    self.arrays()
                        .nth(usize::from(old))?
                        .deadlines
                        .as_ref()?
                        .random_bucket()?,
                ))
            };
            let (in_old, bucket) = bounded_in(prefer_old).or_else(|| bounded_in(!prefer_old))?;
            let array = self.array_mut(in_old);
            let slots = &array.buckets[bucket].slots;
            let expiring =
                || (0..SLOTS).filter(|&slot| slots[slot].as_ref().and_then(T::deadline).is_some());
            match expiring().nth(fastrand::usize(..expiring().count().max(1))) {
                Some(slot) => {
                    return Some(Place {
                        in_old,
                        slot: slot as u8,
                        bucket,
                    });
                }
                None => array.refresh_bound(bucket),
            }
        }
    }
}

impl<T: Item> Buckets<T> {
    /// Refreshes the bucket with the earliest bound, until one turns out to be right.
    fn tighten_earliest(&mut self) {
        let earliest_bucket = |array: &Self| {
            let tree = array.deadlines.as_ref()?;
            let bound = tree.earliest()?;
            Some((
                bound,
                tree.first_due_group(bound)?
                    .find(|&index| tree.is_due(index, bound))?,
            ))
        };
        let mut refreshed = None;
        while let Some(earliest) =
            earliest_bucket(self).filter(|&earliest| Some(earliest) != refreshed)
        {
            self.refresh_bound(earliest.1);
            refreshed = Some(earliest);
        }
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
