//! Changing between primary and replica, at start-up and later.

use super::Link;
use crate::engine::blocking::Reason;
use crate::engine::command::CommandRef;
use crate::engine::feed::{Sink, Targets};
use crate::engine::session::Mode;
use crate::engine::{Context, Core, Engine, Error};
use crate::keyspace::{Database, Entry};
use crate::replication::History;
use crate::resp::Request;

const DEMOTED: Error = Error::new(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);
const OWN_KEYS_PER_TURN: usize = 256;

impl Core<'_> {
    /// Follows the load at start-up. A snapshot that knows its place in a stream spares a full sync.
    pub fn start_replication(&mut self) {
        let (engine, databases) = (&mut *self.engine, self.db.databases().len());
        let expired = std::mem::take(&mut engine.storage.last_load.expired_names);
        let knows_all_expired = expired.len() as u64 == engine.storage.last_load.expired_keys;
        if let Some(point) =
            engine.storage.loaded_point.take().filter(|point| point.db < databases && knows_all_expired)
        {
            (engine.replication.history, engine.replication.stream_db) =
                (History::following(point.id, point.offset), point.db);
        }
        match engine.config.replicaof.clone() {
            Some((host, port)) => self.follow(host, port),
            None => {
                engine.lead();
                for (db, key) in &expired {
                    engine.feed.emit(Targets::REPLICAS, *db, [b"DEL", &key[..]].iter());
                    engine.feed.end_unit(false);
                }
            }
        }
    }

    /// Makes us a replica. Our data and our replicas stay until the new primary says otherwise.
    pub fn follow(&mut self, host: String, port: u16) {
        let engine = &mut *self.engine;
        engine.drop_link();
        // Within a transaction, the effects so far still belong to our own stream.
        engine.feed.end_replicas_unit();
        engine.collect_feed();
        if let Some(sink) = engine.feed.replicas.take() {
            engine.replication.stream_db = sink.selected().unwrap_or(0);
        }
        engine.config.replicaof = Some((host.clone(), port));
        engine.replication.link = Some(Link::new(host, port));
        engine.take_role();
        for waiter in self.engine.waiters(|reason| !matches!(reason, Reason::Paused | Reason::Shutdown)) {
            self.answer_waiter(waiter, |cx, _| {
                cx.session.mode |= Mode::CLOSE_AFTER_REPLY;
                Err(DEMOTED)
            });
        }
    }

    pub(super) fn expire_own_keys(&mut self) {
        for _ in 0..OWN_KEYS_PER_TURN {
            let (keys, now) =
                (&mut self.engine.replication.own_expiring_keys, self.engine.clock.unix_millis());
            if self.engine.pause.is_on() || keys.first().is_none_or(|(at, ..)| *at >= now) {
                return;
            }
            let Some((at, db, key)) = keys.pop_first() else { return };
            if self.db.databases()[db].keys().get(&key).and_then(Entry::expiry) == Some(at) {
                self.maintain(|keyspace| keyspace.within(db, |keyspace| _ = keyspace.peek(&key)));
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
            let expiry = self.db.databases()[db].keys().get(key).and_then(Entry::expiry);
            self.engine.replication.own_expiring_keys.extend(expiry.map(|at| (at, db, key.to_vec())));
        });
        // A key whose expiry keeps being renewed leaves a stale note each time.
        let (notes, databases) = (&mut self.engine.replication.own_expiring_keys, self.db.databases());
        if notes.len() > OWN_KEYS_PER_TURN + 2 * databases.iter().map(Database::expiring).sum::<usize>() {
            notes.retain(|(at, db, key)| databases[*db].keys().get(key).and_then(Entry::expiry) == Some(*at));
        }
    }
}

impl Engine {
    /// Makes us a primary. The stream goes on under a new id, which our replicas learn by reconnecting.
    pub fn lead(&mut self) {
        self.drop_link();
        self.drop_replicas(|_| true);
        let replication = &mut self.replication;
        if replication.history.backlog.is_some() {
            replication.history.branch(History::new(0).id);
            self.feed.replicas = Some(Sink::starting_at(replication.history.offset()));
        }
        replication.own_expiring_keys.clear();
        replication.alone_since = self.clock.millis();
        self.config.replicaof = None;
        self.take_role();
    }

    fn drop_link(&mut self) {
        self.commit_stream();
        self.replication
            .link
            .take()
            .and_then(|link| link.client)
            .into_iter()
            .for_each(|client| self.close(client));
    }

    fn take_role(&mut self) {
        let is_replica = self.replication.link.is_some();
        (self.status.is_replica, self.status.is_stale) = (is_replica, is_replica);
        self.count_good_replicas();
        self.configure_process().unwrap_or_else(|cause| log::warn!("{cause}"));
    }
}
