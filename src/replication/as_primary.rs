//! The events and questions that concern our replicas.

use std::collections::BTreeMap;
use std::io;

use super::primary::{Replica, Tally};
use super::{
    AckDemand, AofProgress, Outputs, Point, ReplicaOptions, Replication, ResumeRequest,
    SnapshotFacts, SnapshotStep,
};
use crate::config::Config;
use crate::sys::clock::Instant;
use crate::sys::connection::{Endpoints, Handle};
use crate::sys::disk::FileReader;
use crate::sys::pipe::PipeReader;

/// Taking replicas on, and keeping them supplied.
impl Replication {
    #[inline]
    pub fn has_replicas(&self) -> bool {
        !self.primary.replicas().is_empty()
    }

    pub fn replica_handles(&self) -> impl Iterator<Item = Handle> {
        self.primary.replicas().iter().map(Replica::handle)
    }

    /// Whether `min-replicas-to-write` forbids writes.
    #[inline]
    pub fn has_too_few_replicas(&self, config: &Config, now: Instant) -> bool {
        if config.min_replicas_to_write == 0 || self.is_replica() {
            return false;
        }
        let good = self.primary.good_replicas(config, now);
        good.is_some_and(|good| good < config.min_replicas_to_write)
    }

    /// Whether we can take a replica on now. An error is the reply to its `SYNC` or `PSYNC`.
    pub fn check_sync(&self) -> Result<(), &'static str> {
        if self.is_failing_over() {
            return Err("NOMASTERLINK Can't SYNC while failing over");
        }
        if self.is_link_down() {
            return Err("NOMASTERLINK Can't SYNC while not connected with my master");
        }
        Ok(())
    }

    /// A connection has sent `PSYNC`, or without a `request` the older `SYNC`.
    pub fn add_replica(
        &mut self,
        handle: Handle,
        endpoints: Endpoints,
        options: ReplicaOptions,
        request: Option<ResumeRequest>,
        now: Instant,
    ) {
        let replica = Replica::new(handle, endpoints, options, request.is_some(), now);
        self.primary.add(replica, request, &mut self.history, now);
    }

    pub fn replica_closed(&mut self, handle: Handle, config: &Config, now: Instant) {
        self.primary.forget(handle, now);
        self.primary.trim_backlog(&mut self.history, config);
    }

    /// A replica has sent something, if only an empty line while it loads.
    pub fn replica_heard(&mut self, handle: Handle, now: Instant) {
        self.primary.hear(handle, now);
    }

    /// Some of a replica's output has been sent, so there may be room for more.
    pub fn replica_output_sent(&mut self, handle: Handle, now: Instant) {
        self.primary.output_sent(handle, self.history.offset(), now);
    }

    /// Tops up each replica's output buffer. It must follow the AOF's write of the same commands.
    #[inline]
    pub fn fill_outputs(&mut self, outputs: &mut impl Outputs, config: &Config, now: Instant) {
        self.primary.clear_deadline();
        if self.history.backlog().is_none() {
            return;
        }
        self.primary
            .fill_outputs(outputs, &mut self.history, now, &mut self.actions);
        self.primary.trim_backlog(&mut self.history, config);
    }
}

/// Snapshots. Each step is answered by the event that its description names.
impl Replication {
    #[inline]
    pub fn has_snapshot_work(&self) -> bool {
        self.primary.has_snapshot_work()
    }

    /// Whether only the job's exit status is missing to finish a transfer.
    pub fn awaits_snapshot_job(&self) -> bool {
        self.primary.awaits_job()
    }

    pub fn poll_snapshot(
        &mut self,
        config: &Config,
        facts: SnapshotFacts,
        now: Instant,
    ) -> Option<SnapshotStep> {
        self.primary
            .poll_snapshot(&mut self.history, config, facts, now)
    }

    pub fn snapshot_made(&mut self, replica: Handle, point: &Point, snapshot: Vec<u8>) {
        self.primary.send_from_memory(replica, point, snapshot);
    }

    pub fn snapshot_file_started(&mut self, point: Point) {
        self.primary.file_started(point);
    }

    pub fn snapshot_transfer_started(
        &mut self,
        point: &Point,
        pipe: Box<dyn PipeReader>,
        now: Instant,
    ) {
        self.primary.transfer_started(point, pipe, now);
    }

    pub fn snapshot_not_started(&mut self, error: &io::Error, now: Instant) {
        self.primary.not_started(error, now, &mut self.actions);
    }

    /// A job that wrote a snapshot has ended. If replicas wait for its file, this says how many:
    /// open it for each, and report that to [`Self::snapshot_file_opened`] before any other save.
    pub fn snapshot_job_ended(&mut self, succeeded: bool, now: Instant) -> Option<usize> {
        self.primary.job_ended(succeeded, now, &mut self.actions)
    }

    /// Takes a reader and the file's length for each replica.
    pub fn snapshot_file_opened(
        &mut self,
        files: io::Result<Vec<(FileReader, u64)>>,
        now: Instant,
    ) {
        self.primary.file_opened(files, now, &mut self.actions);
    }
}

/// Acknowledgements.
impl Replication {
    /// A replica has applied `offset` bytes of the stream, and has `synced` of them in its AOF.
    pub fn replica_acknowledged(
        &mut self,
        handle: Handle,
        offset: u64,
        synced: Option<u64>,
        now: Instant,
    ) {
        self.primary.note_ack(handle, offset, synced, now);
    }

    pub fn ask_for_acks(&mut self) {
        self.primary.ask_for_acks(&mut self.history);
    }

    pub fn tally(&self, demand: AckDemand, aof: AofProgress) -> Tally {
        self.primary.tally(demand, self.history.offset(), aof)
    }

    /// A client has begun to wait for acknowledgements.
    pub fn ack_wait_began(&mut self) {
        self.primary.ask_for_acks_soon();
    }

    /// Returns the `waiters` whose demand is now met, or never can be.
    pub fn settled_waiters(
        &mut self,
        waiters: &BTreeMap<Handle, AckDemand>,
        config: &Config,
        aof: AofProgress,
        is_paused: bool,
    ) -> Vec<(Handle, AckDemand)> {
        // The question is part of the stream, which a pause holds still.
        if !is_paused {
            self.primary.ask_for_acks_if_due(&mut self.history);
        }
        let mut settled = Vec::new();
        if self.primary.take_ack_news(config, aof) {
            for (&handle, &demand) in waiters {
                if demand.is_impossible(config) || self.tally(demand, aof).is_met {
                    settled.push((handle, demand));
                }
            }
        }
        settled
    }

    /// Whether some replica has not acknowledged all of the stream.
    pub fn replicas_lag(&self) -> bool {
        self.primary.lagging(self.history.offset()).count() > 0
    }

    /// For the log, just before we exit.
    pub fn report_lag(&self) {
        self.primary.report_lag(self.history.offset());
    }
}
