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

    /// Removes a key's expired members, if this access may. Returns the key's place, unless it lost
    /// its last member.
    pub(super) fn expire_members_if_allowed(&mut self, place: Place) -> Option<Place> {
        if self.access.expired != Expired::Removed {
            return Some(place);
        }
        self.keyspace
            .expire_members(self.access.db, place, self.access.now, usize::MAX)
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
            if let Some(place) = self.databases[db].keys.find(timer.key())
                && let Some(place) = self.expire_members(db, place, now, limit)
            {
                // The timer is gone, and must come back even if no member was due.
                self.databases[db].sync_member_timer(place);
            }
        }
        found
    }

    /// Removes about `limit` expired members. Returns the key's place, unless it lost its last one.
    fn expire_members(
        &mut self,
        db: usize,
        place: Place,
        now: UnixMillis,
        limit: usize,
    ) -> Option<Place> {
        let database = &mut self.databases[db];
        let next_expiry = database
            .keys
            .at(place)
            .object()
            .and_then(Object::next_member_expiry);
        if next_expiry.is_none_or(|at| at >= now) {
            return Some(place);
        }
        let entry = database.keys.modify(place);
        let object = entry
            .object_mut()
            .expect("only a boxed value has members that expire");
        let members = object.expire_members(now, limit);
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
            return None;
        }
        database.sync_member_timer(place);
        Some(place)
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
