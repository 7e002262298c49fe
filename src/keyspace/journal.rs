//! The list of changes. The engine reads it after each command, to serve `WATCH`, blocked clients,
//! tracking, notifications and propagation.

use std::ops::Range;

use crate::config::EventClass;

// After a large command, the buffers shrink back to these capacities.
const KEPT_CHANGES: usize = 256;
const KEPT_KEY_BYTES: usize = 16 * 1024;

/// A keyspace notification.
#[derive(Debug, Clone, Copy)]
pub struct Event {
    pub class: EventClass,
    pub name: &'static str,
}

impl Event {
    pub const DEL: Self = Self::generic("del");
    pub const EXPIRE: Self = Self::generic("expire");
    pub const SET: Self = Self::new(EventClass::STRING, "set");
    /// A change that has no notification.
    pub const SILENT: Self = Self::new(EventClass::empty(), "");
    pub(super) const NEW: Self = Self::new(EventClass::NEW_KEY, "new");
    pub(super) const OVERWRITTEN: Self = Self::new(EventClass::OVERWRITTEN, "overwritten");
    pub(super) const TYPE_CHANGED: Self = Self::new(EventClass::TYPE_CHANGED, "type_changed");
    pub(super) const MISS: Self = Self::new(EventClass::KEY_MISS, "keymiss");
    pub(super) const EXPIRED: Self = Self::new(EventClass::EXPIRED, "expired");
    pub(super) const FIELDS_EXPIRED: Self = Self::new(EventClass::HASH, "hexpired");
    pub(super) const EVICTED: Self = Self::new(EventClass::EVICTED, "evicted");

    pub const fn new(class: EventClass, name: &'static str) -> Self {
        Self { class, name }
    }

    pub const fn generic(name: &'static str) -> Self {
        Self::new(EventClass::GENERIC, name)
    }
}

pub enum Cause {
    /// Nothing changed that a client could be watching; there is only the notification.
    Notice,
    /// The running command changed the key.
    Command,
    /// The key expired or was evicted, so its deletion must be propagated by itself.
    Reclaimed { lazily: bool },
    /// These fields of a hash expired.
    MembersExpired(Vec<Vec<u8>>),
}

pub struct Change {
    pub db: usize,
    pub event: Event,
    pub cause: Cause,
    key: Range<usize>,
}

#[derive(Default)]
pub(super) struct Journal {
    /// Whether anyone cares about changes. While nobody does, a write costs only a count.
    pub listening: bool,
    /// The notifications that are on.
    pub classes: EventClass,
    /// The number of changes since start-up, as Redis counts them.
    pub dirty: u64,
    changes: Vec<Change>,
    /// The keys of the changes, end to end.
    keys: Vec<u8>,
}

impl Journal {
    #[inline]
    pub fn changed(&mut self, db: usize, key: &[u8], event: Event, count: usize) {
        self.dirty += count as u64;
        if self.listening {
            self.push(db, key, event, Cause::Command);
        }
    }

    #[inline]
    pub fn notify(&mut self, db: usize, key: &[u8], event: Event) {
        if self.classes.intersects(event.class) {
            self.push(db, key, event, Cause::Notice);
        }
    }

    /// Notes a change whether or not anyone listens.
    pub fn push(&mut self, db: usize, key: &[u8], event: Event, cause: Cause) {
        let start = self.keys.len();
        self.keys.extend_from_slice(key);
        self.changes.push(Change {
            db,
            event,
            cause,
            key: start..self.keys.len(),
        });
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &Change)> {
        self.changes
            .iter()
            .map(|change| (&self.keys[change.key.clone()], change))
    }

    pub fn clear(&mut self) {
        self.changes.clear();
        self.changes.shrink_to(KEPT_CHANGES);
        self.keys.clear();
        self.keys.shrink_to(KEPT_KEY_BYTES);
    }
}
