//! Keeping within `maxmemory`.

use std::time::Duration;

use crate::engine::{Core, Engine};
use crate::keyspace::Keyspace;
use crate::sys::alloc;
use crate::sys::clock::Instant;

const EVICTIONS_PER_CLOCK_READ: usize = 16;

#[derive(Default)]
pub struct Memory {
    at_start: usize,
    is_evicting: bool,
    is_out_of_memory: bool,
    exceeded_since: Option<Instant>,
}

impl Memory {
    /// What was in use once the server was set up, before any data.
    pub fn at_start(&self) -> usize {
        self.at_start
    }

    pub(super) fn note_start(&mut self, used: usize) {
        self.at_start = used;
    }

    /// Whether memory was above `maxmemory` when the running command began, and eviction did not
    /// help.
    #[inline]
    pub fn is_out_of_memory(&self) -> bool {
        self.is_out_of_memory
    }

    pub fn exceeded_since(&self) -> Option<Instant> {
        self.exceeded_since
    }

    /// Whether eviction goes on between turns.
    #[inline]
    pub(super) fn is_evicting(&self) -> bool {
        self.is_evicting
    }

    /// Has the limit looked at once the running command, or its transaction, has ended.
    pub(super) fn note_new_limit(&mut self) {
        self.is_evicting = true;
    }
}

/// Why a round of eviction ended.
#[derive(PartialEq, Eq)]
enum Progress {
    Enough,
    /// It is worth going on later.
    Interrupted,
    NothingToEvict,
    Paused,
}

impl Engine {
    fn ignores_maxmemory(&self) -> bool {
        self.replication.is_replica() && self.config.replica_ignore_maxmemory
    }

    fn end_excess(&mut self) {
        if let Some(since) = self.memory.exceeded_since.take() {
            self.observe.stats.time_over_maxmemory += self.clock.now() - since;
        }
        self.memory.is_out_of_memory = false;
        self.memory.is_evicting = false;
    }

    /// Half a millisecond at the default tenacity of 10, growing to no limit at 100.
    fn eviction_slice(&self) -> Duration {
        match self.config.maxmemory_eviction_tenacity {
            tenacity @ 0..=10 => Duration::from_micros(50) * tenacity,
            tenacity @ 11..100 => {
                Duration::from_micros(500).mul_f64(1.15f64.powi(tenacity as i32 - 10))
            }
            _ => Duration::MAX,
        }
    }
}

impl Core<'_> {
    /// Buffers of effects and a snapshot's copies do not count against `maxmemory`: evicting keys
    /// would only fill them. Nor do the spare buffers, which are few.
    pub fn uncounted_memory(&self) -> usize {
        let engine = &*self.engine;
        engine.persistence.aof_buffer_memory()
            + engine.persistence.transfer_memory()
            + engine.replication.stream_memory()
            + engine.replication_memory().for_replicas
            + engine.clients.pooled_memory()
            + self.db.snapshot_memory()
    }

    /// The bytes above `maxmemory`.
    #[inline]
    fn excess_memory(&self) -> usize {
        let maxmemory = self.engine.config.maxmemory;
        if maxmemory == 0 || alloc::used_memory() <= maxmemory {
            return 0;
        }
        // In this order, since a helper thread may be freeing what a snapshot has retained.
        let allowed = maxmemory.saturating_add(self.uncounted_memory());
        alloc::used_memory().saturating_sub(allowed)
    }

    /// Evicts keys for one slice of time, and notes it if none can be.
    #[inline]
    pub fn make_room(&mut self) {
        let excess = self.excess_memory();
        let memory = &self.engine.memory;
        if excess > 0 {
            self.reduce_excess(excess);
        } else if memory.exceeded_since.is_some() || memory.is_evicting {
            self.engine.end_excess();
        }
    }

    /// Evicts keys in step with new ones, while a database's table has no memory to grow into.
    #[inline]
    pub fn make_room_in_table(&mut self, db: usize) {
        if self.db.databases()[db].is_crowded() {
            self.evict_until_uncrowded(db);
        }
    }

    #[cold]
    fn evict_until_uncrowded(&mut self, db: usize) {
        // The room that the table lacks may be what a snapshot is about to give back.
        if self.db.snapshot_memory() > 0 {
            return;
        }
        let engine = &mut *self.engine;
        if engine.is_nested() || engine.clients.pause.is_on() || engine.ignores_maxmemory() {
            return;
        }
        let deadline = engine.clock.tick() + engine.eviction_slice();
        while self.evict_one().is_some() {
            if !self.db.databases()[db].is_crowded() || self.engine.clock.tick() > deadline {
                break;
            }
        }
    }

    fn reduce_excess(&mut self, excess: usize) {
        if self.engine.is_nested() {
            return;
        }
        if self.engine.ignores_maxmemory() {
            self.engine.end_excess();
            return;
        }
        let started = self.engine.clock.tick();
        if self.engine.memory.exceeded_since.is_none() {
            self.engine.memory.exceeded_since = Some(started);
        }
        let progress = self.evict(excess, started + self.engine.eviction_slice());
        let duration = self.engine.clock.tick() - started;
        self.engine.note_latency("eviction-cycle", duration);

        self.engine.memory.is_out_of_memory = progress == Progress::NothingToEvict;
        self.engine.memory.is_evicting = progress == Progress::Interrupted;
        if progress == Progress::Enough {
            self.engine.end_excess();
        }
    }

    fn evict(&mut self, mut excess: usize, deadline: Instant) -> Progress {
        if self.engine.clients.pause.is_on() {
            return Progress::Paused;
        }
        let mut count = 0_usize;
        loop {
            let pending = self.db.lazy_free_pending();
            let Some(freed) = self.evict_one() else {
                return Progress::NothingToEvict;
            };
            if freed >= excess {
                return Progress::Enough;
            }
            excess -= freed;
            count += 1;
            // A value that is being freed in the background may turn out to be enough.
            if self.db.lazy_free_pending() > pending {
                return Progress::Interrupted;
            }
            if count.is_multiple_of(EVICTIONS_PER_CLOCK_READ) && self.engine.clock.tick() > deadline
            {
                return Progress::Interrupted;
            }
        }
    }

    /// Gives the bytes that the deletion freed. Telling clients of it takes memory too, but not for
    /// long, so that is left out.
    fn evict_one(&mut self) -> Option<usize> {
        if self.engine.is_importing() {
            return None;
        }
        let policy = self.engine.config.maxmemory_policy;
        let samples = self.engine.config.maxmemory_samples;
        self.maintain(|keyspace, now| {
            let before = counted_memory(keyspace);
            let has_evicted = keyspace.evict_one(policy, samples, now);
            has_evicted.then(|| before.saturating_sub(counted_memory(keyspace)))
        })
    }
}

/// What a snapshot takes over of an evicted key is as good as freed.
fn counted_memory(keyspace: &Keyspace) -> usize {
    alloc::used_memory().saturating_sub(keyspace.snapshot_memory())
}
