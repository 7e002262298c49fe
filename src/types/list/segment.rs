//! A listpack that can grow and shrink at its front without moving its elements.

use std::ops::{ControlFlow, Range};

use super::End;
use crate::collections::listpack::{self, Element, Listpack};
use crate::sys::alloc;

const HEADER: usize = Listpack::START;
/// The header and the end marker.
pub const OVERHEAD: usize = HEADER + 1;

/// The listpack is `bytes[gap..]`. Offsets count from its first element.
///
/// [`super::Limits`] keeps the elements too few to overflow the header's count.
#[derive(Clone)]
pub struct Segment {
    bytes: Vec<u8>,
    gap: usize,
}

impl Default for Segment {
    fn default() -> Self {
        Self::from_trusted(Listpack::default().into_bytes())
    }
}

impl Segment {
    /// Takes the bytes of a listpack.
    #[inline]
    pub fn from_trusted(bytes: Vec<u8>) -> Self {
        Self { bytes, gap: 0 }
    }

    /// An empty segment that can grow to `size` bytes at one end without moving.
    pub fn with_room(end: End, size: usize) -> Self {
        let mut segment = Self::default();
        segment.relocate(alloc::block_size(size.max(OVERHEAD)), end);
        segment
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[self.gap..]
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.bytes.len() - self.gap
    }

    #[inline]
    pub fn len(&self) -> usize {
        u16::from_le_bytes([self.bytes[self.gap + 4], self.bytes[self.gap + 5]]).into()
    }

    pub fn defragment(&mut self, mover: &mut alloc::Mover) {
        mover.move_vec(&mut self.bytes);
    }

    pub fn memory_usage(&self) -> usize {
        alloc::block_size(self.bytes.capacity())
    }

