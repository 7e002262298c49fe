//! Removing entries to which groups may still refer.

use std::collections::BTreeMap;

use super::{Group, Stream, StreamId, Trim};

/// What a removal does about the groups that have an entry pending.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum References {
    /// The entry stays pending, without contents.
    #[default]
    Keep,
    /// It is no longer pending anywhere.
    Delete,
    /// It is removed only once every group has read and acknowledged it.
    Acknowledged,
}

/// The pending entries that a command has dropped, by the group's name.
pub type Dropped = BTreeMap<Box<[u8]>, Vec<StreamId>>;

/// What a trim did.
#[derive(Default)]
pub struct Trimmed {
    pub count: usize,
    /// The newest entry that went. It is known only if references mattered.
    pub last: Option<StreamId>,
    pub dropped: Dropped,
}

impl Stream {
    /// Whether some group has yet to read or to acknowledge an entry.
    pub fn is_referenced(&self, id: StreamId) -> bool {
        self.groups
            .values()
            .any(|group| id > group.last_id || group.pending().contains_key(&id))
    }

    /// Makes an entry pending in no group, and notes in which it was.
    pub fn drop_references(&mut self, id: StreamId, dropped: &mut Dropped) {
        for (name, group) in &mut self.groups {
            if !group.acknowledge(id) {
                continue;
            }
            if let Some(ids) = dropped.get_mut(name) {
                ids.push(id);
            } else {
                dropped.insert(name.clone(), vec![id]);
            }
        }
    }

    #[inline]
    pub fn trim(&mut self, trim: Trim, references: References) -> Trimmed {
        let mut dropped = Dropped::new();
        let removed = match references {
            References::Keep => {
                return Trimmed {
                    count: self.log.trim(trim),
                    ..Trimmed::default()
                };
            }
            References::Delete => {
                let removed = self.log.trim_where(trim, StreamId::MAX, |_| true);
                dropped = self.drop_references_to_all(&removed);
                removed
            }
            References::Acknowledged => self.trim_acknowledged(trim),
        };
        Trimmed {
            count: removed.len(),
            last: removed.last().copied(),
            dropped,
        }
    }

    fn trim_acknowledged(&mut self, trim: Trim) -> Vec<StreamId> {
        let groups = self.groups.values();
        let read_by_all = groups
            .clone()
            .map(|group| group.last_id)
            .min()
            .unwrap_or(StreamId::MAX);
        let busy: Vec<_> = groups
            .map(Group::pending)
            .filter(|pending| !pending.is_empty())
            .collect();
        self.log.trim_where(trim, read_by_all, |id| {
            id <= read_by_all && !busy.iter().any(|pending| pending.contains_key(&id))
        })
    }

    /// It goes by what the groups have pending, since a trim can remove far more. `ids` must ascend.
    fn drop_references_to_all(&mut self, ids: &[StreamId]) -> Dropped {
        let mut dropped = Dropped::new();
        let (Some(first), Some(last)) = (ids.first(), ids.last()) else {
            return dropped;
        };
        for (name, group) in &mut self.groups {
            let within = group.pending().range(first..=last).map(|(id, _)| *id);
            let own: Vec<_> = within.filter(|id| ids.binary_search(id).is_ok()).collect();
            for &id in &own {
                group.acknowledge(id);
            }
            if !own.is_empty() {
                dropped.insert(name.clone(), own);
            }
        }
        dropped
    }
}
