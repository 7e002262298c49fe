//! Replacing the AOF's files with a fresh base, and deciding when.

use std::io;
use std::time::Duration;

use super::aof::{Folder, Sequel};
use super::append::Phase;
use super::attempts::Attempts;
use super::background::Destination;
use super::env::Subject;
use super::files::{self, Draft};
use super::{Env, Event, Job, Persistence, Snapshot};
use crate::config::Config;
use crate::sys::clock::Instant;
use crate::sys::disk::Location;
use crate::sys::fork::{ChildSetup, Ending};

/// After this many failures in a row, automatic rewrites slow down: each one adds a file.
const TOLERATED_FAILURES: u32 = 3;
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(100);
const SCHEDULED_RETRY_DELAY: Duration = Duration::from_secs(5);
const MINUTE: Duration = Duration::from_secs(60);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(super) struct Rewrites {
    pub attempts: Attempts,
    /// The form of the base that is being written.
    base_is_snapshot: bool,
    /// The last delayed rewrite that has been logged.
    announced_retry: Instant,
}

/// Shows that the files are ready for a rewrite, and names the file that it is to write.
#[must_use]
pub struct PreparedRewrite(Location);

impl Rewrites {
    /// No rewrite starts unasked before this.
    fn next_retry(&self) -> Instant {
        let delay = match self.attempts.failures_in_a_row {
            0 => return Instant::START,
            1..TOLERATED_FAILURES => FIRST_RETRY_DELAY,
            _ if self.attempts.is_scheduled => SCHEDULED_RETRY_DELAY,
            failures => {
                let minutes = 2u32.saturating_pow(failures - TOLERATED_FAILURES);
                (MINUTE * minutes).min(LONGEST_RETRY_DELAY)
            }
        };
        self.attempts.failed_at + delay
    }

    /// Whether failures hold the next rewrite back. A long wait is logged, once.
    fn must_wait(&mut self, now: Instant) -> bool {
        let retry = self.next_retry();
        if now >= retry {
            return false;
        }
        let failures = self.attempts.failures_in_a_row;
        if failures >= TOLERATED_FAILURES && self.announced_retry != retry {
            self.announced_retry = retry;
            let seconds = (retry - now).as_millis().div_ceil(1000);
            log::warn!(
                "{failures} failed AOF rewrites in a row triggered the limit; the next is in {seconds} s"
            );
        }
        true
    }
}

impl Persistence {
    /// Makes a rewrite due as soon as no other job runs.
    pub fn schedule_rewrite(&mut self) {
        self.rewrites.attempts.is_scheduled = true;
    }

    #[inline]
    pub fn is_rewrite_scheduled(&self) -> bool {
        self.rewrites.attempts.is_scheduled
    }

    /// Whether to start a rewrite now. It logs why, or why not yet.
    pub fn is_rewrite_due(&mut self, env: &Env) -> bool {
        let growth = self.growth_beyond_limit(env.config);
        let is_wanted = growth.is_some() || self.is_rewrite_scheduled();
        if !is_wanted || self.has_job() || self.rewrites.must_wait(env.clock.now()) {
            return false;
        }
        if let Some(percent) = growth {
            log::info!("The AOF has grown by {percent}%, so a rewrite is due");
        }
        true
    }

    /// The percentage by which the AOF has grown, if that calls for a rewrite.
    fn growth_beyond_limit(&self, config: &Config) -> Option<u64> {
        let aof = &self.aof;
        let limit = config.auto_aof_rewrite_percentage;
        let is_healthy = aof.phase == Phase::On && aof.error.is_none();
        if !is_healthy || limit == 0 || aof.size <= config.auto_aof_rewrite_min_size as u64 {
            return None;
        }
        let percent = (aof.size * 100 / aof.size_after_rewrite.max(1)).saturating_sub(100);
        (percent >= limit).then_some(percent)
    }

    /// The first half of starting a rewrite, which `start_rewrite` must follow at once. It may
    /// change our `descriptors`, so a child's setup is made between the two. It must not be called
    /// within a transaction or a script.
    pub fn prepare_rewrite(&mut self, env: &mut Env) -> io::Result<PreparedRewrite> {
        self.check_no_job()?;
        self.check_aof_files(env, self.aof.written_offset());
        self.rewrites.attempts.is_scheduled = false;
        self.counters.rewrites += 1;
        match self.begin_increment(env) {
            Ok(draft) => Ok(PreparedRewrite(draft)),
            Err(error) => {
                self.note_failed_start(env, &error);
                Err(error)
            }
        }
    }

    /// Opens the file for the commands that run during the rewrite. Gives the place for the base.
    fn begin_increment(&mut self, env: &mut Env) -> io::Result<Location> {
        match self.aof.phase {
            Phase::Off => self.aof.folder = Some(self.create_aof_folder(env.config)?),
            Phase::Starting => {
                self.aof.folder = Some(self.create_aof_folder(env.config)?);
                let increment = self.aof.held_folder()?.add_provisional_increment()?;
                self.aof.append_to(increment)?;
            }
            Phase::On => {
                // Only the last file may ever be found cut short, so this one must be whole first.
                self.sync_aof(env)?;
                let increment = self.aof.held_folder()?.add_increment()?;
                self.aof.append_to(increment)?;
            }
        }
        Ok(self.aof.held_folder()?.base_draft())
    }

