//! A long list: a deque of nodes, of which only the two at the ends keep room to grow.

use std::collections::VecDeque;
use std::ops::{ControlFlow, Range};

use super::node::{Contents, Node};
use super::nodes::Nodes;
use super::segment::{OVERHEAD, Segment};
use super::{End, Limits};
use crate::collections::estimate;
use crate::collections::freeze::Freeze;
use crate::collections::listpack::Element;
use crate::sys::alloc;

/// A new end node starts with this much room for each node there is, up to its full size. So long
/// lists fill a node without moving it, and short ones waste little.
const ROOM_PER_NODE: usize = 512;

#[derive(Clone, Default)]
pub struct Chain {
    nodes: Nodes,
    len: usize,
}

/// Where an element is: the index of its node, and its index within that.
struct Position {
    node: usize,
    offset: usize,
}

impl Chain {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn nodes(&self) -> &VecDeque<Node> {
        &self.nodes
    }

    /// Moves some nodes, and gives the index of the next if there is one.
    pub fn defragment(&mut self, from: usize, mover: &mut alloc::Mover) -> Option<usize> {
        // Moving a node takes as long as moving this many members of a table.
        const ELEMENTS_PER_NODE: usize = 16;
        if from == 0 {
            self.nodes.move_deque(mover);
        }
        let end = from.saturating_add(mover.elements_per_step.div_ceil(ELEMENTS_PER_NODE));
        for at in from..end.min(self.nodes.len()) {
            self.nodes.repack(at).defragment(mover);
        }
        (end < self.nodes.len()).then_some(end)
    }

    pub fn freezable(&mut self) -> &mut dyn Freeze {
        &mut self.nodes
    }

    /// The listpack of the only node, if there is just one and the chain is not needed any more.
    #[inline]
    pub fn sole_segment(&mut self) -> Option<&mut Segment> {
        if self.nodes.len() == 1 && !self.nodes.is_frozen() {
            self.nodes.at_mut(0).open()
        } else {
            None
        }
    }

    pub fn memory_usage(&self, samples: usize) -> usize {
        let count = self.nodes.len();
        // The ends are not typical: they are part full, and never compressed.
        let middle = self
            .nodes
            .range((count - estimate::sample_count(samples, count)) / 2..);
        alloc::block_size(self.nodes.capacity() * size_of::<Node>())
            + estimate::sum(middle.map(Node::memory_usage), count, samples)
    }

    /// Shows `visit` the elements with these indexes, starting at one end of the range.
    #[inline]
    pub fn walk<B>(
        &self,
        indexes: Range<usize>,
        from: End,
        mut visit: impl FnMut(Element) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut left = indexes.len();
        if left == 0 {
            return ControlFlow::Continue(());
        }
        let first = match from {
            End::Front => self.locate(indexes.start),
            End::Back => self.locate(indexes.end - 1),
        };
        let mut at = first.node;
        // Only the first node has elements to pass over before the walk begins.
        let mut skipped = match from {
            End::Front => first.offset,
            End::Back => self.nodes[at].len() - 1 - first.offset,
        };
        while left > 0 {
            let len = self.nodes[at].len();
            let count = left.min(len - skipped);
            let start = match from {
                End::Front => skipped,
                End::Back => len - skipped - count,
            };
            match self.nodes[at].contents() {
                Contents::Plain(element) => visit(Element::of(element))?,
                Contents::Packed(segment) => segment
                    .elements(start..start + count)
                    .walk(from, &mut visit)?,
            }
            left -= count;
            skipped = 0;
            at = match from {
                End::Front => at + 1,
                End::Back => at.saturating_sub(1),
            };
        }
        ControlFlow::Continue(())
    }

    #[inline]
    pub fn push(&mut self, end: End, bytes: &[u8], limits: Limits) {
        let element = Element::of(bytes);
        match self.end_mut(end).and_then(Node::open) {
            Some(segment) if limits.admits(segment.size(), segment.len(), bytes, element) => {
                segment.push(end, element);
                self.len += 1;
            }
            _ => {
                let room = limits.size.min(self.nodes.len() * ROOM_PER_NODE);
                self.attach(end, lone_node(bytes, end, room, limits), limits);
            }
        }
    }

