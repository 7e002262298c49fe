//! Tells everyone who cares about changes to the data.

use std::ops::Range;

use crate::engine::clients::Delivery;
use crate::engine::notify::Notify;
use crate::engine::{Core, Engine, Targets};
use crate::keyspace::{Cause, Change, Database, Keyspace};
use crate::sys::clock::UnixMillis;
use crate::sys::connection::Handle;

impl Engine {
    /// Whether anyone wants to know which keys change.
    #[inline]
    pub(super) fn is_listening(&self) -> bool {
        !self.notify.watches.is_empty()
            || self.notify.tracking.is_in_use()
            || self.clients.blocking.waits_on_keys()
            || !self.config.notify_keyspace_events.is_empty()
    }

    /// Empties the journal. `author` is the client whose command made the changes.
    pub fn spread_changes(&mut self, keyspace: &mut Keyspace, author: Handle) {
        let events = self.config.notify_keyspace_events;
        for (key, change) in keyspace.changes() {
            self.propagate_reclaimed(key, change);
            let author = match change.cause {
                Cause::Notice => None,
                Cause::Command => Some(author),
                Cause::Reclaimed { .. } | Cause::MembersExpired(_) => Some(Handle::NONE),
            };
            if author.is_some() {
                self.clients.blocking.signal(change.db, key);
            }
            self.send_messages(|notify, recipients| {
                if let Some(author) = author {
                    notify.key_changed(change.db, key, author, recipients);
                }
                notify.publish_event(events, change.db, key, change.event, recipients);
            });
        }
        keyspace.clear_changes();
    }

    /// Propagates the deletion of something expired or evicted, which no script may hold back.
    fn propagate_reclaimed(&mut self, key: &[u8], change: &Change) {
        match &change.cause {
            Cause::Notice | Cause::Command => {}
            Cause::Reclaimed { lazily } => {
                let name: &[u8] = if *lazily { b"UNLINK" } else { b"DEL" };
                self.propagate(Targets::all(), change.db, [name, key].into_iter());
            }
            Cause::MembersExpired(fields) => {
                for field in fields {
                    let arguments = [b"HDEL", key, field].into_iter();
                    self.propagate(Targets::all(), change.db, arguments);
                }
            }
        }
    }

    /// Lets `send` reach the clients, and then closes those that it has overfilled.
    #[inline]
    pub fn send_messages<R>(&mut self, send: impl FnOnce(&mut Notify, &mut Delivery) -> R) -> R {
        let mut recipients = self.clients.delivery(&self.config, self.clock.now());
        let result = send(&mut self.notify, &mut recipients);
        self.close_overflowed();
        result
    }

    /// Returns how many subscriptions received the message.
    pub fn publish(&mut self, channel: &[u8], message: &[u8]) -> usize {
        self.send_messages(|notify, recipients| notify.pubsub.publish(channel, message, recipients))
    }

    pub fn publish_to_shard(&mut self, channel: &[u8], message: &[u8]) -> usize {
        self.send_messages(|notify, recipients| {
            notify.pubsub.publish_to_shard(channel, message, recipients)
        })
    }

    pub fn invalidate_everything(&mut self) {
        self.send_messages(|notify, recipients| notify.tracking.invalidate_everything(recipients));
    }

    fn announce_replacement(&mut self, db: usize, outgoing: &Database, incoming: &Database) {
        let now = self.clock.unix_millis();
        let holds = |database: &Database, key: &[u8]| {
            let entry = database.find(key);
            entry.is_some_and(|entry| !entry.is_expired_at(now))
        };
        let is_affected = |key: &[u8]| holds(outgoing, key) || holds(incoming, key);
        self.notify.watches.touch_where(db, is_affected);
        self.clients.blocking.signal_all(db);
    }
}

impl Core<'_> {
    /// Lets `work` change the data outside any command, as expiry and eviction do.
    pub fn maintain<R>(&mut self, work: impl FnOnce(&mut Keyspace, UnixMillis) -> R) -> R {
        self.db.set_listening(self.engine.is_listening());
        let result = work(self.db, self.engine.clock.unix_millis());
        self.engine.spread_changes(self.db, Handle::NONE);
        self.engine.end_unit();
        result
    }
}

/// Changes to whole databases, which are too large for the journal.
impl Core<'_> {
    pub fn flush(&mut self, dbs: Range<usize>, lazily: bool) {
        for db in dbs {
            self.replace_database(db, Database::default(), lazily);
        }
        self.engine.invalidate_everything();
    }

    pub fn replace_database(&mut self, db: usize, contents: Database, lazily: bool) {
        let outgoing = &self.db.databases()[db];
        self.engine.announce_replacement(db, outgoing, &contents);
        self.db.replace_database(db, contents, lazily);
    }

    pub fn swap_databases(&mut self, first: usize, second: usize) {
        if first != second {
            let databases = self.db.databases();
            for (db, other) in [(first, second), (second, first)] {
                let engine = &mut *self.engine;
                engine.announce_replacement(db, &databases[db], &databases[other]);
            }
            self.db.swap_databases(first, second);
            self.engine.invalidate_everything();
        }
        self.db.add_dirty(1);
    }
}