    pub fn start_rewrite(
        &mut self,
        env: &mut Env,
        setup: ChildSetup,
        PreparedRewrite(draft): PreparedRewrite,
    ) -> io::Result<()> {
        self.rewrites.base_is_snapshot = env.config.aof_use_rdb_preamble;
        if !self.forks(env.config) {
            let destination = match create_base(env.config, draft.clone()) {
                Ok(file) => Destination::Kept(file.unguarded()),
                Err(error) => Destination::Unavailable(error),
            };
            let writer = env.snapshot(Subject::AofBase).writer();
            let background = self.start_forkless(env, Job::Rewrite, writer, destination);
            background.draft = Some(draft);
            return Ok(());
        }
        let write = |base: &Snapshot, _, after_key: &mut dyn FnMut()| {
            write_base(base, draft.clone(), after_key)
        };
        match self.start_child(env, Job::Rewrite, setup, Subject::AofBase, write) {
            Ok((id, background)) => {
                log::info!("Child {id} is rewriting the AOF");
                background.draft = Some(draft);
                Ok(())
            }
            Err(error) => {
                self.note_failed_start(env, &error);
                Err(error)
            }
        }
    }

    fn note_failed_start(&mut self, env: &mut Env, error: &io::Error) {
        log::warn!("The AOF rewrite did not start: {error}");
        self.end_rewrite(env, Ending::Failed);
    }

    pub(super) fn end_rewrite(&mut self, env: &mut Env, ending: Ending) {
        if ending != Ending::Succeeded {
            self.abandon_rewrite(env, ending);
        } else if let Err(error) = self.install_base(env) {
            log::warn!("{error}");
            self.abandon_rewrite(env, Ending::Failed);
        } else {
            log::info!("The rewritten AOF is in place");
            self.rewrites.attempts.note_success();
            self.remove_history(env.config);
        }
        self.release_idle_folder(env.config);
    }

    fn abandon_rewrite(&mut self, env: &mut Env, ending: Ending) {
        let is_starting = self.aof.phase == Phase::Starting;
        if let Some(folder) = &self.aof.folder {
            files::remove(&folder.base_draft(), &mut self.closer);
            if is_starting {
                log::info!("Removing the temp incr aof file, which has no base");
                files::remove(&folder.provisional_increment(), &mut self.closer);
            }
        }
        if ending != Ending::Cancelled {
            self.rewrites.attempts.note_failure(env.clock.now());
            self.note_failed_recovery(env);
        }
        if is_starting {
            self.restart_aof(env);
        }
    }

    fn install_base(&mut self, env: &mut Env) -> io::Result<()> {
        let sequel = match self.aof.phase {
            Phase::Off => Sequel::Nothing,
            Phase::On => Sequel::LastIncrement,
            Phase::Starting => {
                self.sync_aof(env)?;
                Sequel::ProvisionalIncrement
            }
        };
        let started = env.clock.tick();
        let folder = self.aof.held_folder()?;
        folder.install_base(self.rewrites.base_is_snapshot, sequel)?;
        self.aof.size = folder.sizes().total;
        self.aof.size_after_rewrite = self.aof.size;
        if self.aof.phase == Phase::Starting {
            self.aof.turn_on();
        }
        let duration = env.clock.tick() - started;
        self.events
            .push_back(Event::Latency("aof-rename", duration));
        Ok(())
    }

    /// Removes the files that rewrites have replaced.
    pub(super) fn remove_history(&mut self, config: &Config) {
        if !config.aof_disable_auto_gc
            && let Some(folder) = &mut self.aof.folder
            && let Err(error) = folder.remove_history(&mut self.closer)
        {
            log::warn!("{error}");
        }
    }
}

/// Makes the data in memory the folder's only file, with everyone waiting.
pub(super) fn rewrite_in_foreground(env: &Env, folder: &mut Folder) -> io::Result<()> {
    write_base(
        &env.snapshot(Subject::AofBase),
        folder.base_draft(),
        &mut || (),
    )?;
    folder.install_base(env.config.aof_use_rdb_preamble, Sequel::Nothing)
}

fn create_base(config: &Config, location: Location) -> io::Result<Draft> {
    Draft::create(location, config.aof_rewrite_incremental_fsync)
}

fn write_base(base: &Snapshot, location: Location, after_key: &mut dyn FnMut()) -> io::Result<()> {
    let mut draft = create_base(base.config, location)?;
    base.write(&mut draft, after_key)?;
    draft.keep()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn delay_after(failures: u32, is_scheduled: bool) -> Duration {
        let mut rewrites = Rewrites::default();
        rewrites.attempts.failures_in_a_row = failures;
        rewrites.attempts.is_scheduled = is_scheduled;
        rewrites.next_retry() - Instant::START
    }

    #[test]
    fn automatic_rewrites_back_off_up_to_an_hour() {
        let failures = [0, 1, 2, 3, 4, 8, 9, u32::MAX];
        let millis = failures.map(|count| delay_after(count, false).as_millis());
        let expected = [
            0, 100, 100, 60_000, 120_000, 1_920_000, 3_600_000, 3_600_000,
        ];
        assert_eq!(millis, expected);
    }

    #[test]
    fn a_scheduled_rewrite_never_waits_long() {
        assert_eq!(delay_after(u32::MAX, true), Duration::from_secs(5));
    }
}
