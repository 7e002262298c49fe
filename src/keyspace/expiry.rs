//! Removing keys and hash fields whose time has come: when they are met, and actively.

use super::{Access, Cause, Db, Entry, Event, Keyspace};
use crate::collections::table::{Item, Place};
use crate::config::EventClass;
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
        let mut db = self.open(Access::new(db, now));
        let found_members = db.expire_some_members();
        let found_keys = db.expire_some_keys();
        found_members || found_keys
    }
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

    #[cold]
    pub(super) fn meet_expired_key(&mut self, place: Place) -> Option<Place> {
        if self.access.expired == Expired::Removed {
            let entry = self.database_mut().remove_at(place);
            self.finish_expiry(entry);
        }
        None
    }

    /// Must precede adding a key that looked absent, or the table could hold it twice.
    #[inline]
    pub(super) fn remove_hidden(&mut self, key: &[u8]) {
        if self.access.expired == Expired::Hidden
            && let Some(place) = self.database().keys.find(key)
        {
            let entry = self.database_mut().remove_at(place);
            self.finish_expiry(entry);
        }
    }

    pub(super) fn meet_expiring_members(&mut self, place: Place) -> Option<Place> {
        if self.access.expired == Expired::Removed {
            self.expire_members(place, usize::MAX)
        } else {
            Some(place)
        }
    }

    fn expire_some_keys(&mut self) -> bool {
        let (before_now, mut due) = (self.access.now - 1, Vec::new());
        let found = self.database_mut().keys.remove_due(before_now, &mut due);
        for entry in due {
            self.database_mut().forget(&entry);
            self.finish_expiry(entry);
        }
        found
    }

    fn expire_some_members(&mut self) -> bool {
        let (before_now, mut due) = (self.access.now - 1, Vec::new());
        let found = self
            .database_mut()
            .member_timers
            .remove_due(before_now, &mut due);
        for timer in &due {
            let place = self.database().keys.find(timer.key());
            if let Some(place) =
                place.and_then(|place| self.expire_members(place, MEMBERS_PER_STEP / due.len()))
            {
                self.database_mut().sync_member_timer(place);
            }
        }
        found
    }

    /// Returns the key's place, unless it lost its last member.
    fn expire_members(&mut self, place: Place, limit: usize) -> Option<Place> {
        let Access { db, now, .. } = self.access;
        let entry = self.keyspace.databases[db].keys.at_mut(place);
        let is_due =
            |object: &&mut dyn Object| object.next_member_expiry().is_some_and(|at| at < now);
        let Some(object) = entry.object_mut().filter(is_due) else {
            return Some(place);
        };
        let (members, is_empty) = (object.expire_members(now, limit), object.is_empty());
        if !members.is_empty() {
            self.keyspace.counters.expired_members += members.len() as u64;
            let event = Event::new(EventClass::HASH, "hexpired");
            self.keyspace.journal.notes.push(
                db,
                entry.key(),
                event,
                Cause::MembersExpired(members),
            );
        }
        if is_empty {
            self.keyspace.journal.notice(db, entry.key(), Event::DEL);
            self.keyspace.databases[db].remove_at(place);
            return None;
        }
        self.keyspace.databases[db].sync_member_timer(place);
        Some(place)
    }

    fn finish_expiry(&mut self, entry: Entry) {
        self.keyspace.counters.expired_keys += 1;
        self.finish_removal(entry, Event::EXPIRED, self.keyspace.lazy.expired);
    }

    pub(super) fn finish_removal(&mut self, entry: Entry, event: Event, lazily: bool) {
        self.keyspace.journal.notes.push(
            self.access.db,
            entry.key(),
            event,
            Cause::Reclaimed { lazily },
        );
        self.free(entry, lazily);
    }
}
