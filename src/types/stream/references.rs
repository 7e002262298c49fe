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

type Groups = BTreeMap<Box<[u8]>, Group>;

fn is_referenced(groups: &Groups, id: StreamId) -> bool {
    groups
        .values()
        .any(|group| id > group.last_id || group.pending().contains_key(&id))
}

impl Stream {
    /// Whether some group has yet to read or to acknowledge an entry.
    pub fn is_referenced(&self, id: StreamId) -> bool {
        is_referenced(&self.groups, id)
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
        let groups = &self.groups;
        let removed = match references {
            References::Keep => {
                return Trimmed {
                    count: self.log.trim(trim),
                    ..Trimmed::default()
                };
            }
            References::Delete => self.log.trim_where(trim, StreamId::MAX, |_| true),
            References::Acknowledged => {
                let read_by_all = groups.values().map(|group| group.last_id).min();
                let end = read_by_all.unwrap_or(StreamId::MAX);
                self.log
                    .trim_where(trim, end, |id| !is_referenced(groups, id))
            }
        };
        let mut dropped = Dropped::new();
        if references == References::Delete {
            for &id in &removed {
                self.drop_references(id, &mut dropped);
            }
        }
        Trimmed {
            count: removed.len(),
            last: removed.last().copied(),
            dropped,
        }
    }
}
