//! The snapshot that new replicas need: in a file, through a pipe, or in memory.

use std::io;
use std::time::Duration;

use super::Primary;
use super::replica::{Replica, Stage};
use crate::config::{Config, RdbVersion};
use crate::replication::action::Actions;
use crate::replication::history::History;
use crate::replication::protocol::{MARK_LEN, Point};
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;
use crate::sys::disk::FileReader;
use crate::sys::pipe::PipeReader;
use crate::sys::random;

#[derive(Clone, Copy)]
pub struct SnapshotFacts {
    /// An embedded server without save points writes no snapshot file unasked.
    pub may_use_disk: bool,
    /// There is only ever one background job, whatever it is for.
    pub has_job: bool,
    /// That job runs in a child process.
    pub has_child: bool,
    /// Some hash has fields that expire, which older formats cannot hold.
    pub has_expiring_fields: bool,
    /// Some stream has idempotent producers, which only the newest format holds.
    pub has_idempotent_streams: bool,
}

/// Work on the data. If a snapshot cannot be started, the event is `snapshot_not_started`.
pub enum SnapshotStep {
    /// Write a snapshot now, and give it to `snapshot_made`.
    MakeInMemory {
        replica: Handle,
        point: Point,
        version: RdbVersion,
        with_keys: bool,
        with_functions: bool,
    },
    /// Start a job that saves to `dbfilename`, and tell `snapshot_file_started`.
    StartFile { point: Point, version: RdbVersion },
    /// Start a job that writes to a pipe, and give that to `snapshot_transfer_started`.
    StartTransfer { point: Point, version: RdbVersion },
    /// Nobody needs the job's snapshot any more.
    CancelJob,
}

pub(super) enum Snapshot {
    File(Point),
    Pipe(Transfer),
}

pub(super) struct Transfer {
    pub pipe: Box<dyn PipeReader>,
    /// What follows the last byte from the pipe.
    pub mark: String,
    /// The pipe has ended. Only the job's success shows that it was not cut short.
    pub is_drained: bool,
    pub has_job_succeeded: bool,
}

impl Primary {
    #[inline]
    pub fn has_snapshot_work(&self) -> bool {
        self.snapshot.is_some() || self.replicas.iter().any(Replica::awaits_snapshot)
    }

    pub fn awaits_job(&self) -> bool {
        matches!(&self.snapshot, Some(Snapshot::Pipe(transfer)) if transfer.is_drained)
    }

    fn waiting(&self) -> impl Iterator<Item = &Replica> {
        self.replicas
            .iter()
            .filter(|replica| replica.awaits_snapshot())
    }

    fn waiting_mut(&mut self) -> impl Iterator<Item = &mut Replica> {
        self.replicas
            .iter_mut()
            .filter(|replica| replica.awaits_snapshot())
    }

    pub fn poll_snapshot(
        &mut self,
        history: &mut History,
        config: &Config,
        facts: SnapshotFacts,
        now: Instant,
    ) -> Option<SnapshotStep> {
        if !self.replicas.iter().any(Replica::depends_on_job)
            && let Some(snapshot) = self.snapshot.take()
            && abandon(&snapshot, config, facts)
        {
            return Some(SnapshotStep::CancelJob);
        }
        if let Some(step) = self.poll_in_memory(history, config, facts) {
            return Some(step);
        }
        match &self.snapshot {
            Some(Snapshot::File(point)) => {
                let point = point.clone();
                self.join_file(&point);
                None
            }
            Some(Snapshot::Pipe(_)) => None,
            None if facts.has_job => None,
            None => self.poll_new_job(history, config, facts, now),
        }
    }

    /// A snapshot without keys needs no background job. And a replica that must be told the length
    /// first can be served in no other way, if there may be no file.
    fn poll_in_memory(
        &self,
        history: &mut History,
        config: &Config,
        facts: SnapshotFacts,
    ) -> Option<SnapshotStep> {
        let replica = self.waiting().find(|replica| {
            let options = &replica.options;
            options.filter_keeps_functions.is_some()
                || (!facts.may_use_disk && !options.takes_marked_snapshot)
        })?;
        let filter = replica.options.filter_keeps_functions;
        Some(SnapshotStep::MakeInMemory {
            replica: replica.handle,
            point: history.starting_point()?,
            version: rdb_version(config, facts, self.do_all_read_valkey_format()),
            with_keys: filter.is_none(),
            with_functions: filter != Some(false),
        })
    }

    fn poll_new_job(
        &self,
        history: &mut History,
        config: &Config,
        facts: SnapshotFacts,
        now: Instant,
    ) -> Option<SnapshotStep> {
        let first_connected_at = self.waiting().map(|replica| replica.connected_at).min()?;
        let is_diskless = (config.repl_diskless_sync || !facts.may_use_disk)
            && self
                .waiting()
                .all(|replica| replica.options.takes_marked_snapshot);
        if !is_diskless {
            log::info!("Full sync: writing a snapshot for replicas to disk");
            // The file is our own snapshot too, so its format must not depend on the replicas.
            return Some(SnapshotStep::StartFile {
                point: history.starting_point()?,
                version: rdb_version(config, facts, false),
            });
        }

        // Nobody can join a transfer once it has begun, so it is worth waiting for company.
        let delay = Duration::from_secs(config.repl_diskless_sync_delay);
        let enough = config.repl_diskless_sync_max_replicas;
        let has_company = enough != 0 && self.waiting().count() >= enough;
        if now - first_connected_at < delay && !has_company {
            return None;
        }
        log::info!("Full sync: writing a snapshot for replicas to their connections");
        Some(SnapshotStep::StartTransfer {
            point: history.starting_point()?,
            version: rdb_version(config, facts, self.do_all_read_valkey_format()),
        })
    }

