//! Taking members from either end, at once or after waiting. All forms are propagated as
//! `ZPOPMIN` or `ZPOPMAX`.

use super::{Layout, write_range};
use crate::commands::multi_pop::PopFrom;
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::types::Kind;
use crate::types::sorted_set::SortedSet;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    Min,
    Max,
}

impl End {
    fn event(self) -> &'static str {
        match self {
            Self::Min => "zpopmin",
            Self::Max => "zpopmax",
        }
    }
}

impl PopFrom for End {
    const KIND: Kind = Kind::SortedSet;

    fn parse(args: &mut Args) -> Outcome<Self> {
        match &*args.keyword()? {
            b"MIN" => Ok(Self::Min),
            b"MAX" => Ok(Self::Max),
            _ => Err(Error::SYNTAX),
        }
    }

    fn command(self) -> &'static [u8] {
        match self {
            Self::Min => b"ZPOPMIN",
            Self::Max => b"ZPOPMAX",
        }
    }

    fn pop_one(self, cx: &mut Context, key: &[u8]) -> Outcome<bool> {
        let begin = |reply: &mut ReplyBuffer, _| {
            reply.array(3);
            reply.bulk(key);
        };
        Ok(pop(cx, key, self, 1, Layout::Flat, begin)?.is_some())
    }

    fn pop_many(
        self,
        cx: &mut Context,
        key: &[u8],
        count: usize,
        begin: impl FnOnce(&mut ReplyBuffer, usize),
    ) -> Outcome<Option<usize>> {
        pop(cx, key, self, count, Layout::Pairs, begin)
    }
}

/// Pops up to `count` members into the reply, after what `begin` writes for their number.
/// Returns that number, unless the key is missing.
fn pop(
    cx: &mut Context,
    key: &[u8],
    end: End,
    count: usize,
    layout: Layout,
    begin: impl FnOnce(&mut ReplyBuffer, usize),
) -> Outcome<Option<usize>> {
    let Some(mut set) = cx.db.edit::<SortedSet>(key)? else {
        return Ok(None);
    };
    let len = set.len();
    let count = count.min(set.len());
    let ranks = match end {
        End::Min => 0..count,
        End::Max => len - count..len,
    };
    begin(cx.reply, count);
    write_range(cx.reply, &set, ranks.clone(), end == End::Max, layout);
    check_delivery(cx.reply)?;
    set.remove_range(ranks);
    set.changed(end.event(), count);
    Ok(Some(count))
}

pub fn from_key(cx: &mut Context, args: &mut Args, end: End) -> Outcome {
    let key = args.bytes()?;
    if args.len() > 1 {
        return Err(Error::SYNTAX);
    }
    let mut count = 1;
    let mut layout = Layout::Flat;
    if !args.is_empty() {
        count = args.count()?;
        layout = Layout::of(cx.reply, true);
    }
    let begin = |reply: &mut ReplyBuffer, count| layout.begin(reply, count);
    if pop(cx, key, end, count, layout, begin)?.is_none() {
        cx.reply.array(0);
    }
    Ok(())
}
