//! Taking members from either end, at once or after waiting. All forms are fed as `ZPOPMIN` or `ZPOPMAX`.

use super::{Layout, write_range};
use crate::commands::prelude::*;
use crate::engine::blocking::{KeyWait, Timeout};
use crate::keyspace::Kind;
use crate::keyspace::sorted_set::SortedSet;
use crate::resp::{ReplyBuffer, Request};

#[derive(Clone, Copy, PartialEq, Eq)]
enum End {
    Min,
    Max,
}

impl End {
    fn command(self) -> &'static [u8] {
        if self == Self::Min { b"ZPOPMIN" } else { b"ZPOPMAX" }
    }
}

/// Pops up to `count` members into the reply, after what `begin` writes for their number.
/// Returns that number, unless the key is missing.
fn pop(
    cx: &mut Context,
    key: &[u8],
    (end, count): (End, usize),
    layout: Layout,
    begin: impl FnOnce(&mut ReplyBuffer, usize),
) -> Outcome<Option<usize>> {
    let Some(mut set) = cx.db.edit::<SortedSet>(key)? else { return Ok(None) };
    let (len, count) = (set.len(), count.min(set.len()));
    let (ranks, event) = if end == End::Min { (0..count, "zpopmin") } else { (len - count..len, "zpopmax") };
    begin(cx.reply, count);
    write_range(cx.reply, &set, ranks.clone(), end == End::Max, layout);
    set.remove_range(ranks);
    set.changed(event, count);
    Ok(Some(count))
}

fn pop_from_key(cx: &mut Context, args: &mut Args, end: End) -> Outcome {
    let key = args.bytes()?;
    let (count, layout) = match args.len() {
        0 => (1, Layout::Flat),
        1 => (args.count()?, Layout::of(cx.reply, true)),
        _ => return Err(Error::SYNTAX),
    };
    if pop(cx, key, (end, count), layout, |reply, count| layout.begin(reply, count))?.is_none() {
        cx.reply.array(0);
    }
    Ok(())
}

pub fn zpopmin(cx: &mut Context, args: &mut Args) -> Outcome {
    pop_from_key(cx, args, End::Min)
}

pub fn zpopmax(cx: &mut Context, args: &mut Args) -> Outcome {
    pop_from_key(cx, args, End::Max)
}

fn pop_one_or_wait(cx: &mut Context, args: &mut Args, end: End) -> Outcome {
    let keys = args.take(args.len() - 1)?;
    let timeout = Timeout::from_seconds(args.bytes()?, cx.db.now())?;
    for key in keys.iter() {
        let begin = |reply: &mut ReplyBuffer, _| {
            reply.array(3);
            reply.bulk(key);
        };
        if pop(cx, key, (end, 1), Layout::Flat, begin)?.is_some() {
            cx.engine.feed.instead(&[end.command(), key]);
            return Ok(());
        }
    }
    cx.wait_for_keys(args, KeyWait::new(keys, Kind::SortedSet, timeout));
    Ok(())
}

pub fn bzpopmin(cx: &mut Context, args: &mut Args) -> Outcome {
    pop_one_or_wait(cx, args, End::Min)
}

pub fn bzpopmax(cx: &mut Context, args: &mut Args) -> Outcome {
    pop_one_or_wait(cx, args, End::Max)
}

struct MultiPop<'a> {
    keys: Request<'a>,
    end: End,
    count: usize,
}

impl<'a> MultiPop<'a> {
    fn parse(args: &mut Args<'a>) -> Outcome<Self> {
        let key_count = args.integer_or(1..=i64::MAX, "ERR numkeys should be greater than 0")?;
        let keys = args.take(key_count as usize)?;
        let end = match &*args.keyword()? {
            b"MIN" => End::Min,
            b"MAX" => End::Max,
            _ => return Err(Error::SYNTAX),
        };
        let count = match args.accept("COUNT") {
            true => args.integer_or(1..=i64::MAX, "ERR count should be greater than 0")? as usize,
            false => 1,
        };
        args.end().map(|()| Self { keys, end, count })
    }

    /// Pops from the first key that exists, and says whether one did.
    fn run(&self, cx: &mut Context) -> Outcome<bool> {
        for key in self.keys.iter() {
            let begin = |reply: &mut ReplyBuffer, count| {
                reply.array(2);
                reply.bulk(key);
                reply.array(count);
            };
            if let Some(count) = pop(cx, key, (self.end, self.count), Layout::Pairs, begin)? {
                cx.engine.feed.instead(&[self.end.command(), key, &Numeral::integer(count)]);
                return Ok(true);
            }
        }
        Ok(false)
    }
}

pub fn zmpop(cx: &mut Context, args: &mut Args) -> Outcome {
    if !MultiPop::parse(args)?.run(cx)? {
        cx.reply.null_array();
    }
    Ok(())
}

pub fn bzmpop(cx: &mut Context, args: &mut Args) -> Outcome {
    let (timeout, request) = (args.bytes()?, MultiPop::parse(args)?);
    let timeout = Timeout::from_seconds(timeout, cx.db.now())?;
    if !request.run(cx)? {
        cx.wait_for_keys(args, KeyWait::new(request.keys, Kind::SortedSet, timeout));
    }
    Ok(())
}
