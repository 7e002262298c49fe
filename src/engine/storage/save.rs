//! Snapshots: in the foreground, in a child, and when a save point is reached.

use std::io::{self, PipeReader};
use std::os::fd::AsRawFd;

use super::{Child, Job};
use crate::engine::{Core, Hosting};
use crate::persistence::files::Draft;
use crate::persistence::pause_for_key;
use crate::persistence::rdb::{ReplicationPoint, Snapshot};
use crate::sys::disk::Location;
use crate::sys::fork::Ending;

const RETRY_MILLIS: u64 = 5000;

impl Core<'_> {
    pub fn unsaved_changes(&self) -> u64 {
        self.db.dirty() - self.engine.storage.saved_changes
    }

    /// Saves now, with everyone waiting. No child may be saving meanwhile.
    pub fn save(&mut self) -> io::Result<()> {
        let key_delay = self.engine.config.rdb_key_save_delay;
        self.engine.stats.saves += 1;
        self.write_snapshot_file(self.engine.replication_point(), &mut || {
            pause_for_key(key_delay)
        })
        .inspect_err(|error| log::warn!("{error}"))?;
        self.engine.clock.tick();
        self.note_saved(self.db.dirty());
        self.refresh_disk_error();
        Ok(())
    }

    pub fn save_in_background(&mut self) -> io::Result<()> {
        self.start_saving(self.engine.replication_point())
    }

    /// Starts a child that writes `dbfilename`.
    pub fn start_saving(&mut self, point: Option<ReplicationPoint>) -> io::Result<()> {
        self.check_may_fork()?;
        self.engine.storage.saves.is_scheduled = false;
        self.engine.stats.saves += 1;
        let folder = self.engine.config.dir.0.clone();
        match self.start_child(Job::Save, None, |core, after_key| {
            core.write_snapshot_file(point, after_key)
        }) {
            Ok(child) => {
                log::info!("Child {} is saving a snapshot", child.id());
                child.draft = Some(Location::new(&folder, draft_name(child.id())));
                Ok(())
            }
            Err(error) => {
                log::warn!("The background save did not start: {error}");
                self.engine
                    .storage
                    .saves
                    .note_failure(self.engine.clock.millis());
                self.refresh_disk_error();
                Err(error)
            }
        }
    }

    /// Starts a child that writes a snapshot to the pipe returned, and fails if that is closed. The
    /// end of the pipe alone proves nothing.
    pub fn start_transfer(&mut self, point: Option<ReplicationPoint>) -> io::Result<PipeReader> {
        let (reader, mut writer) = io::pipe()?;
        let child = self.start_child(
            Job::Transfer,
            Some(reader.as_raw_fd()),
            |core, after_key| {
                Snapshot {
                    replication_point: point,
                    ..core.snapshot()
                }
                .write(&mut writer, after_key)
            },
        )?;
        log::info!("Background RDB transfer started by pid {}", child.id());
        Ok(reader)
    }

    /// A snapshot made without a child, with or without the keys and the functions.
    pub fn snapshot_in_memory(
        &self,
        point: ReplicationPoint,
        keys: bool,
        functions: bool,
    ) -> io::Result<Vec<u8>> {
        let (mut snapshot, mut bytes) = (
            Snapshot {
                replication_point: Some(point),
                ..self.snapshot()
            },
            Vec::new(),
        );
        if !keys {
            snapshot.databases = &[];
        }
        if !functions {
            snapshot.libraries.clear();
        }
        snapshot.write(&mut bytes, &mut || ()).map(|()| bytes)
    }

    /// Must follow `FLUSHALL`, so that no snapshot brings the data back.
    pub fn storage_flushed_all(&mut self) {
        if self.engine.status.loading {
            return;
        }
        if matches!(self.engine.storage.job(), Some(Job::Save | Job::Transfer)) {
            self.cancel_child();
        }
        if !self.engine.config.save.is_empty() {
            // The flush has not been fed yet, so the snapshot is at no point of the stream.
            match self.write_snapshot_file(None, &mut || ()) {
                Ok(()) => self.note_saved(self.db.dirty()),
                Err(error) => log::warn!("{error}"),
            }
        }
    }

    pub(super) fn save_if_due(&mut self) {
        let (storage, clock) = (&self.engine.storage, &self.engine.clock);
        let is_resting = storage.saves.failures_in_a_row > 0
            && clock.millis() < storage.saves.failed_at + RETRY_MILLIS;
        if storage.child.is_some() || is_resting {
            return;
        }
        let (changes, age) = (
            self.unsaved_changes(),
            clock.millis() - storage.saved_at_millis,
        );
        let is_reached = |&&(seconds, enough): &&(u64, u64)| {
            changes >= enough && age > seconds.saturating_mul(1000)
        };
        let point = self.engine.config.save.iter().find(is_reached);
        if let Some((seconds, enough)) = point {
            log::info!("The save point '{seconds} {enough}' is reached");
        }
        // While writes are refused, no save point may ever be reached to let them in again.
        if point.is_some() || storage.saves.is_scheduled || self.is_stopped_by_failed_save() {
            let _ = self.save_in_background();
        }
    }

    pub(super) fn is_stopped_by_failed_save(&self) -> bool {
        let config = &self.engine.config;
        self.engine.storage.saves.failures_in_a_row > 0
            && config.stop_writes_on_bgsave_error
            && !config.save.is_empty()
    }

    pub(super) fn end_snapshot(&mut self, child: &Child, ending: Ending) {
        match (child.job, ending) {
            (Job::Transfer, _) | (_, Ending::Cancelled) => {}
            (_, Ending::Succeeded) => self.note_saved(child.changes),
            _ => self
                .engine
                .storage
                .saves
                .note_failure(self.engine.clock.millis()),
        }
        self.end_snapshot_for_replicas(ending);
    }

    pub(super) fn snapshot(&self) -> Snapshot<'_> {
        Snapshot {
            databases: self.db.databases(),
            libraries: self.library_sources(),
            config: &self.engine.config,
            version: self.engine.config.rdb_version,
            now: self.engine.clock.unix_millis(),
            replication_point: None,
            is_aof_base: false,
        }
    }

    /// Where this process writes a snapshot until it is whole.
    pub fn snapshot_draft(&self) -> Location {
        self.engine.config.locate(match self.engine.hosting {
            Hosting::OwnProcess => draft_name(std::process::id()),
            // Several servers may share the process and the folder.
            Hosting::Embedded => draft_name(&self.engine.run_id),
        })
    }

    fn write_snapshot_file(
        &self,
        point: Option<ReplicationPoint>,
        after_key: &mut dyn FnMut(),
    ) -> io::Result<()> {
        let config = &self.engine.config;
        let mut draft = Draft::create(self.snapshot_draft(), config.rdb_save_incremental_fsync)?;
        Snapshot {
            replication_point: point,
            ..self.snapshot()
        }
        .write(&mut draft, after_key)?;
        draft.publish(&config.dbfilename)?;
        log::info!("The snapshot is saved as {}", config.dbfilename);
        Ok(())
    }

    fn note_saved(&mut self, changes: u64) {
        let storage = &mut self.engine.storage;
        storage.saved_changes = storage.saved_changes.max(changes);
        storage.saved_at = self.engine.clock.unix_seconds();
        storage.saved_at_millis = self.engine.clock.millis();
        storage.saves.failures_in_a_row = 0;
    }
}

fn draft_name(owner: impl std::fmt::Display) -> String {
    format!("temp-{owner}.rdb")
}
