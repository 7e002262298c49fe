//! The one job that may be running in the background, with or without a fork: following its
//! progress, and acting on its end.

mod child;
mod forkless;
mod helper;

use std::io;
use std::time::Duration;

pub(super) use helper::Destination;

use super::key_delay;
use super::snapshot::Writer;
use super::status::JobProgress;
use super::{Env, Event, Persistence, files};
use crate::config::{Config, SnapshotMethod};
use crate::sys::clock::Instant;
use crate::sys::disk::Location;
use crate::sys::fork::Ending;
use child::Child;
use forkless::Forkless;

/// A transfer is given up if writers wait for it, and its replicas have read nothing for so long.
const MAX_TRANSFER_STALL: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Job {
    /// A snapshot to `dbfilename`.
    Save,
    /// A snapshot to a pipe, for replicas.
    Transfer,
    /// A new base for the AOF.
    Rewrite,
}

impl Job {
    fn name(self) -> &'static str {
        match self {
            Self::Save => "snapshot",
            Self::Transfer => "snapshot transfer",
            Self::Rewrite => "AOF rewrite",
        }
    }

    /// Redis's, which monitoring tools look for.
    pub fn process_title(self) -> &'static str {
        match self {
            Self::Save => "redis-rdb-bgsave",
            Self::Transfer => "redis-rdb-to-slaves",
            Self::Rewrite => "redis-aof-rewrite",
        }
    }
}

pub(super) struct Background {
    pub job: Job,
    pub started_at: Instant,
    /// The keyspace's count of changes when it started.
    changes: u64,
    /// The file to remove if it fails.
    pub draft: Option<Location>,
    runner: Runner,
}

enum Runner {
    Child(Child),
    Forkless(Box<Forkless>),
}

impl Background {
    pub fn method(&self) -> SnapshotMethod {
        match self.runner {
            Runner::Child(_) => SnapshotMethod::Fork,
            Runner::Forkless(_) => SnapshotMethod::Forkless,
        }
    }

    pub fn progress(&self, now: Instant) -> JobProgress {
        match &self.runner {
            Runner::Child(child) => child.progress(now),
            Runner::Forkless(forkless) => forkless.progress(),
        }
    }

    /// What the log calls it.
    fn title(&self) -> String {
        match &self.runner {
            Runner::Child(child) => format!("{} child {}", self.job.name(), child.id()),
            Runner::Forkless(_) => format!("forkless {}", self.job.name()),
        }
    }
}

impl Persistence {
    #[inline]
    pub fn has_job(&self) -> bool {
        self.background.is_some()
    }

    pub fn job(&self) -> Option<Job> {
        self.background.as_ref().map(|background| background.job)
    }

    /// While a child shares our pages, needless writes to them cost memory.
    #[inline]
    pub fn has_child(&self) -> bool {
        self.background
            .as_ref()
            .is_some_and(|background| matches!(background.runner, Runner::Child(_)))
    }

    #[inline]
    fn forkless(&self) -> Option<&Forkless> {
        match &self.background.as_ref()?.runner {
            Runner::Child(_) => None,
            Runner::Forkless(forkless) => Some(forkless),
        }
    }

    /// When a job without a fork needs `poll_job` to be called.
    #[inline]
    pub fn next_deadline(&self, now: Instant) -> Option<Instant> {
        Some(self.forkless()?.next_deadline(now))
    }

    /// The bytes of a transfer that wait in memory for replicas.
    pub fn transfer_memory(&self) -> usize {
        self.forkless().map_or(0, Forkless::unread_bytes)
    }

    pub(super) fn forks(&self, config: &Config) -> bool {
        self.setup.can_fork && config.bgsave_default_method == SnapshotMethod::Fork
    }

    pub(super) fn check_no_job(&self) -> io::Result<()> {
        if self.has_job() {
            return Err(io::Error::other("another background job is active"));
        }
        Ok(())
    }

