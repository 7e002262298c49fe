//! The distribution of one command's durations.

use std::time::Duration;

use crate::sys::clock::Elapsed;

const PRECISION_BITS: u32 = 5;
const BUCKETS: usize = (31 - PRECISION_BITS as usize) << PRECISION_BITS;

/// Counts durations up to a second, in buckets that are at most 3% wide.
#[derive(Clone)]
pub struct Histogram([u64; BUCKETS]);

impl Histogram {
    /// Out of line, so that its kilobytes are no part of every call's stack frame.
    #[cold]
    pub(super) fn boxed() -> Box<Self> {
        Box::new(Self([0; BUCKETS]))
    }

    #[inline]
    pub(super) fn record(&mut self, duration: Elapsed) {
        let nanos = duration.as_nanos();
        let shift = (nanos | 1 << PRECISION_BITS).ilog2() - PRECISION_BITS;
        let bucket = ((shift as usize) << PRECISION_BITS) + (nanos >> shift) as usize;
        self.0[bucket.min(BUCKETS - 1)] += 1;
    }

    /// Each bucket's longest duration, with the number of calls up to there.
    pub fn cumulative(&self) -> impl Iterator<Item = (Duration, u64)> {
        let mut total = 0;
        self.0.iter().enumerate().map(move |(bucket, count)| {
            total += count;
            (longest_in(bucket), total)
        })
    }

    pub fn percentile(&self, percent: f64) -> Duration {
        let calls: u64 = self.0.iter().sum();
        let rank = (calls as f64 * percent / 100.0).round().max(1.0) as u64;
        let mut total = 0;
        for (bucket, count) in self.0.iter().enumerate() {
            total += count;
            if total >= rank {
                return longest_in(bucket);
            }
        }
        Duration::ZERO
    }
}

fn longest_in(bucket: usize) -> Duration {
    let shift = (bucket >> PRECISION_BITS).saturating_sub(1);
    let leading_bits = (bucket - (shift << PRECISION_BITS)) as u64;
    Duration::from_nanos(((leading_bits + 1) << shift) - 1)
}
