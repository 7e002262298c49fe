//! Makes the snapshot that new replicas need: in a file, through a pipe, or in memory.

use std::io::{self, PipeReader};
use std::os::fd::AsFd;

use super::replicas::{Replica, Stage};
use crate::config::RdbVersion;
use crate::engine::effects::Sink;
use crate::engine::storage::Job;
use crate::engine::{Core, Engine, Hosting};
use crate::persistence::files;
use crate::persistence::rdb::ReplicationPoint;
use crate::replication::MARK_LEN;
use crate::sys::fork::Ending;

/// The snapshot that a child is writing for replicas.
pub(super) struct Snapshot {
    point: ReplicationPoint,
    /// Without one, it goes to a file.
    pub pipe: Option<PipeReader>,
    /// What follows the last byte from the pipe.
    pub mark: String,
    /// The pipe has ended. Only the child's success shows that it was not cut short.
    pub is_drained: bool,
    pub is_written: bool,
}

impl Replica {
    fn begin_snapshot(&mut self, point: &ReplicationPoint, stage: Stage, heading: &str) {
        if self.acknowledges {
            self.preamble
                .push(format!("+FULLRESYNC {} {}\r\n", point.id, point.offset).into());
        }
        self.preamble.push(heading.to_owned().into());
        (self.cursor, self.stage) = (Some(point.offset), stage);
    }
}

