//! Time, as the reactor hands it to the engine.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::cycles::Stopwatch;

/// Milliseconds since the Unix epoch.
pub type UnixMillis = i64;

/// About a thousand years, which keeps all arithmetic on the wall time far from overflow.
const MOST_AHEAD: Duration = Duration::from_secs(1000 * 365 * 24 * 3600);

/// One monotonic reading gives durations, timeouts and the wall time, so a command costs one read.
pub struct Clock {
    stopwatch: Stopwatch,
    /// The latest reading.
    nanos: u64,
    /// The wall time when the stopwatch started, as of the last `sync`.
    origin_unix_micros: i64,
    /// How far `advance` has moved the clock.
    ahead: Duration,
}

impl Clock {
    pub fn new() -> Self {
        let mut clock =
            Self { stopwatch: Stopwatch::start(), nanos: 0, origin_unix_micros: 0, ahead: Duration::ZERO };
        clock.sync();
        clock
    }

    /// Takes a new reading and returns it, in nanoseconds since the clock was made.
    #[inline]
    pub fn tick(&mut self) -> u64 {
        self.nanos = self.stopwatch.nanos().max(self.nanos);
        self.nanos
    }

    /// For `INFO`.
    pub fn source(&self) -> &'static str {
        if self.stopwatch.uses_counter { "X86 TSC" } else { "POSIX clock_gettime" }
    }

    /// Follows steps of the system's wall clock.
    pub fn sync(&mut self) {
        let wall = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default() + self.ahead;
        let origin = wall.as_micros() as i64 - (self.tick() / 1000) as i64;
        // The two readings are not simultaneous; jitter between them must not turn time back.
        if origin.abs_diff(self.origin_unix_micros) > 1000 {
            self.origin_unix_micros = origin;
        }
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
