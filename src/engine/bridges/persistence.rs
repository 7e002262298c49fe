//! Lends persistence the rest of the server, and acts on its events.

use std::io;

use crate::config::{Config, RdbVersion, ShutdownFlags};
use crate::engine::{Core, Engine, Error};
use crate::persistence::rdb::ReplicationPoint;
use crate::persistence::{self, DiskError, Env, Event, Exit, Job, Persistence};
use crate::sys::disk::{FileReader, Location};
use crate::sys::pipe::PipeReader;

const SAVE_FAILED: Error = Error::new(
    "MISCONF Redis is configured to save RDB snapshots, but the last one failed, and \
     stop-writes-on-bgsave-error refuses writes until one succeeds. The server's log has the cause.",
);

impl Engine {
    /// The error for writes while they cannot be made durable.
    pub fn disk_error(&self) -> Option<Error> {
        Some(match self.persistence.disk_error(&self.config)? {
            DiskError::Aof(cause) => {
                format!("MISCONF Errors writing to the AOF file: {cause}").into()
            }
            DiskError::SaveFailed => SAVE_FAILED,
        })
    }

    pub fn open_snapshot_for_replicas(&self, count: usize) -> io::Result<Vec<(FileReader, u64)>> {
        persistence::open_for_replicas(&self.config, count)
    }
}

impl Core<'_> {
    pub(super) fn with_persistence<T>(
        &mut self,
        call: impl FnOnce(&mut Persistence, &mut Env) -> T,
    ) -> T {
        let engine = &mut *self.engine;
        let scripts = &engine.scripts;
        let mut env = Env {
            config: &engine.config,
            clock: &mut engine.clock,
            keyspace: self.db,
            libraries: &|| scripts.library_sources(),
            is_replica: engine.replication.is_replica(),
        };
        let outcome = call(&mut engine.persistence, &mut env);
        while let Some(event) = self.engine.persistence.next_event() {
            match event {
                Event::Latency(name, duration) => self.engine.note_latency(name, duration),
                Event::SnapshotEnded { succeeded } => self.snapshot_job_ended(succeeded),
                Event::WritesLost { safe_offset } => self.engine.close_misled_clients(safe_offset),
            }
        }
        outcome
    }

    pub fn persistence_tick(&mut self) {
        self.with_persistence(Persistence::tick);
        self.rewrite_if_due();
        if self.with_persistence(|persistence, env| persistence.is_save_due(env)) {
            // A failure has been logged, and is tried again later.
            let _ = self.start_save();
        }
    }

    #[inline]
    pub fn persistence_before_replies(&mut self) {
        if self.engine.persistence.has_aof_stream() {
            self.with_persistence(Persistence::flush_aof);
        }
        if self.engine.persistence.is_rewrite_scheduled() && !self.engine.is_nested() {
            self.rewrite_if_due();
        }
    }

    pub fn reconfigure_persistence(&mut self, old: &Config) -> Result<(), String> {
        // During a load the change waits for the next tick.
        if self.engine.is_nested() {
            return Ok(());
        }
        let outcome = self.with_persistence(|persistence, env| persistence.reconfigure(env, old));
        outcome.map_err(|error| error.to_string())
    }

    /// Says whether the server may exit.
    pub fn persist_before_exit(&mut self, mut flags: ShutdownFlags) -> bool {
        let interrupts_script = self.engine.scripts.is_busy();
        if interrupts_script {
            // An embedded server is dropped even now. A snapshot would hold half of the script.
            flags = (flags - ShutdownFlags::SAVE) | ShutdownFlags::NOSAVE;
        }
        let exit = Exit {
            flags,
            point: self.engine.replication_point(),
            interrupts_script,
        };
        self.with_persistence(|persistence, env| persistence.persist_before_exit(env, exit))
    }

    pub fn persistence_flushed_all(&mut self) {
        self.with_persistence(Persistence::save_after_flush);
    }

    pub fn snapshot_draft(&self) -> Location {
        self.engine.persistence.snapshot_draft(&self.engine.config)
    }

    /// Saves with everyone waiting. No job may be saving meanwhile.
    pub fn save(&mut self) -> io::Result<()> {
        let point = self.engine.replication_point();
        self.with_persistence(|persistence, env| persistence.save(env, point))
    }

    pub fn start_save(&mut self) -> io::Result<()> {
        let point = self.engine.replication_point();
        self.start_save_as(point, self.engine.config.rdb_version)
    }

    fn start_save_as(
        &mut self,
        point: Option<ReplicationPoint>,
        version: RdbVersion,
    ) -> io::Result<()> {
        let setup = self.child_setup(Job::Save.process_title());
        self.with_persistence(|persistence, env| persistence.start_save(env, setup, point, version))
    }

    /// It must not be called within a transaction or a script.
    pub fn start_rewrite(&mut self) -> io::Result<()> {
        let prepared = self.with_persistence(Persistence::prepare_rewrite)?;
        let setup = self.child_setup(Job::Rewrite.process_title());
        self.with_persistence(|persistence, env| persistence.start_rewrite(env, setup, prepared))
    }

    fn rewrite_if_due(&mut self) {
        if self.engine.shutdown.is_done() {
            return;
        }
        if self.with_persistence(|persistence, env| persistence.is_rewrite_due(env)) {
            // A failure has been logged, and is tried again later.
            let _ = self.start_rewrite();
        }
    }

    /// Does a slice of a snapshot that has no child to do it, and lets in the writers who waited.
    #[inline]
    pub fn advance_forkless_snapshot(&mut self) {
        let persistence = &self.engine.persistence;
        if persistence.has_job() && !persistence.has_child() {
            self.poll_job();
        }
        if self.engine.clients.pause.waits_for_snapshot() && !self.db.is_snapshot_behind() {
            self.engine.clients.pause.end_wait_for_snapshot();
        }
    }

    pub fn poll_job(&mut self) {
        self.with_persistence(Persistence::poll_job);
    }

    /// Stops the job if it is one of `jobs`.
    pub fn cancel_job(&mut self, jobs: &[Job]) {
        self.with_persistence(|persistence, env| persistence.cancel_job(env, jobs));
    }
}

/// Snapshots for replicas.
impl Core<'_> {
    pub fn start_snapshot_file(
        &mut self,
        point: ReplicationPoint,
        version: RdbVersion,
    ) -> io::Result<()> {
        self.start_save_as(Some(point), version)
    }

    pub fn start_snapshot_transfer(
        &mut self,
        point: ReplicationPoint,
        version: RdbVersion,
    ) -> io::Result<Box<dyn PipeReader>> {
        let setup = self.child_setup(Job::Transfer.process_title());
        self.with_persistence(|persistence, env| {
            persistence.start_transfer(env, setup, point, version)
        })
    }

    pub fn snapshot_in_memory(
        &mut self,
        point: ReplicationPoint,
        version: RdbVersion,
        with_keys: bool,
        with_functions: bool,
    ) -> io::Result<Vec<u8>> {
        self.with_persistence(|_, env| {
            persistence::snapshot_in_memory(env, point, version, with_keys, with_functions)
        })
    }

    pub fn cancel_snapshot_job(&mut self) {
        self.cancel_job(&[Job::Save, Job::Transfer]);
    }
}
