//! Tells everyone who cares about the changes in the keyspace's journal.

use std::ops::Range;

use super::clients::Handle;
use super::{Core, Engine};
use crate::config::EventClass;
use crate::keyspace::{Cause, Database, Event, Keyspace};

impl Engine {
    #[inline]
    pub(super) fn is_listening(&self) -> bool {
        !self.watches.is_empty()
            || self.tracking.is_in_use()
            || self.blocking.waits_on_keys()
            || !self.config.notify_keyspace_events.is_empty()
    }

    /// Empties the journal. `author` is the client whose command made the changes.
    pub fn spread_changes(&mut self, db: &mut Keyspace, author: Handle) {
        for (key, change) in db.changes() {
            match &change.cause {
                Cause::Notice | Cause::Command => {}
                Cause::Reclaimed { lazily } => {
                    let name: &[u8] = if *lazily { b"UNLINK" } else { b"DEL" };
                    self.effects
                        .emit_reclaimed(change.db, [name, key].into_iter());
                }
                Cause::MembersExpired(fields) => {
                    let fields = fields.iter().map(Vec::as_slice);
                    self.effects
                        .emit_reclaimed(change.db, [b"HDEL", key].into_iter().chain(fields));
                }
            }
            if !matches!(change.cause, Cause::Notice) {
                self.watches.touch(change.db, key);
                self.blocking.signal(change.db, key);
                if self.tracking.is_in_use() {
                    self.invalidate(
                        key,
                        if matches!(change.cause, Cause::Command) {
                            author
                        } else {
                            Handle::NONE
                        },
                    );
                }
            }
            self.notify(change.db, key, change.event);
        }
        db.clear_changes();
    }

    fn notify(&mut self, db: usize, key: &[u8], event: Event) {
        let enabled = self.config.notify_keyspace_events;
        if !enabled.intersects(event.class) || !self.pubsub.has_subscribers() {
            return;
        }
        let name = event.name.as_bytes();
        if enabled.contains(EventClass::KEYSPACE_CHANNEL) {
            self.publish(
                &[format!("__keyspace@{db}__:").as_bytes(), key].concat(),
                name,
            );
        }
        if enabled.contains(EventClass::KEYEVENT_CHANNEL) {
            self.publish(
                &[format!("__keyevent@{db}__:").as_bytes(), name].concat(),
                key,
            );
        }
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
        self.engine
            .announce_replacement(db, &self.db.databases()[db], &contents);
        self.db.replace_database(db, contents, lazily);
    }

    pub fn swap_databases(&mut self, first: usize, second: usize) {
        if first != second {
            let databases = self.db.databases();
            self.engine
                .announce_replacement(first, &databases[first], &databases[second]);
            self.engine
                .announce_replacement(second, &databases[second], &databases[first]);
            self.db.swap_databases(first, second);
            self.engine.invalidate_everything();
        }
        self.db.add_dirty(1);
    }
}

impl Engine {
    fn announce_replacement(&mut self, db: usize, outgoing: &Database, incoming: &Database) {
        let now = self.clock.unix_millis();
        let holds = |database: &Database, key: &[u8]| {
            database
                .find(key)
                .is_some_and(|entry| !entry.is_expired_at(now))
        };
        self.watches
            .touch_where(db, |key| holds(outgoing, key) || holds(incoming, key));
        self.blocking.signal_all(db);
    }
}
