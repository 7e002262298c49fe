//! Expires the keys that a writable replica's own clients wrote.

use crate::engine::command::CommandRef;
use crate::engine::{Context, Core};
use crate::keyspace::{Access, Database, Entry};
use crate::replication::OwnKey;
use crate::resp::Request;

/// Whether the key still has the expiry that was noted.
fn is_current(databases: &[Database], key: &OwnKey) -> bool {
    databases[key.db].find(&key.name).and_then(Entry::expiry) == Some(key.expiry)
}

impl Core<'_> {
    pub(super) fn expire_own_keys(&mut self) {
        if self.engine.clients.pause.is_on() {
            return;
        }
        let now = self.engine.clock.unix_millis();
        for key in self.engine.replication.own_keys().take_expired(now) {
            if is_current(self.db.databases(), &key) {
                self.maintain(|keyspace, now| {
                    let mut db = keyspace.open(Access::new(key.db, now));
                    db.find_or_expire(&key.name);
                });
            }
        }
    }
}

impl Context<'_> {
    /// Follows a client's own write to a replica.
    #[cold]
    pub fn note_own_write(&mut self, command: CommandRef, request: Request) {
        let db = self.session.db;
        let databases = self.db.keyspace().databases();
        let own_keys = self.engine.replication.own_keys();
        command.for_each_key(request, &mut |index, _| {
            let name = request.get(index).unwrap_or_default();
            if let Some(expiry) = databases[db].find(name).and_then(Entry::expiry) {
                let name = name.to_vec();
                own_keys.add(OwnKey { expiry, db, name });
            }
        });
        let expiring_keys = databases.iter().map(Database::expiring).sum();
        own_keys.prune(expiring_keys, |key| is_current(databases, key));
    }
}
