//! Taking elements from the ends of lists, at once or after waiting for them.

use std::convert::Infallible;
use std::ops::ControlFlow;

use super::{pop_event, push_event};
use crate::commands::multi_pop::PopFrom;
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::types::list::{End, List};
use crate::types::{Kind, WrongType};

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
        if self == Self::Front {
            b"LPOP"
        } else {
            b"RPOP"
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

/// If the list exists, replies with what `header` writes and then up to `count` of its elements.
/// Says how many they were.
#[inline]
fn pop_to_reply(
    cx: &mut Context,
    key: &[u8],
    end: End,
    count: usize,
    header: impl FnOnce(&mut ReplyBuffer, usize),
) -> Outcome<Option<usize>> {
    let Some(mut list) = cx.db.edit::<List>(key)? else {
        return Ok(None);
    };
    let count = count.min(list.len());
    header(cx.reply, count);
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

struct Move<'a> {
    source: &'a [u8],
    destination: &'a [u8],
    from: End,
    to: End,
}

impl<'a> Move<'a> {
    fn parse(args: &mut Args<'a>) -> Outcome<Self> {
        Ok(Self {
            source: args.bytes()?,
            destination: args.bytes()?,
            from: End::parse(args)?,
            to: End::parse(args)?,
        })
    }

    fn back_to_front(args: &mut Args<'a>) -> Outcome<Self> {
        Ok(Self {
            source: args.bytes()?,
            destination: args.bytes()?,
            from: End::Back,
            to: End::Front,
        })
    }

    /// Replies and returns true, unless the source does not exist.
    fn try_move(&self, cx: &mut Context) -> Result<bool, WrongType> {
        let (config, mut element) = (&cx.engine.config, Vec::new());
        let Some(mut source) = cx.db.edit::<List>(self.source)? else {
            return Ok(false);
        };
        if self.source == self.destination {
            source.pop(self.from, 1, config, |popped| element = popped.to_vec());
            source.push(self.to, &element, config);
            source.changed(push_event(self.to), 1);
            source.changed(pop_event(self.from), 1);
            drop(source);
        } else {
            // The push goes first: it may still fail, and its notification is the first.
            let index = if self.from == End::Front {
                0
            } else {
                source.len() - 1
            };
            source.for_each(index..index + 1, |found| element = found.to_vec());
            drop(source);
            let mut destination = cx.db.edit_or_new::<List>(self.destination)?;
            destination.push(self.to, &element, config);
            destination.changed(push_event(self.to), 1);
            drop(destination);
            let mut source = cx.db.edit_or_new::<List>(self.source)?;
            source.pop(self.from, 1, config, |_| {});
            source.changed(pop_event(self.from), 1);
        }
        // The two halves of a move count as one change.
        cx.db.keyspace_mut().subtract_dirty(1);
        cx.reply.bulk(element);
        Ok(true)
    }

    fn now(self, cx: &mut Context) -> Outcome {
        if !self.try_move(cx)? {
            cx.reply.null();
        }
        Ok(())
    }

    /// Only the timeout is left in `args`. The move is fed as `fed_as`, without it.
    fn or_wait(self, cx: &mut Context, args: &mut Args, fed_as: &[u8]) -> Outcome {
        let timeout = Timeout::from_seconds(args.bytes()?, cx.db.now())?;
        let mut arguments = Args::new(args.command(), args.request(), 1);
        if self.try_move(cx)? {
            let operands = arguments.take(arguments.len() - 1)?;
            cx.engine
                .effects
                .propagate_as_iter([fed_as].into_iter().chain(operands.iter()));
        } else if cx.may_block() {
            cx.wait_for_keys(args, KeyWait::new(arguments.take(1)?, Kind::List, timeout));
        } else {
            cx.reply.null();
        }
        Ok(())
    }
}

pub fn lmove(cx: &mut Context, args: &mut Args) -> Outcome {
    Move::parse(args)?.now(cx)
}

pub fn rpoplpush(cx: &mut Context, args: &mut Args) -> Outcome {
    Move::back_to_front(args)?.now(cx)
}

pub fn blmove(cx: &mut Context, args: &mut Args) -> Outcome {
    Move::parse(args)?.or_wait(cx, args, b"LMOVE")
}

pub fn brpoplpush(cx: &mut Context, args: &mut Args) -> Outcome {
    Move::back_to_front(args)?.or_wait(cx, args, b"RPOPLPUSH")
}
