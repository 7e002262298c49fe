//! The one door for writes.
//!
//! A database's table is private to this file. Anyone may read it, but every method that can change
//! a key first calls [`Door::before_write`], while the key is still as it was. That is the place to
//! save a key for a snapshot in progress.

use std::ops::Deref;

use super::Entry;
use crate::collections::table::{Place, Table};
use crate::sys::clock::UnixMillis;

/// What is about to happen.
#[cfg_attr(not(test), expect(dead_code, reason = "only tests look at the entry"))]
enum Write<'a> {
    /// This entry will be added, and its key is absent.
    Add(&'a mut Entry),
    /// This entry's value or expiry may change. One command can say so several times.
    Modify(&'a mut Entry),
    /// This entry will be removed.
    Remove(&'a mut Entry),
    /// The whole database will be dropped, or get another number.
    Detach,
}

#[derive(Default)]
struct Door {
    /// Each write so far, with the value that the key had at the time.
    #[cfg(test)]
    writes: Vec<String>,
}

impl Door {
    #[cfg(not(test))]
    #[inline(always)]
    fn before_write(&mut self, _write: Write) {}

    #[cfg(test)]
    fn before_write(&mut self, write: Write) {
        use super::tests::describe;
        if !super::tests::RECORDS_WRITES.get() {
            return;
        }
        self.writes.push(match write {
            Write::Add(entry) => format!("add {}", describe(entry)),
            Write::Modify(entry) => format!("modify {}", describe(entry)),
            Write::Remove(entry) => format!("remove {}", describe(entry)),
            Write::Detach => "detach".to_owned(),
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
    pub fn insert_new(&mut self, mut entry: Entry) -> Place {
        self.door.before_write(Write::Add(&mut entry));
        self.table.insert_new(entry)
    }

    /// The entry may be changed, but must keep its key. Change its expiry with `set_expiry`.
    #[inline]
    pub fn modify(&mut self, place: Place) -> &mut Entry {
        let entry = self.table.at_mut(place);
        self.door.before_write(Write::Modify(entry));
        entry
    }

    #[inline]
    pub fn set_expiry(&mut self, place: Place, expiry: Option<UnixMillis>) {
        self.modify(place).set_expiry(expiry);
        self.table.note_deadline(place);
    }

    pub fn remove_at(&mut self, place: Place) -> Entry {
        self.door
            .before_write(Write::Remove(self.table.at_mut(place)));
        self.table.remove_at(place)
    }

    /// Moves some entries whose expiry is `now` or earlier to `removed`, as [`Table::remove_due`] does.
    pub fn remove_due(&mut self, now: UnixMillis, removed: &mut Vec<Entry>) -> bool {
        self.table.remove_due_with(now, removed, |entry| {
            self.door.before_write(Write::Remove(entry));
        })
    }

    /// It must precede flushing, replacing or swapping the database.
    pub fn before_detaching(&mut self) {
        self.door.before_write(Write::Detach);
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
