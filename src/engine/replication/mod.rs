//! Being a primary, a replica, or both at once.
//!
//! | File | Job |
//! |---|---|
//! | `replicas.rs` | Taking replicas on |
//! | `snapshots.rs` | Making their snapshots |
//! | `outflow.rs` | Sending them snapshots and the stream |
//! | `link.rs` | Connecting to our primary |
//! | `full_sync.rs` | Receiving and loading its snapshot |
//! | `intake.rs` | Applying and acknowledging its stream |
//! | `halt.rs` | Stopping at what we cannot apply or load |
//! | `own_keys.rs` | Expiring what a writable replica's clients wrote |
//! | `role.rs` | Changing between primary and replica |
//! | `acks.rs`, `failover.rs` | `WAIT`, `WAITAOF` and `FAILOVER` |

mod acks;
mod failover;
mod full_sync;
mod halt;
mod intake;
mod link;
mod outflow;
mod own_keys;
mod replicas;
mod role;
mod snapshots;

use std::collections::BTreeSet;

pub use acks::Demand;
pub use failover::Failover;
pub use link::Link;
pub use replicas::{Replica, ReplicaOptions};

use super::effects::Sink;
use super::session::{Role, Session};
use super::{Core, Engine};
use crate::persistence::rdb::ReplicationPoint;
use crate::replication::{Backlog, History};
use crate::sys::clock::UnixMillis;
use crate::sys::worker::Worker;

pub struct Replication {
    pub history: History,
    pub replicas: Vec<Replica>,
    /// It is there exactly while we are a replica.
    pub link: Option<Link>,
    pub failover: Option<Failover>,
    /// The database that the primary's stream has selected, for as long as no link is up to know it.
    stream_db: usize,
    snapshot: Option<snapshots::Snapshot>,
    waits: acks::Waits,
    /// The keys that clients of a writable replica gave an expiry. The primary will not delete those.
    own_expiring_keys: BTreeSet<(UnixMillis, usize, Vec<u8>)>,
    resolver: Worker,
    /// There is more to send, so the loop must not sleep for longer than this many nanoseconds.
    pub(super) wake_within: Option<u64>,
    /// In milliseconds of the engine's clock.
    next_beat: u64,
    last_ping: u64,
    alone_since: u64,
}

impl Replication {
    pub fn new() -> Self {
        Self {
            history: History::new(0),
            replicas: Vec::new(),
            link: None,
            failover: None,
            stream_db: 0,
            snapshot: None,
            waits: Default::default(),
            own_expiring_keys: BTreeSet::new(),
            resolver: Worker::new("respd-resolve"),
            wake_within: None,
            next_beat: 0,
            last_ping: 0,
            alone_since: 0,
        }
    }

    pub fn own_expiring_keys(&self) -> usize {
        self.own_expiring_keys.len()
    }
}

impl Engine {
    /// The bytes of the backlog that its configured size accounts for, and those held only for replicas.
    pub fn replication_memory(&self) -> (usize, usize) {
        let Replication {
            history, replicas, ..
        } = &self.replication;
        let total = history.backlog.as_ref().map_or(0, Backlog::memory_usage);
        let own = total.min(self.config.repl_backlog_size);
        let queued = replicas
            .iter()
            .filter_map(|replica| self.clients.get(replica.handle))
            .map(|client| client.reply.chunks.memory_usage());
        (own, total - own + queued.sum::<usize>())
    }

    /// How far our data has come in the stream.
    pub fn replication_offset(&self) -> u64 {
        self.effects
            .replicas
            .as_ref()
            .map_or_else(|| self.replication.history.offset(), Sink::offset)
    }

    /// For a snapshot taken now.
    pub fn replication_point(&self) -> Option<ReplicationPoint> {
        let replication = &self.replication;
        let db = self
            .effects
            .replicas
            .as_ref()
            .map_or(replication.stream_db, |sink| sink.selected().unwrap_or(0));
        let point = ReplicationPoint {
            id: replication.history.id.clone(),
            offset: self.replication_offset(),
            db,
        };
        replication.history.backlog.is_some().then_some(point)
    }

    /// Moves the finished effects into the backlog.
    pub fn collect_feed(&mut self) {
        if let Some((sink, backlog)) = self
            .effects
            .replicas
            .as_mut()
            .zip(self.replication.history.backlog.as_mut())
        {
            backlog.append(sink.ready());
            sink.consume(sink.ready().len());
        }
    }

    /// Adds a request that is no effect to the stream. Only a primary with replicas may.
    fn tell_replicas(&mut self, words: &[&str]) {
        if let Some(sink) = self
            .effects
            .replicas
            .as_mut()
            .filter(|_| !self.replication.replicas.is_empty())
        {
            let mut request = Vec::new();
            crate::resp::encode_request(&mut request, words.iter());
            sink.insert_between_units(&request);
        }
    }

    pub(super) fn forget_replication_peer(&mut self, session: &Session) {
        match session.role {
            Role::Replica => self.forget_replica(session.handle),
            Role::Primary => self.lose_link(session.handle),
            _ => {}
        }
    }
}

impl Core<'_> {
    /// The work that may change the data or our role. It never runs within a load or a script.
    #[inline]
    pub(super) fn advance_replication(&mut self) {
        if self.engine.replication.link.is_some() {
            self.advance_link();
            self.expire_own_keys();
        }
        if self.engine.replication.failover.is_some() {
            self.advance_failover();
        }
        if !self.engine.replication.replicas.is_empty()
            || self.engine.replication.snapshot.is_some()
        {
            self.manage_snapshot();
        }
    }

    /// Queues what is to be sent. It runs after the AOF is written, and during loads and scripts too.
    #[inline]
    pub(super) fn replication_before_replies(&mut self) {
        let engine = &mut *self.engine;
        if engine.clock.millis() >= engine.replication.next_beat {
            engine.replication.next_beat = engine.clock.millis() + 1000;
            engine.beat_for_replicas();
            engine.beat_for_link();
        }
        engine.replication.wake_within = None;
        engine.acknowledge_stream();
        self.settle_waits();
        if self.engine.replication.history.backlog.is_some() {
            self.engine.send_to_replicas();
        }
    }
}
