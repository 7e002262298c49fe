//! Reading a list.

use std::ops::ControlFlow;

use crate::commands::prelude::*;
use crate::commands::range::{resolve_index, resolve_range, zero_as_unlimited};
use crate::types::list::{End, List};

const RANK_IS_ZERO: &str = "ERR RANK can't be zero: use 1 to start from the first match, \
    2 from the second ... or use negative to start from the end of the list";

pub fn llen(cx: &mut Context, args: &mut Args) -> Outcome {
    let list = cx.db.read::<List>(args.bytes()?)?;
    cx.reply.count(list.map_or(0, |list| list.len()));
    Ok(())
}

pub fn lindex(cx: &mut Context, args: &mut Args) -> Outcome {
    if let Some(list) = cx.db.read::<List>(args.bytes()?)?
        && let Some(index) = resolve_index(args.integer()?, list.len())
    {
        list.for_each(index..index + 1, |element| cx.reply.bulk(element));
    } else {
        cx.reply.null();
    }
    Ok(())
}

pub fn lrange(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let start = args.integer()?;
    let stop = args.integer()?;
    let list = cx.db.read::<List>(key)?.unwrap_or_default();
    let indexes = resolve_range(start, stop, list.len());
    cx.reply.array(indexes.len());
    list.for_each(indexes, |element| cx.reply.bulk(element));
    Ok(())
}

/// The options of `LPOS`.
struct Search {
    from: End,
    /// How many matches are passed over first.
    skipped: usize,
    /// With `COUNT`, the reply is an array.
    count: Option<usize>,
    max_len: usize,
}

impl Search {
    fn parse(args: &mut Args) -> Outcome<Self> {
        let mut search = Self {
            from: End::Front,
            skipped: 0,
            count: None,
            max_len: usize::MAX,
        };
        while let Some(option) = args.option() {
            match &*option {
                b"RANK" => {
                    let rank = args.integer_in(-i64::MAX..=i64::MAX)?;
                    if rank == 0 {
                        return Err(RANK_IS_ZERO.into());
                    }
                    search.from = if rank < 0 { End::Back } else { End::Front };
                    search.skipped = rank.unsigned_abs() as usize - 1;
                }
                b"COUNT" => search.count = Some(parse_limit(args, "ERR COUNT can't be negative")?),
                b"MAXLEN" => search.max_len = parse_limit(args, "ERR MAXLEN can't be negative")?,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(search)
    }

    fn indexes_of(&self, list: &List, element: &[u8]) -> Vec<usize> {
        let wanted = self.count.unwrap_or(1);
        let mut matches = 0;
        let mut found = Vec::new();
        // It makes no difference whether the search stops early or reaches the end.
        let (ControlFlow::Break(()) | ControlFlow::Continue(())) =
            list.find(element, self.from, self.max_len, |index| {
                matches += 1;
                if matches > self.skipped {
                    found.push(index);
                }
                if found.len() < wanted {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            });
        found
    }
}

fn parse_limit(args: &mut Args, error: &'static str) -> Outcome<usize> {
    let limit = args.integer_or(0.., error)?;
    Ok(zero_as_unlimited(limit as usize))
}

pub fn lpos(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let element = args.bytes()?;
    let search = Search::parse(args)?;
    let list = cx.db.read::<List>(key)?.unwrap_or_default();
    let found = search.indexes_of(&list, element);
    if search.count.is_some() {
        cx.reply.array(found.len());
        for index in found {
            cx.reply.count(index);
        }
    } else if let Some(&index) = found.first() {
        cx.reply.count(index);
    } else {
        cx.reply.null();
    }
    Ok(())
}
