//! What a stream remembers of its producers' messages, so that one sent twice is added once.
//!
//! A record lasts for the stream's duration, counted from the time in its entry's id. So servers
//! agree on when it ends without telling each other.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use xxhash_rust::xxh3::Xxh3;

use super::{StreamId, map_slot};
use crate::collections::estimate;
use crate::config::Config;
use crate::sys::alloc;
use crate::sys::clock::UnixMillis;
use crate::sys::random::HashMap;

type Name = Arc<[u8]>;

/// Each new record removes this many that have ended, which bounds the memory where no timer runs,
/// as on a replica.
const EXPIRED_PER_RECORD: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct IdempotencyLimits {
    pub duration_seconds: u64,
    /// The most records that one producer has.
    pub max_size: usize,
}

impl IdempotencyLimits {
    pub const MAX_DURATION_SECONDS: u64 = 86_400;
    pub const MAX_SIZE: usize = 10_000;

    pub fn from_config(config: &Config) -> Self {
        Self {
            duration_seconds: config.stream_idmp_duration,
            max_size: config.stream_idmp_maxsize,
        }
    }

    /// The last moment at which the record of this entry counts.
    fn deadline(self, id: StreamId) -> UnixMillis {
        let added_at = UnixMillis::try_from(id.millis).unwrap_or(UnixMillis::MAX);
        added_at.saturating_add_unsigned(self.duration_seconds * 1000)
    }
}

/// A producer, and its own name for one message.
#[derive(Clone, Copy)]
pub struct MessageKey<'a> {
    pub producer: &'a [u8],
    pub message: &'a [u8],
}

#[derive(Clone, Default)]
struct Producer {
    ids: HashMap<Name, StreamId>,
    /// The same records, in the order in which they were made.
    queue: VecDeque<(Name, StreamId)>,
}

impl Producer {
    fn oldest(&self) -> Option<StreamId> {
        self.queue.front().map(|&(_, id)| id)
    }

    fn push(&mut self, message: &[u8], id: StreamId) {
        let name = Name::from(message);
        if self.ids.insert(Arc::clone(&name), id).is_some() {
            self.queue.retain(|(other, _)| *other != name);
        }
        self.queue.push_back((name, id));
    }

    fn remove_oldest(&mut self) {
        if let Some((name, _)) = self.queue.pop_front() {
            self.ids.remove(&name);
        }
        if self.queue.len() < self.queue.capacity() / 4 {
            self.queue.shrink_to_fit();
            self.ids.shrink_to_fit();
        }
    }

    fn memory_usage(&self, samples: usize) -> usize {
        let names = self.queue.iter().map(|(name, _)| name_size(name));
        let slots = self.queue.capacity() + self.ids.capacity();
        estimate::sum(names, self.queue.len(), samples) + slots * size_of::<(Name, StreamId)>()
    }
}

fn name_size(name: &[u8]) -> usize {
    alloc::block_size(name.len() + 2 * size_of::<usize>())
}

#[derive(Clone)]
pub struct Idempotency {
    limits: IdempotencyLimits,
    /// Each has at least one record.
    producers: BTreeMap<Name, Producer>,
    /// Every producer, under the id in its oldest record.
    by_age: BTreeSet<(StreamId, Name)>,
    record_count: usize,
    /// How many records have ever been made.
    pub added: u64,
    /// How many messages were recognized, and so not added again.
    pub duplicates: u64,
}

impl Idempotency {
    pub fn new(limits: IdempotencyLimits) -> Self {
        Self {
            limits,
            producers: BTreeMap::new(),
            by_age: BTreeSet::new(),
            record_count: 0,
            added: 0,
            duplicates: 0,
        }
    }

    pub fn limits(&self) -> IdempotencyLimits {
        self.limits
    }

    /// As in Redis, a change of either limit forgets every record.
    pub fn set_limits(&mut self, limits: IdempotencyLimits) {
        if limits != self.limits {
            self.limits = limits;
            self.producers.clear();
            self.by_age.clear();
            self.record_count = 0;
        }
    }

    pub fn record_count(&self) -> usize {
        self.record_count
    }

