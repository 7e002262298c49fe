//! A long list: a deque of nodes, of which only the two at the ends keep room to grow.

use std::collections::VecDeque;
use std::ops::{ControlFlow, Range};

use super::node::{Contents, Node};
use super::segment::{OVERHEAD, Segment};
use super::{End, Limits};
use crate::collections::estimate;
use crate::collections::listpack::Element;
use crate::sys::alloc;

/// A new end node starts with this much room for each node there is, up to its full size. So long
/// lists fill a node without moving it, and short ones waste little.
const ROOM_PER_NODE: usize = 512;

#[derive(Clone, Default)]
pub struct Chain {
    nodes: VecDeque<Node>,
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

    /// The listpack of the only node, if there is just one.
    #[inline]
    pub fn sole_segment(&mut self) -> Option<&mut Segment> {
        if self.nodes.len() == 1 {
            self.nodes[0].open()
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
        if let Some(Node::Packed(segment)) = self.end_mut(end) {
            segment.shrink();
        }
        self.len += node.len();
        self.push_node(end, node);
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
            && let Some(node) = self.end_mut(end)
        {
            let len = node.len();
            let popped = match node.open() {
                Some(segment) => segment.pop(end, count, &mut visit),
                None => 1,
            };
            self.len -= popped;
            count -= popped;
            if popped == len {
                if let Some(Node::Plain(element)) = self.pop_node(end) {
                    visit(Element::of(&element));
                }
                self.settle_end(end, limits);
            }
        }
    }

    /// Removes `count` elements, which must exist, without reading them.
    pub fn discard(&mut self, end: End, mut count: usize, limits: Limits) {
        let before = self.nodes.len();
        while let Some(len) = self.end_mut(end).map(|node| node.len())
            && len <= count
        {
            self.pop_node(end);
            self.len -= len;
            count -= len;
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
        if let Some(segment) = self.nodes[at].open() {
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
            let displaced =
                std::mem::replace(&mut self.nodes[at], lone_node(bytes, End::Back, 0, limits));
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
        // Nodes are set aside and put back, because removing each emptied one would be quadratic.
        let mut visited = Vec::<Node>::new();
        let mut removed = 0;
        while removed < limit
            && let Some(mut node) = self.pop_node(from)
        {
            let has_match = match node.contents() {
                Contents::Packed(segment) => segment
                    .elements(0..segment.len())
                    .any(|element| element == unwanted),
                Contents::Plain(element) => Element::of(element) == unwanted,
            };
            if has_match {
                let Some(segment) = node.open() else {
                    removed += 1;
                    continue;
                };
                removed += segment.remove_equal(unwanted, from, limit - removed);
                if node.len() == 0 {
                    continue;
                }
                if let Some(outer) = visited.last_mut()
                    && absorb(outer, &mut node, from, limits)
                {
                    continue;
                }
            }
            visited.push(node);
        }
        let count = visited.len();
        let total = visited.len() + self.nodes.len();
        for node in visited.into_iter().rev() {
            self.push_node(from, node);
        }
        if removed > 0 {
            self.len -= removed;
            let touched = match from {
                End::Front => 0..count,
                End::Back => total - count..total,
            };
            self.settle(touched, limits);
            self.settle_end(from, limits);
        }
        removed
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
            let mut pair = self
                .nodes
                .range_mut(at.saturating_sub(1).max(nodes.start)..=at);
            let Some(node) = pair.next_back() else {
                continue;
            };
            let mut is_redundant = node.len() == 0;
            if !is_redundant && let Some(before) = pair.next() {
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
            let node = &mut self.nodes[at];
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
        if count < self.nodes.capacity() / 8 {
            self.nodes.shrink_to(count * 2);
        }
    }

    #[inline]
    fn end_mut(&mut self, end: End) -> Option<&mut Node> {
        match end {
            End::Front => self.nodes.front_mut(),
            End::Back => self.nodes.back_mut(),
        }
    }

    fn push_node(&mut self, end: End, node: Node) {
        match end {
            End::Front => self.nodes.push_front(node),
            End::Back => self.nodes.push_back(node),
        }
    }

    fn pop_node(&mut self, end: End) -> Option<Node> {
        match end {
            End::Front => self.nodes.pop_front(),
            End::Back => self.nodes.pop_back(),
        }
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

/// Makes `outer`, which is nearer to `end`, hold the elements of its neighbour too, if they fit.
fn absorb(outer: &mut Node, inner: &mut Node, end: End, limits: Limits) -> bool {
    if end == End::Front {
        return merge(outer, inner, limits);
    }
    let fits = merge(inner, outer, limits);
    if fits {
        std::mem::swap(outer, inner);
    }
    fits
}
