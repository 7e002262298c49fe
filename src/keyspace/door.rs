//! The one door for writes.
//!
//! A database's table is private to this file. Anyone may read it, but every method that can change
//! a key first calls [`Door::before_write`], while the key is still as it was. There a snapshot in
//! progress takes its copy.

use std::ops::Deref;

use super::Entry;
use super::snapshot::Capture;
use crate::collections::table::{Item, Place, Table};
use crate::sys::alloc::Mover;
use crate::sys::clock::UnixMillis;

/// What is about to happen.
#[derive(Clone, Copy)]
enum Write<'a> {
    /// This entry will be added, and its key is absent.
    Add(&'a Entry),
    /// This entry's value or expiry may change. One command can say so several times.
    Modify(Place),
    /// This entry will be removed.
    Remove(Place),
}

#[derive(Default)]
struct Door {
    /// It is there while a snapshot still needs something of this database.
    capture: Option<Box<Capture>>,
    /// Each write so far, with the value that the key had at the time.
    #[cfg(test)]
    writes: Vec<String>,
}

impl Door {
    #[inline(always)]
    fn before_write(&mut self, table: &mut Table<Entry>, write: Write) {
        #[cfg(test)]
        self.record(table, write);
        if let Some(capture) = &mut self.capture {
            let key = match write {
                Write::Add(entry) => entry.key(),
                Write::Modify(place) | Write::Remove(place) => table.at(place).key(),
            };
            let hash = table.hash(key);
            capture.before_write(table, hash);
        }
    }

    #[cfg(test)]
    fn record(&mut self, table: &Table<Entry>, write: Write) {
        use super::tests::describe;
        if !super::tests::RECORDS_WRITES.get() {
            return;
        }
        self.writes.push(match write {
            Write::Add(entry) => format!("add {}", describe(entry)),
            Write::Modify(place) => format!("modify {}", describe(table.at(place))),
            Write::Remove(place) => format!("remove {}", describe(table.at(place))),
        });
    }
}

/// The entries of one database.
#[derive(Default)]
pub(super) struct GuardedTable {
    table: Table<Entry>,
    door: Door,
}

impl Deref for GuardedTable {
    type Target = Table<Entry>;

    #[inline]
    fn deref(&self) -> &Table<Entry> {
        &self.table
    }
}

/// The writes.
impl GuardedTable {
    /// Adds an entry whose key is known to be absent.
    #[inline]
    pub fn insert_new(&mut self, entry: Entry) -> Place {
        self.door.before_write(&mut self.table, Write::Add(&entry));
        self.table.insert_new(entry)
    }

    /// The entry may be changed, but must keep its key. Change its expiry with `set_expiry`.
    #[inline]
    pub fn modify(&mut self, place: Place) -> &mut Entry {
        self.door
            .before_write(&mut self.table, Write::Modify(place));
        self.table.at_mut(place)
    }

    #[inline]
    pub fn set_expiry(&mut self, place: Place, expiry: Option<UnixMillis>) {
        self.modify(place).set_expiry(expiry);
        self.table.note_deadline(place);
    }

    pub fn remove_at(&mut self, place: Place) -> Entry {
        self.door
            .before_write(&mut self.table, Write::Remove(place));
        self.table.remove_at(place)
    }

    /// Moves some entries whose expiry is `now` or earlier to `removed`, as [`Table::remove_due`] does.
    pub fn remove_due(&mut self, now: UnixMillis, removed: &mut Vec<Entry>) -> bool {
        self.table.remove_due_with(now, removed, |table, place| {
            self.door.before_write(table, Write::Remove(place));
        })
    }
}

/// The snapshot's side of the door.
impl GuardedTable {
    pub fn set_capture(&mut self, capture: Capture) {
        self.door.capture = Some(Box::new(capture));
    }

    /// Gives up whatever the snapshot still needed.
    pub fn end_capture(&mut self) {
        if let Some(capture) = self.door.capture.take() {
            capture.abandon(&mut self.table);
        }
    }

    #[inline]
    pub fn capture(&self) -> Option<&Capture> {
        self.door.capture.as_deref()
    }

    /// The capture gets the table to freeze and thaw its values, and changes none of them.
    #[inline]
    pub fn with_capture<R>(
        &mut self,
        call: impl FnOnce(&mut Capture, &mut Table<Entry>) -> R,
    ) -> Option<R> {
        let capture = self.door.capture.as_mut()?;
        Some(call(capture, &mut self.table))
    }
}

/// Bookkeeping that changes no key, value or expiry.
impl GuardedTable {
    /// Gives an entry the LRU or LFU usage that `update` makes of its present one.
    #[inline]
    pub fn update_usage(&mut self, place: Place, update: impl FnOnce(u32) -> u32) {
        let entry = self.table.at_mut(place);
        entry.set_usage(update(entry.usage()));
    }

    /// As [`Table::defragment`] does. `visit` may move an entry and its value, and change neither.
    #[inline]
    pub fn defragment(
        &mut self,
        cursor: usize,
        items: usize,
        mover: &mut Mover,
        visit: impl FnMut(&mut Entry, &mut Mover),
    ) -> Option<usize> {
        self.table.defragment(cursor, items, mover, visit)
    }

    /// An entry whose value may be moved, and must not be changed.
    pub fn repack(&mut self, key: &[u8]) -> Option<&mut Entry> {
        let place = self.table.find(key)?;
        Some(self.table.at_mut(place))
    }

    pub fn reserve(&mut self, additional: usize) {
        self.table.reserve(additional);
    }

    pub fn resize_step(&mut self, buckets: usize) -> bool {
        self.table.resize_step(buckets)
    }

    pub fn random_with_expiry(&mut self) -> Option<Place> {
        self.table.random_with_deadline()
    }

    #[cfg(test)]
    pub fn take_writes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.door.writes)
    }
}