impl Core<'_> {
    pub(super) fn manage_snapshot(&mut self) {
        if self
            .engine
            .replication
            .snapshot
            .as_ref()
            .is_some_and(|snapshot| snapshot.is_drained)
        {
            self.watch_child();
        }
        let engine = &mut *self.engine;
        let is_at = |test: fn(&Stage) -> bool| {
            engine
                .replication
                .replicas
                .iter()
                .any(|replica| test(&replica.stage))
        };
        let is_wanted = is_at(|stage| matches!(stage, Stage::AwaitingFile | Stage::SendingPipe));
        if let Some(snapshot) = engine.replication.snapshot.as_ref().filter(|_| !is_wanted) {
            if snapshot.pipe.is_some() {
                log::warn!(
                    "Diskless rdb transfer, last replica dropped, killing fork child if it still runs"
                );
            }
            // A file is worth finishing if snapshots are wanted anyway.
            let is_useless = snapshot.pipe.is_some() || engine.config.save.is_empty();
            engine.replication.snapshot = None;
            if is_useless && matches!(engine.storage.job(), Some(Job::Save | Job::Transfer)) {
                self.cancel_child();
            }
        } else if is_at(|stage| matches!(stage, Stage::AwaitingSnapshot))
            && let Err(error) = self.serve_waiting_replicas()
        {
            log::warn!("Full sync failed: the snapshot for replicas did not start: {error}");
            self.engine
                .drop_replicas(|replica| matches!(replica.stage, Stage::AwaitingSnapshot));
        }
    }

    fn waiting_replicas(&mut self) -> impl Iterator<Item = &mut Replica> {
        self.engine
            .replication
            .replicas
            .iter_mut()
            .filter(|replica| matches!(replica.stage, Stage::AwaitingSnapshot))
    }

    /// The point for a new snapshot. Whoever starts there has no database selected yet.
    fn starting_point(&mut self) -> io::Result<ReplicationPoint> {
        self.engine.collect_feed();
        self.engine
            .effects
            .replicas
            .iter_mut()
            .for_each(Sink::forget_selection);
        self.engine
            .replication_point()
            .ok_or_else(|| io::Error::other("there is no backlog"))
    }

    fn serve_waiting_replicas(&mut self) -> io::Result<()> {
        self.serve_from_memory()?;
        if let Some(point) = self
            .engine
            .replication
            .snapshot
            .as_ref()
            .filter(|file| file.pipe.is_none())
            .map(|file| file.point.clone())
        {
            self.waiting_replicas()
                .for_each(|replica| replica.begin_snapshot(&point, Stage::AwaitingFile, ""));
        }
        let (config, now) = (&self.engine.config, self.engine.clock.millis());
        let (delay, enough) = (
            config.repl_diskless_sync_delay * 1000,
            config.repl_diskless_sync_max_replicas,
        );
        let is_diskless = config.repl_diskless_sync
            && self
                .waiting_replicas()
                .all(|replica| replica.options.takes_marked_snapshot);
        let Some(first_came_at) = self.waiting_replicas().map(|replica| replica.came_at).min()
        else {
            return Ok(());
        };
        // Nobody can join a transfer once it has begun, so it is worth waiting for company.
        let is_time = !is_diskless
            || now - first_came_at >= delay
            || (1..=self.waiting_replicas().count()).contains(&enough);
        if is_time
            && self.engine.storage.child.is_none()
            && self.engine.replication.snapshot.is_none()
        {
            log::info!(
                "Full sync: writing a snapshot for replicas to {}",
                if is_diskless {
                    "their connections"
                } else {
                    "disk"
                }
            );
            let point = self.starting_point()?;
            let snapshot = if is_diskless {
                self.start_pipe(point)
            } else {
                self.start_file(point)
            };
            self.engine.replication.snapshot = Some(snapshot?);
        }
        Ok(())
    }

    /// A snapshot without keys needs no child, and an embedded server may not have one.
    fn serve_from_memory(&mut self) -> io::Result<()> {
        for index in 0..self.engine.replication.replicas.len() {
            let replica = &self.engine.replication.replicas[index];
            let filter = replica.options.filter_keeps_functions;
            if matches!(replica.stage, Stage::AwaitingSnapshot)
                && (filter.is_some() || self.engine.hosting == Hosting::Embedded)
            {
                let point = self.starting_point()?;
                let bytes = self.in_format_for_replicas(true, |core| {
                    core.snapshot_in_memory(point.clone(), filter.is_none(), filter != Some(false))
                })?;
                let replica = &mut self.engine.replication.replicas[index];
                replica.begin_snapshot(&point, Stage::Online, &format!("${}\r\n", bytes.len()));
                replica.preamble.push(bytes.into());
            }
        }
        Ok(())
    }

    /// Runs `start` with `rdb-version auto` narrowed to what replicas are most likely to read. A stream
    /// consumer's active time is no reason for a newer format here: each replica keeps its own anyway.
    fn in_format_for_replicas<T>(
        &mut self,
        is_theirs_alone: bool,
        start: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let configured = self.engine.config.rdb_version;
        let has_expiring_fields = self
            .db
            .databases()
            .iter()
            .any(|database| database.with_expiring_members() > 0);
        let all_read_valkey = self
            .waiting_replicas()
            .all(|replica| replica.options.reads_valkey_format);
        self.engine.config.rdb_version = match configured {
            RdbVersion::Auto if !has_expiring_fields => RdbVersion::V10,
            // Valkey has its own way of writing fields that expire, and cannot read Redis's.
            RdbVersion::Auto if is_theirs_alone && all_read_valkey => RdbVersion::Valkey80,
            version => version,
        };
        let outcome = start(self);
        self.engine.config.rdb_version = configured;
        outcome
    }

    fn start_file(&mut self, point: ReplicationPoint) -> io::Result<Snapshot> {
        self.in_format_for_replicas(false, |core| core.start_saving(Some(point.clone())))?;
        self.waiting_replicas()
            .for_each(|replica| replica.begin_snapshot(&point, Stage::AwaitingFile, ""));
        Ok(Snapshot {
            point,
            pipe: None,
            mark: String::new(),
            is_drained: false,
            is_written: false,
        })
    }

    fn start_pipe(&mut self, point: ReplicationPoint) -> io::Result<Snapshot> {
        let pipe =
            self.in_format_for_replicas(true, |core| core.start_transfer(Some(point.clone())));
        let (pipe, mark, now) = (
            pipe?,
            crate::sys::random::hex(MARK_LEN / 2),
            self.engine.clock.millis(),
        );
        let _ = rustix::pipe::fcntl_setpipe_size(&pipe, 1 << 20);
        rustix::io::ioctl_fionbio(&pipe, true)?;
        self.io.wake_when_readable(pipe.as_fd())?;
        for replica in self.waiting_replicas() {
            replica.begin_snapshot(&point, Stage::SendingPipe, &format!("$EOF:{mark}\r\n"));
            replica.heard_at = now;
        }
        Ok(Snapshot {
            point,
            pipe: Some(pipe),
            mark,
            is_drained: false,
            is_written: false,
        })
    }

    /// It must follow the child's end at once: any later save would put other data in the file's place.
    pub(in crate::engine) fn end_snapshot_for_replicas(&mut self, ending: Ending) {
        let engine = &mut *self.engine;
        let outcome = match engine.replication.snapshot.take() {
            None => return,
            _ if ending != Ending::Succeeded => {
                Err(io::Error::other("the child did not finish it"))
            }
            // The pipe may still hold the last of it.
            Some(snapshot) if snapshot.pipe.is_some() => {
                return engine.replication.snapshot = Some(Snapshot {
                    is_written: true,
                    ..snapshot
                });
            }
            _ => engine.open_file_for_replicas(),
        };
        if let Err(error) = outcome {
            log::warn!("Full sync failed: there is no snapshot to send: {error}");
            engine.drop_replicas(|replica| {
                matches!(replica.stage, Stage::AwaitingFile | Stage::SendingPipe)
            });
        }
    }
}

impl Engine {
    fn open_file_for_replicas(&mut self) -> io::Result<()> {
        let location = self.config.locate(&self.config.dbfilename);
        for replica in self
            .replication
            .replicas
            .iter_mut()
            .filter(|replica| matches!(replica.stage, Stage::AwaitingFile))
        {
            let (file, left) = files::open(&location)?;
            replica.preamble.push(format!("${left}\r\n").into());
            (replica.stage, replica.heard_at) =
                (Stage::SendingFile { file, left }, self.clock.millis());
        }
        if self.keeps_no_sync_files() {
            log::info!("Deleting the snapshot file made for replicas, as rdb-del-sync-files asks");
            location.remove()?;
        }
        Ok(())
    }

    pub(super) fn keeps_no_sync_files(&self) -> bool {
        self.config.rdb_del_sync_files && self.config.save.is_empty() && !self.config.appendonly
    }
}
