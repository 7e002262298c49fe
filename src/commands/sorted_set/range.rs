//! Reading, storing, counting and removing runs of members.

use std::ops::Range;

use super::interval::{By, Interval};
use super::{Layout, write_range};
use crate::commands::prelude::*;
use crate::types::sorted_set::SortedSet;

struct Query<'a> {
    key: &'a [u8],
    interval: Interval<'a>,
    reverse: bool,
    with_scores: bool,
    offset: i64,
    /// Negative for all.
    limit: i64,
}

impl<'a> Query<'a> {
    /// The deprecated commands fix the kind of range and whether it is reversed.
    fn parse(args: &mut Args<'a>, fixed: Option<(By, bool)>, is_stored: bool) -> Outcome<Self> {
        let (key, from, to) = (args.bytes()?, args.bytes()?, args.bytes()?);
        let (mut by, mut reverse) = fixed.unzip();
        let (mut with_scores, mut offset, mut limit) = (false, 0, -1);
        while let Some(option) = args.option() {
            match &*option {
                b"WITHSCORES" if !is_stored => with_scores = true,
                b"LIMIT" if args.len() >= 2 => (offset, limit) = (args.integer()?, args.integer()?),
                b"REV" if reverse.is_none() => reverse = Some(true),
                b"BYSCORE" if by.is_none() => by = Some(By::Score),
                b"BYLEX" if by.is_none() => by = Some(By::Lex),
                _ => return Err(Error::SYNTAX),
            }
        }
        let (by, reverse) = (by.unwrap_or(By::Rank), reverse.unwrap_or(false));
        if by == By::Rank && limit != -1 {
            return Err("ERR syntax error, LIMIT needs BYSCORE or BYLEX".into());
        }
        if by == By::Lex && with_scores {
            return Err("ERR syntax error, a range BYLEX takes no WITHSCORES".into());
        }
        let (min, max) = if reverse && by != By::Rank {
            (to, from)
        } else {
            (from, to)
        };
        Ok(Self {
            key,
            interval: Interval::parse(by, min, max)?,
            reverse,
            with_scores,
            offset,
            limit,
        })
    }

    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let ranks = self.interval.ranks(set, self.reverse);
        if let Interval::Ranks(..) = self.interval {
            return ranks;
        }
        let skipped = usize::try_from(self.offset)
            .unwrap_or(usize::MAX)
            .min(ranks.len());
        let taken = usize::try_from(self.limit)
            .unwrap_or(usize::MAX)
            .min(ranks.len() - skipped);
        let start = if self.reverse {
            ranks.end - skipped - taken
        } else {
            ranks.start + skipped
        };
        start..start + taken
    }
}

pub fn read(cx: &mut Context, args: &mut Args, fixed: Option<(By, bool)>) -> Outcome {
    let query = Query::parse(args, fixed, false)?;
    let Some(set) = cx.db.read::<SortedSet>(query.key)? else {
        cx.reply.array(0);
        return Ok(());
    };
    let (ranks, layout) = (query.ranks(&set), Layout::of(cx.reply, query.with_scores));
    layout.begin(cx.reply, ranks.len());
    write_range(cx.reply, &set, ranks, query.reverse, layout);
    Ok(())
}

pub fn zrangestore(cx: &mut Context, args: &mut Args) -> Outcome {
    let (destination, query) = (args.bytes()?, Query::parse(args, None, true)?);
    let mut result = SortedSet::default();
    if let Some(set) = cx.db.read::<SortedSet>(query.key)? {
        let ranks = query.ranks(&set);
        if query.interval.is_ambiguous_in(&set) {
            let [first, last] = inclusive_ends(&ranks);
            cx.engine.effects.propagate_as(&[
                b"ZRANGESTORE",
                destination,
                query.key,
                &first,
                &last,
            ]);
        }
        result.reserve(ranks.len(), &cx.engine.config);
        set.range(ranks)
            .for_each(|(member, score)| _ = result.insert(&member, score, &cx.engine.config));
    }
    cx.reply.count(result.len());
    cx.db.store(destination, result, "zrangestore");
    Ok(())
}

pub fn count(cx: &mut Context, args: &mut Args, by: By) -> Outcome {
    let (key, interval) = (
        args.bytes()?,
        Interval::parse(by, args.bytes()?, args.bytes()?)?,
    );
    cx.reply.count(
        cx.db
            .read::<SortedSet>(key)?
            .map_or(0, |set| interval.ranks(&set, false).len()),
    );
    Ok(())
}

pub fn remove(cx: &mut Context, args: &mut Args, by: By) -> Outcome {
    let (key, interval) = (
        args.bytes()?,
        Interval::parse(by, args.bytes()?, args.bytes()?)?,
    );
    let mut ranks = 0..0;
    if let Some(mut set) = cx.db.edit::<SortedSet>(key)? {
        ranks = interval.ranks(&set, false);
        if !ranks.is_empty() && interval.is_ambiguous_in(&set) {
            let [first, last] = inclusive_ends(&ranks);
            cx.engine
                .effects
                .propagate_as(&[b"ZREMRANGEBYRANK", key, &first, &last]);
        }
        set.remove_range(ranks.clone());
        set.changed(args.command_name(), ranks.len());
    }
    cx.reply.count(ranks.len());
    Ok(())
}

/// The arguments that name these ranks.
fn inclusive_ends(ranks: &Range<usize>) -> [Numeral; 2] {
    if ranks.is_empty() {
        [1, 0]
    } else {
        [ranks.start, ranks.end - 1]
    }
    .map(Numeral::integer)
}
