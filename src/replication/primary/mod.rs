//! The replicas that we serve: taking them on, and dropping the silent.
//!
//! `snapshot.rs` decides when and how their snapshots are made, `sending.rs` fills their output
//! buffers, and `acks.rs` keeps track of how far they have come.

mod acks;
mod replica;
mod sending;
mod snapshot;

use std::time::Duration;

pub use acks::{AckDemand, AckKind, Tally};
pub use replica::{Replica, ReplicaOptions};
pub use sending::Outputs;
pub use snapshot::{SnapshotFacts, SnapshotStep};

use super::action::{Action, Actions};
use super::history::History;
use super::protocol;
use crate::config::Config;
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;
use acks::AckWatch;
use replica::Stage;
use snapshot::Snapshot;

/// Heartbeats come a little late or early, and a ping must not miss its own by that.
const PING_TOLERANCE: Duration = Duration::from_millis(500);

/// The arguments of `PSYNC`.
#[derive(Clone, Copy)]
pub struct ResumeRequest<'a> {
    pub id: &'a [u8],
    /// One more than the replica's offset.
    pub next_byte: i64,
}

#[derive(Clone, Copy, Default)]
pub struct SyncCounters {
    pub full: u64,
    pub partial: u64,
    pub refused_partial: u64,
}

#[derive(Default)]
pub struct Primary {
    replicas: Vec<Replica>,
    /// The one that a job is writing for replicas.
    snapshot: Option<Snapshot>,
    ack_watch: AckWatch,
    counters: SyncCounters,
    /// When there will be more to send.
    next_deadline: Option<Instant>,
    last_ping: Instant,
    /// When a replica last left, or our role changed. The backlog's time to live counts from there.
    alone_since: Instant,
}

impl Primary {
    #[inline]
    pub fn replicas(&self) -> &[Replica] {
        &self.replicas
    }

    #[inline]
    pub fn next_deadline(&self) -> Option<Instant> {
        self.next_deadline
    }

    #[inline]
    pub fn clear_deadline(&mut self) {
        self.next_deadline = None;
    }

    pub fn counters(&self) -> SyncCounters {
        self.counters
    }

    pub fn reset_counters(&mut self) {
        self.counters = SyncCounters::default();
    }

    /// The replicas that `min-replicas-to-write` counts, if that is in use.
    pub fn good_replicas(&self, config: &Config, now: Instant) -> Option<usize> {
        let max_lag = config.min_replicas_max_lag;
        if config.min_replicas_to_write == 0 || max_lag == 0 {
            return None;
        }
        let is_good =
            |replica: &&Replica| replica.is_online() && replica.lag(now).as_secs() <= max_lag;
        Some(self.replicas.iter().filter(is_good).count())
    }

    pub fn add(
        &mut self,
        mut replica: Replica,
        request: Option<ResumeRequest>,
        history: &mut History,
        now: Instant,
    ) {
        log::info!("Replica {} wants to sync", replica.address);
        history.flush_stream();
        let is_resumed = match request {
            Some(request) => self.try_to_resume(&mut replica, request, history),
            None => false,
        };
        if is_resumed {
            self.counters.partial += 1;
        } else {
            self.counters.full += 1;
            history.ensure_backlog();
        }
        if self.replicas.is_empty() {
            self.last_ping = now;
        }
        self.replicas.push(replica);
    }

    fn try_to_resume(
        &mut self,
        replica: &mut Replica,
        request: ResumeRequest,
        history: &History,
    ) -> bool {
        let offset = (request.next_byte as u64).wrapping_sub(1);
        if let Err(cause) = history.check_continuation(request.id, offset) {
            log::info!("Replica {} needs a full sync: {cause}", replica.address);
            // A replica that has no stream yet asks for this id.
            if request.id != b"?" {
                self.counters.refused_partial += 1;
            }
            return false;
        }
        log::info!(
            "Replica {} continues from the backlog, {} bytes behind",
            replica.address,
            history.offset() - offset
        );
        replica.resume(history.id(), offset);
        true
    }

    fn find(&mut self, handle: Handle) -> Option<&mut Replica> {
        self.replicas
            .iter_mut()
            .find(|replica| replica.handle == handle)
    }

    pub fn hear(&mut self, handle: Handle, now: Instant) {
        if let Some(replica) = self.find(handle)
            && replica.is_online()
        {
            replica.heard_at = now;
        }
    }

    /// Forgets a replica whose connection has closed, or is about to.
    pub fn forget(&mut self, handle: Handle, now: Instant) {
        let mut replicas = self.replicas.iter();
        if let Some(index) = replicas.position(|replica| replica.handle == handle) {
            let replica = self.replicas.remove(index);
            log::info!("Replica {} is disconnected", replica.address);
            self.alone_since = now;
        }
    }

    fn disconnect(&mut self, handles: Vec<Handle>, now: Instant, actions: &mut Actions) {
        for handle in handles {
            self.forget(handle, now);
            actions.push_back(Action::CloseClient(handle));
        }
    }

    fn drop_where(
        &mut self,
        is_dropped: fn(&Replica) -> bool,
        now: Instant,
        actions: &mut Actions,
    ) {
        let dropped = self.replicas.iter().filter(|replica| is_dropped(replica));
        let handles = dropped.map(Replica::handle).collect();
        self.disconnect(handles, now, actions);
    }

    pub fn drop_all(&mut self, now: Instant, actions: &mut Actions) {
        self.drop_where(|_| true, now, actions);
        self.alone_since = now;
    }

    /// Adds a request that is no write to the stream. Only a primary with replicas does.
    fn tell_replicas(&self, history: &mut History, words: &[&str]) {
        if !self.replicas.is_empty()
            && let Some(stream) = history.stream_mut()
        {
            stream.insert_between_units(&protocol::request(words));
        }
    }

    pub fn ping_if_due(&mut self, history: &mut History, config: &Config, now: Instant) {
        let period = Duration::from_secs(config.repl_ping_replica_period);
        if now - self.last_ping >= period.saturating_sub(PING_TOLERANCE) {
            self.last_ping = now;
            self.tell_replicas(history, &["PING"]);
        }
    }

    /// Shows those who wait for a snapshot that we live, and drops those who have gone silent.
    pub fn check_replicas(&mut self, config: &Config, now: Instant, actions: &mut Actions) {
        let timeout = Duration::from_secs(config.repl_timeout);
        let mut silent = Vec::new();
        for replica in &mut self.replicas {
            let phase = match replica.stage {
                Stage::AwaitingSnapshot | Stage::AwaitingFile => {
                    replica.queue("\n");
                    continue;
                }
                Stage::SendingFile { .. } | Stage::SendingPipe => "full sync",
                Stage::AwaitingAck | Stage::Online if replica.sends_acks => "streaming sync",
                Stage::AwaitingAck | Stage::Online => continue,
            };
            if now - replica.heard_at > timeout {
                log::warn!(
                    "Disconnecting timedout replica ({phase}) {}: no sign of life within \
                     repl-timeout",
                    replica.address
                );
                silent.push(replica.handle);
            }
        }
        self.disconnect(silent, now, actions);
    }

    /// A replica keeps its backlog, which it needs to continue from a new primary.
    pub fn release_unused_backlog(&self, history: &mut History, config: &Config, now: Instant) {
        let ttl = Duration::from_secs(config.repl_backlog_ttl);
        let is_unused = self.replicas.is_empty() && !ttl.is_zero() && now - self.alone_since > ttl;
        if is_unused && history.stream().is_some() {
            log::info!(
                "Releasing the backlog, as no replica has been connected for {} s",
                ttl.as_secs()
            );
            history.forget();
        }
    }
}
