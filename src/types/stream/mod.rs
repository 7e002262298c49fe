//! Streams: a log of entries, and the consumer groups that read it.

mod block;
mod commands;
mod group;
mod id;
mod log;
mod persist;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use block::StreamEntry;
pub use group::{Group, Pending};
pub use id::StreamId;
pub use log::{Log, Threshold, Trim};

use super::{Kind, Object, Packing, Value};
use crate::config::EventClass;
use crate::sys::alloc;

/// The parts are separate so that a group can change while the log is being read.
#[derive(Clone, Default)]
pub struct Stream {
    pub log: Log,
    pub groups: BTreeMap<Box<[u8]>, Group>,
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
        self.log.memory_usage(samples) + groups.sum::<usize>()
    }

    fn free_effort(&self) -> usize {
        let group_effort = self
            .groups
            .values()
            .next()
            .map_or(0, |group| 1 + group.pending().len());
        self.log.blocks().len() + self.groups.len().saturating_mul(group_effort)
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
