//! Taking elements from the ends of lists, at once or after waiting for them.

use std::convert::Infallible;
use std::ops::ControlFlow;

use super::pop_event;
use crate::commands::multi_pop::PopFrom;
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::types::Kind;
use crate::types::list::{End, List};

impl PopFrom for End {
    const KIND: Kind = Kind::List;

    fn parse(args: &mut Args) -> Outcome<Self> {
        match &*args.keyword()? {
            b"LEFT" => Ok(Self::Front),
            b"RIGHT" => Ok(Self::Back),
            _ => Err(Error::SYNTAX),
        }
    }

    fn command(self) -> &'static [u8] {
        match self {
            Self::Front => b"LPOP",
            Self::Back => b"RPOP",
        }
    }

    fn pop_one(self, cx: &mut Context, key: &[u8]) -> Outcome<bool> {
        let begin = |reply: &mut ReplyBuffer, _| {
            reply.array(2);
            reply.bulk(key);
        };
        Ok(pop_to_reply(cx, key, self, 1, begin)?.is_some())
    }

    fn pop_many(
        self,
        cx: &mut Context,
        key: &[u8],
        count: usize,
        begin: impl FnOnce(&mut ReplyBuffer, usize),
    ) -> Outcome<Option<usize>> {
        pop_to_reply(cx, key, self, count, begin)
    }
}

/// If the list exists, replies with what `begin` writes and then up to `count` of its elements.
/// Says how many they were.
#[inline]
fn pop_to_reply(
    cx: &mut Context,
    key: &[u8],
    end: End,
    count: usize,
    begin: impl FnOnce(&mut ReplyBuffer, usize),
) -> Outcome<Option<usize>> {
    let Some(mut list) = cx.db.edit::<List>(key)? else {
        return Ok(None);
    };
    let count = count.min(list.len());
    begin(cx.reply, count);
    let indexes = if end == End::Front {
        0..count
    } else {
        list.len() - count..list.len()
    };
    let ControlFlow::<Infallible>::Continue(()) = list.walk(indexes, end, |element| {
        cx.reply.bulk(element.bytes());
        ControlFlow::Continue(())
    });
    check_delivery(cx.reply)?;
    list.pop(end, count, &cx.engine.config, |_| {});
    list.changed(pop_event(end), count);
    Ok(Some(count))
}

#[inline]
pub fn pop(cx: &mut Context, args: &mut Args, end: End) -> Outcome {
    let key = args.bytes()?;
    match args.len() {
        0 => {
            if pop_to_reply(cx, key, end, 1, |_, _| {})?.is_none() {
                cx.reply.null();
            }
        }
        1 => {
            if pop_to_reply(cx, key, end, args.count()?, ReplyBuffer::array)?.is_none() {
                cx.reply.null_array();
            }
        }
        _ => return Err(Error::wrong_arity(args.command_name())),
    }
    Ok(())
}
