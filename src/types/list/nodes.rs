//! The nodes of a long list. Anyone may read them, but every change passes this file, so that they
//! can be frozen.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Deref;

use super::End;
use super::node::Node;
use crate::collections::freeze::{Freeze, Frozen, Terms};
use crate::collections::parts::Parts;
use crate::sys::alloc::Mover;
use crate::sys::gauge::Charge;

/// In place of an origin: the node has been added or changed since the moment, or been given out.
const NO_ORIGIN: usize = usize::MAX;

#[derive(Clone, Default)]
pub struct Nodes {
    nodes: VecDeque<Node>,
    frozen: Frozen<Moment>,
}

struct Moment {
    terms: Terms,
    /// For each node, the index that it had at the moment. They stay in order.
    origins: VecDeque<usize>,
    /// The nodes that have changed or gone and are still to be given out, by their origins.
    kept: BTreeMap<usize, (Node, Charge)>,
    /// The origins that are still to be given out.
    unsaved: std::ops::Range<usize>,
    /// No node before this index has an origin.
    searched: usize,
    _origins_memory: Charge,
}

impl Moment {
    #[cold]
    fn before_change(&mut self, at: usize, node: &Node) {
        let origin = std::mem::replace(&mut self.origins[at], NO_ORIGIN);
        if origin != NO_ORIGIN {
            let charge = self.terms.copied.charge(node.memory_usage());
            self.kept.insert(origin, (node.clone(), charge));
        }
    }

    #[cold]
    fn inserted(&mut self, at: usize) {
        self.origins.insert(at, NO_ORIGIN);
        if at <= self.searched {
            self.searched += 1;
        }
    }

    #[cold]
    fn removed(&mut self, at: usize, node: Node) {
        if at < self.searched {
            self.searched -= 1;
        }
        if let Some(origin) = self.origins.remove(at)
            && origin != NO_ORIGIN
        {
            let charge = self.terms.retained.charge(node.memory_usage());
            self.kept.insert(origin, (node, charge));
        }
    }
}

impl Deref for Nodes {
    type Target = VecDeque<Node>;

    #[inline]
    fn deref(&self) -> &VecDeque<Node> {
        &self.nodes
    }
}

impl Nodes {
    /// The index of the node at one end, if there is any.
    #[inline]
    pub fn end_index(&self, end: End) -> Option<usize> {
        let last = self.nodes.len().checked_sub(1)?;
        Some(if end == End::Front { 0 } else { last })
    }

    #[inline]
    pub fn at_mut(&mut self, at: usize) -> &mut Node {
        if let Some(moment) = &mut self.frozen.0 {
            moment.before_change(at, &self.nodes[at]);
        }
        &mut self.nodes[at]
    }

    /// For compressing, inflating or moving a node. Its elements must stay as they are.
    #[inline]
    pub fn repack(&mut self, at: usize) -> &mut Node {
        &mut self.nodes[at]
    }

    /// `first` must be before `second`.
    pub fn pair_mut(&mut self, first: usize, second: usize) -> (&mut Node, &mut Node) {
        self.at_mut(first);
        self.at_mut(second);
        let mut between = self.nodes.range_mut(first..=second);
        let pair = between.next().zip(between.next_back());
        pair.expect("the indexes differ")
    }

    pub fn insert(&mut self, at: usize, node: Node) {
        self.nodes.insert(at, node);
        if let Some(moment) = &mut self.frozen.0 {
            moment.inserted(at);
        }
    }

    pub fn remove(&mut self, at: usize) {
        if let Some(node) = self.nodes.remove(at)
            && let Some(moment) = &mut self.frozen.0
        {
            moment.removed(at, node);
        }
    }

    /// Removes the empty nodes among the `count` at one end, in linear time. Says how many they were.
    pub fn remove_empty(&mut self, end: End, count: usize) -> usize {
        let last = self.nodes.len().saturating_sub(1);
        let index_of = |depth| match end {
            End::Front => depth,
            End::Back => last - depth,
        };
        // The others close ranks away from the end, and leave the empty ones there.
        let mut empty = 0;
        for depth in (0..count).rev() {
            if self.nodes[index_of(depth)].len() == 0 {
                empty += 1;
            } else if empty > 0 {
                self.swap(index_of(depth), index_of(depth + empty));
            }
        }
        for _ in 0..empty {
            if let Some(at) = self.end_index(end) {
                self.remove(at);
            }
        }
        empty
    }

    pub fn move_deque(&mut self, mover: &mut Mover) {
        if self.nodes.front().is_some_and(|node| mover.wants(node)) {
            let mut moved = VecDeque::with_capacity(self.nodes.capacity());
            moved.append(&mut self.nodes);
            self.nodes = moved;
        }
    }

    pub fn shrink_if_sparse(&mut self) {
        if self.nodes.len() < self.nodes.capacity() / 8 {
            self.nodes.shrink_to(self.nodes.len() * 2);
        }
    }

    fn swap(&mut self, first: usize, second: usize) {
        self.nodes.swap(first, second);
        if let Some(moment) = &mut self.frozen.0 {
            moment.origins.swap(first, second);
            moment.searched = moment.searched.min(first).min(second);
        }
    }
}

impl Freeze for Nodes {
    fn freeze(&mut self, terms: &Terms) {
        let count = self.nodes.len();
        self.frozen.0 = Some(Box::new(Moment {
            terms: terms.clone(),
            origins: (0..count).collect(),
            kept: BTreeMap::new(),
            unsaved: 0..count,
            searched: 0,
            _origins_memory: terms.copied.charge(count * size_of::<usize>()),
        }));
    }

    fn is_frozen(&self) -> bool {
        self.frozen.0.is_some()
    }

    fn next_piece(&mut self) -> Option<Parts> {
        let moment = self.frozen.0.as_deref_mut()?;
        if moment.unsaved.is_empty() {
            return None;
        }
        let mut piece = Parts::with_capacity(moment.terms.piece_size);
        while !piece.fills(moment.terms.piece_size)
            && let Some(origin) = moment.unsaved.next()
        {
            if let Some((node, _)) = moment.kept.remove(&origin) {
                piece.push(node.block().as_part());
                continue;
            }
            while moment.origins[moment.searched] != origin {
                moment.searched += 1;
            }
            moment.origins[moment.searched] = NO_ORIGIN;
            piece.push(self.nodes[moment.searched].block().as_part());
        }
        Some(piece)
    }

    fn thaw(&mut self) {
        self.frozen.0 = None;
    }
}
