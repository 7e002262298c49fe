//! Changing between primary and replica, at start-up and later.

use super::Link;
use crate::engine::blocking::Reason;
use crate::engine::effects::{Sink, Targets};
use crate::engine::session::Mode;
use crate::engine::{Core, Engine, Error};
use crate::replication::History;

const DEMOTED: Error = Error::new(
    "UNBLOCKED force unblock from blocking operation, as this server now follows a new primary",
);

impl Core<'_> {
    /// Follows the load at start-up. A snapshot that knows its place in a stream spares a full sync.
    pub fn start_replication(&mut self) {
        let (engine, databases) = (&mut *self.engine, self.db.databases().len());
        let expired = std::mem::take(&mut engine.storage.last_load.expired_names);
        let knows_all_expired = expired.len() as u64 == engine.storage.last_load.expired_keys;
        if let Some(point) = engine
            .storage
            .loaded_point
            .take()
            .filter(|point| point.db < databases && knows_all_expired)
        {
            (engine.replication.history, engine.replication.stream_db) =
                (History::following(point.id, point.offset), point.db);
        }
        match engine.config.replicaof.clone() {
            Some((host, port)) => self.follow(host, port),
            None => {
                engine.lead();
                for (db, key) in &expired {
                    engine
                        .effects
                        .emit(Targets::REPLICAS, *db, [b"DEL", &key[..]].iter());
                    engine.effects.end_unit(false);
                }
            }
        }
    }

    /// Makes us a replica. Our data and our replicas stay until the new primary says otherwise.
    pub fn follow(&mut self, host: String, port: u16) {
        let engine = &mut *self.engine;
        if engine.is_replication_halted() {
            // To continue the stream would only lead to the same command.
            engine.forget_history();
        }
        engine.drop_link();
        // Within a transaction, the effects so far still belong to our own stream.
        engine.effects.end_replicas_unit();
        engine.collect_feed();
        if let Some(sink) = engine.effects.replicas.take() {
            engine.replication.stream_db = sink.selected().unwrap_or(0);
        }
        engine.config.replicaof = Some((host.clone(), port));
        engine.replication.link = Some(Link::new(host, port));
        engine.take_role();
        for waiter in self
            .engine
            .waiters(|reason| !matches!(reason, Reason::Paused | Reason::Shutdown))
        {
            self.answer_waiter(waiter, |cx, _| {
                cx.session.mode |= Mode::CLOSE_AFTER_REPLY;
                Err(DEMOTED)
            });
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
            replication.history.branch(History::fresh_id());
            self.effects.replicas = Some(Sink::starting_at(replication.history.offset()));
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
        self.configure_process()
            .unwrap_or_else(|cause| log::warn!("{cause}"));
    }
}
