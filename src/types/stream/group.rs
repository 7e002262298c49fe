//! A consumer group: how far it has read, and which entries its consumers have yet to acknowledge.
//!
//! Each pending entry names its consumer, and each consumer lists its entries. Only this file
//! changes either side, so the two always agree.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::id_map::{IdMap, Mapped};
use super::{Log, StreamId, map_slot};
use crate::collections::estimate;
use crate::sys::alloc;
use crate::sys::clock::UnixMillis;

#[derive(Clone)]
pub struct Pending {
    pub consumer: Arc<[u8]>,
    pub delivered_at: UnixMillis,
    pub deliveries: u64,
}

impl Mapped for Pending {
    fn memory_usage(&self) -> usize {
        0
    }
}

impl Pending {
    /// The milliseconds since the last delivery.
    pub fn idle(&self, now: UnixMillis) -> i64 {
        now.saturating_sub(self.delivered_at).max(0)
    }
}

#[derive(Clone)]
pub struct Consumer {
    /// When it last tried to read or claim.
    pub seen_at: UnixMillis,
    /// When it last got something.
    pub active_at: Option<UnixMillis>,
    pending: BTreeSet<StreamId>,
}

impl Consumer {
    pub fn pending(&self) -> &BTreeSet<StreamId> {
        &self.pending
    }
}

#[derive(Clone)]
pub struct Group {
    /// The last entry delivered.
    pub last_id: StreamId,
    /// How many entries the stream had added up to `last_id`, if that is known.
    pub entries_read: Option<u64>,
    pending: IdMap<Pending>,
    consumers: BTreeMap<Arc<[u8]>, Consumer>,
    /// The pending entries by their time of delivery. Only a group that has been asked for it has it.
    by_delivery: Option<BTreeSet<(UnixMillis, StreamId)>>,
}

impl Group {
    pub fn new(last_id: StreamId, entries_read: Option<u64>) -> Self {
        Self {
            last_id,
            entries_read,
            pending: IdMap::default(),
            consumers: BTreeMap::new(),
            by_delivery: None,
        }
    }

    pub fn pending(&self) -> &BTreeMap<StreamId, Pending> {
        &self.pending
    }

    /// Nothing may be added, changed or removed through it.
    pub(super) fn pending_to_freeze(&mut self) -> &mut IdMap<Pending> {
        &mut self.pending
    }

    /// The pending entries, the longest idle first.
    pub fn pending_by_delivery(&mut self) -> impl Iterator<Item = (StreamId, &Pending)> {
        let pending = &self.pending;
        let index = self.by_delivery.get_or_insert_with(|| {
            pending
                .iter()
                .map(|(id, entry)| (entry.delivered_at, *id))
                .collect()
        });
        index.iter().map(|(_, id)| (*id, &pending[id]))
    }

    pub fn consumers(&self) -> &BTreeMap<Arc<[u8]>, Consumer> {
        &self.consumers
    }

    pub fn consumer_mut(&mut self, name: &[u8]) -> Option<&mut Consumer> {
        self.consumers.get_mut(name)
    }

    /// Says whether the consumer is new; if not, nothing changes.
    pub fn add_consumer(
        &mut self,
        name: &[u8],
        seen_at: UnixMillis,
        active_at: Option<UnixMillis>,
    ) -> bool {
        let is_new = !self.consumers.contains_key(name);
        if is_new {
            self.consumers.insert(
                name.into(),
                Consumer {
                    seen_at,
                    active_at,
                    pending: BTreeSet::new(),
                },
            );
        }
        is_new
    }

    /// Returns the number of pending entries that went with it.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        for &id in &consumer.pending {
            self.acknowledge(id);
        }
        Some(consumer.pending.len())
    }

    /// Makes an entry pending for a consumer, taking it from any other. Returns true if the entry
    /// was not pending before. Without such a consumer it does nothing, and returns false.
    pub fn assign(
        &mut self,
        id: StreamId,
        consumer: &[u8],
        delivered_at: UnixMillis,
        deliveries: u64,
    ) -> bool {
        let Some((name, _)) = self.consumers.get_key_value(consumer) else {
            return false;
        };
        let pending = Pending {
            consumer: Arc::clone(name),
            delivered_at,
            deliveries,
        };
        let previous = self.pending.insert(id, pending);
        if let Some(index) = &mut self.by_delivery {
            if let Some(previous) = &previous {
                index.remove(&(previous.delivered_at, id));
            }
            index.insert((delivered_at, id));
        }
        if let Some(previous) = &previous
            && let Some(owner) = self.consumers.get_mut(&previous.consumer)
        {
            owner.pending.remove(&id);
        }
        if let Some(owner) = self.consumers.get_mut(consumer) {
            owner.pending.insert(id);
        }
        previous.is_none()
    }

    /// Says whether the entry was pending.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        let Some(pending) = self.pending.remove(id) else {
            return false;
        };
        if let Some(index) = &mut self.by_delivery {
            index.remove(&(pending.delivered_at, id));
        }
        if let Some(owner) = self.consumers.get_mut(&pending.consumer) {
            owner.pending.remove(&id);
        }
        true
    }

    /// Notes that the entry after `last_id`, which is `id`, has been delivered.
    pub fn advance(&mut self, id: StreamId, log: &Log) {
        self.entries_read = match self.entries_read {
            Some(read) if self.last_id >= log.first_id() && !log.has_gap_from(self.last_id) => {
                Some(read.saturating_add(1))
            }
            _ => log.added_up_to(id),
        };
        self.last_id = id;
    }

    /// How many entries are yet to be delivered, if that can be known without counting.
    pub fn lag(&self, log: &Log) -> Option<i64> {
        let is_before_first =
            self.last_id < log.first_id() && log.max_deleted_id() < log.first_id();
        if log.is_empty() || is_before_first {
            return Some(log.len() as i64);
        }
        let counted = self
            .entries_read
            .filter(|_| !log.has_gap_from(self.last_id));
        let read = counted.or_else(|| log.added_up_to(self.last_id))?;
        Some(log.entries_added().wrapping_sub(read) as i64)
    }

    /// Their names stay, since the pending entries share them.
    pub(super) fn move_consumers(&mut self, mover: &mut alloc::Mover) {
        if self.consumers.keys().any(|name| mover.wants(name)) {
            self.consumers = std::mem::take(&mut self.consumers).into_iter().collect();
        }
    }

    /// A list that has been emptied still has a node.
    pub(super) fn free_empty_lists(&mut self) {
        if !self.pending.is_empty() {
            return;
        }
        self.pending.free_if_empty();
        self.by_delivery = None;
        for consumer in self.consumers.values_mut() {
            consumer.pending = BTreeSet::new();
        }
    }

    pub(super) fn memory_usage(&self, samples: usize) -> usize {
        let names = self
            .consumers
            .keys()
            .map(|name| alloc::block_size(name.len() + 2 * size_of::<usize>()));
        let indexed = self.by_delivery.as_ref().map_or(0, BTreeSet::len);
        estimate::sum(names, self.consumers.len(), samples)
            + indexed * map_slot::<(UnixMillis, StreamId), ()>()
            + self.consumers.len() * map_slot::<Arc<[u8]>, Consumer>()
            + self.pending.len() * (map_slot::<StreamId, Pending>() + map_slot::<StreamId, ()>())
    }
}
