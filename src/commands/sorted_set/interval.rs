//! The three ways to name a run of members: by rank, by score and by their bytes.

use std::ops::Range;

use crate::commands::prelude::*;
use crate::commands::range::resolve_range;
use crate::engine::args::integer;
use crate::text::number::parse_f64;
use crate::types::sorted_set::{MemberCut, ScoreCut, Scored, SortedSet};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum By {
    Rank,
    Score,
    Lex,
}

pub enum Interval<'a> {
    /// Inclusive, and counted from the end if negative.
    Ranks(i64, i64),
    Scores(ScoreCut, ScoreCut),
    Members(MemberCut<'a>, MemberCut<'a>),
}

impl<'a> Interval<'a> {
    pub fn parse(by: By, min: &'a [u8], max: &'a [u8]) -> Outcome<Self> {
        Ok(match by {
            By::Rank => Self::Ranks(integer(min)?, integer(max)?),
            By::Score => Self::Scores(min_score(min)?, max_score(max)?),
            By::Lex => Self::Members(min_member(min)?, max_member(max)?),
        })
    }

    /// With `reverse`, `Ranks` count from the highest score. The result always counts from the lowest.
    pub fn ranks(&self, set: &SortedSet, reverse: bool) -> Range<usize> {
        match *self {
            Self::Ranks(start, stop) if reverse => {
                let from_end = resolve_range(start, stop, set.len());
                set.len() - from_end.end..set.len() - from_end.start
            }
            Self::Ranks(start, stop) => resolve_range(start, stop, set.len()),
            Self::Scores(min, max) => set.ranks_by_score(min, max),
            Self::Members(min, max) => set.ranks_by_member(min, max, reverse),
        }
    }

    /// Whether another server could find other members: among unequal scores, a search by bytes
    /// ends wherever the set's structure leads it.
    pub fn is_ambiguous_in(&self, set: &SortedSet) -> bool {
        let score = |member: Option<Scored>| member.map(|(_, score)| score);
        matches!(self, Self::Members(..))
            && score(set.iter().next()) != score(set.iter().next_back())
    }
}

fn min_score(text: &[u8]) -> Outcome<ScoreCut> {
    match text {
        [b'(', excluded @ ..] => parse_score(excluded).map(ScoreCut::Above),
        included => parse_score(included).map(ScoreCut::Below),
    }
}

fn max_score(text: &[u8]) -> Outcome<ScoreCut> {
    match text {
        [b'(', excluded @ ..] => parse_score(excluded).map(ScoreCut::Below),
        included => parse_score(included).map(ScoreCut::Above),
    }
}

fn parse_score(text: &[u8]) -> Outcome<f64> {
    lenient_f64(text).ok_or("ERR min or max is not a float".into())
}

/// Unlike a score, the end of a range may be empty, start with spaces, or overflow.
fn lenient_f64(text: &[u8]) -> Option<f64> {
    if text.is_empty() {
        return Some(0.0);
    }
    let text = text.trim_ascii_start();
    parse_f64(text)
        .or_else(|| str::from_utf8(text).ok()?.parse().ok())
        .filter(|score| !score.is_nan())
}

fn min_member(text: &[u8]) -> Outcome<MemberCut<'_>> {
    match text {
        [b'[', included @ ..] => Ok(MemberCut::Below(included)),
        [b'(', excluded @ ..] => Ok(MemberCut::Above(excluded)),
        _ => extreme_member(text),
    }
}

fn max_member(text: &[u8]) -> Outcome<MemberCut<'_>> {
    match text {
        [b'[', included @ ..] => Ok(MemberCut::Above(included)),
        [b'(', excluded @ ..] => Ok(MemberCut::Below(excluded)),
        _ => extreme_member(text),
    }
}

fn extreme_member(text: &[u8]) -> Outcome<MemberCut<'_>> {
    match text {
        b"-" => Ok(MemberCut::Start),
        b"+" => Ok(MemberCut::End),
        _ => Err("ERR min or max not valid string range item".into()),
    }
}
