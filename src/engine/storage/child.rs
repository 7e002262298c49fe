//! The child process: starting it, following its progress, and acting on its end.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::time::{Duration, Instant};

use crate::engine::{Core, Hosting};
use crate::persistence::aof::Folder;
use crate::persistence::{files, pause_for_key};
use crate::sys::describe;
use crate::sys::disk::Location;
use crate::sys::fork::{self, Ending};

const REPORT_INTERVAL: Duration = Duration::from_secs(1);
const KEYS_PER_CLOCK_READ: u64 = 1024;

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
    fn process_title(self) -> &'static str {
        match self {
            Self::Save => "redis-rdb-bgsave",
            Self::Transfer => "redis-rdb-to-slaves",
            Self::Rewrite => "redis-aof-rewrite",
        }
    }
}

/// Times are in milliseconds of the engine's clock.
pub struct Child {
    pub job: Job,
    pub started_at: u64,
    pub keys: u64,
    pub keys_done: u64,
    /// The memory that the child no longer shares with us.
    pub copied_bytes: u64,
    pub peak_copied_bytes: u64,
    pub reported_at: Option<u64>,
    /// The count of changes when it started.
    pub(super) changes: u64,
    /// The file to remove if it fails.
    pub(super) draft: Option<Location>,
    process: fork::Child,
    reports: PipeReader,
}

/// The child's end of the pipe on which it reports.
struct Reporter {
    pipe: PipeWriter,
    key_delay: i64,
    keys_done: u64,
    next_report: Instant,
}

impl Reporter {
    #[inline]
    fn count_key(&mut self) {
        pause_for_key(self.key_delay);
        self.keys_done += 1;
        if self.keys_done.is_multiple_of(KEYS_PER_CLOCK_READ) && Instant::now() >= self.next_report
        {
            self.report();
        }
    }

    fn report(&mut self) {
        let started = Instant::now();
        // So short a write is atomic. If the pipe is full, the report is dropped.
        let _ = self.pipe.write(
            [self.keys_done, fork::copied_bytes()]
                .map(u64::to_ne_bytes)
                .as_flattened(),
        );
        // Measuring walks the page tables, and may take no more than a hundredth of the time.
        self.next_report = started + REPORT_INTERVAL.max(started.elapsed() * 100);
    }
}

impl Child {
    pub fn id(&self) -> u32 {
        self.process.id()
    }

    fn read_reports(&mut self, millis: u64) {
        let mut report = [[0; 8]; 2];
        while self.reports.read_exact(report.as_flattened_mut()).is_ok() {
            [self.keys_done, self.copied_bytes] = report.map(u64::from_ne_bytes);
            self.peak_copied_bytes = self.peak_copied_bytes.max(self.copied_bytes);
            self.reported_at = Some(millis);
        }
    }
}

impl Core<'_> {
    pub(super) fn check_may_fork(&self) -> io::Result<()> {
        match self.engine.storage.child {
            Some(_) => Err(io::Error::other("another child process is active")),
            None if self.engine.hosting == Hosting::Embedded => {
                Err(io::Error::other("an embedded server cannot fork; use SAVE"))
            }
            None => Ok(()),
        }
    }

    /// Runs `work` in a child, which has closed every socket, the AOF's lock and `also_closed`. It is
    /// given a function to call after each key.
    pub(super) fn start_child(
        &mut self,
        job: Job,
        also_closed: Option<RawFd>,
        work: impl FnOnce(&Core, &mut dyn FnMut()) -> io::Result<()>,
    ) -> io::Result<&mut Child> {
        self.check_may_fork()?;
        let cannot_fork = |error| io::Error::other(format!("Can't fork: {}", describe(&error)));
        let (reports, pipe) = io::pipe().map_err(cannot_fork)?;
        rustix::io::ioctl_fionbio(&reports, true)
            .and_then(|()| rustix::io::ioctl_fionbio(&pipe, true))?;
        let mut to_close = self.io.descriptors();
        to_close.extend(
            self.engine
                .storage
                .migration_links
                .descriptors()
                .chain(also_closed),
        );
        to_close.extend(
            self.engine
                .storage
                .log
                .folder
                .as_ref()
                .and_then(Folder::lock_descriptor),
        );
        to_close.push(reports.as_raw_fd());

        let key_delay = self.engine.config.rdb_key_save_delay;
        let mut reporter = Reporter {
            pipe,
            key_delay,
            keys_done: 0,
            next_report: Instant::now(),
        };
        let started = self.engine.clock.tick();
        let process = fork::Child::spawn(&to_close, || {
            self.engine.configure_child(job.process_title());
            let outcome = work(self, &mut || reporter.count_key());
            reporter.report();
            outcome.inspect_err(|error| log::warn!("{error}")).is_ok()
        })
        .map_err(cannot_fork)?;

        let engine = &mut *self.engine;
        let nanos = engine.clock.tick() - started;
        engine.stats.forks += 1;
        engine.stats.latest_fork_nanos = nanos;
        engine.note_latency("fork", nanos);
        engine.status.has_child = true;
        Ok(engine.storage.child.insert(Child {
            job,
            started_at: engine.clock.millis(),
            keys: self.db.key_count() as u64,
            keys_done: 0,
            copied_bytes: 0,
            peak_copied_bytes: 0,
            reported_at: None,
            changes: self.db.dirty(),
            draft: None,
            process,
            reports,
        }))
    }

    /// Acts on the child's end, if that has come. Each tick does so, but anyone may ask sooner.
    pub fn watch_child(&mut self) {
        let Some(child) = &mut self.engine.storage.child else {
            return;
        };
        let ending = child.process.poll();
        child.read_reports(self.engine.clock.millis());
        if let Some(ending) = ending {
            self.end_child(ending);
        }
    }

    /// Stops the child, if there is one, and removes what it had written.
    pub fn cancel_child(&mut self) {
        let Some(child) = &self.engine.storage.child else {
            return;
        };
        log::info!(
            "Killing the {} child {}, whose work is no longer wanted",
            child.job.name(),
            child.id()
        );
        child.process.kill();
        self.end_child(Ending::Cancelled);
    }

    fn end_child(&mut self, ending: Ending) {
        let storage = &mut self.engine.storage;
        let Some(child) = storage.child.take() else {
            return;
        };
        self.engine.status.has_child = false;
        if let Some(draft) = child.draft.as_ref().filter(|_| ending != Ending::Succeeded) {
            files::remove(draft, &mut storage.closer);
        }
        let attempts = if child.job == Job::Rewrite {
            &mut storage.rewrites
        } else {
            &mut storage.saves
        };
        attempts.last_seconds = Some((self.engine.clock.millis() - child.started_at) / 1000);
        attempts.last_copied_bytes = child.peak_copied_bytes;
        let (job, id) = (child.job.name(), child.id());
        match ending {
            Ending::Succeeded => log::info!("The {job} child {id} has finished"),
            Ending::Failed => log::warn!("The {job} child {id} has failed"),
            Ending::Killed(signal) => {
                log::warn!("The {job} child {id} was killed by signal {signal}")
            }
            Ending::Cancelled => {}
        }
        match child.job {
            Job::Rewrite => self.end_rewrite(ending),
            Job::Save | Job::Transfer => self.end_snapshot(&child, ending),
        }
        self.refresh_disk_error();
    }
}
