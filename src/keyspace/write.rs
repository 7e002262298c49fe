//! Replacing and removing whole keys.

use super::{Db, Entry, Event};
use crate::collections::table::{Item, Place};
use crate::sys::clock::UnixMillis;
use crate::text::Blob;
use crate::types::{Expiry, Object, Payload};

impl Db<'_> {
    /// Makes `key` a string, whatever it was.
    #[inline]
    pub fn set_text(&mut self, key: &[u8], text: Blob<'_>, expiry: Expiry, event: Event) {
        if let Some(place) = self.place_and_touch(key) {
            let keyspace = &mut *self.keyspace;
            let database = &mut keyspace.databases[self.access.db];
            let entry = database.keys.modify(place);
            let expiry = expiry.applied_to(entry.expiry());
            if let Some(replaced) = entry.set_payload(Payload::text(text)) {
                database.sync_member_timer(place);
                let effort = replaced.free_effort();
                keyspace
                    .freer
                    .free(replaced, effort, keyspace.lazy.replaced);
            }
            database.set_expiry(place, expiry);
        } else {
            self.notify(key, Event::NEW);
            let expiry = expiry.applied_to(None);
            self.add(Entry::new(key, expiry, Payload::text(text)));
        }
        self.report(key, event, 1);
    }

    /// Stores the result of a command such as `SUNIONSTORE`. An empty result deletes the key.
    pub fn store(&mut self, key: &[u8], value: impl Object, event: &'static str) {
        if value.is_empty() {
            self.delete(key, self.keyspace.lazy.replaced);
            return;
        }
        let event = Event::new(value.kind().event_class(), event);
        let mut entry = Entry::from_value(key, None, value);
        entry.set_usage(self.usage_policy().fresh(self.now()));
        self.insert(entry, event);
    }

    /// Adds an entry as it is, with its expiry and usage, in place of any with its key.
    pub fn insert(&mut self, entry: Entry, event: Event) {
        match self.place_or_expire(entry.key()) {
            Some(place) => self.remove_and_free(place, self.keyspace.lazy.replaced),
            None => self.notify(entry.key(), Event::NEW),
        }
        self.remove_hidden(entry.key());
        self.report(entry.key(), event, 1);
        self.database_mut().insert_new(entry);
    }

    /// Removes a key and hands it over, as renaming needs. Only the `insert` that follows counts as
    /// a change.
    pub fn take(&mut self, key: &[u8], event: Event) -> Option<Entry> {
        let place = self.place_and_touch(key)?;
        self.report(key, event, 0);
        Some(self.database_mut().remove_at(place))
    }

    /// Says whether the key existed. With `lazily`, a large value is freed in the background.
    pub fn delete(&mut self, key: &[u8], lazily: bool) -> bool {
        let Some(place) = self.place_or_expire(key) else {
            return false;
        };
        self.remove_and_free(place, lazily);
        self.report(key, Event::DEL, 1);
        true
    }

    /// Gives an existing key an expiry, or takes it away.
    pub fn set_expiry(&mut self, key: &[u8], expiry: Option<UnixMillis>) {
        let Some(place) = self.place_and_touch(key) else {
            return;
        };
        self.database_mut().set_expiry(place, expiry);
        let event = match expiry {
            Some(_) => Event::EXPIRE,
            None => Event::generic("persist"),
        };
        self.report(key, event, 1);
    }

    /// Adds a string unless the key exists, as `DEBUG POPULATE` does. Those who watch or track the
    /// key hear of it, but it is neither counted as a change nor announced.
    pub fn add_text_quietly(&mut self, key: &[u8], text: Blob<'_>) {
        if self.find_or_expire(key).is_none() {
            self.add(Entry::new(key, None, Payload::text(text)));
            self.report(key, Event::SILENT, 0);
        }
    }

    /// Sends a notification that is no change of its own, such as `expire` after `set`.
    #[inline]
    pub fn notify(&mut self, key: &[u8], event: Event) {
        self.keyspace.journal.notify(self.access.db, key, event);
    }

    /// Notes that the running command changed a key, and adds `count` to the dirty count.
    #[inline]
    pub(super) fn report(&mut self, key: &[u8], event: Event, count: usize) {
        self.keyspace
            .journal
            .changed(self.access.db, key, event, count);
    }

    /// Adds a new key, which a lookup has just failed to find.
    #[inline]
    pub(super) fn add(&mut self, mut entry: Entry) {
        self.remove_hidden(entry.key());
        entry.set_usage(self.usage_policy().fresh(self.now()));
        self.database_mut().insert_new(entry);
    }

    fn remove_and_free(&mut self, place: Place, lazily: bool) {
        let entry = self.database_mut().remove_at(place);
        self.keyspace.freer.free_entry(entry, lazily);
    }
}