    /// Adds a whole node.
    pub fn attach(&mut self, end: End, node: Node, limits: Limits) {
        if let Some(at) = self.nodes.end_index(end)
            && let Node::Packed(segment) = self.nodes.repack(at)
        {
            segment.shrink();
        }
        self.len += node.len();
        match end {
            End::Front => self.nodes.insert(0, node),
            End::Back => self.nodes.insert(self.nodes.len(), node),
        }
        self.settle_end(end, limits);
    }

    /// Removes up to `count` elements, and shows each to `visit`.
    #[inline]
    pub fn pop(
        &mut self,
        end: End,
        mut count: usize,
        limits: Limits,
        mut visit: impl FnMut(Element),
    ) {
        while count > 0
            && let Some(at) = self.nodes.end_index(end)
        {
            let len = self.nodes[at].len();
            let mut popped = 1;
            if let Node::Plain(element) = &self.nodes[at] {
                visit(Element::of(element));
            } else if let Some(segment) = self.nodes.at_mut(at).open() {
                popped = segment.pop(end, count, &mut visit);
            }
            self.len -= popped;
            count -= popped;
            if popped == len {
                self.nodes.remove(at);
                self.settle_end(end, limits);
            }
        }
    }

    /// Removes `count` elements, which must exist, without reading them.
    pub fn discard(&mut self, end: End, mut count: usize, limits: Limits) {
        let before = self.nodes.len();
        while let Some(at) = self.nodes.end_index(end)
            && self.nodes[at].len() <= count
        {
            self.len -= self.nodes[at].len();
            count -= self.nodes[at].len();
            self.nodes.remove(at);
        }
        self.pop(end, count, limits, |_| {});
        if self.nodes.len() < before {
            self.settle_end(end, limits);
        }
    }

    /// Puts an element before the one at `index`, which must exist, or with `replace` in its place.
    pub fn put(&mut self, index: usize, replace: bool, bytes: &[u8], limits: Limits) {
        let Position { node: at, offset } = self.locate(index);
        let element = Element::of(bytes);
        let removed = usize::from(replace);
        self.len += 1 - removed;
        let mut pieces = Vec::new();
        if let Some(segment) = self.nodes.at_mut(at).open() {
            let replaced = offset..offset + removed;
            let freed = segment
                .elements(replaced.clone())
                .map(Element::packed_len)
                .sum::<usize>();
            if limits.admits(
                segment.size() - freed,
                segment.len() - removed,
                bytes,
                element,
            ) {
                segment.splice(replaced, Some(element));
                self.settle(at..at + 1, limits);
                return;
            }
            segment.splice(replaced, None);
            let tail = segment.split_off(offset);
            pieces.extend([lone_node(bytes, End::Back, 0, limits), Node::Packed(tail)]);
        } else {
            let node = lone_node(bytes, End::Back, 0, limits);
            let displaced = std::mem::replace(self.nodes.at_mut(at), node);
            if !replace {
                pieces.push(displaced);
            }
        }
        let touched = at.saturating_sub(1)..at + pieces.len() + 2;
        for piece in pieces.into_iter().rev() {
            self.nodes.insert(at + 1, piece);
        }
        self.merge_within(touched.clone(), limits);
        self.settle(touched, limits);
        self.settle_end(End::Front, limits);
        self.settle_end(End::Back, limits);
    }

    /// Removes up to `limit` elements that equal `unwanted`, nearest to `from` first. Returns how many.
    pub fn remove_equal(
        &mut self,
        unwanted: Element,
        from: End,
        limit: usize,
        limits: Limits,
    ) -> usize {
        let total = self.nodes.len();
        let mut visited = 0;
        let mut removed = 0;
        // The nearest of the visited nodes that is not empty.
        let mut outer = None;
        while removed < limit && visited < total {
            let at = match from {
                End::Front => visited,
                End::Back => total - 1 - visited,
            };
            visited += 1;
            if self.nodes[at].contains(unwanted) {
                let node = self.nodes.at_mut(at);
                if let Some(segment) = node.open() {
                    removed += segment.remove_equal(unwanted, from, limit - removed);
                } else {
                    *node = Node::empty();
                    removed += 1;
                }
                if let Some(outer) = outer {
                    self.absorb(outer, at, limits);
                }
            }
            if self.nodes[at].len() > 0 {
                outer = Some(at);
            }
        }
        if removed > 0 {
            self.len -= removed;
            // Removing each emptied node on the way would be quadratic.
            let count = visited - self.nodes.remove_empty(from, visited);
            let touched = match from {
                End::Front => 0..count,
                End::Back => self.nodes.len() - count..self.nodes.len(),
            };
            self.settle(touched, limits);
            self.settle_end(from, limits);
        }
        removed
    }