    fn do_all_read_valkey_format(&self) -> bool {
        self.waiting()
            .all(|replica| replica.options.reads_valkey_format)
    }

    pub fn send_from_memory(&mut self, handle: Handle, point: &Point, snapshot: Vec<u8>) {
        if let Some(replica) = self.find(handle) {
            replica.begin_full_sync(point, Stage::Online);
            replica.queue(format!("${}\r\n", snapshot.len()));
            replica.queue(snapshot);
        }
    }

    pub fn file_started(&mut self, point: Point) {
        self.join_file(&point);
        self.snapshot = Some(Snapshot::File(point));
    }

    /// The backlog still reaches back to `point`, because another replica waits there.
    fn join_file(&mut self, point: &Point) {
        for replica in self.waiting_mut() {
            replica.begin_full_sync(point, Stage::AwaitingFile);
        }
    }

    pub fn transfer_started(&mut self, point: &Point, pipe: Box<dyn PipeReader>, now: Instant) {
        let mark = random::hex(MARK_LEN / 2);
        for replica in self.waiting_mut() {
            replica.begin_full_sync(point, Stage::SendingPipe);
            replica.queue(format!("$EOF:{mark}\r\n"));
            replica.heard_at = now;
        }
        self.snapshot = Some(Snapshot::Pipe(Transfer {
            pipe,
            mark,
            is_drained: false,
            has_job_succeeded: false,
        }));
    }

    pub fn not_started(&mut self, error: &io::Error, now: Instant, actions: &mut Actions) {
        log::warn!("Full sync failed: the snapshot for replicas did not start: {error}");
        self.drop_where(Replica::awaits_snapshot, now, actions);
    }

    /// Returns how many replicas need the file to be opened for them, if it was written for any.
    pub fn job_ended(
        &mut self,
        succeeded: bool,
        now: Instant,
        actions: &mut Actions,
    ) -> Option<usize> {
        match self.snapshot.as_mut()? {
            // Ours has ended before, so this was a save of someone else's.
            Snapshot::Pipe(transfer) if transfer.has_job_succeeded => None,
            // The pipe may still hold the last of it.
            Snapshot::Pipe(transfer) if succeeded => {
                transfer.has_job_succeeded = true;
                None
            }
            Snapshot::File(_) if succeeded => {
                self.snapshot = None;
                let replicas = self.replicas.iter();
                Some(replicas.filter(|replica| replica.awaits_file()).count())
            }
            Snapshot::Pipe(_) | Snapshot::File(_) => {
                self.snapshot = None;
                self.fail_full_sync("the job did not finish it", now, actions);
                None
            }
        }
    }

    pub fn file_opened(
        &mut self,
        files: io::Result<Vec<(FileReader, u64)>>,
        now: Instant,
        actions: &mut Actions,
    ) {
        let files = match files {
            Ok(files) => files,
            Err(error) => {
                self.fail_full_sync(&error.to_string(), now, actions);
                return;
            }
        };
        let replicas = self.replicas.iter_mut();
        let receivers = replicas.filter(|replica| replica.awaits_file());
        for (replica, (file, len)) in receivers.zip(files) {
            replica.queue(format!("${len}\r\n"));
            replica.stage = Stage::SendingFile { file, left: len };
            replica.heard_at = now;
        }
    }

    fn fail_full_sync(&mut self, cause: &str, now: Instant, actions: &mut Actions) {
        log::warn!("Full sync failed: there is no snapshot to send: {cause}");
        self.drop_where(Replica::depends_on_job, now, actions);
    }
}

/// Gives up a snapshot whose replicas have all gone. Says whether its job must be stopped.
fn abandon(snapshot: &Snapshot, config: &Config, facts: SnapshotFacts) -> bool {
    match snapshot {
        // A file is worth finishing if snapshots are wanted anyway.
        Snapshot::File(_) => config.save.is_empty(),
        Snapshot::Pipe(transfer) => {
            if facts.has_child && !transfer.has_job_succeeded {
                log::warn!("Diskless rdb transfer, last replica dropped, killing fork child");
            } else {
                log::warn!("Diskless rdb transfer, last replica dropped");
            }
            !transfer.has_job_succeeded
        }
    }
}

/// Narrows `rdb-version auto` to what replicas are most likely to read. A stream consumer's active
/// time is no reason for a newer format here: each replica keeps its own anyway.
fn rdb_version(config: &Config, facts: SnapshotFacts, is_for_valkey: bool) -> RdbVersion {
    match config.rdb_version {
        RdbVersion::Auto if facts.has_idempotent_streams => RdbVersion::V13,
        RdbVersion::Auto if !facts.has_expiring_fields => RdbVersion::V10,
        // Valkey has its own way of writing fields that expire, and cannot read Redis's.
        RdbVersion::Auto if is_for_valkey => RdbVersion::Valkey80,
        version => version,
    }
}
