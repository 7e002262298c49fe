//! Looking keys up.
//!
//! | Method | Counts a hit or miss | Touches for LRU and LFU | Removes an expired key |
//! |---|---|---|---|
//! | `read`, `read_entry`, `read_text`, `read_hash` | Yes | Yes | Yes |
//! | `read_entry_no_touch` | Yes | No | Yes |
//! | `find_or_expire`, `find_text_or_expire` | No | No | Yes |
//! | `find_unexpired`, `unexpired_text` | No | No | No |

use std::borrow::Cow;

use super::{Db, Entry, Event, Expired};
use crate::collections::table::{Item, Place};
use crate::text::Blob;
use crate::types::hash::{Hash, LiveHash};
use crate::types::{Value, WrongType};

/// How many keys of one command are prefetched together.
const PREFETCH_GROUP: usize = 32;

impl Db<'_> {
    /// Finds a key that has not expired, without counting that as a use.
    #[inline(always)]
    pub(super) fn place_or_expire(&mut self, key: &[u8]) -> Option<Place> {
        self.keyspace.lookups += 1;
        let database = self.database();
        let place = database.keys.find(key)?;
        if self.has_expired(database.keys.at(place)) {
            self.expire_key_if_allowed(place);
            return None;
        }
        Some(place)
    }

    #[inline]
    pub(super) fn place_and_touch(&mut self, key: &[u8]) -> Option<Place> {
        let place = self.place_or_expire(key)?;
        let policy = self.usage_policy();
        if !self.access.no_touch && !policy.ignores_reads {
            let now = self.now();
            self.database_mut()
                .keys
                .update_usage(place, |usage| policy.touched(usage, now));
        }
        Some(place)
    }

    #[inline]
    fn count_hit_or_miss(&mut self, key: &[u8], place: Option<Place>) -> Option<&Entry> {
        let Some(place) = place else {
            self.keyspace.counters.misses += 1;
            self.notify(key, Event::MISS);
            return None;
        };
        self.keyspace.counters.hits += 1;
        Some(self.database().keys.at(place))
    }

    /// Reads a key, which counts as a hit or a miss and as a use of the key.
    #[inline]
    pub fn read_entry(&mut self, key: &[u8]) -> Option<&Entry> {
        let place = self.place_and_touch(key);
        self.count_hit_or_miss(key, place)
    }

    /// Asks about a key, as `TTL` does. That counts as a hit or a miss, but not as a use.
    pub fn read_entry_no_touch(&mut self, key: &[u8]) -> Option<&Entry> {
        let place = self.place_or_expire(key);
        self.count_hit_or_miss(key, place)
    }

    /// Looks at a key before a write. That is not counted at all.
    #[inline]
    pub fn find_or_expire(&mut self, key: &[u8]) -> Option<&Entry> {
        let place = self.place_or_expire(key)?;
        Some(self.database().keys.at(place))
    }

    #[inline]
    pub fn read_text(&mut self, key: &[u8]) -> Result<Option<Blob<'_>>, WrongType> {
        self.read_entry(key).map(Entry::text).transpose()
    }

    /// For a hash, use [`Db::read_hash`].
    #[inline]
    pub fn read<T: Value>(&mut self, key: &[u8]) -> Result<Option<Cow<'_, T>>, WrongType> {
        self.read_entry(key).map(Entry::value).transpose()
    }

    /// Reads a hash, and hides the fields that have expired and are not yet removed.
    #[inline]
    pub fn read_hash(&mut self, key: &[u8]) -> Result<Option<LiveHash<'_>>, WrongType> {
        let now = (self.access.expired != Expired::Visible).then_some(self.now());
        let hash = self.read::<Hash>(key)?;
        Ok(hash.map(|hash| LiveHash::new(hash, now)))
    }

    /// Looks at a string before a write.
    #[inline]
    pub fn find_text_or_expire(&mut self, key: &[u8]) -> Result<Option<Blob<'_>>, WrongType> {
        self.find_or_expire(key).map(Entry::text).transpose()
    }

    /// Counts a read of each key. To hold several values at once, follow it with [`Db::find_unexpired`].
    pub fn count_reads<'k>(&mut self, keys: impl Iterator<Item = &'k [u8]>) {
        for key in keys {
            self.read_entry(key);
        }
    }

    /// Finds a key that has not expired. It neither counts nor removes anything.
    pub fn find_unexpired(&self, key: &[u8]) -> Option<&Entry> {
        self.database()
            .find(key)
            .filter(|entry| !self.has_expired(entry))
    }

    /// Finds a string as `find_unexpired` does. A missing one is empty.
    pub fn unexpired_text(&self, key: &[u8]) -> Result<&[u8], WrongType> {
        self.find_unexpired(key)
            .map_or(Ok(&[]), |entry| entry.text().map(Blob::as_slice))
    }

    /// Calls `each` for every key, with the cache misses of neighbouring keys overlapped.
    #[inline]
    pub fn with_prefetch<'k>(
        &mut self,
        keys: impl Iterator<Item = &'k [u8]> + Clone,
        mut each: impl FnMut(&mut Self, &'k [u8]),
    ) {
        let mut ahead = keys.clone().skip(PREFETCH_GROUP);
        for (index, key) in keys.enumerate() {
            // The pipeline's look-ahead has covered the first group.
            if index % PREFETCH_GROUP == 0 && index > 0 {
                self.database()
                    .prefetch_keys(ahead.by_ref().take(PREFETCH_GROUP));
            }
            each(self, key);
        }
    }

    pub fn random_key(&mut self) -> Option<Vec<u8>> {
        // Where expired keys cannot be removed, all might be expired; one of them then has to do.
        let mut tries_left = 100;
        loop {
            let key = self.database().random()?.key().to_vec();
            let count = self.database().len();
            if self.place_or_expire(&key).is_some() || tries_left == 0 {
                return Some(key);
            }
            let was_removed = self.database().len() < count;
            if !was_removed {
                tries_left -= 1;
            }
        }
    }
}
