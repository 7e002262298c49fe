//! Time, as the reactor hands it to the engine.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::cycles::Stopwatch;

/// Milliseconds since the Unix epoch.
pub type UnixMillis = i64;

/// About a thousand years, which keeps all arithmetic on the wall time far from overflow.
const MOST_AHEAD: Duration = Duration::from_secs(1000 * 365 * 24 * 3600);

/// The system's wall clock can step at any moment. A reading goes by the last look at it only for
/// this long, which is about a round trip over loopback, and still spans many commands.
const WALL_CHECK_NANOS: u64 = 20_000;
/// Smaller differences are jitter between two clocks, and must not turn time back.
const MIN_STEP_MICROS: i64 = 1000;

/// One monotonic reading gives durations, timeouts and the wall time, so a command costs one read.
pub struct Clock {
    stopwatch: Stopwatch,
    /// The latest reading.
    nanos: u64,
    /// The wall time when the stopwatch started, as of its last step.
    origin_unix_micros: i64,
    /// The reading at which to look at the wall clock again.
    next_wall_check: u64,
    /// How far `advance` has moved the clock.
    ahead: Duration,
}

impl Clock {
    pub fn new() -> Self {
        let mut clock = Self {
            stopwatch: Stopwatch::start(),
            nanos: 0,
            origin_unix_micros: 0,
            next_wall_check: 0,
            ahead: Duration::ZERO,
        };
        clock.tick();
        clock
    }

    /// Takes a new reading and returns it, in nanoseconds since the clock was made.
    #[inline]
    pub fn tick(&mut self) -> u64 {
        self.nanos = self.stopwatch.nanos().max(self.nanos);
        if self.nanos >= self.next_wall_check {
            self.follow_wall_clock();
        }
        self.nanos
    }

    /// For `INFO`.
    pub fn source(&self) -> &'static str {
        if self.stopwatch.uses_counter {
            "X86 TSC"
        } else {
            "POSIX clock_gettime"
        }
    }

    /// Follows a step of the system's wall clock, such as a correction or the end of a suspend.
    #[cold]
    fn follow_wall_clock(&mut self) {
        let wall = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            + self.ahead;
        let wall = wall.as_micros() as i64;
        if wall > self.unix_micros() + MIN_STEP_MICROS {
            // We may only have been preempted since the reading.
            self.nanos = self.stopwatch.nanos().max(self.nanos);
            self.origin_unix_micros += (wall - self.unix_micros()).max(0);
        } else if wall < self.unix_micros() - MIN_STEP_MICROS {
            self.origin_unix_micros -= self.unix_micros() - wall;
        }
        self.next_wall_check = self.nanos + WALL_CHECK_NANOS;
    }

    /// Moves the wall time forward. Durations and timeouts are not affected.
    pub fn advance(&mut self, by: Duration) {
        let by = by.min(MOST_AHEAD - self.ahead);
        self.ahead += by;
        self.origin_unix_micros += by.as_micros() as i64;
    }

    /// The latest reading, in nanoseconds since the clock was made.
    #[inline]
    pub fn nanos(&self) -> u64 {
        self.nanos
    }

    /// The latest reading, in milliseconds since the clock was made.
    #[inline]
    pub fn millis(&self) -> u64 {
        self.nanos / 1_000_000
    }

    #[inline]
    pub fn unix_micros(&self) -> i64 {
        self.origin_unix_micros + (self.nanos / 1000) as i64
    }

    #[inline]
    pub fn unix_millis(&self) -> UnixMillis {
        self.unix_micros() / 1000
    }

    pub fn unix_seconds(&self) -> i64 {
        self.unix_micros() / 1_000_000
    }
}
