//! Adding the keys of a snapshot. Nobody is told of them, and they do not count as changes.

use super::{Database, Entry};

/// The databases that a loader fills. It can add entries to them and do nothing else.
pub struct LoadTarget<'a> {
    databases: &'a mut [Database],
}

impl<'a> LoadTarget<'a> {
    /// Fills databases that are not in use yet. [`super::Keyspace::load_target`] gives those that are.
    pub fn new(databases: &'a mut [Database]) -> Self {
        Self { databases }
    }

    pub fn databases(&self) -> &[Database] {
        self.databases
    }

    /// Makes room for keys that are about to be loaded. The number must be real, never a claim.
    pub fn reserve(&mut self, db: usize, additional: usize) {
        self.databases[db].reserve(additional);
    }

    /// Adds an entry, and returns the one with the same key that it replaces.
    #[inline]
    pub fn insert(&mut self, db: usize, entry: Entry) -> Option<Entry> {
        self.databases[db].load(entry)
    }
}
