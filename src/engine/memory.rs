//! Keeping within `maxmemory` and `maxmemory-clients`.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::clients::Handle;
use super::session::{Mode, Role};
use super::{Core, Engine};
use crate::config::ClientsMemory;
use crate::sys::alloc;

/// A lower limit would leave no way to connect and raise it.
const MIN_CLIENTS_MEMORY: usize = 128 * 1024;

#[derive(Default)]
pub struct Memory {
    /// In use once the server was set up, before any data.
    pub at_start: usize,
    /// Eviction ran out of time, and goes on between turns.
    pub is_evicting: bool,
    /// In milliseconds of the engine's clock.
    pub exceeded_since: Option<u64>,
    /// What each evictable client holds, kept only under `maxmemory-clients`.
    clients: HashMap<Handle, usize>,
    clients_by_size: BTreeSet<(usize, Handle)>,
    clients_total: usize,
}

impl Engine {
    /// Buffers of effects do not count against `maxmemory`: evicting keys would only fill them. Nor
    /// do the spare buffers, which are few.
    pub fn uncounted_memory(&self) -> usize {
        let sinks = [&self.effects.aof, &self.effects.replicas]
            .into_iter()
            .flatten()
            .map(|sink| sink.memory_usage());
        sinks.sum::<usize>() + self.replication_memory().1 + self.clients.pooled_memory()
    }

    /// The bytes above `maxmemory`.
    #[inline]
    fn excess_memory(&self) -> usize {
        match alloc::used_memory().saturating_sub(self.config.maxmemory) {
            excess @ 1.. if self.config.maxmemory != 0 => {
                excess.saturating_sub(self.uncounted_memory())
            }
            _ => 0,
        }
    }

    fn clients_memory_limit(&self) -> Option<usize> {
        let limit = match self.config.maxmemory_clients {
            ClientsMemory::Unlimited => 0,
            ClientsMemory::Bytes(bytes) => bytes,
            ClientsMemory::PercentOfMaxmemory(percent) => self.config.maxmemory / 100 * percent,
        };
        (limit != 0).then(|| limit.max(MIN_CLIENTS_MEMORY))
    }

    /// Must follow anything that changes how much a client holds.
    #[inline]
    pub fn account_for(&mut self, handle: Handle) {
        if self.config.maxmemory_clients != ClientsMemory::Unlimited {
            self.recount(handle);
        }
    }

    fn recount(&mut self, handle: Handle) {
        let client = self.clients.get(handle);
        let client = client.filter(|client| {
            client.session.role == Role::Client && !client.session.mode.contains(Mode::NO_EVICT)
        });
        let size = client
            .map(|client| self.client_memory(&client.session, &client.reply, client.input_usage()));
        let memory = &mut self.memory;
        if let Some(old) = memory.clients.remove(&handle) {
            memory.clients_by_size.remove(&(old, handle));
            memory.clients_total -= old;
        }
        if let Some(size) = size {
            memory.clients.insert(handle, size);
            memory.clients_by_size.insert((size, handle));
            memory.clients_total += size;
        }
    }

    pub(super) fn recount_all_clients(&mut self) {
        let memory = &mut self.memory;
        (memory.clients, memory.clients_by_size, memory.clients_total) = Default::default();
        self.clients
            .handles()
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|handle| self.account_for(handle));
    }

    /// Closes the largest clients until the rest fit.
    #[inline]
    pub(super) fn evict_clients(&mut self) {
        while self.memory.clients_total > 0
            && self
                .clients_memory_limit()
                .is_some_and(|limit| self.memory.clients_total > limit)
            && let Some(&(_, largest)) = self.memory.clients_by_size.last()
        {
            log::info!(
                "Clients use more than maxmemory-clients, so the largest is closed: {}",
                self.describe(largest)
            );
            self.stats.evicted_clients += 1;
            self.close(largest);
            self.recount(largest);
        }
    }
}

