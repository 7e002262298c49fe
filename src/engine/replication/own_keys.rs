//! Expires the keys that a writable replica's own clients wrote. The primary knows nothing of them.

use crate::engine::command::CommandRef;
use crate::engine::{Context, Core};
use crate::keyspace::{Access, Database, Entry};
use crate::resp::Request;

const OWN_KEYS_PER_TURN: usize = 256;

impl Core<'_> {
    pub(super) fn expire_own_keys(&mut self) {
        for _ in 0..OWN_KEYS_PER_TURN {
            let (keys, now) = (
                &mut self.engine.replication.own_expiring_keys,
                self.engine.clock.unix_millis(),
            );
            if self.engine.pause.is_on() || keys.first().is_none_or(|(at, ..)| *at >= now) {
                return;
            }
            let Some((at, db, key)) = keys.pop_first() else {
                return;
            };
            if self.db.databases()[db].find(&key).and_then(Entry::expiry) == Some(at) {
                self.maintain(|keyspace, now| {
                    keyspace
                        .open(Access::new(db, now))
                        .find_or_expire(&key)
                        .is_some()
                });
            }
        }
    }
}

impl Context<'_> {
    /// Follows a client's own write to a replica.
    #[cold]
    pub(in crate::engine) fn note_own_write(&mut self, command: CommandRef, request: Request) {
        command.for_each_key(request, &mut |index, _| {
            let (db, key) = (self.session.db, request.get(index).unwrap_or_default());
            let expiry = self.db.keyspace().databases()[db]
                .find(key)
                .and_then(Entry::expiry);
            self.engine
                .replication
                .own_expiring_keys
                .extend(expiry.map(|at| (at, db, key.to_vec())));
        });
        // A key whose expiry keeps being renewed leaves a stale note each time.
        let (notes, databases) = (
            &mut self.engine.replication.own_expiring_keys,
            self.db.keyspace().databases(),
        );
        if notes.len()
            > OWN_KEYS_PER_TURN + 2 * databases.iter().map(Database::expiring).sum::<usize>()
        {
            notes.retain(|(at, db, key)| {
                databases[*db].find(key).and_then(Entry::expiry) == Some(*at)
            });
        }
    }
}
