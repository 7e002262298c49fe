//! One session of `HOTKEYS`: which keys take the most processor time and traffic.

use std::time::Duration;

use super::top_keys::TopKeys;
use crate::sys::clock::{Clock, Instant, UnixMillis};
use crate::sys::random;
use crate::sys::usage::{Whose, processor_time};

pub struct Options {
    pub tracks_time: bool,
    pub tracks_bytes: bool,
    /// How many keys are shown.
    pub count: usize,
    pub duration: Option<Duration>,
    /// One command in so many is charged to its keys.
    pub sample_ratio: usize,
}

/// Time by the clock, and of the whole process's processors.
#[derive(Clone, Copy)]
pub struct Times {
    pub elapsed: Duration,
    pub system: Duration,
    pub user: Duration,
}

impl Times {
    fn read(now: Instant) -> Self {
        let (system, user) = processor_time(Whose::Process);
        Self {
            elapsed: now - Instant::START,
            system,
            user,
        }
    }
}

pub struct HotKeys {
    pub options: Options,
    pub start_time: UnixMillis,
    /// These two are of all the commands that have keys, sampled or not.
    pub command_time: Duration,
    pub command_bytes: u64,
    pub sampled_bytes: u64,
    pub by_nanos: TopKeys,
    pub by_bytes: TopKeys,
    /// The time that the tracking itself has taken.
    pub overhead: Duration,
    deadline: Instant,
    at_start: Times,
    at_stop: Option<Times>,
}

impl HotKeys {
    pub fn start(options: Options, clock: &Clock) -> Self {
        let now = clock.now();
        Self {
            start_time: clock.unix_millis(),
            command_time: Duration::ZERO,
            command_bytes: 0,
            sampled_bytes: 0,
            by_nanos: TopKeys::default(),
            by_bytes: TopKeys::default(),
            overhead: Duration::ZERO,
            deadline: options
                .duration
                .map_or(Instant::NEVER, |duration| now + duration),
            at_start: Times::read(now),
            at_stop: None,
            options,
        }
    }

    pub fn is_active(&self) -> bool {
        self.at_stop.is_none()
    }

    pub fn stop(&mut self, now: Instant) {
        self.at_stop = Some(Times::read(now));
    }

    pub fn stop_if_due(&mut self, now: Instant) {
        if self.is_active() && now >= self.deadline {
            self.stop(now);
        }
    }

    /// Shares a command's cost out evenly among its keys.
    pub fn charge(&mut self, keys: &[&[u8]], duration: Duration, bytes: u64) {
        if keys.is_empty() {
            return;
        }
        self.command_time += duration;
        self.command_bytes += bytes;
        if random::usize(..self.options.sample_ratio) != 0 {
            return;
        }
        self.sampled_bytes += bytes;
        let shares = keys.len() as u64;
        for key in keys {
            if self.options.tracks_time {
                self.by_nanos.add(key, duration.as_nanos() as u64 / shares);
            }
            if self.options.tracks_bytes {
                self.by_bytes.add(key, bytes / shares);
            }
        }
    }

    /// From the start until now, or until it stopped.
    pub fn times(&self, now: Instant) -> Times {
        let end = self.at_stop.unwrap_or_else(|| Times::read(now));
        Times {
            elapsed: end.elapsed.saturating_sub(self.at_start.elapsed),
            system: end.system.saturating_sub(self.at_start.system),
            user: end.user.saturating_sub(self.at_start.user),
        }
    }
}