impl Core<'_> {
    /// Evicts keys for one slice of time, and sets `status.out_of_memory` if none can be.
    #[inline]
    pub fn make_room(&mut self) {
        if let excess @ 1.. = self.engine.excess_memory() {
            self.evict_keys(excess);
        } else if self.engine.memory.exceeded_since.is_some() || self.engine.memory.is_evicting {
            self.end_excess();
        }
    }

    /// Evicts keys in step with new ones, while a database's table has no memory to grow into.
    #[inline]
    pub(super) fn make_room_in_table(&mut self, db: usize) {
        if self.db.databases()[db].is_crowded() {
            self.evict_until_uncrowded(db);
        }
    }

    #[cold]
    fn evict_until_uncrowded(&mut self, db: usize) {
        let Engine {
            config,
            status,
            calls,
            pause,
            ..
        } = &*self.engine;
        if calls.is_nested()
            || pause.is_on()
            || (status.is_replica && config.replica_ignore_maxmemory)
        {
            return;
        }
        let (policy, samples) = (config.maxmemory_policy, config.maxmemory_samples);
        let slice = slice_nanos(config.maxmemory_eviction_tenacity);
        let started = self.engine.clock.tick();
        while self.maintain(|keyspace, now| keyspace.evict_one(policy, samples, now)) {
            if !self.db.databases()[db].is_crowded() || self.engine.clock.tick() - started > slice {
                break;
            }
        }
    }

    fn end_excess(&mut self) {
        let engine = &mut *self.engine;
        engine.stats.millis_over_maxmemory += engine
            .memory
            .exceeded_since
            .take()
            .map_or(0, |since| engine.clock.millis() - since);
        (engine.status.out_of_memory, engine.memory.is_evicting) = (false, false);
    }

    fn evict_keys(&mut self, mut excess: usize) {
        let Engine { config, status, .. } = &*self.engine;
        if self.engine.calls.is_nested() {
            return;
        }
        if status.is_replica && config.replica_ignore_maxmemory {
            return self.end_excess();
        }
        let (policy, samples) = (config.maxmemory_policy, config.maxmemory_samples);
        let slice = slice_nanos(config.maxmemory_eviction_tenacity);
        let started = self.engine.clock.tick();
        self.engine
            .memory
            .exceeded_since
            .get_or_insert(self.engine.clock.millis());
        let mut may_evict = !self.engine.pause.is_on();
        for count in 1usize.. {
            let pending = self.db.lazy_free_pending();
            // Only the deletion is measured: telling clients of it takes memory, but not for long.
            may_evict = may_evict
                && self.maintain(|keyspace, now| {
                    let before = alloc::used_memory();
                    let has_evicted = keyspace.evict_one(policy, samples, now);
                    excess = excess.saturating_sub(before.saturating_sub(alloc::used_memory()));
                    has_evicted
                });
            if excess == 0 {
                break;
            }
            // A value that is being freed in the background may turn out to be enough.
            let must_wait = self.db.lazy_free_pending() > pending;
            if !may_evict
                || must_wait
                || (count % 16 == 0 && self.engine.clock.tick() - started > slice)
            {
                break;
            }
        }
        let nanos = self.engine.clock.tick() - started;
        self.engine.note_latency("eviction-cycle", nanos);
        (
            self.engine.status.out_of_memory,
            self.engine.memory.is_evicting,
        ) = (!may_evict && !self.engine.pause.is_on(), may_evict);
        if excess == 0 {
            self.end_excess();
        }
    }
}

/// Half a millisecond at the default tenacity of 10, growing to no limit at 100.
fn slice_nanos(tenacity: u32) -> u64 {
    match tenacity {
        0..=10 => 50_000 * u64::from(tenacity),
        11..100 => (500_000.0 * 1.15f64.powi(tenacity as i32 - 10)) as u64,
        _ => u64::MAX,
    }
}
