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
        let (mut at, first) = self.locate(if from == End::Front {
            indexes.start
        } else {
            indexes.end - 1
        });
        let mut skipped = if from == End::Front {
            first
        } else {
            self.nodes[at].len() - 1 - first
        };
        while left > 0 {
            let len = self.nodes[at].len();
            let count = left.min(len - skipped);
            let start = if from == End::Front {
                skipped
            } else {
                len - skipped - count
            };
            match self.nodes[at].contents() {
                Contents::Plain(element) => visit(Element::of(element))?,
                Contents::Packed(segment) => segment
                    .elements(start..start + count)
                    .walk(from, &mut visit)?,
            }
            (left, skipped) = (left - count, 0);
            at = if from == End::Front {
                at + 1
            } else {
                at.saturating_sub(1)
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
        while let Some(node) = self.end_mut(end).filter(|_| count > 0) {
            let len = node.len();
            let popped = node
                .open()
                .map_or(1, |segment| segment.pop(end, count, &mut visit));
            (self.len, count) = (self.len - popped, count - popped);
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
        while let Some(len) = self
            .end_mut(end)
            .map(|node| node.len())
            .filter(|&len| len <= count)
        {
            self.pop_node(end);
            (self.len, count) = (self.len - len, count - len);
        }
        self.pop(end, count, limits, |_| {});
        if self.nodes.len() < before {
            self.settle_end(end, limits);
        }
    }

    /// Puts an element before the one at `index`, which must exist, or with `replace` in its place.
    pub fn put(&mut self, index: usize, replace: bool, bytes: &[u8], limits: Limits) {
        let (at, offset) = self.locate(index);
        let (element, removed) = (Element::of(bytes), usize::from(replace));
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
                return self.settle(at..at + 1, limits);
            }
            segment.splice(replaced, None);
            let tail = segment.split_off(offset);
            pieces.extend([lone_node(bytes, End::Back, 0, limits), Node::Packed(tail)]);
        } else {
            let displaced =
                std::mem::replace(&mut self.nodes[at], lone_node(bytes, End::Back, 0, limits));
            pieces.extend((!replace).then_some(displaced));
        }
        let touched = at.saturating_sub(1)..at + pieces.len() + 2;
        pieces
            .into_iter()
            .rev()
            .for_each(|piece| self.nodes.insert(at + 1, piece));
        self.merge_within(touched.clone(), limits);
        self.settle(touched, limits);
        self.settle_end(End::Front, limits);
        self.settle_end(End::Back, limits);
    }

    /// Removes up to `limit` elements that equal `unwanted`, nearest to `from` first. Says how many.
    pub fn remove_equal(
        &mut self,
        unwanted: Element,
        from: End,
        limit: usize,
        limits: Limits,
    ) -> usize {
        // Nodes are set aside and put back, because removing each emptied one would be quadratic.
        let (mut visited, mut removed) = (Vec::<Node>::new(), 0);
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
                let outer = visited.last_mut();
                if node.len() == 0
                    || outer.is_some_and(|outer| absorb(outer, &mut node, from, limits))
                {
                    continue;
                }
            }
            visited.push(node);
        }
        let (count, total) = (visited.len(), visited.len() + self.nodes.len());
        visited
            .into_iter()
            .rev()
            .for_each(|node| self.push_node(from, node));
        if removed > 0 {
            self.len -= removed;
            self.settle(
                if from == End::Front {
                    0..count
                } else {
                    total - count..total
                },
                limits,
            );
            self.settle_end(from, limits);
        }
        removed
    }

    /// The node that holds an element, which must exist, and the element's index within it.
    fn locate(&self, index: usize) -> (usize, usize) {
        let (mut at, mut start) = (0, 0);
        if index <= self.len / 2 {
            while start + self.nodes[at].len() <= index {
                (at, start) = (at + 1, start + self.nodes[at].len());
            }
        } else {
            (at, start) = (self.nodes.len(), self.len);
            while start > index {
                (at, start) = (at - 1, start - self.nodes[at - 1].len());
            }
        }
        (at, index - start)
    }

    /// Drops the empty nodes among these, and joins neighbours that fit in one.
    fn merge_within(&mut self, nodes: Range<usize>, limits: Limits) {
        let end = nodes.end.min(self.nodes.len());
        for at in (nodes.start..end).rev() {
            let mut pair = self
                .nodes
                .range_mut(at.saturating_sub(1).max(nodes.start)..=at);
            let (Some(node), before) = (pair.next_back(), pair.next()) else {
                continue;
            };
            if node.len() == 0 || before.is_some_and(|before| merge(before, node, limits)) {
                self.nodes.remove(at);
            }
        }
    }

    /// Puts these nodes in the state that their place calls for.
    fn settle(&mut self, nodes: Range<usize>, limits: Limits) {
        let count = self.nodes.len();
        for at in nodes.start..nodes.end.min(count) {
            let (node, depth) = (&mut self.nodes[at], at.min(count - 1 - at));
            if depth < limits.uncompressed_depth {
                node.open();
            } else {
                node.compress();
            }
            if let (Node::Packed(segment), 1..) = (node, depth) {
                segment.shrink();
            }
        }
    }

    /// Follows a change in the number of nodes, which moves some across the depth of compression.
    fn settle_end(&mut self, end: End, limits: Limits) {
        let (count, depth) = (self.nodes.len(), limits.uncompressed_depth);
        if depth <= count {
            let near = depth - 1..(depth + 2).min(count);
            self.settle(
                if end == End::Front {
                    near
                } else {
                    count - near.end..count - near.start
                },
                limits,
            );
        }
        if count < self.nodes.capacity() / 8 {
            self.nodes.shrink_to(count * 2);
        }
    }

    #[inline]
    fn end_mut(&mut self, end: End) -> Option<&mut Node> {
        if end == End::Front {
            self.nodes.front_mut()
        } else {
            self.nodes.back_mut()
        }
    }

    fn push_node(&mut self, end: End, node: Node) {
        if end == End::Front {
            self.nodes.push_front(node)
        } else {
            self.nodes.push_back(node)
        }
    }

    fn pop_node(&mut self, end: End) -> Option<Node> {
        if end == End::Front {
            self.nodes.pop_front()
        } else {
            self.nodes.pop_back()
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
    let size = first
        .packed_size()
        .zip(second.packed_size())
        .map(|(first, second)| first + second - OVERHEAD);
    size.is_some_and(|size| limits.allow(size, first.len() + second.len()))
        && first
            .open()
            .zip(second.open())
            .map(|(first, second)| first.append(second))
            .is_some()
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
