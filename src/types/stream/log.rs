//! A stream's entries: an ordered map of blocks, and the counters that outlive deletions.

use std::ops::{Bound, RangeInclusive};

use super::StreamId;
use super::block::{Block, Counts, Pairs, StreamEntry};
use super::id_map::{IdMap, Mapped};
use crate::collections::estimate;
use crate::collections::listpack::{self, Listpack};
use crate::config::Config;
use crate::sys::alloc;

/// The most bytes that a listpack adds to an element.
const ELEMENT_OVERHEAD: usize = 10;
/// A block that follows a full one starts with as much room as that used, up to this.
const MAX_PREALLOCATION: usize = 4096;

/// Which of the oldest entries to remove.
#[derive(Debug, Clone, Copy)]
pub enum Threshold {
    MaxLen(usize),
    MinId(StreamId),
}

#[derive(Debug, Clone, Copy)]
pub struct Trim {
    pub threshold: Threshold,
    /// If given, only whole blocks go, with at most this many entries in all.
    pub approximate_limit: Option<usize>,
}

#[derive(Clone, Default)]
pub struct Log {
    /// The key is the base id, which no entry of the block is below. Each block has a live entry.
    blocks: IdMap<Block>,
    len: usize,
    first_id: StreamId,
    last_id: StreamId,
    max_deleted_id: StreamId,
    entries_added: u64,
}

impl Log {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The id of the first entry, or 0-0.
    pub fn first_id(&self) -> StreamId {
        self.first_id
    }

    /// New entries must be above this.
    #[inline]
    pub fn last_id(&self) -> StreamId {
        self.last_id
    }

    /// The highest id that `XDEL` has removed.
    pub fn max_deleted_id(&self) -> StreamId {
        self.max_deleted_id
    }

    pub fn entries_added(&self) -> u64 {
        self.entries_added
    }

    /// The base id and listpack of each block, as RDB files hold them.
    pub fn blocks(&self) -> impl ExactSizeIterator<Item = (StreamId, &[u8])> {
        self.blocks
            .iter()
            .map(|(base, block)| (*base, block.as_bytes()))
    }

    /// Nothing may be added, changed or removed through it.
    pub(super) fn blocks_to_freeze(&mut self) -> &mut IdMap<Block> {
        &mut self.blocks
    }

    /// Adds a block from a file or a client, unless it is damaged or does not follow those before it.
    /// Call [`Log::set_history`] after the last one.
    #[must_use]
    pub fn push_block(&mut self, base: StreamId, pack: Listpack) -> Option<()> {
        if !self.is_empty() && base <= self.last_id {
            return None;
        }
        let block = Block::validated(base, pack)?;
        let live = block.counts().live;
        if live > 0 {
            self.last_id = block.entries(base).rfind(|entry| !entry.is_deleted())?.id;
            self.blocks.insert(base, block);
            self.len += live;
            self.entries_added += live as u64;
            self.find_first_id();
        }
        Some(())
    }

    /// Sets the counters, unless an entry lies above `last_id` or there are more than were added.
    #[must_use]
    pub fn set_history(
        &mut self,
        last_id: StreamId,
        max_deleted_id: StreamId,
        entries_added: u64,
    ) -> Option<()> {
        let has_later_entry = self.last().is_some_and(|last| last.id > last_id);
        if has_later_entry || entries_added < self.len as u64 {
            return None;
        }
        self.last_id = last_id;
        self.max_deleted_id = max_deleted_id;
        self.entries_added = entries_added;
        Some(())
    }

