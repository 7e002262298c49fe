//! The record of one kind of background job: saves, or rewrites.

use std::time::Duration;

use crate::config::SnapshotMethod;
use crate::sys::clock::Instant;

#[derive(Default)]
pub(super) struct Attempts {
    /// The job is to start as soon as no other child runs.
    pub is_scheduled: bool,
    pub failures_in_a_row: u32,
    pub failed_at: Instant,
    pub last_duration: Option<Duration>,
    pub last_copied_bytes: u64,
    pub last_method: Option<SnapshotMethod>,
}

impl Attempts {
    #[inline]
    pub fn has_failed(&self) -> bool {
        self.failures_in_a_row > 0
    }

    pub fn note_failure(&mut self, now: Instant) {
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        self.failed_at = now;
    }

    pub fn note_success(&mut self) {
        self.failures_in_a_row = 0;
    }
}
