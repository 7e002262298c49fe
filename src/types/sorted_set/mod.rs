//! Sorted sets: a listpack while small, then a table beside a counted tree.
//!
//! Every kind of range is first turned into ranks, and then read or removed by rank.

mod bounds;
mod packed;
mod persist;
mod score_text;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use bounds::{MemberCut, ScoreCut};
use packed::Packed;

use super::{Cursor, Kind, Object, Packing, Value};
use crate::collections::freeze::Freeze;
use crate::collections::listpack::{self, ElementBytes, Listpack};
use crate::collections::ranked::{self, Ranked, score_of};
use crate::collections::record::Record;
use crate::collections::table::{Item, Table};
use crate::config::{Config, EventClass};
use crate::sys::alloc::Mover;
use crate::sys::{alloc, random};

/// A member and its score.
pub type Scored<'a> = (ElementBytes<'a>, f64);

#[derive(Clone)]
enum Form {
    Packed(Packed),
    Ranked(Box<Ranked>),
}

/// Members in the order of their scores, then of their bytes. No score may be NaN.
#[derive(Clone)]
pub struct SortedSet(Form);

impl Default for SortedSet {
    fn default() -> Self {
        Self(Form::Packed(Packed::default()))
    }
}

impl SortedSet {
    /// Takes a listpack from a file or a client, unless it has an odd length, a repeated member, a
    /// score that is no number, or pairs out of order.
    pub fn from_listpack(pack: Listpack, config: &Config) -> Option<Self> {
        let mut set = Self(Form::Packed(Packed::validated(pack)?));
        if set.len() > config.zset_max_listpack_entries {
            set.expand();
        }
        Some(set)
    }

    /// Builds a set of distinct members, which may come in any order.
    pub fn from_distinct<M: AsRef<[u8]>>(mut members: Vec<(M, f64)>, config: &Config) -> Self {
        sort(&mut members);
        let mut set = Self::default();
        // The final form is taken first, since a score of -0 would not survive a listpack on the way.
        let is_long =
            |(member, _): &(M, f64)| member.as_ref().len() > config.zset_max_listpack_value;
        if members.iter().any(is_long) {
            set.take_form(usize::MAX, members.len(), config);
        } else {
            set.reserve(members.len(), config);
        }
        for (member, score) in &members {
            set.insert(member.as_ref(), *score, config);
        }
        set
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.len(),
            Form::Ranked(ranked) => ranked.table().len(),
        }
    }

    /// Takes the form that `count` members will need. They may be repeats, so it makes no room for
    /// them: a table that stayed nearly empty would be slow to draw from.
    #[inline]
    pub fn anticipate(&mut self, count: usize, config: &Config) {
        self.take_form(count, 0, config);
    }

    /// Also makes room, for members that are distinct. The number must be real, never a claim.
    pub fn reserve(&mut self, count: usize, config: &Config) {
        self.take_form(count, count, config);
    }

    #[inline]
    fn take_form(&mut self, count: usize, room: usize, config: &Config) {
        if matches!(self.0, Form::Packed(_)) && count > config.zset_max_listpack_entries {
            self.expand().reserve(room);
        }
    }

    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.0 {
            Form::Packed(packed) => packed.find(member).map(|found| found.score),
            Form::Ranked(ranked) => ranked.table().get(member).map(score_of),
        }
    }

    /// The rank and score of a member.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match &self.0 {
            Form::Packed(packed) => packed.rank(member),
            Form::Ranked(ranked) => ranked.rank(member),
        }
    }

    /// Sets a member's score, and says whether the member is new.
    pub fn insert(&mut self, member: &[u8], score: f64, config: &Config) -> bool {
        self.update(member, config, |_| Some(score)).is_none()
    }

    /// Gives `member` the score that `decide` makes of its present one, if any. Returns the old score.
    #[inline]
    pub fn update(
        &mut self,
        member: &[u8],
        config: &Config,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> Option<f64> {
        let packed = match &mut self.0 {
            Form::Packed(packed) => packed,
            Form::Ranked(ranked) => return ranked.update(member, decide),
        };
        let found = packed.find(member);
        let old = found.map(|found| found.score);
        let Some(score) = decide(old).filter(|&score| Some(score) != old) else {
            return old;
        };
        if let Some(found) = found {
            packed.remove_at(found.at);
        } else if packed.len() >= config.zset_max_listpack_entries
            || member.len() > config.zset_max_listpack_value
            || packed.0.end() + member.len() > listpack::MAX_BYTES
        {
            return self.expand().update(member, |_| Some(score));
        }
        packed.insert_new(member, score);
        old
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Form::Packed(packed) => {
                let Some(found) = packed.find(member) else {
                    return false;
                };
                packed.remove_at(found.at);
                true
            }
            Form::Ranked(ranked) => ranked.remove(member),
        }
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        match &mut self.0 {
            Form::Packed(packed) => packed.remove_range(ranks),
            Form::Ranked(ranked) => ranked.remove_range(ranks),
        }
    }

    /// The ranks of the scores between two cuts.
    pub fn ranks_by_score(&self, min: ScoreCut, max: ScoreCut) -> Range<usize> {
        let [start, end] = [min, max].map(|cut| match &self.0 {
            Form::Packed(packed) => packed
                .iter()
                .take_while(|(_, score)| cut.is_after(*score))
                .count(),
            Form::Ranked(ranked) => ranked.count_by_score(|score| cut.is_after(score)),
        });
        start..end.max(start)
    }

    /// The ranks of the members between two cuts. Only if all scores are equal is that well
    /// defined, and independent of whether the search starts `from_end`.
    pub fn ranks_by_member(
        &self,
        min: MemberCut<'_>,
        max: MemberCut<'_>,
        from_end: bool,
    ) -> Range<usize> {
        match &self.0 {
            Form::Packed(packed) => packed.ranks_by_member(min, max, from_end),
            Form::Ranked(ranked) => {
                let [start, end] =
                    [min, max].map(|cut| ranked.count_by_member(|member| cut.is_after(member)));
                start..end.max(start)
            }
        }
    }

    pub fn iter(&self) -> Iter<'_> {
        self.range(0..self.len())
    }

    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        match &self.0 {
            Form::Packed(packed) => Iter::Packed(packed.range(ranks)),
            Form::Ranked(ranked) => Iter::Ranked(ranked.range(ranks)),
        }
    }

    /// Every member is equally likely.
    pub fn random(&self) -> Option<Scored<'_>> {
        match &self.0 {
            Form::Packed(packed) => packed.iter().nth(random::usize(..packed.len().max(1))),
            Form::Ranked(ranked) => ranked.table().random().map(Self::scored),
        }
    }

    /// What a record of [`Object::members`] stands for.
    pub fn scored(record: &Record) -> Scored<'_> {
        (ElementBytes::Stored(record.key()), score_of(record))
    }

    fn expand(&mut self) -> &mut Ranked {
        if let Form::Packed(packed) = &self.0 {
            let mut ranked = Box::<Ranked>::default();
            ranked.reserve(packed.len());
            for (member, score) in packed.iter() {
                ranked.update(&member, |_| Some(score));
            }
            self.0 = Form::Ranked(ranked);
        }
        let Form::Ranked(ranked) = &mut self.0 else {
            unreachable!("it was just expanded")
        };
        ranked
    }
}

