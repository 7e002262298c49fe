//! A frozen stream gives out each group's pending entries, and then its blocks.

use super::outline::{block_part, pending_part};
use super::{Group, Stream};
use crate::collections::freeze::{Freeze, Terms};
use crate::collections::parts::Parts;
use crate::sys::gauge::Charge;

/// How many parts' worth of time a step takes, with its search of the map.
const PARTS_PER_STEP: usize = 4;
const MEMORY_SAMPLES: usize = 5;

pub(super) struct Moment {
    terms: Terms,
    /// The groups of the moment that are still to be given out. The last comes next.
    groups: Vec<FrozenGroup>,
}

struct FrozenGroup {
    name: Box<[u8]>,
    /// Once it has been destroyed, its name may be another group's.
    destroyed: Option<(Group, Charge)>,
}

impl Stream {
    /// Says whether there was such a group.
    pub fn destroy_group(&mut self, name: &[u8]) -> bool {
        let Some(group) = self.groups.remove(name) else {
            return false;
        };
        if let Some(moment) = &mut self.frozen.0
            && let Ok(at) = moment.groups.binary_search_by(|it| (*it.name).cmp(name))
            && moment.groups[at].destroyed.is_none()
        {
            let memory = group.memory_usage(MEMORY_SAMPLES);
            moment.groups[at].destroyed = Some((group, moment.terms.retained.charge(memory)));
        }
        true
    }

    /// Adds the next part to `piece`, if there is one just here. Returns false after the last.
    fn step_frozen(&mut self, piece: &mut Parts) -> bool {
        let Some(moment) = &mut self.frozen.0 else {
            return false;
        };
        let Some(index) = moment.groups.len().checked_sub(1) else {
            let blocks = self.log.blocks_to_freeze();
            return blocks.step_frozen(|base, block| {
                block_part(base, block.as_bytes(), |part| piece.push(part));
            });
        };
        let frozen = &mut moment.groups[index];
        let group = match &mut frozen.destroyed {
            Some((group, _)) => Some(group),
            None => self.groups.get_mut(&frozen.name),
        };
        let mut has_more = false;
        if let Some(group) = group {
            has_more = group.pending_to_freeze().step_frozen(|id, pending| {
                pending_part(index, id, pending, |part| piece.push(part));
            });
        }
        if !has_more {
            moment.groups.pop();
        }
        true
    }
}

impl Freeze for Stream {
    fn freeze(&mut self, terms: &Terms) {
        self.log.blocks_to_freeze().freeze(terms);
        let mut groups = Vec::new();
        for (name, group) in &mut self.groups {
            group.pending_to_freeze().freeze(terms);
            groups.push(FrozenGroup {
                name: name.clone(),
                destroyed: None,
            });
        }
        self.frozen.0 = Some(Box::new(Moment {
            terms: terms.clone(),
            groups,
        }));
    }

    fn is_frozen(&self) -> bool {
        self.frozen.0.is_some()
    }

    fn next_piece(&mut self) -> Option<Parts> {
        let terms = &self.frozen.0.as_ref()?.terms;
        let size = terms.piece_size;
        let steps = terms.parts_per_piece().div_ceil(PARTS_PER_STEP);
        let mut piece = Parts::with_capacity(size);
        for _ in 0..steps {
            if !self.step_frozen(&mut piece) {
                return (piece.len() > 0).then_some(piece);
            }
            if piece.fills(size) {
                break;
            }
        }
        Some(piece)
    }

    fn thaw(&mut self) {
        self.log.blocks_to_freeze().thaw();
        for group in self.groups.values_mut() {
            group.pending_to_freeze().thaw();
        }
        self.frozen.0 = None;
    }
}
