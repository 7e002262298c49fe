//! Switching the AOF on and off, and replacing its files with a fresh base.

use std::io;

use super::{Job, Phase};
use crate::config::Config;
use crate::engine::Core;
use crate::persistence::aof::{self, Folder, Sequel};
use crate::persistence::files::{self, Draft};
use crate::persistence::rdb::Snapshot;
use crate::sys::disk::Location;
use crate::sys::fork::Ending;

/// After this many failures in a row, automatic rewrites slow down: each one adds a file.
const TOLERATED_FAILURES: u32 = 3;
const MINUTE_MILLIS: u64 = 60_000;

impl Core<'_> {
    /// Carries on with the files that have just been loaded, or creates the first.
    pub(super) fn open_log(&mut self, mut folder: Folder) -> io::Result<()> {
        if folder.files().is_empty() {
            log::info!("There is no AOF yet, so a first base is written");
            self.write_base(folder.base_draft(), &mut || ())?;
            folder.install_base(self.engine.config.aof_use_rdb_preamble, Sequel::Nothing)?;
        }
        self.append_to(folder.continue_increment()?)?;
        let log = &mut self.engine.storage.log;
        (log.size_after_rewrite, log.size) = folder.sizes();
        log.folder = Some(folder);
        log.turn_on();
        self.remove_history();
        Ok(())
    }

    /// Follows a reload of the AOF, which may have changed the data and cut the last file.
    pub(super) fn reopen_log(&mut self) -> io::Result<()> {
        match self.engine.storage.log.phase {
            Phase::Off => {}
            Phase::Starting => self.restart_log(),
            Phase::On => {
                if self.engine.storage.job() == Some(Job::Rewrite) {
                    self.cancel_child();
                    self.engine.storage.rewrites.is_scheduled = true;
                }
                self.open_log(self.create_log_folder()?)?;
            }
        }
        Ok(())
    }

    /// The folder that the configuration names now, locked.
    pub(super) fn create_log_folder(&self) -> io::Result<Folder> {
        Folder::create(&self.engine.config, self.engine.storage.log.folder.as_ref())
    }

    pub(super) fn reconfigure_log(&mut self, old: &Config) -> io::Result<()> {
        let (config, log) = (&self.engine.config, &self.engine.storage.log);
        let has_moved = log
            .folder
            .as_ref()
            .is_some_and(|folder| !folder.is_in(&*config.dir));
        if config.appendonly && (has_moved || (!old.appendonly && log.phase == Phase::Off)) {
            // This comes first, so that a refusal leaves the present AOF as it is.
            let folder = self.create_log_folder()?;
            self.stop_log();
            self.engine.storage.log.folder = Some(folder);
        } else if has_moved {
            self.stop_log();
        }
        self.follow_appendonly();
        if self.engine.storage.log.phase == Phase::On {
            self.remove_history();
        }
        Ok(())
    }

    pub fn follow_appendonly(&mut self) {
        match (self.engine.config.appendonly, self.engine.storage.log.phase) {
            (true, Phase::Off) => {
                log::info!("AOF background was scheduled: a rewrite starts as soon as it can");
                self.restart_log();
            }
            (false, Phase::Starting | Phase::On) => self.stop_log(),
            (false, Phase::Off) => self.release_idle_folder(),
            _ => {}
        }
    }

    /// Closes the AOF. If `appendonly` is still on, the next tick starts it afresh from the data in
    /// memory, which is what a replica needs around a full sync.
    pub fn stop_log(&mut self) {
        if self.engine.storage.log.phase == Phase::On {
            let _ = self.sync_log();
        }
        if self.engine.storage.job() == Some(Job::Rewrite) {
            self.cancel_child();
        }
        self.stop_appending();
        let storage = &mut self.engine.storage;
        storage.log.phase = Phase::Off;
        storage.log.error = None;
        storage.log.is_recovering = false;
        storage.rewrites.is_scheduled = false;
        self.release_idle_folder();
        self.refresh_disk_error();
    }

    /// Lets another process have an AOF that we no longer write.
    fn release_idle_folder(&mut self) {
        let storage = &mut self.engine.storage;
        if !self.engine.config.appendonly
            && storage.log.phase == Phase::Off
            && storage.job() != Some(Job::Rewrite)
        {
            storage.log.folder = None;
        }
    }

    /// Declares the files out of date. The rewrite starts between commands, never within a transaction.
    pub(super) fn restart_log(&mut self) {
        if self.engine.storage.job() == Some(Job::Rewrite) {
            self.cancel_child();
        }
        self.stop_appending();
        self.engine.storage.log.phase = Phase::Starting;
        self.engine.storage.rewrites.is_scheduled = true;
    }

    pub(super) fn rewrite_if_due(&mut self) {
        let (now, next_rewrite) = (self.engine.clock.millis(), self.next_rewrite());
        let (storage, config) = (&mut self.engine.storage, &self.engine.config);
        let (log, rewrites) = (&mut storage.log, &storage.rewrites);
        let growth = (log.size * 100 / log.size_after_rewrite.max(1)).saturating_sub(100);
        let has_grown = log.phase == Phase::On
            && log.error.is_none()
            && log.size > config.auto_aof_rewrite_min_size as u64
            && (1..=growth).contains(&config.auto_aof_rewrite_percentage);
        if !(has_grown || rewrites.is_scheduled)
            || storage.child.is_some()
            || self.engine.shutdown.is_done
        {
            return;
        }
        if now >= next_rewrite {
            if has_grown {
                log::info!("The AOF has grown by {growth}%, so a rewrite is due");
            }
            let _ = self.start_rewrite();
        } else if let failures @ TOLERATED_FAILURES.. = rewrites.failures_in_a_row
            && std::mem::replace(&mut log.announced_retry, next_rewrite) != next_rewrite
        {
            let seconds = (next_rewrite - now).div_ceil(1000);
            log::warn!(
                "{failures} failed AOF rewrites in a row triggered the limit; the next is in {seconds} s"
            );
        }
    }

    /// The millisecond before which no rewrite starts unasked.
    fn next_rewrite(&self) -> u64 {
        let rewrites = &self.engine.storage.rewrites;
        let rest = match rewrites.failures_in_a_row {
            0 => return 0,
            1..TOLERATED_FAILURES => 100,
            _ if rewrites.is_scheduled => 5000,
            failures => MINUTE_MILLIS * (1 << (failures - TOLERATED_FAILURES).min(6)).min(60),
        };
        rewrites.failed_at + rest
    }

    /// It must not be called within a transaction or a script.
    pub fn start_rewrite(&mut self) -> io::Result<()> {
        self.check_may_fork()?;
        self.check_log_files(self.engine.storage.log.written());
        self.engine.storage.rewrites.is_scheduled = false;
        self.engine.stats.rewrites += 1;
        self.fork_rewrite().inspect_err(|error| {
            log::warn!("The AOF rewrite did not start: {error}");
            self.end_rewrite(Ending::Failed);
        })
    }

    fn fork_rewrite(&mut self) -> io::Result<()> {
        let phase = self.engine.storage.log.phase;
        if phase == Phase::On {
            // Only the last file may ever be found cut short, so this one must be whole first.
            self.sync_log()?;
            let increment = self.engine.storage.log.held_folder()?.add_increment()?;
            self.append_to(increment)?;
        } else {
            let folder = self.create_log_folder()?;
            let folder = self.engine.storage.log.folder.insert(folder);
            if phase == Phase::Starting {
                let increment = folder.add_provisional_increment()?;
                self.append_to(increment)?;
            }
        }
        let log = &mut self.engine.storage.log;
        log.next_base_is_snapshot = self.engine.config.aof_use_rdb_preamble;
        let draft = log.held_folder()?.base_draft();
        let child = self.start_child(Job::Rewrite, None, |core, after_key| {
            core.write_base(draft.clone(), after_key)
        })?;
        child.draft = Some(draft);
        log::info!("Child {} is rewriting the AOF", child.id());
        Ok(())
    }

    pub(super) fn write_base(
        &self,
        location: Location,
        after_key: &mut dyn FnMut(),
    ) -> io::Result<()> {
        let (snapshot, config) = (
            Snapshot {
                is_aof_base: true,
                ..self.snapshot()
            },
            &self.engine.config,
        );
        let mut draft = Draft::create(location, config.aof_rewrite_incremental_fsync)?;
        if config.aof_use_rdb_preamble {
            snapshot.write(&mut draft, after_key)?;
        } else {
            aof::commands::write(&snapshot, &mut draft, after_key)?;
        }
        draft.keep()
    }

    pub(super) fn end_rewrite(&mut self, ending: Ending) {
        let is_installed = ending == Ending::Succeeded
            && self
                .install_base()
                .inspect_err(|error| log::warn!("{error}"))
                .is_ok();
        if is_installed {
            log::info!("The rewritten AOF is in place");
            self.engine.storage.rewrites.failures_in_a_row = 0;
            self.remove_history();
        } else {
            self.abandon_rewrite(ending);
        }
        self.release_idle_folder();
    }

    fn abandon_rewrite(&mut self, ending: Ending) {
        let storage = &mut self.engine.storage;
        let is_starting = storage.log.phase == Phase::Starting;
        if let Some(folder) = &storage.log.folder {
            files::remove(&folder.base_draft(), &mut storage.closer);
            if is_starting {
                log::info!("Removing the temp incr aof file, which has no base");
                files::remove(&folder.provisional_increment(), &mut storage.closer);
            }
        }
        if ending != Ending::Cancelled {
            storage.rewrites.note_failure(self.engine.clock.millis());
            self.note_failed_recovery();
        }
        if is_starting {
            self.restart_log();
        }
    }

    fn install_base(&mut self) -> io::Result<()> {
        let sequel = match self.engine.storage.log.phase {
            Phase::Off => Sequel::Nothing,
            Phase::On => Sequel::LastIncrement,
            Phase::Starting => self.sync_log().map(|()| Sequel::ProvisionalIncrement)?,
        };
        let (started, log) = (self.engine.clock.tick(), &mut self.engine.storage.log);
        let is_snapshot = log.next_base_is_snapshot;
        let folder = log.held_folder()?;
        folder.install_base(is_snapshot, sequel)?;
        log.size = folder.sizes().1;
        log.size_after_rewrite = log.size;
        if log.phase == Phase::Starting {
            log.turn_on();
        }
        let nanos = self.engine.clock.tick() - started;
        self.engine.note_latency("aof-rename", nanos);
        Ok(())
    }

    fn remove_history(&mut self) {
        let storage = &mut self.engine.storage;
        if !self.engine.config.aof_disable_auto_gc
            && let Some(folder) = &mut storage.log.folder
            && let Err(error) = folder.remove_history(&mut storage.closer)
        {
            log::warn!("{error}");
        }
    }
}
