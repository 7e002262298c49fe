//! Replacing and removing whole keys.

use super::{Db, Entry, Event};
use crate::collections::table::{Item, Place};
use crate::sys::clock::UnixMillis;
use crate::text::Blob;
use crate::types::{Expiry, Kind, Object, Payload};

impl Db<'_> {
    /// Makes `key` a string, whatever it was.
    #[inline]
    pub fn set_text(&mut self, key: &[u8], text: Blob<'_>, expiry: Expiry, event: Event) {
        if let Some(replaced) = self.put_text(key, text, expiry) {
            self.notify_overwrite(key, replaced, Kind::String);
        }
        self.report(key, event, 1);
    }

    /// Stores a string that was worked out from the old one, as by `INCR`. That is no overwrite.
    #[inline]
    pub fn update_text(&mut self, key: &[u8], text: Blob<'_>, event: Event) {
        self.put_text(key, text, Expiry::Keep);
        self.report(key, event, 1);
    }

    /// Returns the kind of the value that it replaces.
    #[inline]
    fn put_text(&mut self, key: &[u8], text: Blob<'_>, expiry: Expiry) -> Option<Kind> {
        let Some(place) = self.place_and_touch(key) else {
            self.notify(key, Event::NEW);
            self.add(Entry::new(
                key,
                expiry.applied_to(None),
                Payload::text(text),
            ));
            return None;
        };
        let keyspace = &mut *self.keyspace;
        let database = &mut keyspace.databases[self.access.db];
        let entry = database.keys.at(place);
        let kind = entry.kind();
        let expiry = expiry.applied_to(entry.expiry());
        if let Some(replaced) = database.set_payload(place, Payload::text(text)) {
            let effort = replaced.free_effort();
            keyspace
                .freer
                .free(replaced, effort, keyspace.lazy.replaced);
        }
        database.set_expiry(place, expiry);
        Some(kind)
    }

    /// Stores the result of a command such as `SUNIONSTORE`. An empty result deletes the key.
    pub fn store(&mut self, key: &[u8], value: impl Object, event: &'static str) {
        if value.is_empty() {
            self.delete(key, self.keyspace.lazy.replaced);
            return;
        }
        let kind = value.kind();
        match self.make_way(key) {
            Some(replaced) => self.notify_overwrite(key, replaced, kind),
            None => self.notify(key, Event::NEW),
        }
        self.add(Entry::from_value(key, None, value));
        self.report(key, Event::new(kind.event_class(), event), 1);
    }

    /// Adds an entry as it is, with its expiry and usage, in place of any with its key. As in Redis,
    /// the key is announced as new even then.
    pub fn insert(&mut self, entry: Entry, event: Event) {
        let replaced = self.make_way(entry.key());
        self.notify(entry.key(), Event::NEW);
        self.arrive(entry, replaced, event);
    }

    /// Gives a key another name or database, in place of any key there. That counts as one change.
    /// The events are those of the old key and of the new one.
    pub fn relocate(&mut self, from: &[u8], db: usize, to: &[u8], events: [Event; 2]) {
        let [departure, arrival] = events;
        let Some(place) = self.place_and_touch(from) else {
            return;
        };
        let (mut entry, frozen) = self.database_mut().move_out(place);
        if from != to {
            entry = entry.renamed(to);
        }
        let replaced = self.in_database(db).make_way(to);
        self.in_database(db).notify(to, Event::NEW);
        self.report(from, departure, 0);
        let mut target = self.in_database(db);
        target.arrive(entry, replaced, arrival);
        target.note_modified(to);
        if let Some(value) = frozen {
            self.keyspace.follow_frozen(value, db, to);
        }
    }

    /// Removes whatever has this key, silently, and returns its kind.
    fn make_way(&mut self, key: &[u8]) -> Option<Kind> {
        let Some(place) = self.place_or_expire(key) else {
            self.remove_hidden(key);
            return None;
        };
        let kind = self.database().keys.at(place).kind();
        self.remove_and_free(place, self.keyspace.lazy.replaced);
        Some(kind)
    }

    /// Adds an entry for which way has been made.
    fn arrive(&mut self, entry: Entry, replaced: Option<Kind>, event: Event) {
        self.report(entry.key(), event, 1);
        if let Some(replaced) = replaced {
            self.notify_overwrite(entry.key(), replaced, entry.kind());
        }
        self.database_mut().insert_new(entry);
    }

    #[inline]
    fn notify_overwrite(&mut self, key: &[u8], old: Kind, new: Kind) {
        self.notify(key, Event::OVERWRITTEN);
        if old != new {
            self.notify(key, Event::TYPE_CHANGED);
        }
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
        self.note_modified(key);
    }

    /// Under an LRM policy, this is what counts as a use of the key.
    #[inline]
    pub(super) fn note_modified(&mut self, key: &[u8]) {
        let policy = self.usage_policy();
        if policy.ignores_reads
            && let Some(place) = self.database().keys.find(key)
        {
            let usage = policy.fresh(self.now());
            self.database_mut().keys.update_usage(place, |_| usage);
        }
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
