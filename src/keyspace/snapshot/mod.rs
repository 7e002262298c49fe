//! A snapshot without a fork: the data of one moment, copied out in batches while it changes.
//!
//! Each database's door has a [`Capture`], which goes wherever the database does. One that is
//! flushed or replaced stays here until the snapshot has all of it.

mod batch;
mod capture;
#[cfg(test)]
pub(super) mod contents;
#[cfg(test)]
pub(super) mod inspection;
#[cfg(test)]
mod tests;

pub use batch::{Batch, SavedKey, Sink};
pub(super) use capture::{Capture, FrozenValue};

use super::{Database, Keyspace};
use crate::collections::freeze::Terms;
use crate::sys::alloc;
use crate::sys::gauge::Charge;
use capture::{MEMORY_SAMPLES, Progress};

/// Writers wait once the copies take this share of the memory that was in use at the start, or so
/// many pieces if that is more.
const COPIES_SHARE: usize = 16;
const MIN_COPIED_PIECES: usize = 256;
/// Frozen values are left for last, since all other copies must queue while one is being written.
/// But no database leaves more than this many.
const MAX_WAITING_VALUES: usize = 64;
/// The steps of a sweep that fill a batch, if the keys are short.
const STEPS_PER_BATCH: usize = 64;
const KEYS_SAMPLED: usize = 64;

pub(super) struct Walk {
    terms: Terms,
    /// The bytes of copies beyond which writers wait.
    limit: usize,
    detached: Vec<(Database, Charge)>,
}

/// How much a step may do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// It hands on what writes have had copied, and copies nothing itself.
    Wait,
    /// It copies only a few keys.
    Slow,
    Full,
}

pub enum Step {
    Batch(Batch),
    /// It got further, but has no batch yet.
    Again,
    /// There is nothing to do at this pace.
    Idle,
    /// Every batch has been given out, and the snapshot has ended.
    Done,
}

/// What to do next with one database.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Work {
    // The most urgent comes first.
    ContinueValue,
    HandOnBatch,
    StartValueEarly,
    Sweep,
    StartValue,
}

impl Walk {
    fn work_for(&self, capture: &Capture) -> Work {
        let is_short_of_memory =
            self.terms.copied.bytes() > self.limit / 2 || self.terms.retained.bytes() > 0;
        let may_wait = if is_short_of_memory {
            0
        } else {
            MAX_WAITING_VALUES
        };
        if capture.is_within_value() {
            Work::ContinueValue
        } else if capture.has_batch() {
            Work::HandOnBatch
        } else if capture.frozen_count() > may_wait {
            Work::StartValueEarly
        } else if capture.is_sweeping() {
            Work::Sweep
        } else {
            Work::StartValue
        }
    }
}

impl Keyspace {
    /// Makes this the moment of a snapshot. No other may be in progress.
    pub fn begin_snapshot(&mut self, piece_size: usize) {
        let terms = Terms {
            piece_size,
            copied: self.copied.clone(),
            retained: self.retained.clone(),
        };
        for (db, database) in self.databases.iter_mut().enumerate() {
            if !database.is_empty() {
                let capture = Capture::of(&database.keys, db, &terms);
                database.keys.set_capture(capture);
            }
        }
        self.walk = Some(Walk {
            terms,
            limit: (alloc::used_memory() / COPIES_SHARE).max(MIN_COPIED_PIECES * piece_size),
            detached: Vec::new(),
        });
    }

