//! Choosing the key to drop when memory is short.

use super::{Access, Entry, Event, Keyspace};
use crate::collections::table::{Item, Place, Table};
use crate::config::EvictionPolicy::{self, *};
use crate::sys::clock::UnixMillis;

const POOL_SIZE: usize = 16;
const MAX_SAMPLES: usize = 64;

struct Candidate {
    /// The higher, the sooner it goes.
    staleness: u64,
    db: usize,
    key: Vec<u8>,
}

/// The best victims of earlier samples, worst first. They make a few samples nearly as good as a
/// sorted list of all keys.
#[derive(Default)]
pub(super) struct Pool {
    candidates: Vec<Candidate>,
    policy: Option<EvictionPolicy>,
    next_db: usize,
}

fn spares_lasting_keys(policy: EvictionPolicy) -> bool {
    matches!(
        policy,
        VolatileLru | VolatileLfu | VolatileRandom | VolatileTtl
    )
}

/// A random key among those that the policy may evict.
fn draw(keys: &mut Table<Entry>, policy: EvictionPolicy) -> Option<Place> {
    if spares_lasting_keys(policy) {
        keys.random_with_deadline()
    } else {
        keys.random_place()
    }
}

impl Keyspace {
    /// Evicts one key, unless the policy allows none.
    pub fn evict_one(&mut self, policy: EvictionPolicy, samples: usize, now: UnixMillis) -> bool {
        if self.pool.policy.replace(policy) != Some(policy) {
            self.pool.candidates.clear();
        }
        let victim = match policy {
            NoEviction => None,
            AllKeysRandom | VolatileRandom => self.random_victim(policy),
            _ => self.stalest_victim(policy, samples, now),
        };
        let Some((db, key)) = victim else {
            return false;
        };
        if let Some(place) = self.databases[db].keys.find(&key) {
            let entry = self.databases[db].remove_at(place);
            self.counters.evicted_keys += 1;
            let lazily = self.lazy.evicted;
            self.open(Access::new(db, now))
                .finish_removal(entry, Event::EVICTED, lazily);
        }
        true
    }

    fn has_victims(&self, db: usize, policy: EvictionPolicy) -> bool {
        let database = &self.databases[db];
        if spares_lasting_keys(policy) {
            database.expiring() > 0
        } else {
            !database.keys.is_empty()
        }
    }

    fn random_victim(&mut self, policy: EvictionPolicy) -> Option<(usize, Vec<u8>)> {
        let count = self.databases.len();
        let db = (0..count)
            .map(|step| (self.pool.next_db + step) % count)
            .find(|&db| self.has_victims(db, policy))?;
        self.pool.next_db = db + 1;
        let keys = &mut self.databases[db].keys;
        let place = draw(keys, policy);
        Some((db, keys.at(place?).key().to_vec()))
    }

    fn stalest_victim(
        &mut self,
        policy: EvictionPolicy,
        samples: usize,
        now: UnixMillis,
    ) -> Option<(usize, Vec<u8>)> {
        loop {
            let mut has_any = false;
            for db in 0..self.databases.len() {
                if self.has_victims(db, policy) {
                    has_any = true;
                    self.sample(db, policy, samples, now);
                }
            }
            while let Some(Candidate { staleness, db, key }) = self.pool.candidates.pop() {
                // A key that has been used since it was sampled has earned its place.
                let entry = self.databases[db]
                    .keys
                    .get(&key)
                    .filter(|entry| !spares_lasting_keys(policy) || entry.expiry().is_some());
                if entry.is_some_and(|entry| self.staleness(entry, policy, now) >= staleness) {
                    return Some((db, key));
                }
            }
            if !has_any {
                return None;
            }
        }
    }

    fn sample(&mut self, db: usize, policy: EvictionPolicy, samples: usize, now: UnixMillis) {
        let keys = &mut self.databases[db].keys;
        let mut places = [None; MAX_SAMPLES];
        for place in places.iter_mut().take(samples) {
            *place = draw(keys, policy);
            place.inspect(|&place| keys.at(place).prefetch());
        }
        for place in places.into_iter().map_while(|place| place) {
            let entry = self.databases[db].keys.at(place);
            let staleness = self.staleness(entry, policy, now);
            let pool = &mut self.pool.candidates;
            let rank = pool.partition_point(|candidate| candidate.staleness < staleness);
            if (rank > 0 || pool.len() < POOL_SIZE)
                && !pool
                    .iter()
                    .any(|known| known.db == db && known.key == entry.key())
            {
                pool.insert(
                    rank,
                    Candidate {
                        staleness,
                        db,
                        key: entry.key().to_vec(),
                    },
                );
                pool.drain(..pool.len().saturating_sub(POOL_SIZE));
            }
        }
    }

    fn staleness(&self, entry: &Entry, policy: EvictionPolicy, now: UnixMillis) -> u64 {
        match policy {
            VolatileTtl => entry.expiry().map_or(0, |at| i64::MAX.abs_diff(at)),
            _ if policy.is_lfu() => {
                u64::from(u8::MAX - self.usage_policy.frequency(entry.usage(), now))
            }
            _ => self.usage_policy.idle_millis(entry.usage(), now),
        }
    }
}
