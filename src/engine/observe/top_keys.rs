//! Finds the heaviest keys of an endless series in bounded memory, by the Space-Saving method.

use std::cmp::Reverse;

use crate::sys::random::HashMap;

const CAPACITY: usize = 4096;
/// Longer keys are known by this much of their start.
const MAX_KEY_LEN: usize = 4096;

struct Counter {
    /// What the key has been charged since it got this counter.
    weight: u64,
    /// The most that it can have been charged before. It lets a key that becomes hot late displace
    /// those that were merely there first.
    credit: u64,
}

impl Counter {
    fn upper_bound(&self) -> u64 {
        self.weight + self.credit
    }
}

#[derive(Default)]
pub struct TopKeys {
    counters: HashMap<Vec<u8>, Counter>,
    /// No key without a counter has been charged more than this.
    floor: u64,
}

impl TopKeys {
    pub fn add(&mut self, key: &[u8], weight: u64) {
        let key = &key[..key.len().min(MAX_KEY_LEN)];
        if let Some(counter) = self.counters.get_mut(key) {
            counter.weight += weight;
            return;
        }
        if self.counters.len() == CAPACITY {
            self.drop_lighter_half();
        }
        let credit = self.floor;
        self.counters
            .insert(key.to_vec(), Counter { weight, credit });
    }

    fn drop_lighter_half(&mut self) {
        let mut bounds: Vec<_> = self.counters.values().map(Counter::upper_bound).collect();
        let (_, &mut median, _) = bounds.select_nth_unstable(CAPACITY / 2);
        self.counters
            .retain(|_, counter| counter.upper_bound() > median);
        self.floor = median;
    }

    /// Heaviest first. A weight is never above the true one.
    pub fn heaviest(&self, count: usize) -> Vec<(&[u8], u64)> {
        let counters = self.counters.iter();
        let mut keys: Vec<_> = counters
            .map(|(key, counter)| (key.as_slice(), counter.weight))
            .collect();
        keys.sort_unstable_by_key(|&(key, weight)| (Reverse(weight), key));
        keys.truncate(count);
        keys
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_becomes_hot_late_is_found_among_many() {
        let mut top = TopKeys::default();
        for number in 0..CAPACITY as u32 {
            top.add(&number.to_le_bytes(), 100);
        }
        for number in 0..100_000u64 {
            top.add(&number.to_le_bytes(), 1);
            if number % 100 == 0 {
                top.add(b"hot", 1);
            }
            assert!(top.counters.len() <= CAPACITY);
        }
        let (key, weight) = top.heaviest(1)[0];
        assert_eq!(key, b"hot");
        assert!((900..=1000).contains(&weight), "{weight}");
    }
}