    /// The elements with these indexes.
    #[inline]
    pub fn elements(&self, indexes: Range<usize>) -> Elements<'_> {
        Elements(&self.body()[self.span(indexes)])
    }

    #[inline]
    pub fn push(&mut self, end: End, element: Element) {
        let at = if end == End::Front {
            0
        } else {
            self.body().len()
        };
        element.write(self.resize_span(at..at, element.packed_len(), self.len() + 1));
    }

    /// Removes up to `count` elements, shows each to `visit`, and says how many they were.
    #[inline]
    pub fn pop(&mut self, end: End, count: usize, visit: &mut impl FnMut(Element)) -> usize {
        let count = count.min(self.len());
        let whole = self.body().len();
        let mut rest = Elements(self.body());
        for _ in 0..count {
            if let Some(element) = rest.next_from(end) {
                visit(element);
            }
        }
        let span = match end {
            End::Front => 0..whole - rest.0.len(),
            End::Back => rest.0.len()..whole,
        };
        self.resize_span(span, 0, self.len() - count);
        count
    }

    /// Replaces the elements with these indexes by one element, or by none.
    pub fn splice(&mut self, indexes: Range<usize>, added: Option<Element>) {
        let len = self.len() - indexes.len() + usize::from(added.is_some());
        let room = self.resize_span(
            self.span(indexes),
            added.map_or(0, Element::packed_len),
            len,
        );
        if let Some(element) = added {
            element.write(room);
        }
    }

    /// Removes up to `limit` elements that equal `unwanted`, nearest to `from` first. Returns how many.
    pub fn remove_equal(&mut self, unwanted: Element, from: End, limit: usize) -> usize {
        let all = Elements(self.body());
        let found = all.clone().filter(|&element| element == unwanted).count();
        let removed = found.min(limit);
        if removed == 0 {
            return 0;
        }
        // Which of the matches go, counted from the front.
        let removed_matches = match from {
            End::Front => 0..removed,
            End::Back => found - removed..found,
        };
        let mut kept = Self::with_room(End::Back, self.size());
        let mut matches = 0;
        for element in all {
            if element == unwanted {
                let is_removed = removed_matches.contains(&matches);
                matches += 1;
                if is_removed {
                    continue;
                }
            }
            kept.push(End::Back, element);
        }
        *self = kept;
        removed
    }

    pub fn append(&mut self, other: &Self) {
        let at = self.body().len();
        let added = other.body();
        self.resize_span(at..at, added.len(), self.len() + other.len())
            .copy_from_slice(added);
    }

    /// Moves the elements from `index` on to a new segment.
    pub fn split_off(&mut self, index: usize) -> Self {
        let mut tail = self.clone();
        tail.splice(0..index, None);
        self.splice(index..self.len(), None);
        tail
    }

    /// Gives back the room to grow.
    pub fn shrink(&mut self) {
        let capacity = alloc::block_size(self.size());
        if capacity < self.bytes.capacity() {
            self.relocate(capacity, End::Back);
        }
    }

    #[inline]
    pub fn shrink_if_sparse(&mut self) {
        // A small buffer is often a working copy, about to be dropped.
        if self.bytes.capacity() > (self.size() * 4).max(1024) {
            self.shrink();
        }
    }

    #[inline]
    fn body(&self) -> &[u8] {
        &self.bytes[self.gap + HEADER..self.bytes.len() - 1]
    }

    /// The offsets of the elements with these indexes.
    #[inline]
    fn span(&self, indexes: Range<usize>) -> Range<usize> {
        let start = self.offset_of(indexes.start, 0, 0);
        let end = self.offset_of(indexes.end, indexes.start, start);
        start..end
    }

    /// Walks to an element from an earlier one whose offset is known, or from the back if that is nearer.
    #[inline]
    fn offset_of(&self, index: usize, known_index: usize, known_offset: usize) -> usize {
        let body = self.body();
        let len = self.len();
        let mut rest = Elements(&body[known_offset..]);
        if index - known_index <= len - index {
            for _ in known_index..index {
                rest.next_from(End::Front);
            }
            body.len() - rest.0.len()
        } else {
            for _ in index..len {
                rest.next_from(End::Back);
            }
            known_offset + rest.0.len()
        }
    }

    /// Makes a span `width` bytes wide and the count `len`. The caller fills what is returned.
    #[inline]
    fn resize_span(&mut self, span: Range<usize>, width: usize, len: usize) -> &mut [u8] {
        let growth = width.saturating_sub(span.len());
        if span.start == 0 && (self.gap > 0 || self.size() > OVERHEAD) {
            if growth > self.gap {
                self.make_room(End::Front, growth);
            }
            self.gap = self.gap + span.len() - width;
        } else {
            if growth > self.bytes.capacity() - self.bytes.len() {
                self.make_room(End::Back, growth);
            }
            let base = self.gap + HEADER;
            let total = self.bytes.len();
            self.bytes.resize(total + growth, 0);
            self.bytes
                .copy_within(base + span.end..total, base + span.start + width);
            self.bytes.truncate(total + width - span.len());
        }
        let pack = &mut self.bytes[self.gap..];
        let size = pack.len() as u32;
        pack[..4].copy_from_slice(&size.to_le_bytes());
        pack[4..HEADER].copy_from_slice(&(len as u16).to_le_bytes());
        &mut pack[HEADER + span.start..][..width]
    }

    /// Leaves slack in proportion to the size, so that the cost of moving is shared by many pushes.
    fn make_room(&mut self, end: End, growth: usize) {
        let size = self.size();
        let capacity = self.bytes.capacity();
        if size + growth + size / 16 > capacity {
            self.relocate(alloc::block_size(size + growth + size / 8), end);
            return;
        }
        let old = self.gap..self.bytes.len();
        let gap = match end {
            End::Front => capacity - size,
            End::Back => 0,
        };
        self.bytes.resize(old.end.max(gap + size), 0);
        self.bytes.copy_within(old, gap);
        self.bytes.truncate(gap + size);
        self.gap = gap;
    }

    /// Moves to a new buffer, with all of its spare bytes at one end.
    fn relocate(&mut self, capacity: usize, room_at: End) {
        let gap = if room_at == End::Front {
            capacity - self.size()
        } else {
            0
        };
        let mut bytes = Vec::with_capacity(capacity);
        bytes.resize(gap, 0);
        bytes.extend_from_slice(self.as_bytes());
        *self = Self { bytes, gap };
    }
}

/// Packed elements that are yet to be visited.
#[derive(Clone)]
pub struct Elements<'a>(&'a [u8]);

impl<'a> Elements<'a> {
    #[inline]
    pub fn walk<B>(
        mut self,
        from: End,
        mut visit: impl FnMut(Element<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        // Each direction has its own loop, so that the direction is not tested for every element.
        match from {
            End::Front => {
                while let Some(element) = self.next_from(End::Front) {
                    visit(element)?;
                }
            }
            End::Back => {
                while let Some(element) = self.next_from(End::Back) {
                    visit(element)?;
                }
            }
        }
        ControlFlow::Continue(())
    }

    #[inline(always)]
    fn next_from(&mut self, end: End) -> Option<Element<'a>> {
        let (element, rest) = match end {
            End::Front => listpack::split_first(self.0)?,
            End::Back => listpack::split_last(self.0)?,
        };
        self.0 = rest;
        Some(element)
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Element<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Element<'a>> {
        self.next_from(End::Front)
    }
}