    /// Whether a block can hold such an entry.
    #[inline]
    pub fn can_hold<'a>(pairs: impl Pairs<'a>) -> bool {
        pairs
            .map(|text| text.len() + ELEMENT_OVERHEAD)
            .sum::<usize>()
            <= listpack::MAX_BYTES
    }

    /// `id` must be above [`Log::last_id`], and `pairs` must pass [`Log::can_hold`].
    #[inline]
    pub fn append<'a>(&mut self, id: StreamId, pairs: impl Pairs<'a>, config: &Config) {
        let unless_zero = |limit| {
            if limit == 0 {
                listpack::MAX_BYTES
            } else {
                listpack::MAX_BYTES.min(limit)
            }
        };
        let has_room = |block: &Block| {
            let Counts { live, deleted } = block.counts();
            let bytes = block.as_bytes().len() + pairs.clone().map(<[u8]>::len).sum::<usize>();
            bytes < unless_zero(config.stream_node_max_bytes)
                && live + deleted < unless_zero(config.stream_node_max_entries)
        };
        match self.blocks.last_mut() {
            Some((base, block)) if has_room(block) => block.append(base, id, pairs),
            full => {
                let mut expected_bytes = 0;
                if let Some((_, full)) = full {
                    full.seal();
                    expected_bytes = full.as_bytes().len().min(MAX_PREALLOCATION);
                }
                let mut block = Block::new(pairs.clone(), alloc::block_size(expected_bytes));
                block.append(id, id, pairs);
                self.blocks.insert(id, block);
            }
        }
        if self.is_empty() {
            self.first_id = id;
        }
        self.len += 1;
        self.last_id = id;
        self.entries_added = self.entries_added.saturating_add(1);
    }

    /// The entries within `ids`, in ascending order.
    pub fn range(&self, ids: RangeInclusive<StreamId>) -> impl Iterator<Item = StreamEntry<'_>> {
        let (start, end) = ids.into_inner();
        let from = self
            .blocks
            .range(..=start)
            .next_back()
            .map_or(start, |(base, _)| *base);
        let blocks = self
            .blocks
            .range(from..)
            .take_while(move |(base, _)| **base <= end);
        let live = blocks
            .flat_map(|(base, block)| block.entries(*base))
            .filter(|entry| !entry.is_deleted());
        live.skip_while(move |entry| entry.id < start)
            .take_while(move |entry| entry.id <= end)
    }

    /// The entries within `ids`, in descending order.
    pub fn range_back(
        &self,
        ids: RangeInclusive<StreamId>,
    ) -> impl Iterator<Item = StreamEntry<'_>> {
        let (start, end) = ids.into_inner();
        let all = self
            .blocks
            .range(..=end)
            .rev()
            .flat_map(|(base, block)| block.entries(*base).rev());
        let live = all.filter(|entry| !entry.is_deleted());
        live.skip_while(move |entry| entry.id > end)
            .take_while(move |entry| entry.id >= start)
    }

    pub fn iter(&self) -> impl Iterator<Item = StreamEntry<'_>> {
        self.range(StreamId::MIN..=StreamId::MAX)
    }

    pub fn get(&self, id: StreamId) -> Option<StreamEntry<'_>> {
        self.range(id..=id).next()
    }

    pub fn last(&self) -> Option<StreamEntry<'_>> {
        self.range_back(StreamId::MIN..=StreamId::MAX).next()
    }

    pub fn delete(&mut self, id: StreamId) -> bool {
        let Some((&base, _)) = self.blocks.range(..=id).next_back() else {
            return false;
        };
        let block = self.block_mut(base);
        if block.delete(base, 1, |other| other == id) == 0 {
            return false;
        }
        if block.counts().live == 0 {
            self.blocks.discard(base);
        }
        self.len -= 1;
        self.max_deleted_id = self.max_deleted_id.max(id);
        if id == self.first_id {
            self.find_first_id();
        }
        true
    }

    /// Returns the number of entries removed.
    pub fn trim(&mut self, trim: Trim) -> usize {
        let old_len = self.len;
        while let Some((&base, block)) = self.blocks.first_key_value() {
            let live = block.counts().live;
            let (excess, min_id) = match trim.threshold {
                Threshold::MaxLen(max) => (self.len.saturating_sub(max), None),
                Threshold::MinId(min) => (self.len, Some(min)),
            };
            let is_old = |id| min_id.is_none_or(|min| id < min);
            let goes_whole = live <= excess
                && (min_id.is_none()
                    || block
                        .entries(base)
                        .next_back()
                        .is_some_and(|last| is_old(last.id)));
            let removed = if let Some(limit) = trim.approximate_limit {
                let is_within_limit = old_len - self.len + live <= limit;
                if goes_whole && is_within_limit {
                    live
                } else {
                    0
                }
            } else if goes_whole {
                live
            } else if excess > 0 {
                self.block_mut(base).delete(base, excess, is_old)
            } else {
                0
            };
            self.len -= removed;
            if removed < live {
                break;
            }
            self.blocks.discard(base);
        }
        if self.len < old_len {
            self.find_first_id();
        }
        old_len - self.len
    }

    /// Trims only the entries that `may_go` picks, none of which is above `end`, and names them.
    /// Since it looks at each entry anyway, an approximate trim is exact up to its limit.
    pub(super) fn trim_where(
        &mut self,
        trim: Trim,
        end: StreamId,
        may_go: impl Fn(StreamId) -> bool,
    ) -> Vec<StreamId> {
        let limit = trim.approximate_limit.unwrap_or(usize::MAX);
        let mut removed = Vec::new();
        let mut from = Bound::Unbounded;
        while let Some((&base, block)) = self.blocks.range((from, Bound::Unbounded)).next() {
            let live = block.counts().live;
            let (excess, min_id) = match trim.threshold {
                Threshold::MaxLen(max) => (self.len.saturating_sub(max), None),
                Threshold::MinId(min) => (self.len, Some(min)),
            };
            if excess == 0 || base > end || removed.len() + live > limit {
                break;
            }
            let is_old = |id| min_id.is_none_or(|min| id < min);
            let last = block.entries(base).next_back();
            let is_all_old = live <= excess && last.is_some_and(|last| is_old(last.id));
            let ids = self
                .block_mut(base)
                .delete_where(base, excess, |id| is_old(id) && may_go(id));
            self.len -= ids.len();
            if ids.len() == live {
                self.blocks.discard(base);
            }
            removed.extend(ids);
            // As in Redis, the trim ends with the block in which the threshold lies.
            if !is_all_old {
                break;
            }
            from = Bound::Excluded(base);
        }
        if !removed.is_empty() {
            self.find_first_id();
        }
        removed
    }

    /// Whether an entry from `id` on has been deleted, so that counting from there is unreliable.
    pub(super) fn has_gap_from(&self, id: StreamId) -> bool {
        !self.is_empty() && self.max_deleted_id != StreamId::MIN && self.max_deleted_id >= id
    }

    /// How many entries have ever been added up to `id`, where that can be known without counting.
    pub fn added_up_to(&self, id: StreamId) -> Option<u64> {
        if self.entries_added == 0 || (self.is_empty() && id <= self.last_id) {
            return Some(self.entries_added);
        }
        if id != StreamId::MIN && id < self.max_deleted_id {
            return None;
        }
        if id == self.last_id {
            return Some(self.entries_added);
        }
        let trimmed = self.entries_added - self.len as u64;
        (id <= self.first_id && self.max_deleted_id < self.first_id)
            .then(|| trimmed + u64::from(id == self.first_id))
    }

    /// Moves some blocks and their part of the map, and gives the base of the next if there is one.
    pub(super) fn defragment(
        &mut self,
        from: StreamId,
        mover: &mut alloc::Mover,
    ) -> Option<StreamId> {
        // Moving a block takes as long as moving this many members of a table.
        const ELEMENTS_PER_BLOCK: usize = 8;
        let limit = mover.elements_per_step.div_ceil(ELEMENTS_PER_BLOCK);
        let mut bases = Vec::new();
        let mut is_map_wanted = false;
        let mut ahead = self.blocks.range(from..).map(|(base, _)| base);
        for base in ahead.by_ref().take(limit) {
            is_map_wanted = is_map_wanted || mover.wants(base);
            bases.push(*base);
        }
        let next = ahead.next().copied();
        for &base in &bases {
            self.block_mut(base).defragment(mover);
        }
        if is_map_wanted {
            let mut taken = Vec::new();
            for base in bases {
                taken.extend(self.blocks.remove(base).map(|block| (base, block)));
            }
            self.blocks.free_if_empty();
            for (base, block) in taken {
                self.blocks.insert(base, block);
            }
        }
        next
    }

    pub(super) fn memory_usage(&self, samples: usize) -> usize {
        // The last block is often much smaller than the rest, so it is not taken as a sample.
        let mut blocks = self
            .blocks
            .values()
            .map(|block| block.memory_usage() + super::map_slot::<StreamId, Block>());
        let last = blocks.next_back().unwrap_or(0);
        let others = blocks.len();
        last + estimate::sum(blocks, others, samples)
    }

    fn block_mut(&mut self, base: StreamId) -> &mut Block {
        self.blocks.get_mut(base).expect("the block was just found")
    }

    fn find_first_id(&mut self) {
        let first_id = self.iter().next().map_or(StreamId::MIN, |entry| entry.id);
        self.first_id = first_id;
    }
}
