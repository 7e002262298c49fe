//! `key-memory-histograms`: how many keys take how much memory.
//!
//! Measuring a value at each write would slow every command, so the keys are walked in the
//! background instead, and the last whole walk is what is shown.

use std::collections::BTreeMap;
use std::mem;

use crate::keyspace::{Database, SizeCounts};

/// The keys and buckets of one step, which takes about a millisecond.
const STEP: usize = 5000;
/// How many members stand for a large value, as in `MEMORY USAGE`.
const SAMPLES: usize = 5;

/// The counts are by database.
#[derive(Default)]
pub struct KeyMemory {
    finished: BTreeMap<usize, SizeCounts>,
    unfinished: BTreeMap<usize, SizeCounts>,
    db: usize,
    cursor: u64,
}

impl KeyMemory {
    pub fn of_database(&self, db: usize) -> Option<&SizeCounts> {
        self.finished.get(&db)
    }

    /// Brings the counts up to date, if there are so few keys that one step can.
    pub fn refresh_if_small(&mut self, databases: &[Database]) {
        let mut fresh = Self::default();
        if fresh.step(databases) {
            *self = fresh;
        }
    }

    /// Says whether it has finished a walk.
    pub fn step(&mut self, databases: &[Database]) -> bool {
        let mut work = 0;
        while let Some(database) = databases.get(self.db) {
            if work >= STEP {
                return false;
            }
            if database.is_empty() {
                self.cursor = 0;
            } else {
                let counts = self.unfinished.entry(self.db).or_default();
                self.cursor = database.scan(self.cursor, |entry| {
                    counts.add(entry.kind(), entry.memory_usage(SAMPLES));
                    work += 1;
                });
                work += 1;
            }
            if self.cursor == 0 {
                self.db += 1;
            }
        }
        self.finished = mem::take(&mut self.unfinished);
        self.db = 0;
        true
    }
}
