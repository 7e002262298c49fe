//! How often a link has been opened, and for how long it has been down.

use std::time::Duration;

use crate::sys::clock::Instant;

#[derive(Clone, Copy, Default)]
pub struct Outages {
    pub attempts: u64,
    /// Those of the present outage, or of the last.
    pub latest_attempts: u64,
    /// When the last outage ended.
    pub ended_at: Instant,
    /// `None` from the end of an outage until the next attempt.
    began_at: Option<Instant>,
    earlier_downtime: Duration,
}

impl Outages {
    pub fn note_attempt(&mut self, down_since: Instant) {
        if self.began_at.is_none() {
            self.began_at = Some(down_since);
            self.latest_attempts = 0;
        }
        self.attempts += 1;
        self.latest_attempts += 1;
    }

    pub fn note_up(&mut self, now: Instant) {
        if let Some(began_at) = self.began_at.take() {
            self.earlier_downtime += now - began_at;
        }
        self.ended_at = now;
    }

    /// `down_since` covers a link that is down and makes no attempts.
    pub fn downtime(&self, down_since: Option<Instant>, now: Instant) -> Duration {
        let began_at = self.began_at.or(down_since).unwrap_or(now);
        self.earlier_downtime + (now - began_at)
    }
}
