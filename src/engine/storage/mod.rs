//! Decides when data is loaded and saved. The files themselves are the business of `persistence`.

mod append;
mod child;
mod load;
mod recovery;
mod replay;
mod rewrite;
mod save;

pub use append::{Log, Phase};
pub use child::{Child, Job};
pub use load::Progress;

use super::{Core, Error};
use crate::config::{Config, ShutdownFlags};
use crate::persistence::migration::Links;
use crate::persistence::rdb::{Loaded, ReplicationPoint};
use crate::sys::clock::Clock;
use crate::sys::worker::Worker;

const SAVE_FAILED: Error = Error::new(
    "MISCONF Redis is configured to save RDB snapshots, but the last one failed, and stop-writes-on-bgsave-error \
    refuses writes until one succeeds. The server's log has the cause.",
);

pub struct Storage {
    /// The one child that may be running.
    pub child: Option<Child>,
    pub saves: Attempts,
    pub rewrites: Attempts,
    /// The Unix second and the count of changes at the last good save.
    pub saved_at: i64,
    saved_changes: u64,
    /// The same moment on the engine's own clock, so that steps of the wall clock delay no save.
    saved_at_millis: u64,
    pub log: Log,
    pub progress: Progress,
    /// The counts of the last snapshot loaded.
    pub last_load: Loaded,
    /// Where the snapshot that was loaded at start-up stood in a replication stream.
    pub loaded_point: Option<ReplicationPoint>,
    pub migration_links: Links,
    /// `DEBUG SET-SKIP-CHECKSUM-VALIDATION 1`.
    pub skips_checksums: bool,
    /// Closes removed files, which is when their blocks are freed.
    closer: Worker,
}

/// The record of one kind of background job.
#[derive(Default)]
pub struct Attempts {
    /// It is to start as soon as no other child runs.
    pub is_scheduled: bool,
    pub failures_in_a_row: u32,
    pub last_seconds: Option<u64>,
    pub last_copied_bytes: u64,
    /// In milliseconds of the engine's clock.
    failed_at: u64,
}

impl Attempts {
    fn note_failure(&mut self, millis: u64) {
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        self.failed_at = millis;
    }
}

impl Storage {
    pub fn new(clock: &Clock) -> Self {
        Self {
            child: None,
            saves: Attempts::default(),
            rewrites: Attempts::default(),
            saved_at: clock.unix_seconds(),
            saved_changes: 0,
            saved_at_millis: clock.millis(),
            log: Log::default(),
            progress: Progress::default(),
            last_load: Loaded::default(),
            loaded_point: None,
            migration_links: Links::default(),
            skips_checksums: false,
            closer: Worker::new("respd-close"),
        }
    }

    pub fn job(&self) -> Option<Job> {
        self.child.as_ref().map(|child| child.job)
    }
}

impl Core<'_> {
    /// The source of every library of functions, for saving.
    fn library_sources(&self) -> Vec<&[u8]> {
        self.engine.scripts.libraries.sources()
    }

    /// Takes all of a snapshot's libraries, or none.
    fn load_libraries(&mut self, loaded: &mut Loaded) -> Result<(), String> {
        let (sources, limits) = (
            std::mem::take(&mut loaded.libraries),
            self.engine.library_limits(true),
        );
        let outcome = self
            .engine
            .scripts
            .libraries
            .restore(&sources, loaded.merges, limits);
        outcome.map_err(|error| format!("Failed loading a library: {}", Error::from(error)))
    }

    pub(super) fn forget_libraries(&mut self) {
        self.engine.scripts.libraries = Default::default();
    }

    pub(super) fn storage_tick(&mut self) {
        self.engine
            .storage
            .migration_links
            .close_idle(self.engine.clock.millis());
        self.watch_child();
        self.follow_appendonly();
        self.check_log_files(self.engine.storage.log.written());
        self.rewrite_if_due();
        self.save_if_due();
    }

    #[inline]
    pub(super) fn storage_before_replies(&mut self) {
        if self.engine.effects.aof.is_some() {
            let started = self.engine.clock.tick();
            self.write_log();
            self.engine.stats.log_nanos += self.engine.clock.tick() - started;
        }
        if self.engine.storage.rewrites.is_scheduled && !self.engine.calls.is_nested() {
            self.rewrite_if_due();
        }
    }

    pub(super) fn storage_reconfigure(&mut self, old: &Config) -> Result<(), String> {
        // During a load the change waits for the next tick.
        if !self.engine.calls.is_nested() {
            self.reconfigure_log(old)
                .map_err(|error| error.to_string())?;
        }
        self.refresh_disk_error();
        Ok(())
    }

    /// Says whether the server may exit.
    pub(super) fn storage_before_exit(&mut self, flags: ShutdownFlags) -> bool {
        let may_exit = self.persist_before_exit(flags);
        if may_exit {
            // The next server may start as soon as our port closes, which is before the process ends.
            self.stop_appending();
            self.engine.storage.log.folder = None;
        }
        may_exit
    }

    fn persist_before_exit(&mut self, flags: ShutdownFlags) -> bool {
        let is_forced = flags.contains(ShutdownFlags::FORCE);
        let verdict = if is_forced {
            "exiting all the same"
        } else {
            "can't exit"
        };
        // During a load or a script, memory may hold only part of what belongs together.
        if !self.engine.status.loading && self.engine.status.busy.is_none() {
            self.check_log_files(self.engine.storage.log.written());
            if self.engine.storage.log.is_recovering
                && let Err(error) = self.recover_log_now()
            {
                log::warn!("{error}");
            }
        }
        if self.engine.storage.log.phase == Phase::Starting && !self.engine.status.loading {
            log::warn!(
                "Writing initial AOF, {verdict}: the files on disk do not hold the data yet"
            );
            if !is_forced {
                return false;
            }
        }
        self.cancel_child();
        let is_log_safe = self.sync_log_before_exit();
        let saves = flags.contains(ShutdownFlags::SAVE)
            || (!flags.contains(ShutdownFlags::NOSAVE) && !self.engine.config.save.is_empty());
        if saves {
            log::info!("Saving a last snapshot");
            if self.save().is_err() {
                log::warn!("Error trying to save the DB, {verdict}");
                return is_forced;
            }
        }
        is_log_safe || is_forced
    }

    fn refresh_disk_error(&mut self) {
        let log_error = self.engine.storage.log.error.as_ref();
        self.engine.status.disk_error = match log_error {
            Some(cause) => Some(format!("MISCONF Errors writing to the AOF file: {cause}").into()),
            None => self.is_stopped_by_failed_save().then_some(SAVE_FAILED),
        };
    }
}
