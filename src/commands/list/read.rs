//! Reading a list.

use std::ops::ControlFlow;

use crate::commands::prelude::*;
use crate::commands::range::{resolve_index, resolve_range, zero_as_unlimited};
use crate::types::list::{End, List};

const RANK_IS_ZERO: &str = "ERR RANK can't be zero: use 1 to start from the first match, \
    2 from the second ... or use negative to start from the end of the list";

pub fn llen(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.reply.count(
        cx.db
            .read::<List>(args.bytes()?)?
            .map_or(0, |list| list.len()),
    );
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
    let (key, start, stop) = (args.bytes()?, args.integer()?, args.integer()?);
    let list = cx.db.read::<List>(key)?.unwrap_or_default();
    let indexes = resolve_range(start, stop, list.len());
    cx.reply.array(indexes.len());
    list.for_each(indexes, |element| cx.reply.bulk(element));
    Ok(())
}

pub fn lpos(cx: &mut Context, args: &mut Args) -> Outcome {
    let (key, element) = (args.bytes()?, args.bytes()?);
    let (mut rank, mut count, mut max_len) = (1, None, usize::MAX);
    let limit = |args: &mut Args, error: &'static str| {
        args.integer_or(0.., error)
            .map(|limit| zero_as_unlimited(limit as usize))
    };
    while let Some(option) = args.option() {
        match &*option {
            b"RANK" => {
                rank = Some(args.integer_in(-i64::MAX..=i64::MAX)?)
                    .filter(|&n| n != 0)
                    .ok_or(RANK_IS_ZERO)?
            }
            b"COUNT" => count = Some(limit(args, "ERR COUNT can't be negative")?),
            b"MAXLEN" => max_len = limit(args, "ERR MAXLEN can't be negative")?,
            _ => return Err(Error::SYNTAX),
        }
    }
    let list = cx.db.read::<List>(key)?.unwrap_or_default();
    let (mut seen, mut found) = (0, Vec::new());
    let _ = list.find(
        element,
        if rank < 0 { End::Back } else { End::Front },
        max_len,
        |index| {
            seen += 1;
            found.extend((seen >= rank.abs()).then_some(index));
            if found.len() < count.unwrap_or(1) {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        },
    );
    match count {
        Some(_) => cx.reply.array(found.len()),
        None if found.is_empty() => cx.reply.null(),
        None => {}
    }
    found.into_iter().for_each(|index| cx.reply.count(index));
    Ok(())
}