    /// Moves the elements of the node at `inner` to that at `outer`, if they fit. Any nodes between
    /// the two must be empty.
    fn absorb(&mut self, outer: usize, inner: usize, limits: Limits) {
        if self.nodes[inner].len() == 0 {
            return;
        }
        let (first, second) = self.nodes.pair_mut(outer.min(inner), outer.max(inner));
        if merge(first, second, limits) {
            *second = Node::empty();
            if outer > inner {
                std::mem::swap(first, second);
            }
        }
    }

    /// The element must exist. It counts from the nearer end.
    fn locate(&self, index: usize) -> Position {
        let mut node = 0;
        let mut start = 0;
        if index <= self.len / 2 {
            while start + self.nodes[node].len() <= index {
                start += self.nodes[node].len();
                node += 1;
            }
        } else {
            node = self.nodes.len();
            start = self.len;
            while start > index {
                node -= 1;
                start -= self.nodes[node].len();
            }
        }
        Position {
            node,
            offset: index - start,
        }
    }

    /// Drops the empty nodes among these, and joins neighbours that fit in one.
    fn merge_within(&mut self, nodes: Range<usize>, limits: Limits) {
        let end = nodes.end.min(self.nodes.len());
        for at in (nodes.start..end).rev() {
            let mut is_redundant = self.nodes[at].len() == 0;
            if !is_redundant && at > nodes.start {
                let (before, node) = self.nodes.pair_mut(at - 1, at);
                is_redundant = merge(before, node, limits);
            }
            if is_redundant {
                self.nodes.remove(at);
            }
        }
    }

    /// Puts these nodes in the state that their place calls for: compressed or not, and without
    /// spare room unless they are at an end.
    fn settle(&mut self, nodes: Range<usize>, limits: Limits) {
        let count = self.nodes.len();
        for at in nodes.start..nodes.end.min(count) {
            let node = self.nodes.repack(at);
            let depth = at.min(count - 1 - at);
            if depth < limits.uncompressed_depth {
                node.open();
            } else {
                node.compress();
            }
            if depth > 0
                && let Node::Packed(segment) = node
            {
                segment.shrink();
            }
        }
    }

    /// Follows a change in the number of nodes, which moves some across the depth of compression.
    fn settle_end(&mut self, end: End, limits: Limits) {
        let count = self.nodes.len();
        let depth = limits.uncompressed_depth;
        if depth <= count {
            let near = depth - 1..(depth + 2).min(count);
            let nodes = match end {
                End::Front => near,
                End::Back => count - near.end..count - near.start,
            };
            self.settle(nodes, limits);
        }
        self.nodes.shrink_if_sparse();
    }

    #[inline]
    fn end_mut(&mut self, end: End) -> Option<&mut Node> {
        let at = self.nodes.end_index(end)?;
        Some(self.nodes.at_mut(at))
    }
}

/// A node of one element, that can grow to `room` bytes at one end.
fn lone_node(bytes: &[u8], end: End, room: usize, limits: Limits) -> Node {
    if bytes.len() >= limits.plain_from {
        return Node::Plain(bytes.into());
    }
    let element = Element::of(bytes);
    let mut segment = Segment::with_room(end, room.max(OVERHEAD + element.packed_len()));
    segment.push(end, element);
    Node::Packed(segment)
}

/// Copies the elements of `second` to the end of `first`, if they fit.
fn merge(first: &mut Node, second: &mut Node, limits: Limits) -> bool {
    let (Some(first_size), Some(second_size)) = (first.packed_size(), second.packed_size()) else {
        return false;
    };
    if !limits.allow(
        first_size + second_size - OVERHEAD,
        first.len() + second.len(),
    ) {
        return false;
    }
    let (Some(first), Some(second)) = (first.open(), second.open()) else {
        return false;
    };
    first.append(second);
    true
}
