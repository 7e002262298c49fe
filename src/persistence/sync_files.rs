//! The snapshots of a full sync: those that a primary makes, and the file that a replica receives.

use std::io::{self, Write};

use super::background::Destination;
use super::env::Subject;
use super::files::{self, Draft};
use super::rdb::ReplicationPoint;
use super::snapshot::Target;
use super::{Env, Job, Persistence, Snapshot};
use crate::config::{Config, RdbVersion};
use crate::sys::clock::Clock;
use crate::sys::disk::FileReader;
use crate::sys::fork::ChildSetup;
use crate::sys::pipe::{self, PipeReader, PipeWriter};

const TRANSFER_PIPE_CAPACITY: usize = 1 << 20;

impl Target for Box<dyn PipeWriter> {}

/// Makes a snapshot with everyone waiting, with or without the keys and the functions.
pub fn snapshot_in_memory(
    env: &Env,
    point: ReplicationPoint,
    version: RdbVersion,
    with_keys: bool,
    with_functions: bool,
) -> io::Result<Vec<u8>> {
    let point = Some(point);
    let mut snapshot = env.snapshot(Subject::Rdb { point, version });
    if !with_keys {
        snapshot.databases = &[];
    }
    if !with_functions {
        snapshot.libraries.clear();
    }
    let mut bytes = Vec::new();
    snapshot.write(&mut bytes, &mut || ())?;
    Ok(bytes)
}

/// Opens the snapshot that has just been saved once for each of `count` replicas, with its size.
pub fn open_for_replicas(config: &Config, count: usize) -> io::Result<Vec<(FileReader, u64)>> {
    let location = config.locate(&config.dbfilename);
    let mut readers = Vec::new();
    for _ in 0..count {
        readers.push(files::open(&location)?);
    }
    if deletes_sync_files(config) {
        log::info!("Deleting the snapshot file made for replicas, as rdb-del-sync-files asks");
        location.remove()?;
    }
    Ok(readers)
}

/// `rdb-del-sync-files` counts only on a server that keeps no data on disk otherwise.
pub(super) fn deletes_sync_files(config: &Config) -> bool {
    config.rdb_del_sync_files && config.save.is_empty() && !config.appendonly
}

pub(super) fn disk_failure(error: io::Error) -> String {
    format!("it cannot be kept on disk: {error}")
}

impl Persistence {
    /// Starts a job that writes a snapshot to the pipe returned, and fails if that is closed. The
    /// end of the pipe alone does not prove that the snapshot is whole.
    pub fn start_transfer(
        &mut self,
        env: &mut Env,
        mut setup: ChildSetup,
        point: ReplicationPoint,
        version: RdbVersion,
    ) -> io::Result<Box<dyn PipeReader>> {
        self.check_no_job()?;
        let point = Some(point);
        let subject = Subject::Rdb { point, version };
        if !self.forks(env.config) {
            let (reader, channel) = pipe::channel();
            let writer = env.snapshot(subject).writer();
            self.start_forkless(env, Job::Transfer, writer, Destination::Replicas(channel));
            let reader: Box<dyn PipeReader> = Box::new(reader);
            #[cfg(test)]
            let reader = self.tapped(reader);
            return Ok(reader);
        }
        let (reader, mut writer) = self.world.pipe(TRANSFER_PIPE_CAPACITY)?;
        setup.to_close.extend(reader.descriptor());
        let write = |snapshot: &Snapshot, _, after_key: &mut dyn FnMut()| {
            snapshot.write(&mut writer, after_key)
        };
        let (id, _) = self.start_child(env, Job::Transfer, setup, subject, write)?;
        log::info!("Background RDB transfer started by pid {id}");
        #[cfg(test)]
        let reader = self.tapped(reader);
        Ok(reader)
    }

    /// Creates the temporary file for the snapshot that our primary is about to send.
    pub fn begin_incoming(&mut self, config: &Config, clock: &Clock) -> Result<(), String> {
        // An earlier file may have the same name, which it removes when it is dropped.
        self.discard_incoming();
        let owner = &self.setup.draft_id;
        let location = config.locate(format!("temp-{}.{owner}.rdb", clock.unix_seconds()));
        self.incoming = Some(Draft::create(location, true).map_err(disk_failure)?);
        Ok(())
    }

    pub fn append_incoming(&mut self, bytes: &[u8]) -> Result<(), String> {
        let draft = self.incoming.as_mut().ok_or("no snapshot was announced")?;
        draft.write_all(bytes).map_err(disk_failure)
    }

    /// Removes the temporary file, if there is one.
    pub fn discard_incoming(&mut self) {
        self.incoming = None;
    }
}
