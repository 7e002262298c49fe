//! The 32 bits that say how much a key is used: when last (LRU), when it was last modified (LRM),
//! or how often (LFU).

use crate::config::Config;
use crate::sys::clock::UnixMillis;
use crate::sys::random;

/// LRU time advances in steps of 16 ms, and so wraps after two years.
const LRU_STEP_BITS: u32 = 4;
/// A longer idle time from a file is cut to this, so that it does not wrap.
const MAX_IDLE_SECONDS: u64 = 1 << 25;
/// A use that is up to this many steps in the future, about a day and a half, counts as just now.
const MAX_STEPS_BACK: u32 = 1 << 23;
/// The same for LFU.
const MAX_MINUTES_BACK: u32 = 36 * 60;
/// New keys start above zero, so that they survive long enough to prove themselves.
const INITIAL_FREQUENCY: u8 = 5;
/// LFU keeps the minute of the last use above an 8-bit logarithmic counter.
const MINUTE_MASK: u32 = u32::MAX >> 8;

/// Says what the bits mean under the present `maxmemory-policy`, and updates them.
#[derive(Clone, Copy, Default)]
pub struct UsagePolicy {
    pub counts_frequency: bool,
    /// Only a change counts as a use.
    pub(super) ignores_reads: bool,
    log_factor: u32,
    decay_minutes: u32,
}

fn minute(now: UnixMillis) -> u32 {
    (now / 60_000) as u32 & MINUTE_MASK
}

impl UsagePolicy {
    pub fn new(config: &Config) -> Self {
        let counts_frequency = config.maxmemory_policy.is_lfu();
        Self {
            counts_frequency,
            ignores_reads: config.maxmemory_policy.is_lrm(),
            log_factor: config.lfu_log_factor,
            decay_minutes: config.lfu_decay_time,
        }
    }

    /// The usage of a new key.
    #[inline]
    pub fn fresh(self, now: UnixMillis) -> u32 {
        if self.counts_frequency {
            Self::with_frequency(INITIAL_FREQUENCY, now)
        } else {
            Self::with_idle_millis(0, now)
        }
    }

    /// The usage of a key that a file or `RESTORE` describes. Only the measure in use applies.
    pub fn restored(
        self,
        idle_seconds: Option<u64>,
        frequency: Option<u8>,
        now: UnixMillis,
    ) -> u32 {
        match (idle_seconds, frequency) {
            (_, Some(frequency)) if self.counts_frequency => Self::with_frequency(frequency, now),
            (Some(idle), _) if !self.counts_frequency => {
                Self::with_idle_millis(idle.min(MAX_IDLE_SECONDS) as i64 * 1000, now)
            }
            _ => self.fresh(now),
        }
    }

    #[inline]
    pub fn touched(self, usage: u32, now: UnixMillis) -> u32 {
        if !self.counts_frequency {
            return self.fresh(now);
        }
        let frequency = self.frequency(usage, now);
        let odds =
            u64::from(frequency.saturating_sub(INITIAL_FREQUENCY)) * u64::from(self.log_factor);
        let is_counted = random::u64(..=odds) == 0;
        Self::with_frequency(frequency.saturating_add(is_counted.into()), now)
    }

    pub fn idle_millis(self, usage: u32, now: UnixMillis) -> u64 {
        // A clock that was set back a little must not make every key look ancient.
        let steps = Self::with_idle_millis(0, now).wrapping_sub(usage);
        if steps > u32::MAX - MAX_STEPS_BACK {
            0
        } else {
            u64::from(steps) << LRU_STEP_BITS
        }
    }

    pub fn frequency(self, usage: u32, now: UnixMillis) -> u8 {
        let mut minutes = minute(now).wrapping_sub(usage >> 8) & MINUTE_MASK;
        // The use is later than `now` if that is a snapshot's moment, or the clock was set back.
        if minutes > MINUTE_MASK - MAX_MINUTES_BACK {
            minutes = 0;
        }
        let periods = minutes.checked_div(self.decay_minutes);
        (usage & 0xff).saturating_sub(periods.unwrap_or(0)) as u8
    }

    #[inline]
    fn with_idle_millis(idle: i64, now: UnixMillis) -> u32 {
        ((now - idle) >> LRU_STEP_BITS) as u32
    }

    fn with_frequency(frequency: u8, now: UnixMillis) -> u32 {
        minute(now) << 8 | u32::from(frequency)
    }
}
