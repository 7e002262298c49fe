//! The facts that `INFO` shows of persistence.

use std::time::Duration;

use super::append::Phase;
use super::attempts::Attempts;
use super::background::Background;
use super::{Job, Persistence};
use crate::config::SnapshotMethod;
use crate::keyspace::Keyspace;
use crate::sys::clock::{Clock, Instant};

pub struct Status {
    /// `None` unless a load is in progress.
    pub load: Option<LoadProgress>,
    /// The keys that the last snapshot gave, and those of it that had expired.
    pub last_load_keys: u64,
    pub last_load_expired_keys: u64,
    /// All zeros without a job.
    pub progress: JobProgress,
    pub unsaved_changes: u64,
    /// A Unix second.
    pub last_save_time: i64,
    /// Snapshots, to a file or to replicas.
    pub saves: JobStatus,
    pub rewrites: JobStatus,
    /// `None` while the AOF is off.
    pub aof: Option<AofStatus>,
    pub has_aof_write_error: bool,
    pub migration_links: usize,
    pub counters: Counters,
}

#[derive(Clone, Copy, Default)]
pub struct LoadProgress {
    /// A replica still serves its old data meanwhile.
    pub is_async: bool,
    /// A Unix second.
    pub start_time: i64,
    /// Zero if that is unknown.
    pub total_bytes: u64,
    pub loaded_bytes: u64,
    /// The memory that the snapshot's data took when it was saved.
    pub used_memory: u64,
}

#[derive(Clone, Copy, Default)]
pub struct JobProgress {
    pub keys: u64,
    pub keys_done: u64,
    /// The memory that a child no longer shares with us, or that a job without one holds.
    pub copied_bytes: u64,
    pub peak_copied_bytes: u64,
    /// The time since a child last reported.
    pub report_age: Duration,
}

pub struct JobStatus {
    /// `None` unless this job is running.
    pub running_for: Option<Duration>,
    pub method: Option<SnapshotMethod>,
    pub last_method: Option<SnapshotMethod>,
    pub is_scheduled: bool,
    pub failures_in_a_row: u32,
    pub last_duration: Option<Duration>,
    pub last_copied_bytes: u64,
}

pub struct AofStatus {
    /// The bytes in all its files: now, and after the last rewrite.
    pub size: u64,
    pub size_after_rewrite: u64,
    pub unwritten_bytes: usize,
    pub is_syncing: bool,
    /// How often a second passed with the last one's fsync still running.
    pub delayed_syncs: u64,
}

/// What `CONFIG RESETSTAT` sets to zero.
#[derive(Clone, Copy, Default)]
pub struct Counters {
    pub saves: u64,
    pub rewrites: u64,
    pub forks: u64,
    pub latest_fork: Duration,
    /// The time that the loop has spent on the AOF.
    pub aof_write_time: Duration,
}

impl Persistence {
    pub fn status(&self, clock: &Clock, keyspace: &Keyspace) -> Status {
        let now = clock.now();
        let background = self.background.as_ref();
        let progress = background.map(|background| background.progress(now));
        Status {
            load: self.loads.current,
            last_load_keys: self.loads.last_keys,
            last_load_expired_keys: self.loads.last_expired_keys,
            progress: progress.unwrap_or_default(),
            unsaved_changes: self.saves.unsaved_changes(keyspace),
            last_save_time: self.last_save_time(),
            saves: self.job_status(&self.saves.attempts, &[Job::Save, Job::Transfer], now),
            rewrites: self.job_status(&self.rewrites.attempts, &[Job::Rewrite], now),
            aof: self.aof_status(),
            has_aof_write_error: self.aof.error.is_some(),
            migration_links: self.migration_links.len(),
            counters: self.counters,
        }
    }

    fn job_status(&self, attempts: &Attempts, jobs: &[Job], now: Instant) -> JobStatus {
        let background = self.background.as_ref();
        let running = background.filter(|background| jobs.contains(&background.job));
        JobStatus {
            running_for: running.map(|background| now - background.started_at),
            method: running.map(Background::method),
            last_method: attempts.last_method,
            is_scheduled: attempts.is_scheduled,
            failures_in_a_row: attempts.failures_in_a_row,
            last_duration: attempts.last_duration,
            last_copied_bytes: attempts.last_copied_bytes,
        }
    }

    fn aof_status(&self) -> Option<AofStatus> {
        let aof = &self.aof;
        if aof.phase == Phase::Off {
            return None;
        }
        Some(AofStatus {
            size: aof.size,
            size_after_rewrite: aof.size_after_rewrite,
            unwritten_bytes: aof.unwritten_bytes(),
            is_syncing: aof.is_syncing(),
            delayed_syncs: aof.delayed_syncs,
        })
    }
}
