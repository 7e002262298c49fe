//! One numbered database: its keys, and the counts that must follow them.

use super::Entry;
use super::door::GuardedTable;
use super::sizes::SizeCounts;
use super::snapshot::FrozenValue;
use crate::collections::record::Record;
use crate::collections::table::{ArrayShape, Item, Place, Table};
use crate::sys::clock::UnixMillis;
use crate::sys::random::HashSet;
use crate::text::Blob;
use crate::types::{Kind, Object, Payload};

#[derive(Default)]
pub struct Database {
    pub(super) keys: GuardedTable,
    /// The keys whose members expire, each with the time at which to look at it.
    pub(super) member_timers: Table<Record>,
    /// Those of them that are streams, whose members that expire are the records of producers.
    idempotent_streams: HashSet<Box<[u8]>>,
    pub(super) sizes: SizeCounts,
    /// The number of keys that have an expiry, and the sum of those expiries.
    expiring: usize,
    expiry_sum: i128,
}

impl Database {
    /// The number of keys, including those that have expired and are not yet removed.
    #[inline]
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// Finds a key, even one that has expired. It neither touches, counts nor removes anything.
    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<&Entry> {
        self.keys.get(key)
    }

    /// Every entry, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.keys.iter()
    }

    /// Visits the entries at `cursor` and returns the next cursor, as [`Table::scan`] does.
    pub fn scan<'a>(&'a self, cursor: u64, visit: impl FnMut(&'a Entry)) -> u64 {
        self.keys.scan(cursor, visit)
    }

    pub fn random(&self) -> Option<&Entry> {
        self.keys.random()
    }

    /// The bytes of the table, without the entries.
    pub fn memory_usage(&self) -> usize {
        self.keys.memory_usage()
    }

    /// The number of buckets and entries in each of the table's arrays.
    pub fn shape(&self) -> impl Iterator<Item = ArrayShape> {
        self.keys.shape()
    }

    /// Whether the table needs to grow and `maxmemory` does not allow that.
    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.keys.is_crowded()
    }

    /// The hash that the two steps of prefetching take.
    #[inline]
    pub fn hash(&self, key: &[u8]) -> u64 {
        self.keys.hash(key)
    }

    /// The first step of a look-ahead. Follow it, a while later, with `prefetch_entry`.
    #[inline]
    pub fn prefetch_bucket(&self, hash: u64) {
        self.keys.prefetch_bucket(hash);
    }

    #[inline]
    pub fn prefetch_entry(&self, hash: u64) {
        self.keys.prefetch_item(hash);
    }

    /// Both steps of a look-ahead, for a few dozen keys that are about to be looked up.
    pub fn prefetch_keys<'k>(&self, keys: impl Iterator<Item = &'k [u8]>) {
        self.keys.prefetch_keys(keys);
    }

    pub fn sizes(&self) -> &SizeCounts {
        &self.sizes
    }

    /// How many keys have an expiry.
    pub fn expiring(&self) -> usize {
        self.expiring
    }

    /// How many hashes have fields that expire.
    pub fn with_expiring_members(&self) -> usize {
        self.member_timers.len() - self.idempotent_streams.len()
    }

    pub fn has_idempotent_streams(&self) -> bool {
        !self.idempotent_streams.is_empty()
    }

    pub fn average_ttl(&self, now: UnixMillis) -> i64 {
        self.expiry_sum
            .checked_div(self.expiring as i128)
            .map_or(0, |mean| (mean as i64).saturating_sub(now).max(0))
    }

    /// Makes room for keys that are about to be loaded. The number must be real, never a claim.
    pub(super) fn reserve(&mut self, additional: usize) {
        self.keys.reserve(additional);
    }

    /// Adds an entry without telling anyone, as loading does. Returns the one that it replaces.
    pub(super) fn load(&mut self, entry: Entry) -> Option<Entry> {
        let mut replaced = None;
        if let Some(place) = self.keys.find(entry.key()) {
            replaced = Some(self.remove_at(place));
        }
        self.insert_new(entry);
        replaced
    }

    #[inline]
    pub(super) fn insert_new(&mut self, entry: Entry) -> Place {
        self.count_expiry(None, entry.expiry());
        self.sizes.add(entry.kind(), entry.value_size());
        let place = self.keys.insert_new(entry);
        self.sync_member_timer(place);
        place
    }

    /// The entry is only to be freed: a snapshot may have taken its value.
    pub(super) fn remove_at(&mut self, place: Place) -> Entry {
        let mut entry = self.keys.remove_at(place);
        self.forget(&entry);
        self.leave_to_snapshot(&mut entry);
        entry
    }

    /// Removes an entry whose value goes on under another key, where a snapshot may have to follow.
    pub(super) fn move_out(&mut self, place: Place) -> (Entry, Option<FrozenValue>) {
        let mut entry = self.keys.remove_at(place);
        self.forget(&entry);
        let mut frozen = None;
        if entry.is_frozen() {
            let let_go = self
                .keys
                .with_capture(|capture, _| capture.let_go(entry.key()));
            frozen = let_go.flatten();
        }
        (entry, frozen)
    }

    /// Gives a snapshot the value of an entry that has been removed, if it still needs that.
    #[inline]
    fn leave_to_snapshot(&mut self, entry: &mut Entry) {
        if self.keys.capture().is_some()
            && entry.is_frozen()
            && let Some(object) = entry.set_payload(Payload::text(Blob::Plain(b"")))
        {
            self.keys
                .with_capture(|capture, _| capture.retain(entry.key(), object));
        }
    }

    /// Moves some entries whose expiry is `now` or earlier to `removed`, which must be empty.
    /// Returns false once there is nothing left to look at.
    pub(super) fn remove_due(&mut self, now: UnixMillis, removed: &mut Vec<Entry>) -> bool {
        let found = self.keys.remove_due(now, removed);
        for entry in removed.iter_mut() {
            self.forget(entry);
            self.leave_to_snapshot(entry);
        }
        found
    }

    /// Updates the counts for an entry that has left the table.
    fn forget(&mut self, entry: &Entry) {
        self.count_expiry(entry.expiry(), None);
        self.sizes.remove(entry.kind(), entry.value_size());
        if !self.member_timers.is_empty() {
            self.member_timers.remove(entry.key());
            self.idempotent_streams.remove(entry.key());
        }
    }

    /// Gives a key another value, and returns the old one if that was boxed and can be freed.
    #[inline(always)]
    pub(super) fn set_payload(
        &mut self,
        place: Place,
        payload: Payload,
    ) -> Option<Box<dyn Object>> {
        let entry = self.keys.modify(place);
        self.sizes.remove(entry.kind(), entry.value_size());
        let replaced = entry.set_payload(payload);
        self.sizes.add(entry.kind(), entry.value_size());
        self.after_replacing(place, replaced?)
    }

    fn after_replacing(
        &mut self,
        place: Place,
        mut old: Box<dyn Object>,
    ) -> Option<Box<dyn Object>> {
        self.sync_member_timer(place);
        if old.frozen().is_none() {
            return Some(old);
        }
        self.keys
            .with_capture(|capture, table| capture.retain(table.at(place).key(), old));
        None
    }

    #[inline]
    pub(super) fn set_expiry(&mut self, place: Place, expiry: Option<UnixMillis>) {
        let previous = self.keys.at(place).expiry();
        if previous != expiry {
            self.keys.set_expiry(place, expiry);
            self.count_expiry(previous, expiry);
        }
    }

    /// Keeps the key's timer at its members' next expiry. It must follow every change to a boxed value.
    #[inline]
    pub(super) fn sync_member_timer(&mut self, place: Place) {
        let entry = self.keys.at(place);
        let wanted = entry.object().and_then(Object::next_member_expiry);
        if wanted.is_none() {
            if !self.member_timers.is_empty() {
                self.member_timers.remove(entry.key());
                self.idempotent_streams.remove(entry.key());
            }
            return;
        }
        let timer = self.member_timers.get(entry.key());
        if timer.is_none() && entry.kind() == Kind::Stream {
            self.idempotent_streams.insert(entry.key().into());
        }
        if timer.and_then(Record::deadline) != wanted {
            self.member_timers
                .insert(Record::new(entry.key(), b"", wanted));
        }
    }

    #[inline]
    fn count_expiry(&mut self, old: Option<UnixMillis>, new: Option<UnixMillis>) {
        self.expiring = self.expiring + usize::from(new.is_some()) - usize::from(old.is_some());
        self.expiry_sum += i128::from(new.unwrap_or(0)) - i128::from(old.unwrap_or(0));
    }
}
