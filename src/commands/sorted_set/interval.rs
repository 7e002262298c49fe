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
            By::Score => Self::Scores(score_cut(min, false)?, score_cut(max, true)?),
            By::Lex => Self::Members(member_cut(min, false)?, member_cut(max, true)?),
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

fn score_cut(text: &[u8], is_max: bool) -> Outcome<ScoreCut> {
    let (text, is_excluded) = text
        .strip_prefix(b"(")
        .map_or((text, false), |rest| (rest, true));
    let score = lenient_f64(text).ok_or("ERR min or max is not a float")?;
    Ok(if is_max == is_excluded {
        ScoreCut::Below(score)
    } else {
        ScoreCut::Above(score)
    })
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

fn member_cut(text: &[u8], is_max: bool) -> Outcome<MemberCut<'_>> {
    match (text, is_max) {
        (b"-", _) => Ok(MemberCut::Start),
        (b"+", _) => Ok(MemberCut::End),
        ([b'[', member @ ..], false) | ([b'(', member @ ..], true) => Ok(MemberCut::Below(member)),
        ([b'[' | b'(', member @ ..], _) => Ok(MemberCut::Above(member)),
        _ => Err("ERR min or max not valid string range item".into()),
    }
}