    /// Does a few dozen microseconds of the snapshot's work.
    pub fn step_snapshot(&mut self, pace: Pace) -> Step {
        let Some(walk) = &mut self.walk else {
            return Step::Done;
        };
        // Those that are detached come first, as they only take up memory.
        let mut detached = std::mem::take(&mut walk.detached);
        let all = detached.iter_mut().map(|(database, _)| database);
        let next = all
            .chain(&mut self.databases)
            .filter_map(|database| Some((walk.work_for(database.keys.capture()?), database)))
            .min_by_key(|(work, _)| *work);
        let mut deleted = None;
        let step = match next {
            None => Step::Done,
            Some((work, _)) if pace == Pace::Wait && work != Work::HandOnBatch => Step::Idle,
            Some((work, database)) => {
                let batch = database.keys.with_capture(|capture, table| match work {
                    Work::HandOnBatch => capture.take_batch(),
                    Work::Sweep if pace == Pace::Slow => {
                        capture.sweep(table, 1);
                        capture.seal();
                        capture.take_batch()
                    }
                    Work::Sweep => {
                        capture.sweep(table, STEPS_PER_BATCH);
                        capture.take_batch()
                    }
                    _ => match capture.advance_value(table)? {
                        Progress::More(batch) => Some(batch),
                        Progress::Last(batch, value) => {
                            deleted = value;
                            Some(batch)
                        }
                    },
                });
                if database.keys.capture().is_some_and(Capture::is_finished) {
                    database.keys.end_capture();
                }
                batch.flatten().map_or(Step::Again, Step::Batch)
            }
        };
        let is_finished =
            |(database, _): &mut (Database, Charge)| database.keys.capture().is_none();
        let finished: Vec<_> = detached.extract_if(.., is_finished).collect();
        walk.detached = detached;
        self.free_retained(finished);
        self.free_retained(Vec::from_iter(deleted));
        if matches!(step, Step::Done) {
            self.walk = None;
        }
        step
    }

    /// Gives up the snapshot in progress, if there is one.
    pub fn abandon_snapshot(&mut self) {
        if let Some(walk) = self.walk.take() {
            self.free_retained(walk.detached);
            self.end_captures();
        }
    }

    pub(super) fn end_captures(&mut self) {
        let mut deleted = Vec::new();
        for database in &mut self.databases {
            database
                .keys
                .with_capture(|capture, _| deleted.extend(capture.take_deleted()));
            database.keys.end_capture();
        }
        self.free_retained(deleted);
    }

    /// The memory that is in use only because of a snapshot.
    #[inline]
    pub fn snapshot_memory(&self) -> usize {
        self.copied.bytes() + self.retained.bytes()
    }

    /// Whether writes have to wait for the snapshot, because it holds all the memory that it may.
    /// What it retains was there before, and so counts only when `maxmemory` is reached.
    #[inline]
    pub fn is_snapshot_behind(&self) -> bool {
        self.walk.as_ref().is_some_and(|walk| {
            self.copied.bytes() > walk.limit
                || (self.snapshot_memory() > walk.limit && !alloc::is_within_budget(0))
        })
    }

    /// Keeps a database that has been taken out of use, if the snapshot needs it, or gives it back.
    pub(super) fn detach(&mut self, database: Database) -> Option<Database> {
        let (Some(walk), Some(_)) = (&mut self.walk, database.keys.capture()) else {
            return Some(database);
        };
        let charge = self.retained.charge(estimate_memory(&database));
        walk.detached.push((database, charge));
        None
    }

    /// Follows a frozen value to its new key.
    pub(super) fn follow_frozen(&mut self, value: FrozenValue, db: usize, key: &[u8]) {
        let Some(walk) = &self.walk else {
            return;
        };
        let keys = &mut self.databases[db].keys;
        if keys.capture().is_none() {
            keys.set_capture(Capture::empty(db, &walk.terms));
        }
        keys.with_capture(|capture, _| capture.follow(value, key));
    }

    fn free_retained(&mut self, retained: Vec<(impl Send + 'static, Charge)>) {
        if retained.is_empty() {
            return;
        }
        let (garbage, charges): (Vec<_>, Vec<_>) = retained.into_iter().unzip();
        let objects = garbage.len();
        self.free_in_background(garbage, objects);
        // Memory that still counted as used, and no longer as the snapshot's, would cause eviction.
        self.free_in_background(charges, 0);
    }
}

fn estimate_memory(database: &Database) -> usize {
    let samples = std::iter::from_fn(|| database.random()).take(KEYS_SAMPLED);
    let sampled: usize = samples
        .map(|entry| entry.memory_usage(MEMORY_SAMPLES))
        .sum();
    database.memory_usage() + (sampled / KEYS_SAMPLED).saturating_mul(database.len())
}
