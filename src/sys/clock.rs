//! Time: one monotonic reading gives durations, timeouts and the wall time.

use std::ops::{Add, AddAssign, Sub};
#[cfg(test)]
use std::rc::Rc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::cycles::Stopwatch;

/// Milliseconds since the Unix epoch.
pub type UnixMillis = i64;

/// About a thousand years, which keeps all arithmetic on the wall time far from overflow.
const MOST_AHEAD: Duration = Duration::from_secs(1000 * 365 * 24 * 3600);
/// The system's wall clock can step at any moment. A reading goes by the last look at it only for
/// this long, which is about a round trip over loopback, and still spans many commands.
const WALL_CHECK_INTERVAL: Duration = Duration::from_micros(20);
/// Smaller differences are jitter between two clocks, and must not turn time back.
const MIN_STEP_MICROS: i64 = 1000;

/// A reading of a [`Clock`]. It never goes back, and its arithmetic saturates.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant {
    nanos: u64,
}

impl Instant {
    /// When the clock was made. As a deadline it means "at once".
    pub const START: Self = Self { nanos: 0 };
    pub const NEVER: Self = Self { nanos: u64::MAX };
}

impl Add<Duration> for Instant {
    type Output = Self;

    #[inline]
    fn add(self, duration: Duration) -> Self {
        let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
        Self {
            nanos: self.nanos.saturating_add(nanos),
        }
    }
}

impl Sub for Instant {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos.saturating_sub(earlier.nanos))
    }
}

/// How long a command took. Every request has one, and a `Duration` costs divisions to make and use.
#[derive(Debug, Default, Clone, Copy)]
pub struct Elapsed {
    nanos: u64,
}

impl Elapsed {
    #[inline]
    pub fn between(start: Instant, end: Instant) -> Self {
        Self {
            nanos: end.nanos.saturating_sub(start.nanos),
        }
    }

    #[inline]
    pub fn as_nanos(self) -> u64 {
        self.nanos
    }

    #[inline]
    pub fn as_micros(self) -> u64 {
        self.nanos / 1000
    }

    pub fn as_duration(self) -> Duration {
        Duration::from_nanos(self.nanos)
    }
}

impl From<Duration> for Elapsed {
    fn from(duration: Duration) -> Self {
        Self::between(Instant::START, Instant::START + duration)
    }
}

impl AddAssign for Elapsed {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.nanos = self.nanos.saturating_add(other.nanos);
    }
}

/// The clocks of a simulated machine.
#[cfg(test)]
pub trait TimeSource {
    /// The time since the machine started.
    fn uptime(&self) -> Duration;
    /// The time since the Unix epoch. It may step in either direction.
    fn wall_time(&self) -> Duration;
}

enum Source {
    System(Stopwatch),
    #[cfg(test)]
    Simulated(Rc<dyn TimeSource>),
}

impl Source {
    #[inline]
    fn read(&mut self) -> Instant {
        match self {
            Self::System(stopwatch) => Instant {
                nanos: stopwatch.nanos(),
            },
            #[cfg(test)]
            Self::Simulated(source) => Instant::START + source.uptime(),
        }
    }

    fn wall_time(&self) -> Duration {
        match self {
            Self::System(_) => SystemTime::now()
                .duration_since(UNIX_EPOCH)
                .unwrap_or_default(),
            #[cfg(test)]
            Self::Simulated(source) => source.wall_time(),
        }
    }
}

/// Time stands still between calls of [`Clock::tick`], so a command costs one reading.
pub struct Clock {
    source: Source,
    now: Instant,
    /// The wall time at [`Instant::START`], as of the wall clock's last step.
    origin_unix_micros: i64,
    next_wall_check: Instant,
    /// How far `advance` has moved the wall time.
    ahead: Duration,
}

impl Clock {
    pub fn system() -> Self {
        Self::new(Source::System(Stopwatch::start()))
    }

    #[cfg(test)]
    pub fn simulated(source: Rc<dyn TimeSource>) -> Self {
        Self::new(Source::Simulated(source))
    }

    fn new(source: Source) -> Self {
        let mut clock = Self {
            source,
            now: Instant::START,
            origin_unix_micros: 0,
            next_wall_check: Instant::START,
            ahead: Duration::ZERO,
        };
        clock.tick();
        clock
    }

    /// Takes a new reading and returns it.
    #[inline]
    pub fn tick(&mut self) -> Instant {
        self.now = self.source.read().max(self.now);
        if self.now >= self.next_wall_check {
            self.follow_wall_clock();
        }
        self.now
    }

    /// The latest reading.
    #[inline]
    pub fn now(&self) -> Instant {
        self.now
    }

    /// For `INFO`.
    pub fn source_name(&self) -> &'static str {
        match &self.source {
            Source::System(stopwatch) if stopwatch.uses_counter() => "X86 TSC",
            _ => "POSIX clock_gettime",
        }
    }

    /// Follows a step of the system's wall clock, such as a correction or the end of a suspend.
    #[cold]
    fn follow_wall_clock(&mut self) {
        let wall = (self.source.wall_time() + self.ahead).as_micros() as i64;
        if wall > self.unix_micros() + MIN_STEP_MICROS {
            // We may only have been preempted since the reading.
            self.now = self.source.read().max(self.now);
            self.origin_unix_micros += (wall - self.unix_micros()).max(0);
        } else if wall < self.unix_micros() - MIN_STEP_MICROS {
            self.origin_unix_micros -= self.unix_micros() - wall;
        }
        self.next_wall_check = self.now + WALL_CHECK_INTERVAL;
    }

    /// Moves the wall time forward. Durations and timeouts are not affected.
    pub fn advance(&mut self, by: Duration) {
        let by = by.min(MOST_AHEAD - self.ahead);
        self.ahead += by;
        self.origin_unix_micros += by.as_micros() as i64;
    }

    #[inline]
    pub fn unix_micros(&self) -> i64 {
        self.origin_unix_micros + (self.now.nanos / 1000) as i64
    }

    #[inline]
    pub fn unix_millis(&self) -> UnixMillis {
        self.unix_micros() / 1000
    }

    pub fn unix_seconds(&self) -> i64 {
        self.unix_micros() / 1_000_000
    }
}