    /// Starts a job whose moment is now, and which `poll_job` carries on.
    pub(super) fn start_forkless(
        &mut self,
        env: &mut Env,
        job: Job,
        writer: Box<dyn Writer>,
        destination: Destination,
    ) -> &mut Background {
        #[cfg(test)]
        if let Some(witness) = &self.witness {
            witness.job_starts(job, SnapshotMethod::Forkless, env);
        }
        let forkless = Forkless::start(
            env.keyspace,
            env.config.snapshot_piece_size,
            writer,
            destination,
            key_delay::mean(env.config.rdb_key_save_delay),
            env.clock.tick(),
        );
        log::info!("A forkless {} has started", job.name());
        self.begin_job(env, job, Runner::Forkless(Box::new(forkless)))
    }

    fn begin_job(&mut self, env: &Env, job: Job, runner: Runner) -> &mut Background {
        self.background.insert(Background {
            job,
            started_at: env.clock.now(),
            changes: env.keyspace.dirty(),
            draft: None,
            runner,
        })
    }

    /// Carries the job on, and acts on its end if that has come. Each tick does so, but anyone may
    /// ask sooner. It must not be called within a command.
    pub fn poll_job(&mut self, env: &mut Env) {
        let Some(background) = &mut self.background else {
            return;
        };
        let ending = match &mut background.runner {
            Runner::Child(child) => child.poll(env.clock.now()),
            Runner::Forkless(forkless) => {
                match forkless.advance(env.keyspace, &mut self.snapshot_worker, env.clock) {
                    Ok(true) => Some(Ending::Succeeded),
                    Ok(false) if is_hopeless(background.job, forkless, env) => {
                        log::warn!("Writes wait for a full sync whose replica has stopped reading");
                        Some(Ending::Failed)
                    }
                    Ok(false) => None,
                    Err(error) => {
                        log::warn!("{error}");
                        #[cfg(test)]
                        if let Some(witness) = &self.witness {
                            witness.job_fails(&error);
                        }
                        Some(Ending::Failed)
                    }
                }
            }
        };
        if let Some(ending) = ending {
            self.end_job(env, ending);
        }
    }

    /// Stops the job if it is one of `jobs`, and removes what it had written.
    pub fn cancel_job(&mut self, env: &mut Env, jobs: &[Job]) {
        let Some(background) = &mut self.background else {
            return;
        };
        if !jobs.contains(&background.job) {
            return;
        }
        log::info!(
            "Killing the {}, whose work is no longer wanted",
            background.title()
        );
        if let Runner::Child(child) = &mut background.runner {
            child.kill();
        }
        self.end_job(env, Ending::Cancelled);
    }

    fn end_job(&mut self, env: &mut Env, ending: Ending) {
        let Some(background) = self.background.take() else {
            return;
        };
        let now = env.clock.now();
        let job = background.job;
        let attempts = match job {
            Job::Save | Job::Transfer => &mut self.saves.attempts,
            Job::Rewrite => &mut self.rewrites.attempts,
        };
        attempts.last_duration = Some(now - background.started_at);
        attempts.last_copied_bytes = background.progress(now).peak_copied_bytes;
        attempts.last_method = Some(background.method());

        let title = background.title();
        match ending {
            Ending::Succeeded => log::info!("The {title} has finished"),
            Ending::Failed => log::warn!("The {title} has failed"),
            Ending::Killed(signal) => log::warn!("The {title} was killed by signal {signal}"),
            Ending::Cancelled => {}
        }

        if let Runner::Forkless(forkless) = background.runner {
            forkless.stop(env.keyspace, &mut self.snapshot_worker);
        }
        #[cfg(test)]
        if let Some(witness) = &self.witness {
            witness.job_ends(ending, background.draft.as_ref(), env);
        }
        let succeeded = ending == Ending::Succeeded;
        if !succeeded && let Some(draft) = &background.draft {
            files::remove(draft, &mut self.closer);
        }
        match job {
            Job::Save => self
                .saves
                .end_background(env.clock, background.changes, ending),
            Job::Transfer => {}
            Job::Rewrite => self.end_rewrite(env, ending),
        }
        if job != Job::Rewrite {
            self.events.push_back(Event::SnapshotEnded { succeeded });
        }
    }
}

fn is_hopeless(job: Job, forkless: &Forkless, env: &Env) -> bool {
    job == Job::Transfer
        && env.keyspace.is_snapshot_behind()
        && forkless.unread_bytes() > 0
        && forkless.stalled_for(env.clock.now()) > MAX_TRANSFER_STALL
}
