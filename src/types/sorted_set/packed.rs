//! A small sorted set: a listpack of members and scores in turn, in order.

use std::ops::Range;

use super::{MemberCut, Scored};
use crate::collections::listpack::{self, Element, Listpack};
use crate::text::number::{Numeral, parse_f64};

/// Whole scores up to this size are stored as integers.
const MAX_WHOLE: f64 = (1u64 << 62) as f64;

#[derive(Clone, Default)]
pub struct Packed(pub Listpack);

/// The position of a member in the listpack, and its score.
#[derive(Clone, Copy)]
pub struct Found {
    pub at: usize,
    pub score: f64,
}

/// NaN stands for text that is no score, which `validated` refuses.
#[inline]
fn score_of(element: Element<'_>) -> f64 {
    match element {
        Element::Integer(whole) => whole as f64,
        Element::Text(text) => parse_f64(text).unwrap_or(f64::NAN),
    }
}

impl Packed {
    /// Accepts pairs of distinct members and real scores, in order.
    pub fn validated(pack: Listpack) -> Option<Self> {
        let packed = Self(pack);
        let is_valid = packed.0.len().is_multiple_of(2)
            && packed.0.is_distinct(2)
            && packed.iter().all(|(_, score)| !score.is_nan())
            && packed
                .iter()
                .is_sorted_by(|a, b| (a.1, &*a.0) < (b.1, &*b.0));
        is_valid.then_some(packed)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.len() / 2
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        Iter(self.0.iter())
    }

    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        let start = self.0.seek(ranks.start * 2);
        let end = self.0.seek(ranks.end * 2);
        Iter(self.0.between(start..end))
    }

    #[inline]
    pub fn find(&self, member: &[u8]) -> Option<Found> {
        let at = self.0.find(Element::of(member), 2)?;
        let (score, _) = self.0.read(self.0.skip(at, 1))?;
        Some(Found {
            at,
            score: score_of(score),
        })
    }

    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let Found { at, score } = self.find(member)?;
        Some((self.0.between(Listpack::START..at).count() / 2, score))
    }

    /// It walks as Redis does, so that the answer is the same even if the scores differ.
    pub fn ranks_by_member(
        &self,
        min: MemberCut<'_>,
        max: MemberCut<'_>,
        from_end: bool,
    ) -> Range<usize> {
        let is_low = |(member, _): &Scored| min.is_after(member);
        let is_high = |(member, _): &Scored| !max.is_after(member);
        let last = self.iter().next_back();
        let first = self.iter().next();
        if last.as_ref().is_none_or(is_low) || first.as_ref().is_none_or(is_high) {
            return 0..0;
        }
        if from_end {
            let end = self.len() - self.iter().rev().take_while(is_high).count();
            let within = self.range(0..end).rev().take_while(|item| !is_low(item));
            end - within.count()..end
        } else {
            let start = self.iter().take_while(is_low).count();
            let within = self
                .range(start..self.len())
                .take_while(|item| !is_high(item));
            start..start + within.count()
        }
    }

    /// Adds a member that is absent. It searches from the end, where ascending input belongs.
    pub fn insert_new(&mut self, member: &[u8], score: f64) {
        let mut rest = self.iter();
        let mut at = self.0.end();
        while let Some((other, other_score)) = rest.next_back()
            && (other_score, &*other) > (score, member)
        {
            at = rest.0.positions.end;
        }
        let printed;
        let score = if score.abs() <= MAX_WHOLE && score == (score as i64) as f64 {
            Element::Integer(score as i64)
        } else {
            printed = Numeral::double(score);
            Element::of(&printed)
        };
        self.0.splice(at, 0, &[Element::of(member), score]);
    }

    pub fn remove_at(&mut self, at: usize) {
        self.0.splice(at, 2, &[]);
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        self.0
            .splice(self.0.seek(ranks.start * 2), ranks.len() * 2, &[]);
    }
}

pub struct Iter<'a>(listpack::Iter<'a>);

impl<'a> Iterator for Iter<'a> {
    type Item = Scored<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scored<'a>> {
        Some((self.0.next()?.bytes(), score_of(self.0.next()?)))
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let score = score_of(self.0.next_back()?);
        Some((self.0.next_back()?.bytes(), score))
    }
}
