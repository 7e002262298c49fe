//! A job in a child process: starting it, and following its progress.

use std::io::{self, Write};
use std::time::Duration;

use super::{Background, Job, Runner};
use crate::persistence::env::Subject;
use crate::persistence::key_delay::KeyDelay;
use crate::persistence::status::JobProgress;
use crate::persistence::{Env, Event, Persistence, Snapshot};
use crate::sys::clock::{Clock, Instant};
use crate::sys::describe;
use crate::sys::fork::{self, ChildSetup, Ending};
use crate::sys::pipe::{PipeReader, PipeWriter};

const REPORT_INTERVAL: Duration = Duration::from_secs(1);
const KEYS_PER_CLOCK_READ: u64 = 1024;
/// A report is two numbers: the keys done, and the bytes copied.
const REPORT_LEN: usize = 2 * size_of::<u64>();
const REPORT_PIPE_CAPACITY: usize = 64 << 10;

pub struct Child {
    process: Box<dyn fork::Child>,
    progress: JobProgress,
    reported_at: Option<Instant>,
    reports: Box<dyn PipeReader>,
    /// What has been read from `reports` and is not a whole report yet.
    received: Vec<u8>,
}

impl Child {
    pub fn id(&self) -> u32 {
        self.process.id()
    }

    pub fn progress(&self, now: Instant) -> JobProgress {
        JobProgress {
            report_age: now - self.reported_at.unwrap_or(now),
            ..self.progress
        }
    }

    /// How it ended, if it has.
    pub fn poll(&mut self, now: Instant) -> Option<Ending> {
        let ending = self.process.poll();
        self.read_reports(now);
        ending
    }

    pub fn kill(&mut self) {
        self.process.kill();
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
    /// Runs `work` in a child, whose id it gives. `work` is given the snapshot, the child's id,
    /// and a function to call after each key.
    pub(in crate::persistence) fn start_child(
        &mut self,
        env: &mut Env,
        job: Job,
        mut setup: ChildSetup,
        subject: Subject,
        mut work: impl FnMut(&Snapshot, u32, &mut dyn FnMut()) -> io::Result<()>,
    ) -> io::Result<(u32, &mut Background)> {
        let (reports, mut pipe) = self.world.pipe(REPORT_PIPE_CAPACITY).map_err(cannot_fork)?;
        pipe.set_nonblocking()?;
        setup.to_close.extend(reports.descriptor());

        #[cfg(test)]
        if let Some(witness) = &self.witness {
            witness.job_starts(job, crate::config::SnapshotMethod::Fork, env);
        }
        let started = env.clock.tick();
        let now = env.clock.unix_millis();
        let snapshot = subject.snapshot(env.keyspace, (env.libraries)(), env.config, now);
        let mut reporter = Reporter {
            pipe,
            clock: env.clock,
            key_delay: KeyDelay::new(&self.world, env.config.rdb_key_save_delay),
            keys_done: 0,
            next_report: Instant::START,
        };
        let spawned = self.world.spawn_child(&setup, &mut |id| {
            let outcome = work(&snapshot, id, &mut || reporter.count_key());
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
        let id = process.id();
        let child = Child {
            process,
            progress: JobProgress {
                keys: env.keyspace.key_count() as u64,
                ..JobProgress::default()
            },
            reported_at: None,
            reports,
            received: Vec::new(),
        };
        Ok((id, self.begin_job(env, job, Runner::Child(child))))
    }
}
