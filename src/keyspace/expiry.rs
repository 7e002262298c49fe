//! Removing keys and hash fields whose time has come: when they are met, and actively.

use super::{Access, Cause, Entry, Event, Keyspace, Object};
use crate::collections::table::{Item, Place};
use crate::config::EventClass;
use crate::sys::clock::UnixMillis;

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
    #[inline]
    pub fn has_expired(&self, entry: &Entry) -> bool {
        entry.expiry().is_some_and(|at| at < self.access.now)
            && self.access.expired != Expired::Visible
    }

    /// Whether a command that is given this expiry should delete at once, instead of storing it.
    pub fn is_past(&self, at: UnixMillis) -> bool {
        at <= self.access.now && self.access.expired == Expired::Removed
    }

    #[cold]
    pub(super) fn meet_expired_key(&mut self, place: Place) -> Option<Place> {
        if self.access.expired == Expired::Removed {
            let entry = self.selected_mut().remove_at(place);
            self.bury_expired(entry);
        }
        None
    }

    /// Must precede adding a key that looked absent, or the table could hold it twice.
    #[inline]
    pub(super) fn remove_hidden(&mut self, key: &[u8]) {
        if self.access.expired == Expired::Hidden
            && let Some(place) = self.selected().keys.find(key)
        {
            let entry = self.selected_mut().remove_at(place);
            self.bury_expired(entry);
        }
    }

    pub(super) fn meet_expiring_members(&mut self, place: Place) -> Option<Place> {
        if self.access.expired == Expired::Removed {
            self.expire_members(place, usize::MAX)
        } else {
            Some(place)
        }
    }

    pub fn may_hold_expired(&self, db: usize, now: UnixMillis) -> bool {
        let database = &self.databases[db];
        [
            database.keys.earliest_deadline(),
            database.member_timers.earliest_deadline(),
        ]
        .iter()
        .flatten()
        .any(|&at| at < now)
    }

    /// Removes some of the expired keys and fields of a database, a small fraction of a
    /// millisecond's work. Returns false once none are left.
    pub fn expire_some(&mut self, db: usize) -> bool {
        self.within(db, |keyspace| {
            keyspace.expire_some_members() | keyspace.expire_some_keys()
        })
    }

    fn expire_some_keys(&mut self) -> bool {
        let (before_now, mut due) = (self.access.now - 1, Vec::new());
        let found = self.selected_mut().keys.remove_due(before_now, &mut due);
        for entry in due {
            self.selected_mut().forget(&entry);
            self.bury_expired(entry);
        }
        found
    }

    fn expire_some_members(&mut self) -> bool {
        let (before_now, mut due) = (self.access.now - 1, Vec::new());
        let found = self
            .selected_mut()
            .member_timers
            .remove_due(before_now, &mut due);
        for timer in &due {
            let place = self.selected().keys.find(timer.key());
            if let Some(place) =
                place.and_then(|place| self.expire_members(place, MEMBERS_PER_STEP / due.len()))
            {
                self.selected_mut().sync_member_timer(place);
            }
        }
        found
    }

    /// Returns the key's place, unless it lost its last member.
    fn expire_members(&mut self, place: Place, limit: usize) -> Option<Place> {
        let Access { db, now, .. } = self.access;
        let entry = self.databases[db].keys.at_mut(place);
        let is_due =
            |object: &&mut dyn Object| object.next_member_expiry().is_some_and(|at| at < now);
        let Some(object) = entry.object_mut().filter(is_due) else {
            return Some(place);
        };
        let (members, is_spent) = (object.expire_members(now, limit), object.is_spent());
        if !members.is_empty() {
            self.counters.expired_members += members.len() as u64;
            let event = Event::new(EventClass::HASH, "hexpired");
            self.journal
                .notes
                .push(db, entry.key(), event, Cause::MembersExpired(members));
        }
        if is_spent {
            self.journal.notice(db, entry.key(), Event::DEL);
            self.databases[db].remove_at(place);
            return None;
        }
        self.databases[db].sync_member_timer(place);
        Some(place)
    }

    fn bury_expired(&mut self, entry: Entry) {
        self.counters.expired_keys += 1;
        self.bury(entry, Event::EXPIRED, self.lazy_free.expired);
    }

    pub(super) fn bury(&mut self, entry: Entry, event: Event, lazily: bool) {
        self.journal.notes.push(
            self.access.db,
            entry.key(),
            event,
            Cause::Reclaimed { lazily },
        );
        self.free(entry, lazily);
    }
}
