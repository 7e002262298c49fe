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

/// What a command's name settles, so that no option may. `ZRANGE` leaves both open.
#[derive(Default)]
struct Preset {
    by: Option<By>,
    reverse: Option<bool>,
}

impl<'a> Query<'a> {
    fn parse(args: &mut Args<'a>, preset: Preset) -> Outcome<Self> {
        let key = args.bytes()?;
        let from = args.bytes()?;
        let to = args.bytes()?;
        let Preset {
            mut by,
            mut reverse,
        } = preset;
        let mut with_scores = false;
        let mut offset = 0;
        let mut limit = -1;
        while let Some(option) = args.option() {
            match &*option {
                b"WITHSCORES" if args.command().has(READONLY) => with_scores = true,
                b"LIMIT" if args.len() >= 2 => {
                    offset = args.integer()?;
                    limit = args.integer()?;
                }
                b"REV" if reverse.is_none() => reverse = Some(true),
                b"BYSCORE" if by.is_none() => by = Some(By::Score),
                b"BYLEX" if by.is_none() => by = Some(By::Lex),
                _ => return Err(Error::SYNTAX),
            }
        }
        let by = by.unwrap_or(By::Rank);
        let reverse = reverse.unwrap_or(false);
        if by == By::Rank && limit != -1 {
            return Err("ERR syntax error, LIMIT needs BYSCORE or BYLEX".into());
        }
        if by == By::Lex && with_scores {
            return Err("ERR syntax error, a range BYLEX takes no WITHSCORES".into());
        }
        let interval = if reverse && by != By::Rank {
            Interval::parse(by, to, from)?
        } else {
            Interval::parse(by, from, to)?
        };
        Ok(Self {
            key,
            interval,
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

pub fn zrange(cx: &mut Context, args: &mut Args) -> Outcome {
    read(cx, args, Preset::default())
}

pub fn ascending(cx: &mut Context, args: &mut Args, by: By) -> Outcome {
    let preset = Preset {
        by: Some(by),
        reverse: Some(false),
    };
    read(cx, args, preset)
}

pub fn descending(cx: &mut Context, args: &mut Args, by: By) -> Outcome {
    let preset = Preset {
        by: Some(by),
        reverse: Some(true),
    };
    read(cx, args, preset)
}

fn read(cx: &mut Context, args: &mut Args, preset: Preset) -> Outcome {
    let query = Query::parse(args, preset)?;
    let Some(set) = cx.db.read::<SortedSet>(query.key)? else {
        cx.reply.array(0);
        return Ok(());
    };
    let ranks = query.ranks(&set);
    let layout = Layout::of(cx.reply, query.with_scores);
    layout.begin(cx.reply, ranks.len());
    write_range(cx.reply, &set, ranks, query.reverse, layout);
    Ok(())
}

pub fn zrangestore(cx: &mut Context, args: &mut Args) -> Outcome {
    let destination = args.bytes()?;
    let query = Query::parse(args, Preset::default())?;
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
        for (member, score) in set.range(ranks) {
            result.insert(&member, score, &cx.engine.config);
        }
    }
    cx.reply.count(result.len());
    cx.db.store(destination, result, "zrangestore");
    Ok(())
}

pub fn count(cx: &mut Context, args: &mut Args, by: By) -> Outcome {
    let key = args.bytes()?;
    let interval = Interval::parse(by, args.bytes()?, args.bytes()?)?;
    match cx.db.read::<SortedSet>(key)? {
        Some(set) => cx.reply.count(interval.ranks(&set, false).len()),
        None => cx.reply.count(0),
    }
    Ok(())
}

pub fn remove(cx: &mut Context, args: &mut Args, by: By) -> Outcome {
    let key = args.bytes()?;
    let interval = Interval::parse(by, args.bytes()?, args.bytes()?)?;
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
    let ends = if ranks.is_empty() {
        [1, 0]
    } else {
        [ranks.start, ranks.end - 1]
    };
    ends.map(Numeral::integer)
}