    /// Each producer's name, with its messages and their entries from the oldest on.
    pub fn producers(
        &self,
    ) -> impl ExactSizeIterator<Item = (&[u8], impl ExactSizeIterator<Item = (&[u8], StreamId)>)>
    {
        self.producers.iter().map(|(name, producer)| {
            let records = producer.queue.iter().map(|(message, id)| (&**message, *id));
            (&**name, records)
        })
    }

    /// The entry as which a message was added, unless its record has ended.
    pub fn find(&self, key: MessageKey, now: UnixMillis) -> Option<StreamId> {
        let id = *self.producers.get(key.producer)?.ids.get(key.message)?;
        (self.limits.deadline(id) >= now).then_some(id)
    }

    /// Records a new message, in place of any earlier one of its name.
    pub fn record(&mut self, key: MessageKey, id: StreamId, now: UnixMillis) {
        // A replay may run long after the entry was added, and must not forget more than was then.
        let added_at = UnixMillis::try_from(id.millis).unwrap_or(UnixMillis::MAX);
        self.expire(now.min(added_at), EXPIRED_PER_RECORD);
        self.insert(key, id);
        self.added = self.added.saturating_add(1);
    }

    /// Adds a record without counting it, as loading does.
    pub(super) fn insert(&mut self, key: MessageKey, id: StreamId) {
        let max_size = self.limits.max_size;
        self.edit_producer(key.producer, |producer| {
            producer.push(key.message, id);
            if producer.queue.len() > max_size {
                producer.remove_oldest();
            }
        });
    }

    /// No record ends before this.
    pub(super) fn next_expiry(&self) -> Option<UnixMillis> {
        let (id, _) = self.by_age.first()?;
        Some(self.limits.deadline(*id))
    }

    /// Removes up to `limit` records that ended before `now`.
    pub(super) fn expire(&mut self, now: UnixMillis, limit: usize) {
        for _ in 0..limit {
            let Some((id, name)) = self.by_age.first() else {
                return;
            };
            if self.limits.deadline(*id) >= now {
                return;
            }
            self.edit_producer(&Arc::clone(name), Producer::remove_oldest);
        }
    }

    pub(super) fn memory_usage(&self, samples: usize) -> usize {
        let slots = map_slot::<Name, Producer>() + map_slot::<(StreamId, Name), ()>();
        let producers = self
            .producers
            .iter()
            .map(|(name, producer)| slots + name_size(name) + producer.memory_usage(samples));
        alloc::block_size(size_of::<Self>())
            + estimate::sum(producers, self.producers.len(), samples)
    }

    /// Changes a producer, which need not exist, and keeps the index and the count in step.
    fn edit_producer(&mut self, name: &[u8], change: impl FnOnce(&mut Producer)) {
        let name = match self.producers.get_key_value(name) {
            Some((known, _)) => Arc::clone(known),
            None => Name::from(name),
        };
        let producer = self.producers.entry(Arc::clone(&name)).or_default();
        let oldest_before = producer.oldest();
        self.record_count -= producer.queue.len();
        change(producer);
        self.record_count += producer.queue.len();

        let oldest = producer.oldest();
        if oldest == oldest_before {
            return;
        }
        if let Some(id) = oldest_before {
            self.by_age.remove(&(id, Arc::clone(&name)));
        }
        if let Some(id) = oldest {
            self.by_age.insert((id, name));
        } else {
            self.producers.remove(&name);
        }
    }
}

/// The name that `IDMPAUTO` gives a message: a hash of its fields and values, whatever their order.
/// It is stored in files, so it equals Redis's.
pub fn content_name<'a>(mut pairs: impl Iterator<Item = &'a [u8]>) -> [u8; 16] {
    let mut sums = [0_u64; 2];
    let mut xors = [0_u64; 2];
    let mut hasher = Xxh3::new();
    while let (Some(field), Some(value)) = (pairs.next(), pairs.next()) {
        hasher.reset();
        hasher.update(field);
        hasher.update(&(field.len() as u64).to_le_bytes());
        hasher.update(value);
        let hash = hasher.digest128();
        for (half, bits) in [hash as u64, (hash >> 64) as u64].into_iter().enumerate() {
            sums[half] = sums[half].wrapping_add(bits);
            xors[half] ^= bits;
        }
    }
    let low = sums[0] ^ xors[1].rotate_left(1);
    let high = sums[1] ^ xors[0].rotate_left(1);
    (u128::from(high) << 64 | u128::from(low)).to_le_bytes()
}
