//! Finds the buckets that hold something due, at under two bytes per item.
//!
//! Each bucket has a bound that is no later than any deadline in it, and a tree above holds the
//! earliest bound of each group. A bound is too early after a removal, until its bucket is visited.

use std::ops::Range;

use crate::sys::alloc::Mover;
use crate::sys::clock::UnixMillis;
use crate::sys::zeroed::Zeroed;
use crate::sys::{prefetch, random};

const FANOUT: usize = 16;

/// Earlier is greater, so that untouched memory means "no deadline".
fn urgency(deadline: UnixMillis) -> u64 {
    u64::MAX - deadline.max(0).unsigned_abs()
}

#[derive(Default)]
pub struct Deadlines {
    /// The buckets' bounds come first, and a single root comes last.
    levels: Vec<Zeroed<u64>>,
    is_in_use: bool,
}

impl Deadlines {
    pub fn new(buckets: usize) -> Self {
        let sizes = std::iter::successors(Some(buckets), |&size| {
            (size > 1).then(|| size.div_ceil(FANOUT))
        });
        Self {
            levels: sizes.map(Zeroed::new).collect(),
            is_in_use: false,
        }
    }

    /// Whether it has ever held a bound.
    #[inline]
    pub fn is_in_use(&self) -> bool {
        self.is_in_use
    }

    /// Makes a bucket's bound no later than `deadline`.
    #[inline]
    pub fn lower(&mut self, mut index: usize, deadline: UnixMillis) {
        self.is_in_use = true;
        for level in &mut self.levels {
            if level[index] >= urgency(deadline) {
                break;
            }
            level[index] = urgency(deadline);
            index /= FANOUT;
        }
    }

    /// Sets a bucket's bound to the earliest deadline that it really holds.
    pub fn reset(&mut self, mut index: usize, earliest: Option<UnixMillis>) {
        let mut bound = earliest.map_or(0, urgency);
        for level in &mut self.levels {
            if level[index] == bound {
                break;
            }
            level[index] = bound;
            index /= FANOUT;
            bound = level[group(level, index)]
                .iter()
                .copied()
                .max()
                .unwrap_or(0);
        }
    }

    /// No deadline is earlier than this.
    #[inline]
    pub fn earliest(&self) -> Option<UnixMillis> {
        let root = self.levels.last()?[0];
        (root != 0).then_some((u64::MAX - root) as i64)
    }

    pub fn is_due(&self, index: usize, now: UnixMillis) -> bool {
        self.levels[0][index] >= urgency(now)
    }

    /// The first group of neighbouring buckets in which one has a bound of `now` or earlier.
    pub fn first_due_group(&self, now: UnixMillis) -> Option<Range<usize>> {
        let bucket =
            self.descend(|bounds| bounds.iter().position(|&bound| bound >= urgency(now)))?;
        Some(group(&self.levels[0], bucket / FANOUT))
    }

    /// A random bucket among those that have a bound.
    pub fn random_bucket(&self) -> Option<usize> {
        self.descend(|bounds| {
            let bounded = || (0..bounds.len()).filter(|&child| bounds[child] != 0);
            bounded().nth(random::usize(..bounded().count().max(1)))
        })
    }

    fn descend(&self, pick: impl Fn(&[u64]) -> Option<usize>) -> Option<usize> {
        let mut index = 0;
        for level in self.levels.iter().rev() {
            let child = pick(&level[group(level, index)])?;
            index = index * FANOUT + child;
        }
        Some(index)
    }

    #[inline]
    pub fn prefetch(&self, index: usize) {
        prefetch(self.levels[0].as_ptr().wrapping_add(index));
    }

    pub fn defragment(&mut self, mover: &mut Mover) {
        mover.move_vec(&mut self.levels);
        for level in &mut self.levels {
            level.defragment(mover);
        }
    }

    pub fn memory_usage(&self) -> usize {
        self.levels.iter().map(|level| size_of_val(&**level)).sum()
    }
}

fn group(level: &[u64], parent: usize) -> Range<usize> {
    parent * FANOUT..level.len().min((parent + 1) * FANOUT)
}
