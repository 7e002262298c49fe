//! How far writes have reached replicas and disks, for `WAIT`, `WAITAOF` and shutting down.

use std::mem;

use super::Primary;
use super::replica::{Replica, Stage};
use crate::config::Config;
use crate::replication::history::History;
use crate::replication::protocol::AofProgress;
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AckKind {
    /// Replicas have applied the writes.
    Applied,
    /// Replicas have them safely in their AOF, and with `locally` so have we.
    Synced { locally: bool },
}

/// What a client waits for.
#[derive(Clone, Copy)]
pub struct AckDemand {
    pub kind: AckKind,
    pub replicas: i64,
    /// Where the client's last write ends, in the replication stream and in our AOF.
    pub stream_offset: u64,
    pub aof_offset: u64,
}

impl AckDemand {
    fn needs_local_aof(self) -> bool {
        self.kind == AckKind::Synced { locally: true }
    }

    pub fn is_impossible(self, config: &Config) -> bool {
        self.needs_local_aof() && !config.appendonly
    }
}

/// How far a demand has been met.
pub struct Tally {
    pub is_met: bool,
    pub is_synced_locally: bool,
    pub replicas: usize,
}

/// Spares looking at every waiting client in every turn.
#[derive(Default)]
pub(super) struct AckWatch {
    /// A client has begun to wait since the replicas were last asked how far they are.
    must_ask: bool,
    has_new_ack: bool,
    /// Our AOF, as it was at the last look.
    was_aof_enabled: bool,
    aof_synced: Option<u64>,
}

impl Primary {
    pub fn note_ack(&mut self, handle: Handle, offset: u64, synced: Option<u64>, now: Instant) {
        let Some(replica) = self.find(handle) else {
            return;
        };
        replica.acknowledged = replica.acknowledged.max(offset);
        replica.synced = synced;
        if matches!(replica.stage, Stage::AwaitingAck) {
            log::info!(
                "Full sync of replica {}: it has acknowledged the snapshot",
                replica.address
            );
            replica.stage = Stage::Online;
        }
        self.hear(handle, now);
        self.ack_watch.has_new_ack = true;
    }

    pub fn ask_for_acks(&self, history: &mut History) {
        self.tell_replicas(history, &["REPLCONF", "GETACK", "*"]);
    }

    /// All clients that begin to wait in one turn share one question.
    pub fn ask_for_acks_soon(&mut self) {
        self.ack_watch.must_ask = true;
    }

    pub fn ask_for_acks_if_due(&mut self, history: &mut History) {
        if mem::take(&mut self.ack_watch.must_ask) {
            self.ask_for_acks(history);
        }
    }

    /// Says whether anything that a client may wait for has changed since the last call.
    pub fn take_ack_news(&mut self, config: &Config, aof: AofProgress) -> bool {
        let watch = &mut self.ack_watch;
        let has_news = watch.has_new_ack
            || watch.was_aof_enabled != config.appendonly
            || watch.aof_synced != aof.synced;
        watch.has_new_ack = false;
        watch.was_aof_enabled = config.appendonly;
        watch.aof_synced = aof.synced;
        has_news
    }

    pub fn tally(&self, demand: AckDemand, stream_end: u64, aof: AofProgress) -> Tally {
        // The client may have written to an earlier stream, which had come further.
        let offset = demand.stream_offset.min(stream_end);
        let has_writes = |replica: &Replica| match demand.kind {
            AckKind::Applied => replica.acknowledged >= offset,
            AckKind::Synced { .. } => replica.synced.is_some_and(|synced| synced >= offset),
        };
        let replicas = self.replicas.iter();
        let count = replicas
            .filter(|replica| replica.is_streaming() && has_writes(replica))
            .count();
        let is_synced_locally = aof.synced.is_some_and(|synced| synced >= demand.aof_offset);
        Tally {
            is_met: count as i64 >= demand.replicas
                && (is_synced_locally || !demand.needs_local_aof()),
            is_synced_locally,
            replicas: count,
        }
    }

    pub fn lagging(&self, stream_end: u64) -> impl Iterator<Item = &Replica> {
        self.replicas
            .iter()
            .filter(move |replica| replica.acknowledged < stream_end)
    }

    pub fn report_lag(&self, stream_end: u64) {
        if self.replicas.is_empty() {
            return;
        }
        for replica in self.lagging(stream_end) {
            log::info!(
                "Lagging replica {} has not acknowledged the last {} bytes (its state is {})",
                replica.address,
                stream_end - replica.acknowledged,
                replica.state()
            );
        }
        log::info!(
            "{} of {} replicas are in sync as the shutdown goes ahead",
            self.replicas.len() - self.lagging(stream_end).count(),
            self.replicas.len()
        );
    }
}
