//! The child process: starting it, following its progress, and acting on its end.

use std::io::{self, Write};
use std::time::Duration;

use super::key_delay::KeyDelay;
use super::status::ChildProgress;
use super::{Env, Event, Persistence, files};
use crate::sys::clock::{Clock, Instant};
use crate::sys::describe;
use crate::sys::disk::Location;
use crate::sys::fork::{self, ChildSetup, Ending};
use crate::sys::pipe::{PipeReader, PipeWriter};

const REPORT_INTERVAL: Duration = Duration::from_secs(1);
const KEYS_PER_CLOCK_READ: u64 = 1024;
/// A report is two numbers: the keys done, and the bytes copied.
const REPORT_LEN: usize = 2 * size_of::<u64>();
const REPORT_PIPE_CAPACITY: usize = 64 << 10;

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

pub(super) struct Child {
    pub job: Job,
    pub started_at: Instant,
    /// The keyspace's count of changes when it started.
    pub changes: u64,
    /// The file to remove if it fails.
    pub draft: Option<Location>,
    process: Box<dyn fork::Child>,
    progress: ChildProgress,
    reported_at: Option<Instant>,
    reports: Box<dyn PipeReader>,
    /// What has been read from `reports` and is not a whole report yet.
    received: Vec<u8>,
}

impl Child {
    pub fn id(&self) -> u32 {
        self.process.id()
    }

    pub fn progress(&self, now: Instant) -> ChildProgress {
        ChildProgress {
            report_age: now - self.reported_at.unwrap_or(now),
            ..self.progress
        }
    }

    fn read_reports(&mut self, now: Instant) {
        loop {
            self.received.reserve(REPORT_LEN);
            if !matches!(self.reports.read_into(&mut self.received), Ok(1..)) {
                break;
            }
        }
        let (numbers, _) = self.received.as_chunks();
        let (reports, _) = numbers.as_chunks();
        let progress = &mut self.progress;
        for &[keys_done, copied_bytes] in reports {
            progress.keys_done = u64::from_ne_bytes(keys_done);
            progress.copied_bytes = u64::from_ne_bytes(copied_bytes);
            progress.peak_copied_bytes = progress.peak_copied_bytes.max(progress.copied_bytes);
            self.reported_at = Some(now);
        }
        let consumed = reports.len() * REPORT_LEN;
        self.received.drain(..consumed);
    }
}

/// The child's end of the pipe on which it reports.
struct Reporter<'a> {
    pipe: Box<dyn PipeWriter>,
    clock: &'a mut Clock,
    key_delay: KeyDelay,
    keys_done: u64,
    next_report: Instant,
}

impl Reporter<'_> {
    #[inline]
    fn count_key(&mut self) {
        self.key_delay.pause();
        self.keys_done += 1;
        if self.keys_done.is_multiple_of(KEYS_PER_CLOCK_READ)
            && self.clock.tick() >= self.next_report
        {
            self.report();
        }
    }

    fn report(&mut self) {
        let started = self.clock.tick();
        // A simulated child is no process of its own, and copies nothing.
        let copied_bytes = if fork::is_child() {
            fork::copied_bytes()
        } else {
            0
        };
        let report = [self.keys_done, copied_bytes].map(u64::to_ne_bytes);
        // So short a write is atomic. If the pipe is full, the report is dropped.
        let _ = self.pipe.write(report.as_flattened());
        // Measuring walks the page tables, and may take no more than a hundredth of the time.
        let cost = self.clock.tick() - started;
        self.next_report = started + REPORT_INTERVAL.max(cost * 100);
    }
}

fn cannot_fork(error: io::Error) -> io::Error {
    io::Error::other(format!("Can't fork: {}", describe(&error)))
}

impl Persistence {
    /// While a child shares our pages, needless writes to them cost memory.
    #[inline]
    pub fn has_child(&self) -> bool {
        self.child.is_some()
    }

    pub fn job(&self) -> Option<Job> {
        self.child.as_ref().map(|child| child.job)
    }