/// Puts members in the order that a sorted set gives them.
pub fn sort<M: AsRef<[u8]>>(members: &mut [(M, f64)]) {
    // Adding zero makes the two zeros equal.
    members.sort_unstable_by(|(a, a_score), (b, b_score)| {
        let by_score = (a_score + 0.0).total_cmp(&(b_score + 0.0));
        by_score.then_with(|| a.as_ref().cmp(b.as_ref()))
    });
}

pub enum Iter<'a> {
    Packed(packed::Iter<'a>),
    Ranked(ranked::Iter<'a>),
}

impl<'a> Iterator for Iter<'a> {
    type Item = Scored<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scored<'a>> {
        match self {
            Self::Packed(rest) => rest.next(),
            Self::Ranked(rest) => rest
                .next()
                .map(|(member, score)| (ElementBytes::Stored(member), score)),
        }
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        match self {
            Self::Packed(rest) => rest.next_back(),
            Self::Ranked(rest) => rest
                .next_back()
                .map(|(member, score)| (ElementBytes::Stored(member), score)),
        }
    }
}

impl Object for SortedSet {
    fn kind(&self) -> Kind {
        Self::KIND
    }

    fn encoding(&self) -> &'static str {
        if self.packed().is_some() {
            "listpack"
        } else {
            "skiplist"
        }
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    fn size(&self) -> usize {
        self.len()
    }

    fn duplicate(&self) -> Box<dyn Object> {
        Box::new(self.clone())
    }

    fn memory_usage(&self, samples: usize) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.0.memory_usage(),
            Form::Ranked(ranked) => {
                alloc::block_size(size_of::<Ranked>()) + ranked.memory_usage(samples)
            }
        }
    }

    fn free_effort(&self) -> usize {
        self.members().map_or(1, Table::len)
    }

    fn packed(&self) -> Option<(Packing, &[u8])> {
        if let Form::Packed(packed) = &self.0 {
            Some((Packing::Listpack, packed.0.as_bytes()))
        } else {
            None
        }
    }

    fn defragment(&mut self, cursor: Cursor, mover: &mut Mover) -> Option<Cursor> {
        const TREE: Cursor = Cursor {
            stage: 1,
            position: 0,
        };
        let ranked = match &mut self.0 {
            Form::Packed(packed) => {
                packed.0.defragment(mover);
                return None;
            }
            Form::Ranked(ranked) => ranked,
        };
        if cursor.stage == TREE.stage {
            return Some(cursor.at(ranked.defragment_tree(cursor.index(), mover)?));
        }
        mover.move_box(ranked);
        let next = ranked.defragment_table(cursor.index(), mover);
        Some(next.map_or(TREE, |bucket| cursor.at(bucket)))
    }

    fn freezable(&mut self) -> Option<&mut dyn Freeze> {
        match &mut self.0 {
            Form::Ranked(ranked) => Some(&mut **ranked),
            Form::Packed(_) => None,
        }
    }

    fn members(&self) -> Option<&Table<Record>> {
        if let Form::Ranked(ranked) = &self.0 {
            Some(ranked.table())
        } else {
            None
        }
    }
}

impl Value for SortedSet {
    const KIND: Kind = Kind::SortedSet;
    const NAME: &'static str = "zset";
    const EVENT_CLASS: EventClass = EventClass::SORTED_SET;

    fn unpack(_: Packing, bytes: Vec<u8>) -> Self {
        Self(Form::Packed(Packed(Listpack::from_trusted(bytes))))
    }
}
