//! Replacing and removing whole keys.

use super::{Db, Entry, Event, Payload};
use crate::collections::table::{Item, Place};
use crate::sys::clock::UnixMillis;
use crate::text::Blob;
use crate::types::Expiry;
use crate::types::Object;

impl Db<'_> {
    /// Makes `key` a string, whatever it was.
    #[inline]
    pub fn set_text(&mut self, key: &[u8], text: Blob<'_>, expiry: Expiry, event: Event) {
        if let Some(place) = self.place_and_touch(key) {
            let database = &mut self.keyspace.databases[self.access.db];
            let entry = database.keys.at_mut(place);
            let expiry = expiry.applied_to(entry.expiry());
            if let Some(replaced) = entry.set_payload(Payload::text(text)) {
                database.sync_member_timer(place);
                let effort = replaced.free_effort();
                self.keyspace
                    .freer
                    .free(replaced, effort, self.keyspace.lazy.replaced);
            }
            database.set_expiry(place, expiry);
        } else {
            self.keyspace
                .journal
                .notice(self.access.db, key, Event::NEW);
            self.add(Entry::new(
                key,
                expiry.applied_to(None),
                Payload::text(text),
            ));
        }
        self.keyspace.journal.changed(self.access.db, key, event, 1);
    }

    /// Stores the result of a command such as `SUNIONSTORE`. An empty result deletes the key.
    pub fn store(&mut self, key: &[u8], value: impl Object, event: &'static str) {
        if value.is_empty() {
            self.delete(key, self.keyspace.lazy.replaced);
        } else {
            let event = Event::new(value.kind().event_class(), event);
            let mut entry = Entry::from_value(key, None, value);
            entry.set_usage(self.keyspace.usage_policy.fresh(self.access.now));
            self.insert(entry, event);
        }
    }

    /// Adds an entry as it is, with its expiry and usage, in place of any with its key.
    pub fn insert(&mut self, entry: Entry, event: Event) {
        match self.place_or_expire(entry.key()) {
            Some(place) => self.remove_and_free(place, self.keyspace.lazy.replaced),
            None => self
                .keyspace
                .journal
                .notice(self.access.db, entry.key(), Event::NEW),
        }
        self.remove_hidden(entry.key());
        self.keyspace
            .journal
            .changed(self.access.db, entry.key(), event, 1);
        self.database_mut().insert_new(entry);
    }

    /// Removes a key and hands it over, as renaming needs. The `insert` that follows is what counts.
    pub fn take(&mut self, key: &[u8], event: Event) -> Option<Entry> {
        let place = self.place_and_touch(key)?;
        self.keyspace.journal.changed(self.access.db, key, event, 0);
        Some(self.database_mut().remove_at(place))
    }

    /// Says whether the key existed. With `lazily`, a large value is freed in the background.
    pub fn delete(&mut self, key: &[u8], lazily: bool) -> bool {
        let Some(place) = self.place_or_expire(key) else {
            return false;
        };
        self.remove_and_free(place, lazily);
        self.keyspace
            .journal
            .changed(self.access.db, key, Event::DEL, 1);
        true
    }

    /// Gives an existing key an expiry, or takes it away.
    pub fn set_expiry(&mut self, key: &[u8], expiry: Option<UnixMillis>) {
        if let Some(place) = self.place_and_touch(key) {
            self.database_mut().set_expiry(place, expiry);
            let event = if expiry.is_some() {
                Event::EXPIRE
            } else {
                Event::generic("persist")
            };
            self.keyspace.journal.changed(self.access.db, key, event, 1);
        }
    }

    /// Adds a second notification to a change, such as `expire` after `set`.
    #[inline]
    pub fn notify(&mut self, key: &[u8], event: Event) {
        self.keyspace.journal.notice(self.access.db, key, event);
    }

    /// Adds a string unless the key exists, as `DEBUG POPULATE` does. Those who watch or track the
    /// key hear of it, but it is neither counted as a change nor announced.
    pub fn add_text_quietly(&mut self, key: &[u8], text: Blob<'_>) {
        if self.find_or_expire(key).is_none() {
            self.add(Entry::new(key, None, Payload::text(text)));
            self.keyspace
                .journal
                .changed(self.access.db, key, Event::SILENT, 0);
        }
    }

    #[inline]
    pub(super) fn add(&mut self, mut entry: Entry) {
        self.remove_hidden(entry.key());
        entry.set_usage(self.keyspace.usage_policy.fresh(self.access.now));
        self.database_mut().insert_new(entry);
    }

    fn remove_and_free(&mut self, place: Place, lazily: bool) {
        let entry = self.database_mut().remove_at(place);
        self.free(entry, lazily);
    }

    pub(super) fn free(&mut self, entry: Entry, lazily: bool) {
        let effort = entry.object().map_or(0, Object::free_effort);
        self.keyspace.freer.free(entry, effort, lazily);
    }
}
