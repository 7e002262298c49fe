//! A stream as it is saved. Its parts are the pending entries of its groups, and then its blocks.
//!
//! Both saved forms have the pending entries after the blocks, but the commands must know them
//! sooner. So the outline collects them.

use std::sync::Arc;

use super::commands::Placeholders;
use super::{Idempotency, Pending, Stream, StreamId};
use crate::collections::parts::Part;
use crate::sys::clock::UnixMillis;

pub struct StreamOutline {
    pub block_count: usize,
    pub pending_count: usize,
    pub len: usize,
    pub first_id: StreamId,
    pub last_id: StreamId,
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
    pub groups: Vec<GroupOutline>,
    pub idempotency: Option<Box<Idempotency>>,
    /// It is there once the first entry has been written as a command.
    pub placeholders: Option<Placeholders>,
}

pub struct GroupOutline {
    pub name: Box<[u8]>,
    pub last_id: StreamId,
    pub entries_read: Option<u64>,
    /// In the order of their names.
    pub consumers: Vec<ConsumerOutline>,
    /// In the order of their ids.
    pub pending: Vec<PendingOutline>,
}

pub struct ConsumerOutline {
    pub name: Arc<[u8]>,
    pub seen_at: UnixMillis,
    pub active_at: Option<UnixMillis>,
}

pub struct PendingOutline {
    pub id: StreamId,
    /// An index of the group's consumers.
    pub consumer: usize,
    pub delivered_at: UnixMillis,
    pub deliveries: u64,
}

/// Lends a block to `visit`, as a part that has no number.
pub fn block_part(base: StreamId, listpack: &[u8], visit: impl FnOnce(Part)) {
    let id = [base.millis, base.sequence].map(u64::to_ne_bytes);
    visit(Part {
        name: id.as_flattened(),
        value: listpack,
        number: None,
    });
}

/// Lends a pending entry to `visit`, as a part whose number is the index of its group.
pub fn pending_part(group: usize, id: StreamId, pending: &Pending, visit: impl FnOnce(Part)) {
    let delivered_at = pending.delivered_at as u64;
    let words = [id.millis, id.sequence, delivered_at, pending.deliveries];
    visit(Part {
        name: &pending.consumer,
        value: words.map(u64::to_ne_bytes).as_flattened(),
        number: Some(group as i64),
    });
}

fn words<const N: usize>(bytes: &[u8]) -> [u64; N] {
    let (words, _) = bytes.as_chunks();
    std::array::from_fn(|index| u64::from_ne_bytes(words[index]))
}

impl StreamOutline {
    pub fn of(stream: &Stream) -> Self {
        let groups = stream.groups.iter().map(|(name, group)| {
            let consumers = group.consumers().iter();
            let consumers = consumers.map(|(name, consumer)| ConsumerOutline {
                name: Arc::clone(name),
                seen_at: consumer.seen_at,
                active_at: consumer.active_at,
            });
            GroupOutline {
                name: name.clone(),
                last_id: group.last_id,
                entries_read: group.entries_read,
                consumers: consumers.collect(),
                pending: Vec::new(),
            }
        });
        let pending_counts = stream.groups.values().map(|group| group.pending().len());
        let log = &stream.log;
        Self {
            block_count: log.blocks().len(),
            pending_count: pending_counts.sum(),
            len: log.len(),
            first_id: log.first_id(),
            last_id: log.last_id(),
            max_deleted_id: log.max_deleted_id(),
            entries_added: log.entries_added(),
            groups: groups.collect(),
            idempotency: stream.idempotency.clone(),
            placeholders: None,
        }
    }

    /// Collects a part that is a pending entry. Of a block, it gives the base id and the listpack.
    pub fn take_part<'a>(&mut self, part: Part<'a>) -> Option<(StreamId, &'a [u8])> {
        let Some(index) = part.number else {
            let [millis, sequence] = words(part.name);
            return Some((StreamId::new(millis, sequence), part.value));
        };
        let group = &mut self.groups[index as usize];
        let [millis, sequence, delivered_at, deliveries] = words(part.value);
        let consumers = &group.consumers;
        group.pending.push(PendingOutline {
            id: StreamId::new(millis, sequence),
            consumer: consumers.partition_point(|consumer| *consumer.name < *part.name),
            delivered_at: delivered_at as UnixMillis,
            deliveries,
        });
        None
    }
}
