//! Replacing and removing whole keys.

use super::{Database, Entry, Event, Keyspace, Object, Payload};
use crate::collections::table::{Item, Place};
use crate::sys::clock::UnixMillis;
use crate::text::Blob;

/// What a write does to the key's expiry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expiry {
    Never,
    Keep,
    At(UnixMillis),
}

impl Expiry {
    #[inline]
    pub(super) fn applied_to(self, current: Option<UnixMillis>) -> Option<UnixMillis> {
        match self {
            Self::Never => None,
            Self::Keep => current,
            Self::At(at) => Some(at),
        }
    }
}

impl Keyspace {
    /// Makes `key` a string, whatever it was.
    #[inline]
    pub fn set_text(&mut self, key: &[u8], text: Blob<'_>, expiry: Expiry, event: Event) {
        if let Some(place) = self.locate_and_touch(key) {
            let database = &mut self.databases[self.access.db];
            let entry = database.keys.at_mut(place);
            let expiry = expiry.applied_to(entry.expiry());
            if let Some(replaced) = entry.set_payload(Payload::text(text)) {
                database.sync_member_timer(place);
                let effort = replaced.free_effort();
                self.reaper
                    .discard(replaced, effort, self.lazy_free.replaced);
            }
            database.set_expiry(place, expiry);
        } else {
            self.journal.notice(self.access.db, key, Event::NEW);
            self.add(Entry::new(
                key,
                expiry.applied_to(None),
                Payload::text(text),
            ));
        }
        self.journal.changed(self.access.db, key, event, 1);
    }

    /// Stores the result of a command such as `SUNIONSTORE`. An empty result deletes the key.
    pub fn store(&mut self, key: &[u8], value: impl Object, event: &'static str) {
        if value.is_spent() {
            self.delete(key, self.lazy_free.replaced);
        } else {
            let event = Event::new(value.kind().event_class(), event);
            let mut entry = Entry::from_value(key, None, value);
            entry.set_usage(self.meter.fresh(self.access.now));
            self.insert(entry, event);
        }
    }

    /// Adds an entry as it is, with its expiry and usage, in place of any with its key.
    pub fn insert(&mut self, entry: Entry, event: Event) {
        match self.locate(entry.key()) {
            Some(place) => self.remove_and_free(place, self.lazy_free.replaced),
            None => self.journal.notice(self.access.db, entry.key(), Event::NEW),
        }
        self.remove_hidden(entry.key());
        self.journal.changed(self.access.db, entry.key(), event, 1);
        self.selected_mut().insert_new(entry);
    }

    /// Removes a key and hands it over, as renaming needs. The `insert` that follows is what counts.
    pub fn take(&mut self, key: &[u8], event: Event) -> Option<Entry> {
        let place = self.locate_and_touch(key)?;
        self.journal.changed(self.access.db, key, event, 0);
        Some(self.selected_mut().remove_at(place))
    }

    /// Says whether the key existed. With `lazily`, a large value is freed in the background.
    pub fn delete(&mut self, key: &[u8], lazily: bool) -> bool {
        let Some(place) = self.locate(key) else {
            return false;
        };
        self.remove_and_free(place, lazily);
        self.journal.changed(self.access.db, key, Event::DEL, 1);
        true
    }

    /// Gives an existing key an expiry, or takes it away.
    pub fn set_expiry(&mut self, key: &[u8], expiry: Option<UnixMillis>) {
        if let Some(place) = self.locate_and_touch(key) {
            self.selected_mut().set_expiry(place, expiry);
            let event = if expiry.is_some() {
                Event::EXPIRE
            } else {
                Event::generic("persist")
            };
            self.journal.changed(self.access.db, key, event, 1);
        }
    }

    /// Adds a second notification to a change, such as `expire` after `set`.
    #[inline]
    pub fn notify(&mut self, key: &[u8], event: Event) {
        self.journal.notice(self.access.db, key, event);
    }

    /// Puts `contents` in a database's place and frees what was there. Only the engine may call it,
    /// since it must first tell whoever watches those keys.
    pub fn replace_database(&mut self, db: usize, contents: Database, lazily: bool) {
        let old = std::mem::replace(&mut self.databases[db], contents);
        let count = old.keys.len();
        self.journal.dirty += count as u64;
        if lazily && count > 0 {
            self.reaper.hand_over(old, count);
        }
    }

    #[inline]
    pub(super) fn add(&mut self, mut entry: Entry) {
        self.remove_hidden(entry.key());
        entry.set_usage(self.meter.fresh(self.access.now));
        self.selected_mut().insert_new(entry);
    }

    fn remove_and_free(&mut self, place: Place, lazily: bool) {
        let entry = self.selected_mut().remove_at(place);
        self.free(entry, lazily);
    }

    pub(super) fn free(&mut self, entry: Entry, lazily: bool) {
        let effort = entry.object().map_or(0, Object::free_effort);
        self.reaper.discard(entry, effort, lazily);
    }
}
