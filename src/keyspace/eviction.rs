//! Choosing the key to drop when memory is short.

use super::{Database, Entry, Event, Keyspace};
use crate::collections::table::{Item, Place};
use crate::config::EvictionPolicy::{self, *};
use crate::sys::clock::UnixMillis;

const POOL_SIZE: usize = 16;
const MAX_SAMPLES: usize = 64;

struct Victim {
    db: usize,
    place: Place,
}

struct Candidate {
    /// The higher this is, the sooner the key is evicted.
    staleness: u64,
    db: usize,
    key: Vec<u8>,
}

/// The stalest keys of earlier samples. They make a few samples nearly as good as a sorted list of
/// all keys.
#[derive(Default)]
pub(super) struct Pool {
    /// The stalest is the last.
    candidates: Vec<Candidate>,
    /// The policy by which the candidates were ranked.
    policy: Option<EvictionPolicy>,
    /// The random policies take the databases in turn.
    next_db: usize,
}

impl Pool {
    /// Keeps the key if there is room for it, or if it is staler than another candidate.
    fn offer(&mut self, db: usize, key: &[u8], staleness: u64) {
        let candidates = &mut self.candidates;
        let rank = candidates.partition_point(|other| other.staleness < staleness);
        if rank == 0 && candidates.len() == POOL_SIZE {
            return;
        }
        if candidates
            .iter()
            .any(|other| other.db == db && other.key == key)
        {
            return;
        }
        let key = key.to_vec();
        candidates.insert(rank, Candidate { staleness, db, key });
        if candidates.len() > POOL_SIZE {
            candidates.remove(0);
        }
    }
}

/// Whether the policy evicts only keys that have an expiry.
fn is_volatile(policy: EvictionPolicy) -> bool {
    matches!(
        policy,
        VolatileLru | VolatileLfu | VolatileRandom | VolatileTtl | VolatileLrm
    )
}

impl Database {
    fn has_evictable(&self, policy: EvictionPolicy) -> bool {
        if is_volatile(policy) {
            self.expiring() > 0
        } else {
            !self.is_empty()
        }
    }

    fn random_evictable(&mut self, policy: EvictionPolicy) -> Option<Place> {
        if is_volatile(policy) {
            self.keys.random_with_expiry()
        } else {
            self.keys.random_place()
        }
    }
}

impl Keyspace {
    /// Evicts one key, unless the policy allows none.
    pub fn evict_one(&mut self, policy: EvictionPolicy, samples: usize, now: UnixMillis) -> bool {
        if self.pool.policy != Some(policy) {
            self.pool.policy = Some(policy);
            self.pool.candidates.clear();
        }
        let victim = match policy {
            NoEviction => None,
            AllKeysRandom | VolatileRandom => self.random_victim(policy),
            _ => self.stalest_victim(policy, samples, now),
        };
        let Some(Victim { db, place }) = victim else {
            return false;
        };
        let entry = self.databases[db].remove_at(place);
        self.counters.evicted_keys += 1;
        self.report_and_free(db, entry, Event::EVICTED, self.lazy.evicted);
        true
    }

    fn random_victim(&mut self, policy: EvictionPolicy) -> Option<Victim> {
        let count = self.databases.len();
        let db = (0..count)
            .map(|step| (self.pool.next_db + step) % count)
            .find(|&db| self.databases[db].has_evictable(policy))?;
        self.pool.next_db = db + 1;
        let place = self.databases[db].random_evictable(policy)?;
        Some(Victim { db, place })
    }

    fn stalest_victim(
        &mut self,
        policy: EvictionPolicy,
        samples: usize,
        now: UnixMillis,
    ) -> Option<Victim> {
        loop {
            let mut has_evictable = false;
            for db in 0..self.databases.len() {
                if self.databases[db].has_evictable(policy) {
                    has_evictable = true;
                    self.sample(db, policy, samples, now);
                }
            }
            while let Some(Candidate { staleness, db, key }) = self.pool.candidates.pop() {
                let keys = &self.databases[db].keys;
                let Some(place) = keys.find(&key) else {
                    continue;
                };
                // Since it was sampled, the key may have lost its expiry or have been used.
                let entry = keys.at(place);
                let is_evictable = !is_volatile(policy) || entry.expiry().is_some();
                if is_evictable && self.staleness(entry, policy, now) >= staleness {
                    return Some(Victim { db, place });
                }
            }
            if !has_evictable {
                return None;
            }
        }
    }

    /// Offers the pool some random keys. All are drawn first, so that their cache misses overlap.
    fn sample(&mut self, db: usize, policy: EvictionPolicy, samples: usize, now: UnixMillis) {
        let database = &mut self.databases[db];
        let mut places = [None; MAX_SAMPLES];
        let places = &mut places[..samples.min(MAX_SAMPLES)];
        for slot in places.iter_mut() {
            *slot = database.random_evictable(policy);
            if let Some(place) = *slot {
                database.keys.at(place).prefetch();
            }
        }
        for &place in places.iter().flatten() {
            let entry = self.databases[db].keys.at(place);
            let staleness = self.staleness(entry, policy, now);
            self.pool.offer(db, entry.key(), staleness);
        }
    }

    fn staleness(&self, entry: &Entry, policy: EvictionPolicy, now: UnixMillis) -> u64 {
        if policy == VolatileTtl {
            entry.expiry().map_or(0, |at| i64::MAX.abs_diff(at))
        } else if policy.is_lfu() {
            u64::from(u8::MAX - self.usage_policy.frequency(entry.usage(), now))
        } else {
            self.usage_policy.idle_millis(entry.usage(), now)
        }
    }
}
