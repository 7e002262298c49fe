//! The keys that a writable replica's own clients gave an expiry. The primary knows nothing of them,
//! so it will never tell us to delete them.

use std::collections::BTreeSet;

use crate::sys::clock::UnixMillis;

const EXPIRED_PER_TURN: usize = 256;
/// With fewer notes than this, stale ones are not worth a search.
const MIN_NOTES_TO_PRUNE: usize = 256;

/// A note is stale if the key has since been deleted or given another expiry.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct OwnKey {
    pub expiry: UnixMillis,
    pub db: usize,
    pub name: Vec<u8>,
}

#[derive(Default)]
pub struct OwnKeys {
    notes: BTreeSet<OwnKey>,
}

impl OwnKeys {
    pub fn add(&mut self, key: OwnKey) {
        self.notes.insert(key);
    }

    /// A key whose expiry keeps being renewed leaves a stale note each time. They are dropped once
    /// they far outnumber the `expiring_keys` of all databases.
    pub fn prune(&mut self, expiring_keys: usize, is_current: impl Fn(&OwnKey) -> bool) {
        if self.notes.len() > MIN_NOTES_TO_PRUNE + 2 * expiring_keys {
            self.notes.retain(is_current);
        }
    }

    /// Takes one turn's share of the notes whose time has passed.
    pub fn take_expired(&mut self, now: UnixMillis) -> Vec<OwnKey> {
        let mut expired = Vec::new();
        while expired.len() < EXPIRED_PER_TURN
            && self.notes.first().is_some_and(|key| key.expiry < now)
        {
            expired.extend(self.notes.pop_first());
        }
        expired
    }

    pub(super) fn len(&self) -> usize {
        self.notes.len()
    }

    pub(super) fn clear(&mut self) {
        self.notes.clear();
    }
}
