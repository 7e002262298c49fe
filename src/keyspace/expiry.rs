//! Removing keys and hash fields whose time has come: when a command meets them, and actively.

use super::{Cause, Db, Entry, Event, Keyspace};
use crate::collections::table::{Item, Place};
use crate::sys::clock::UnixMillis;
use crate::types::Object;

const MEMBERS_PER_STEP: usize = 1000;

/// What happens to an expired key when a command meets it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Expired {
    #[default]
    Removed,
    /// It looks absent but stays: on a replica, whose primary decides, or while writes are paused.
    Hidden,
    /// It counts as present: for the primary's stream and the AOF, which carry their own deletions.
    Visible,
}

impl Db<'_> {
    #[inline]
    pub fn has_expired(&self, entry: &Entry) -> bool {
        self.access.has_expired(entry)
    }

    /// Whether a command that is given this expiry should delete at once, instead of storing it.
    pub fn is_past(&self, at: UnixMillis) -> bool {
        at <= self.access.now && self.access.expired == Expired::Removed
    }

    /// Removes a key that has expired, if this access may.
    #[cold]
    pub(super) fn expire_key_if_allowed(&mut self, place: Place) {
        if self.access.expired == Expired::Removed {
            self.keyspace.expire_key(self.access.db, place);
        }
    }

    /// Removes those of these members that have expired, if this access may. A command calls it
    /// for the members that it names, so that it never pays for the expiry of others.
    #[inline]
    pub fn expire_members<'n>(&mut self, key: &[u8], names: impl IntoIterator<Item = &'n [u8]>) {
        if let Some(place) = self.place_with_expired_members(key) {
            let now = self.now();
            self.keyspace
                .remove_members(self.access.db, place, |object| {
                    let mut removed = Vec::new();
                    for name in names {
                        if object.expire_member(name, now) {
                            removed.push(name.to_vec());
                        }
                    }
                    removed
                });
        }
    }

    /// Removes all of a key's expired members, if this access may.
    pub fn expire_all_members(&mut self, key: &[u8]) {
        if let Some(place) = self.place_with_expired_members(key) {
            let now = self.now();
            self.keyspace
                .remove_members(self.access.db, place, |object| {
                    object.expire_members(now, usize::MAX)
                });
        }
    }

    #[inline]
    fn place_with_expired_members(&mut self, key: &[u8]) -> Option<Place> {
        let timers = &self.database().member_timers;
        if timers.is_empty()
            || self.access.expired != Expired::Removed
            || timers.earliest_deadline()? >= self.now()
            || timers.get(key)?.deadline()? >= self.now()
        {
            return None;
        }
        self.place_or_expire(key)
    }

    /// It must precede adding a key that looked absent, or the table could hold the key twice.
    #[inline]
    pub(super) fn remove_hidden(&mut self, key: &[u8]) {
        if self.access.expired == Expired::Hidden
            && let Some(place) = self.database().keys.find(key)
        {
            self.keyspace.expire_key(self.access.db, place);
        }
    }
}

impl Keyspace {
    pub fn may_hold_expired(&self, db: usize, now: UnixMillis) -> bool {
        let database = &self.databases[db];
        let is_due = |deadline: Option<UnixMillis>| deadline.is_some_and(|at| at < now);
        is_due(database.keys.earliest_deadline())
            || is_due(database.member_timers.earliest_deadline())
    }

    /// Removes some of the expired keys and fields of a database, a small fraction of a
    /// millisecond's work. Returns false once none are left.
    pub fn expire_some(&mut self, db: usize, now: UnixMillis) -> bool {
        let found_members = self.expire_some_members(db, now);
        let found_keys = self.expire_some_keys(db, now);
        found_members || found_keys
    }

    fn expire_some_keys(&mut self, db: usize, now: UnixMillis) -> bool {
        let mut due = Vec::new();
        let found = self.databases[db].remove_due(now - 1, &mut due);
        for entry in due {
            self.finish_expiry(db, entry);
        }
        found
    }

    fn expire_some_members(&mut self, db: usize, now: UnixMillis) -> bool {
        let mut due = Vec::new();
        let found = self.databases[db]
            .member_timers
            .remove_due(now - 1, &mut due);
        for timer in &due {
            let limit = MEMBERS_PER_STEP / due.len();
            if let Some(place) = self.databases[db].keys.find(timer.key()) {
                self.remove_members(db, place, |object| object.expire_members(now, limit));
            }
        }
        found
    }

    /// Lets `remove` take expired members out of a key that has a timer, and sets the timer anew.
    #[cold]
    fn remove_members(
        &mut self,
        db: usize,
        place: Place,
        remove: impl FnOnce(&mut dyn Object) -> Vec<Vec<u8>>,
    ) {
        let database = &mut self.databases[db];
        let entry = database.keys.modify(place);
        let object = entry
            .object_mut()
            .expect("only a boxed value has members that expire");
        let old_size = object.size();
        let members = remove(object);
        database
            .sizes
            .resize(object.kind(), old_size, object.size());
        let is_empty = object.is_empty();
        if !members.is_empty() {
            self.counters.expired_members += members.len() as u64;
            let cause = Cause::MembersExpired(members);
            self.journal
                .push(db, entry.key(), Event::FIELDS_EXPIRED, cause);
        }
        if is_empty {
            self.journal.notify(db, entry.key(), Event::DEL);
            database.remove_at(place);
        } else {
            database.sync_member_timer(place);
        }
    }

    #[cold]
    fn expire_key(&mut self, db: usize, place: Place) {
        let entry = self.databases[db].remove_at(place);
        self.finish_expiry(db, entry);
    }

    fn finish_expiry(&mut self, db: usize, entry: Entry) {
        self.counters.expired_keys += 1;
        self.report_and_free(db, entry, Event::EXPIRED, self.lazy.expired);
    }

    /// Follows the removal of a key that expired or was evicted.
    pub(super) fn report_and_free(&mut self, db: usize, entry: Entry, event: Event, lazily: bool) {
        self.journal
            .push(db, entry.key(), event, Cause::Reclaimed { lazily });
        self.freer.free_entry(entry, lazily);
    }
}
