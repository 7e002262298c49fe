//! Streams: a log of entries, and the consumer groups that read it.

mod block;
mod commands;
mod defrag;
mod freeze;
mod group;
mod id;
mod id_map;
mod idempotency;
mod log;
mod outline;
mod persist;
mod references;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use block::StreamEntry;
pub use group::{Group, Pending};
pub use id::{IdText, StreamId};
pub use idempotency::{Idempotency, IdempotencyLimits, MessageKey, content_name};
pub use log::{Log, Threshold, Trim};
pub use references::{Dropped, References, Trimmed};

use super::{Cursor, Kind, Object, Packing, Value};
use crate::collections::freeze::{Freeze, Frozen};
use crate::config::{Config, EventClass};
use crate::sys::alloc;
use crate::sys::alloc::Mover;
use crate::sys::clock::UnixMillis;

/// The parts are separate so that a group can change while the log is being read.
#[derive(Clone, Default)]
pub struct Stream {
    pub log: Log,
    /// Remove one with [`Stream::destroy_group`].
    pub groups: BTreeMap<Box<[u8]>, Group>,
    /// It is there once a producer or `XCFGSET` has used it.
    pub idempotency: Option<Box<Idempotency>>,
    frozen: Frozen<freeze::Moment>,
}

impl Stream {
    /// On its first use, it takes its limits from the configuration.
    pub fn use_idempotency(&mut self, config: &Config) -> &mut Idempotency {
        self.idempotency.get_or_insert_with(|| {
            Box::new(Idempotency::new(IdempotencyLimits::from_config(config)))
        })
    }

    /// The entry as which a producer's message was added, if the stream still remembers it.
    pub fn find_message(&self, key: MessageKey, now: UnixMillis) -> Option<StreamId> {
        self.idempotency.as_ref()?.find(key, now)
    }
}

/// About the bytes that an entry takes in a `BTreeMap` that was filled in order.
const fn map_slot<K, V>() -> usize {
    2 * (size_of::<K>() + size_of::<V>())
}

impl Object for Stream {
    fn kind(&self) -> Kind {
        Self::KIND
    }

    fn encoding(&self) -> &'static str {
        "stream"
    }

    /// An empty stream stays, for the sake of its last id and its groups.
    fn is_empty(&self) -> bool {
        false
    }

    fn duplicate(&self) -> Box<dyn Object> {
        Box::new(self.clone())
    }

    fn memory_usage(&self, samples: usize) -> usize {
        let groups = self.groups.iter().map(|(name, group)| {
            alloc::block_size(name.len())
                + map_slot::<Box<[u8]>, Group>()
                + group.memory_usage(samples)
        });
        let idempotency = self
            .idempotency
            .as_ref()
            .map_or(0, |state| state.memory_usage(samples));
        self.log.memory_usage(samples) + groups.sum::<usize>() + idempotency
    }

    fn free_effort(&self) -> usize {
        let group_effort = self
            .groups
            .values()
            .next()
            .map_or(0, |group| 1 + group.pending().len());
        let records = self
            .idempotency
            .as_ref()
            .map_or(0, |state| state.record_count());
        self.log.blocks().len() + self.groups.len().saturating_mul(group_effort) + records
    }

    fn defragment(&mut self, cursor: Cursor, mover: &mut Mover) -> Option<Cursor> {
        self.defragment_from(cursor, mover)
    }

    fn freezable(&mut self) -> Option<&mut dyn Freeze> {
        Some(self)
    }

    /// It has a time even without records, so that the timers count the streams that use idempotency.
    fn next_member_expiry(&self) -> Option<UnixMillis> {
        const NEVER: UnixMillis = UnixMillis::MAX - 1;
        let next = self.idempotency.as_ref()?.next_expiry();
        Some(next.map_or(NEVER, |at| at.min(NEVER)))
    }

    /// Each server forgets its own records, so none is named.
    fn expire_members(&mut self, now: UnixMillis, limit: usize) -> Vec<Vec<u8>> {
        if let Some(idempotency) = &mut self.idempotency {
            idempotency.expire(now, limit);
        }
        Vec::new()
    }
}

impl Value for Stream {
    const KIND: Kind = Kind::Stream;
    const NAME: &'static str = "stream";
    const EVENT_CLASS: EventClass = EventClass::STREAM;

    fn unpack(_: Packing, _: Vec<u8>) -> Self {
        unreachable!("a stream is never packed")
    }
}
