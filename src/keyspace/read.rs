//! Looking keys up.

use std::borrow::Cow;

use super::{Entry, Event, Keyspace, Value, WrongType};
use crate::collections::table::{Item, Place};
use crate::text::Blob;

/// How many keys of one command are prefetched together.
const PREFETCH_GROUP: usize = 32;

impl Keyspace {
    /// Finds a key that has not expired, without counting that as a use.
    #[inline]
    pub(super) fn locate(&mut self, key: &[u8]) -> Option<Place> {
        self.counters.lookups += 1;
        let database = self.selected();
        let place = database.keys.find(key)?;
        if self.has_expired(database.keys.at(place)) {
            return self.meet_expired_key(place);
        }
        if database.member_timers.is_empty() {
            Some(place)
        } else {
            self.meet_expiring_members(place)
        }
    }

    #[inline]
    pub(super) fn locate_and_touch(&mut self, key: &[u8]) -> Option<Place> {
        let place = self.locate(key)?;
        if !self.access.no_touch {
            let entry = self.databases[self.access.db].keys.at_mut(place);
            entry.set_usage(self.meter.touched(entry.usage(), self.access.now));
        }
        Some(place)
    }

    #[inline]
    fn counted(&mut self, key: &[u8], place: Option<Place>) -> Option<&Entry> {
        let Some(place) = place else {
            self.counters.misses += 1;
            self.journal.notice(self.access.db, key, Event::MISS);
            return None;
        };
        self.counters.hits += 1;
        Some(self.selected().keys.at(place))
    }

    /// A read: it counts as a hit or a miss, and as a use of the key.
    #[inline]
    pub fn get(&mut self, key: &[u8]) -> Option<&Entry> {
        let place = self.locate_and_touch(key);
        self.counted(key, place)
    }

    /// A question about the key, such as `TTL`: it counts as a hit or a miss, but not as a use.
    pub fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        let place = self.locate(key);
        self.counted(key, place)
    }

    /// A look before a write: it is not counted at all.
    #[inline]
    pub fn peek(&mut self, key: &[u8]) -> Option<&Entry> {
        self.locate(key).map(|place| self.selected().keys.at(place))
    }

    #[inline]
    pub fn text(&mut self, key: &[u8]) -> Result<Option<Blob<'_>>, WrongType> {
        self.get(key).map(Entry::text).transpose()
    }

    /// For a hash, use [`Keyspace::read_hash`].
    #[inline]
    pub fn read<T: Value>(&mut self, key: &[u8]) -> Result<Option<Cow<'_, T>>, WrongType> {
        self.get(key).map(Entry::value).transpose()
    }

    /// A look at a string before a write.
    #[inline]
    pub fn peek_text(&mut self, key: &[u8]) -> Result<Option<Blob<'_>>, WrongType> {
        self.peek(key).map(Entry::text).transpose()
    }

    /// Counts a read of each key. To hold several values at once, follow it with [`Keyspace::live`].
    pub fn count_reads<'k>(&mut self, keys: impl Iterator<Item = &'k [u8]>) {
        keys.for_each(|key| _ = self.get(key));
    }

    /// A key that has not expired. It neither counts nor removes anything.
    pub fn live(&self, key: &[u8]) -> Option<&Entry> {
        self.selected()
            .keys
            .get(key)
            .filter(|entry| !self.has_expired(entry))
    }

    /// Likewise for a string. A missing one is empty.
    pub fn live_text(&self, key: &[u8]) -> Result<&[u8], WrongType> {
        self.live(key)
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
                self.selected()
                    .keys
                    .prefetch_keys(ahead.by_ref().take(PREFETCH_GROUP));
            }
            each(self, key);
        }
    }

    pub fn random_key(&mut self) -> Option<Vec<u8>> {
        // Where expired keys cannot be removed, all might be expired; one of them then has to do.
        let mut tries_left = 100;
        loop {
            let key = self.selected().keys.random()?.key().to_vec();
            let count = self.selected().keys.len();
            if self.locate(&key).is_some() || tries_left == 0 {
                return Some(key);
            }
            tries_left -= usize::from(self.selected().keys.len() == count);
        }
    }
}
