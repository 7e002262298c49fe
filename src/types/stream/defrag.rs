//! Moving a stream out of sparse slabs: its blocks, and then each group.
//!
//! The nodes of a `BTreeMap` cannot be moved as such. But taking a run of entries out frees their
//! nodes, and putting them back makes new ones.

use super::{Group, Stream, StreamId};
use crate::sys::alloc::Mover;
use crate::types::Cursor;

fn id_at(cursor: Cursor) -> StreamId {
    StreamId::from_be_bytes(cursor.position.to_be_bytes())
}

fn position_of(id: StreamId) -> u128 {
    u128::from_be_bytes(id.to_be_bytes())
}

impl Stream {
    /// Stage zero is the blocks, and each later one is a group.
    pub(super) fn defragment_from(&mut self, cursor: Cursor, mover: &mut Mover) -> Option<Cursor> {
        // Taking entries out would have a snapshot copy them. The next pass gets to them.
        if self.frozen.0.is_some() {
            return None;
        }
        let next_id = match cursor.stage.checked_sub(1) {
            None => self.log.defragment(id_at(cursor), mover),
            Some(index) => {
                let group = self.groups.values_mut().nth(index)?;
                defragment_group(group, id_at(cursor), mover)
            }
        };
        if let Some(id) = next_id {
            return Some(Cursor {
                position: position_of(id),
                ..cursor
            });
        }
        if cursor.stage == 0 {
            self.move_group_map(mover);
        }
        (cursor.stage < self.groups.len()).then_some(Cursor {
            stage: cursor.stage + 1,
            position: 0,
        })
    }

    fn move_group_map(&mut self, mover: &mut Mover) {
        let mut names = self.groups.keys();
        if names.any(|name| mover.wants(name) || mover.wants(name.as_ptr())) {
            let groups = std::mem::take(&mut self.groups).into_iter();
            self.groups = groups.map(|(name, group)| (name.clone(), group)).collect();
        }
    }
}

/// Gives the id at which to go on, if there are more pending entries.
fn defragment_group(group: &mut Group, from: StreamId, mover: &mut Mover) -> Option<StreamId> {
    if from == StreamId::MIN {
        group.move_consumers(mover);
    }
    let limit = mover.elements_per_step;
    let mut ahead = group.pending().range(from..);
    let run: Vec<_> = ahead.by_ref().take(limit).collect();
    let next = ahead.next().map(|(id, _)| *id);
    let is_wanted = run.iter().any(|&(id, pending)| {
        let own_list = group.consumers().get(&pending.consumer);
        let listed = own_list.and_then(|consumer| consumer.pending().get(id));
        mover.wants(id) || listed.is_some_and(|listed| mover.wants(listed))
    });
    if is_wanted {
        let run: Vec<_> = run
            .into_iter()
            .map(|(id, pending)| (*id, pending.clone()))
            .collect();
        for (id, _) in &run {
            group.acknowledge(*id);
        }
        group.free_empty_lists();
        for (id, pending) in run {
            group.assign(
                id,
                &pending.consumer,
                pending.delivered_at,
                pending.deliveries,
            );
        }
    }
    next
}
