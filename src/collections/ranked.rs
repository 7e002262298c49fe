//! Members with scores, found by name in a table and by order in a counted tree.
//!
//! A member's bytes exist once, in the table's record; the tree points to them. The invariant that
//! makes this sound: a record leaves the tree before the table drops or replaces it.
#![allow(unsafe_code)]

use std::ops::Range;
use std::ptr::NonNull;

use super::counted_tree::{self, CountedTree};
use super::freeze::{Freeze, Frozen, Spool, Terms};
use super::parts::Parts;
use super::record::{self, Record};
use super::table::{Item, Sweep, Table};
use crate::sys::alloc::Mover;
use crate::sys::gauge::Charge;

/// How many members ahead of an iteration their records are prefetched.
const READ_AHEAD: usize = 6;

/// The score is repeated here so that a search follows a pointer only on a tie.
#[derive(Clone, Copy)]
struct Slot {
    score: f64,
    record: NonNull<u8>,
}

const _: () = assert!(size_of::<Slot>() == 16);

// SAFETY: a slot points into the table of the same `Ranked`, which moves between threads with it.
unsafe impl Send for Slot {}

impl Slot {
    #[inline]
    fn of(record: &Record) -> Self {
        // SAFETY: a `Record` is a transparent `NonNull<u8>`. The copy owns nothing.
        let pointer = unsafe { std::ptr::from_ref(record).cast::<NonNull<u8>>().read() };
        Self {
            score: score_of(record),
            record: pointer,
        }
    }

    #[inline]
    fn record(&self) -> &Record {
        // SAFETY: the layouts agree as in `of`, and the module's invariant keeps the record alive.
        unsafe { &*std::ptr::from_ref(&self.record).cast::<Record>() }
    }

    #[inline]
    fn is_up_to(&self, other: &Self) -> bool {
        if self.score == other.score {
            self.record == other.record || self.record().key() < other.record().key()
        } else {
            self.score < other.score
        }
    }
}

/// The score in a record of [`Ranked::table`].
#[inline]
pub fn score_of(record: &Record) -> f64 {
    score_in(record.value())
}

/// The score in the value of such a record.
#[inline]
pub fn score_in(value: &[u8]) -> f64 {
    value
        .first_chunk()
        .map_or(0.0, |bytes| f64::from_ne_bytes(*bytes))
}

/// The members are ordered by score, then by name. A score of NaN, which has no place in that order, panics.
#[derive(Default)]
pub struct Ranked {
    table: Table<Record>,
    tree: CountedTree<Slot>,
    frozen: Frozen<Moment>,
}

/// Members are given out in order, in which they load fastest. Only those that were kept are not.
struct Moment {
    terms: Terms,
    /// It never advances. It tells which members the walk must pass over, as kept or new.
    claims: Sweep,
    kept: Spool,
    /// The score and name up to which the walk has come.
    reached: Option<(f64, Vec<u8>)>,
    /// How many members have been neither given out nor kept.
    left: usize,
    _claims_memory: Charge,
}

fn is_reached(reached: &Option<(f64, Vec<u8>)>, record: &Record) -> bool {
    reached
        .as_ref()
        .is_some_and(|(score, name)| (score_of(record), record.key()) <= (*score, &name[..]))
}

impl Moment {
    #[cold]
    fn before_change(&mut self, table: &Table<Record>, member: &[u8]) {
        self.claims.claim(table, table.hash(member), |record| {
            if !is_reached(&self.reached, record) {
                self.kept.push(record.as_part());
                self.left -= 1;
            }
        });
    }
}

impl Ranked {
    #[inline]
    pub fn table(&self) -> &Table<Record> {
        &self.table
    }

    /// Makes room for `additional` members. The number must be real, never a client's claim.
    pub fn reserve(&mut self, additional: usize) {
        self.table.reserve(additional);
    }

    /// Gives `member` the score that `decide` makes of its present one, if any. Returns the old score.
    #[inline]
    pub fn update(
        &mut self,
        member: &[u8],
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> Option<f64> {
        let place = self.table.find(member);
        let old = place.map(|place| score_of(self.table.at(place)));
        let Some(score) = decide(old).filter(|&score| Some(score) != old) else {
            return old;
        };
        assert!(!score.is_nan());
        self.before_change(member);
        let place = match place {
            Some(place) => {
                unlink(&mut self.tree, self.table.at(place));
                self.table
                    .at_mut(place)
                    .value_mut()
                    .copy_from_slice(&score.to_ne_bytes());
                place
            }
            None => self
                .table
                .insert_new(Record::new(member, &score.to_ne_bytes(), None)),
        };
        link(&mut self.tree, self.table.at(place));
        old
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some(place) = self.table.find(member) else {
            return false;
        };
        self.before_change(member);
        unlink(&mut self.tree, self.table.at(place));
        self.table.remove_at(place);
        true
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        if let Some(moment) = &mut self.frozen.0 {
            for slot in self.tree.range(ranks.clone()) {
                moment.before_change(&self.table, slot.record().key());
            }
        }
        // Removal by rank looks at no slot, so records may go while the tree is being repaired.
        self.tree.remove_range(ranks, |slot| {
            if let Some(place) = self.table.find(slot.record().key()) {
                self.table.remove_at(place);
            }
        });
    }

    /// The rank and score of a member.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let slot = Slot::of(self.table.get(member)?);
        Some((
            self.tree.partition_point(|other| other.is_up_to(&slot)) - 1,
            slot.score,
        ))
    }