    pub(super) fn check_may_fork(&self) -> io::Result<()> {
        if self.has_child() {
            return Err(io::Error::other("another child process is active"));
        }
        if !self.setup.can_fork {
            return Err(io::Error::other("an embedded server cannot fork; use SAVE"));
        }
        Ok(())
    }

    /// Runs `work` in a child. It is given the child's id, and a function to call after each key.
    pub(super) fn start_child(
        &mut self,
        env: &mut Env,
        job: Job,
        mut setup: ChildSetup,
        mut work: impl FnMut(u32, &mut dyn FnMut()) -> io::Result<()>,
    ) -> io::Result<&mut Child> {
        self.check_may_fork()?;
        let (reports, mut pipe) = self.world.pipe(REPORT_PIPE_CAPACITY).map_err(cannot_fork)?;
        pipe.set_nonblocking()?;
        setup.to_close.extend(reports.descriptor());

        let started = env.clock.tick();
        let mut reporter = Reporter {
            pipe,
            clock: env.clock,
            key_delay: KeyDelay::new(&self.world, env.config.rdb_key_save_delay),
            keys_done: 0,
            next_report: Instant::START,
        };
        let spawned = self.world.spawn_child(&setup, &mut |id| {
            let outcome = work(id, &mut || reporter.count_key());
            reporter.report();
            if let Err(error) = &outcome {
                log::warn!("{error}");
            }
            outcome.is_ok()
        });
        let process = spawned.map_err(cannot_fork)?;

        let now = env.clock.tick();
        self.counters.forks += 1;
        self.counters.latest_fork = now - started;
        self.events.push_back(Event::Latency("fork", now - started));
        Ok(self.child.insert(Child {
            job,
            started_at: now,
            changes: env.keyspace.dirty(),
            draft: None,
            process,
            progress: ChildProgress {
                keys: env.keyspace.key_count() as u64,
                ..ChildProgress::default()
            },
            reported_at: None,
            reports,
            received: Vec::new(),
        }))
    }

    /// Acts on the child's end, if that has come. Each tick does so, but anyone may ask sooner.
    pub fn poll_child(&mut self, env: &mut Env) {
        let Some(child) = &mut self.child else {
            return;
        };
        let ending = child.process.poll();
        child.read_reports(env.clock.now());
        if let Some(ending) = ending {
            self.end_child(env, ending);
        }
    }

    /// Stops the child if it is at one of `jobs`, and removes what it had written.
    pub fn cancel_child(&mut self, env: &mut Env, jobs: &[Job]) {
        let Some(child) = &mut self.child else {
            return;
        };
        if !jobs.contains(&child.job) {
            return;
        }
        log::info!(
            "Killing the {} child {}, whose work is no longer wanted",
            child.job.name(),
            child.id()
        );
        child.process.kill();
        self.end_child(env, Ending::Cancelled);
    }

    fn end_child(&mut self, env: &mut Env, ending: Ending) {
        let Some(child) = self.child.take() else {
            return;
        };
        let succeeded = ending == Ending::Succeeded;
        if !succeeded && let Some(draft) = &child.draft {
            files::remove(draft, &mut self.closer);
        }

        let attempts = match child.job {
            Job::Save | Job::Transfer => &mut self.saves.attempts,
            Job::Rewrite => &mut self.rewrites.attempts,
        };
        attempts.last_duration = Some(env.clock.now() - child.started_at);
        attempts.last_copied_bytes = child.progress.peak_copied_bytes;

        let job = child.job.name();
        let id = child.id();
        match ending {
            Ending::Succeeded => log::info!("The {job} child {id} has finished"),
            Ending::Failed => log::warn!("The {job} child {id} has failed"),
            Ending::Killed(signal) => {
                log::warn!("The {job} child {id} was killed by signal {signal}");
            }
            Ending::Cancelled => {}
        }

        match child.job {
            Job::Save => self.saves.end_background(env.clock, child.changes, ending),
            Job::Transfer => {}
            Job::Rewrite => self.end_rewrite(env, ending),
        }
        if child.job != Job::Rewrite {
            self.events
                .push_back(Event::SnapshotChildEnded { succeeded });
        }
    }
}
