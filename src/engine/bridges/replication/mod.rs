//! Joins [`Replication`](crate::replication::Replication) to the engine: its turns, its actions and
//! our role. The link to a primary has a bridge of its own.

mod acks;
mod replicas;

use crate::engine::clients::{Mode, PausePurpose, PauseScope, Reason, Role, Session};
use crate::engine::command::flags::WRITE;
use crate::engine::{Core, Engine, Error};
use crate::persistence::rdb::ReplicationPoint;
use crate::replication::{Action, Activity, Address, Point};
use crate::sys::clock::Instant;

const DEMOTED: Error = Error::new(
    "UNBLOCKED force unblock from blocking operation, as this server now follows a new primary",
);

pub struct ReplicationMemory {
    /// The bytes of the backlog that its configured size accounts for.
    pub backlog: usize,
    /// The bytes that are held only for replicas.
    pub for_replicas: usize,
}

impl From<Point> for ReplicationPoint {
    fn from(Point { id, offset, db }: Point) -> Self {
        Self { id, offset, db }
    }
}

impl From<ReplicationPoint> for Point {
    fn from(ReplicationPoint { id, offset, db }: ReplicationPoint) -> Self {
        Self { id, offset, db }
    }
}

impl Engine {
    /// Must follow each event that replication is given.
    #[inline]
    pub fn run_replication_actions(&mut self) {
        while let Some(action) = self.replication.poll_action() {
            self.run_replication_action(action);
        }
    }

    fn run_replication_action(&mut self, action: Action) {
        match action {
            Action::CloseClient(client) => self.close(client),
            Action::FlushReplica {
                replica,
                owed,
                is_finished,
            } => self.flush_replica(replica, owed, is_finished),
            Action::SendToPrimary { link, bytes } => self.links.send(link, &bytes),
            Action::CloseLink(link) => self.links.close(link),
            Action::DiscardSnapshotFile => self.persistence.discard_incoming(),
            Action::RoleChanged => self.adopt_role(),
            Action::PauseWrites => {
                let pause = &mut self.clients.pause;
                pause.begin(PausePurpose::Failover, PauseScope::Writes, Instant::NEVER);
            }
            Action::ResumeWrites => self.clients.pause.end(PausePurpose::Failover),
            Action::Exit(cause) => self.shutdown.fail(cause),
        }
    }

    fn adopt_role(&mut self) {
        let primary = self.replication.primary_address();
        self.config.replicaof = primary.map(|address| (address.host.clone(), address.port));
        if let Err(cause) = self.configure_process() {
            log::warn!("{cause}");
        }
    }

    /// Makes us a primary.
    pub fn promote(&mut self) {
        self.replication.promote(self.clock.now());
        self.run_replication_actions();
    }

    pub fn replication_client_closed(&mut self, session: &Session) {
        let now = self.clock.now();
        match session.role {
            Role::Replica => self
                .replication
                .replica_closed(session.handle, &self.config, now),
            Role::Primary => self.replication.stream_client_closed(session.handle, now),
            _ => return,
        }
        self.run_replication_actions();
    }

    /// For a snapshot taken now.
    pub fn replication_point(&self) -> Option<ReplicationPoint> {
        self.replication.point().map(Into::into)
    }

    pub fn change_replication_id(&mut self) {
        self.replication.change_id();
    }

    pub fn replication_memory(&self) -> ReplicationMemory {
        let total = self.replication.backlog_memory();
        let backlog = total.min(self.config.repl_backlog_size);
        let queued: usize = self
            .replication
            .replica_handles()
            .filter_map(|handle| self.clients.get(handle))
            .map(|client| client.reply.chunks.memory_usage())
            .sum();
        ReplicationMemory {
            backlog,
            for_replicas: total - backlog + queued,
        }
    }
}

impl Core<'_> {
    /// Follows the load at start-up.
    pub fn start_replication(&mut self) {
        let startup = self.engine.persistence.take_startup_point();
        if let Some(point) = startup.point {
            self.engine.replication.resume_from(point.into());
        }
        if let Some((host, port)) = self.engine.config.replicaof.clone() {
            self.follow(Address { host, port });
            return;
        }
        self.engine.promote();
        for (db, key) in startup.expired_keys {
            self.engine.replication.propagate_expired_at_load(db, &key);
        }
    }

    /// Makes us a replica. What blocked clients wait for can then no longer happen here.
    pub fn follow(&mut self, primary: Address) {
        let engine = &mut *self.engine;
        engine.replication.follow(primary, engine.clock.now());
        engine.run_replication_actions();
        for waiter in
            engine.waiters(|reason| matches!(reason, Reason::Keys { .. } | Reason::Acks(_)))
        {
            self.answer_waiter(waiter, |cx, wait| {
                if matches!(wait.reason, Reason::Keys { .. })
                    && let Some(redirection) = cx.redirection(WRITE)
                {
                    return Err(redirection);
                }
                cx.session.mode |= Mode::CLOSE_AFTER_REPLY;
                Err(DEMOTED)
            });
        }
    }

    /// The work that may change the data or our role. It never runs within a load or a script.
    #[inline]
    pub fn advance_replication(&mut self) {
        if self.engine.replication.is_replica() {
            self.advance_primary_link();
        }
        if self.engine.replication.is_failing_over() {
            self.advance_failover();
        }
        if self.engine.replication.has_snapshot_work() {
            self.advance_replica_snapshot();
        }
    }

    fn advance_failover(&mut self) {
        let now = self.engine.clock.now();
        match self.engine.replication.poll_failover(now) {
            Some(successor) => self.follow(successor),
            None => self.engine.run_replication_actions(),
        }
    }

    /// Queues what is to be sent. It runs after the AOF is written, and during loads and scripts too.
    #[inline]
    pub fn replication_before_replies(&mut self) {
        let engine = &mut *self.engine;
        let now = engine.clock.now();
        let activity = Activity {
            is_paused: engine.clients.pause.is_on(),
            is_nested: engine.is_nested(),
        };
        engine.replication.keep_alive(&engine.config, activity, now);
        if engine.replication.is_replica() {
            let aof = engine.aof_progress();
            engine.replication.acknowledge_stream(aof);
        }
        if !engine.clients.blocking.ack_waiters().is_empty() {
            self.answer_ack_waiters();
        }

        let engine = &mut *self.engine;
        engine
            .replication
            .fill_outputs(&mut engine.clients, &engine.config, now);
        engine.run_replication_actions();
    }
}