    /// How many members, from the first, have a score that satisfies `is_before`.
    pub fn count_by_score(&self, is_before: impl Fn(f64) -> bool) -> usize {
        self.tree.partition_point(|slot| is_before(slot.score))
    }

    /// How many members, from the first, satisfy `is_before`.
    pub fn count_by_member(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        self.tree
            .partition_point(|slot| is_before(slot.record().key()))
    }

    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        Iter(self.tree.range(ranks))
    }

    /// Does what [`Table::defragment`] does.
    pub fn defragment_table(&mut self, cursor: usize, mover: &mut Mover) -> Option<usize> {
        let tree = &mut self.tree;
        self.table
            .defragment(cursor, mover.elements_per_step, mover, |record, mover| {
                if mover.wants(record.address()) {
                    unlink(tree, record);
                    *record = record.clone();
                    link(tree, record);
                }
            })
    }

    /// Moves some of the tree's nodes from `rank` on, and gives the next rank if there is one.
    pub fn defragment_tree(&mut self, mut rank: usize, mover: &mut Mover) -> Option<usize> {
        let end = rank.saturating_add(mover.elements_per_step);
        while rank < end {
            rank = self.tree.defragment(rank, mover)?;
        }
        Some(rank)
    }

    /// The heap bytes, estimated from `samples` members, or from all if that is zero.
    pub fn memory_usage(&self, samples: usize) -> usize {
        record::estimate_memory(&self.table, samples) + self.tree.memory_usage()
    }

    #[inline]
    fn before_change(&mut self, member: &[u8]) {
        if let Some(moment) = &mut self.frozen.0 {
            moment.before_change(&self.table, member);
        }
    }
}

#[inline]
fn link(tree: &mut CountedTree<Slot>, record: &Record) {
    let slot = Slot::of(record);
    tree.insert(slot, |other| other.is_up_to(&slot));
}

#[inline]
fn unlink(tree: &mut CountedTree<Slot>, record: &Record) {
    let slot = Slot::of(record);
    let removed = tree.remove_last(|other| other.is_up_to(&slot));
    assert!(removed.is_some_and(|removed| removed.record == slot.record));
}

impl Freeze for Ranked {
    fn freeze(&mut self, terms: &Terms) {
        let claims = Sweep::new(&self.table);
        self.frozen.0 = Some(Box::new(Moment {
            terms: terms.clone(),
            _claims_memory: terms.copied.charge(claims.memory_usage()),
            claims,
            kept: Spool::new(terms),
            reached: None,
            left: self.table.len(),
        }));
    }

    fn is_frozen(&self) -> bool {
        self.frozen.0.is_some()
    }

    fn next_piece(&mut self) -> Option<Parts> {
        let moment = self.frozen.0.as_deref_mut()?;
        if moment.kept.has_full_piece() || moment.left == 0 {
            return moment.kept.pop();
        }
        let start = self
            .tree
            .partition_point(|slot| is_reached(&moment.reached, slot.record()));
        let mut slots = Iter(
            self.tree
                .range(start..start + moment.terms.parts_per_piece()),
        );
        let mut piece = Parts::with_capacity(moment.terms.piece_size);
        let mut last = None;
        while !piece.fills(moment.terms.piece_size)
            && let Some(record) = slots.next_record()
        {
            if !moment.claims.has_visited(self.table.hash(record.key())) {
                piece.push(record.as_part());
                moment.left -= 1;
            }
            last = Some(record);
        }
        let last = last?;
        moment.reached = Some((score_of(last), last.key().to_vec()));
        Some(piece)
    }

    fn thaw(&mut self) {
        self.frozen.0 = None;
    }
}

impl Clone for Ranked {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.reserve(self.table.len());
        for (member, score) in self.range(0..self.table.len()) {
            let place = copy
                .table
                .insert_new(Record::new(member, &score.to_ne_bytes(), None));
            copy.tree.insert(Slot::of(copy.table.at(place)), |_| true);
        }
        copy
    }
}

pub struct Iter<'a>(counted_tree::Iter<'a, Slot>);

impl<'a> Iter<'a> {
    #[inline]
    fn next_slot(&mut self) -> Option<&'a Slot> {
        if let Some(slot) = self.0.ahead(READ_AHEAD) {
            slot.record().prefetch();
        }
        self.0.next()
    }

    #[inline]
    fn next_record(&mut self) -> Option<&'a Record> {
        self.next_slot().map(Slot::record)
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = (&'a [u8], f64);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.next_slot()
            .map(|slot| (slot.record().key(), slot.score))
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        if let Some(slot) = self.0.behind(READ_AHEAD) {
            slot.record().prefetch();
        }
        self.0
            .next_back()
            .map(|slot| (slot.record().key(), slot.score))
    }
}
