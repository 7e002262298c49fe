//! The view through which commands use the keyspace.

use super::{Database, Entry, Expired, Keyspace, UsagePolicy};
use crate::sys::clock::UnixMillis;

/// On whose behalf, and when, the keyspace is being used.
#[derive(Clone, Copy, Default)]
pub struct Access {
    pub db: usize,
    /// It stands still during a command, a transaction or a script.
    pub now: UnixMillis,
    pub expired: Expired,
    /// Leaves the keys' LRU and LFU usage alone.
    pub no_touch: bool,
}

impl Access {
    /// The access of an ordinary client of a primary: it touches keys and removes expired ones.
    #[inline]
    pub fn new(db: usize, now: UnixMillis) -> Self {
        Self {
            db,
            now,
            ..Self::default()
        }
    }

    /// Whether the key looks absent to this access, because its time has passed.
    #[inline]
    pub fn has_expired(&self, entry: &Entry) -> bool {
        entry.is_expired_at(self.now) && self.expired != Expired::Visible
    }
}

impl Entry {
    #[inline]
    pub fn is_expired_at(&self, now: UnixMillis) -> bool {
        self.expiry().is_some_and(|at| at < now)
    }
}

/// One database as one client sees it at one moment. Its methods are in `read.rs`, `write.rs` and
/// `edit.rs`. They remove expired keys on the way, and note every change in the journal.
pub struct Db<'a> {
    pub(super) keyspace: &'a mut Keyspace,
    pub access: Access,
}

impl Db<'_> {
    #[inline]
    pub fn now(&self) -> UnixMillis {
        self.access.now
    }

    /// The same access to another database.
    pub fn in_database(&mut self, index: usize) -> Db<'_> {
        self.keyspace.open(Access {
            db: index,
            ..self.access
        })
    }

    /// The same view for a shorter time, to be kept in a struct.
    #[inline]
    pub fn reborrow(&mut self) -> Db<'_> {
        self.keyspace.open(self.access)
    }

    #[inline]
    pub fn keyspace(&self) -> &Keyspace {
        self.keyspace
    }

    #[inline]
    pub fn keyspace_mut(&mut self) -> &mut Keyspace {
        self.keyspace
    }

    /// The selected database.
    #[inline]
    pub fn database(&self) -> &Database {
        &self.keyspace.databases[self.access.db]
    }

    #[inline]
    pub(super) fn database_mut(&mut self) -> &mut Database {
        &mut self.keyspace.databases[self.access.db]
    }

    #[inline]
    pub fn usage_policy(&self) -> UsagePolicy {
        self.keyspace.usage_policy
    }
}
