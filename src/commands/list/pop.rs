//! Taking elements from the ends of lists, at once or after waiting for them.

use super::{pop_event, push_event};
use crate::commands::prelude::*;
use crate::engine::blocking::{KeyWait, Timeout};
use crate::keyspace::list::{End, List};
use crate::keyspace::{Kind, WrongType};
use crate::resp::{ReplyBuffer, Request};

fn parse_end(args: &mut Args) -> Outcome<End> {
    match &*args.keyword()? {
        b"LEFT" => Ok(End::Front),
        b"RIGHT" => Ok(End::Back),
        _ => Err(Error::SYNTAX),
    }
}

fn pop_command(end: End) -> &'static [u8] {
    if end == End::Front { b"LPOP" } else { b"RPOP" }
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
    let Some(mut list) = cx.db.edit::<List>(key)? else { return Ok(None) };
    let count = count.min(list.len());
    header(cx.reply, count);
    list.pop(end, count, &cx.engine.config, |element| cx.reply.bulk(element));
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

pub fn blocking_pop(cx: &mut Context, args: &mut Args, end: End) -> Outcome {
    let keys = args.take(args.len() - 1)?;
    let timeout = Timeout::from_seconds(args.bytes()?, cx.db.now())?;
    for key in keys.iter() {
        let header = |reply: &mut ReplyBuffer, _| {
            reply.array(2);
            reply.bulk(key);
        };
        if pop_to_reply(cx, key, end, 1, header)?.is_some() {
            cx.engine.feed.instead(&[pop_command(end), key]);
            return Ok(());
        }
    }
    cx.wait_for_keys(args, KeyWait::new(keys, Kind::List, timeout));
    Ok(())
}

/// The arguments of `LMPOP`.
struct MultiPop<'a> {
    keys: Request<'a>,
    end: End,
    count: usize,
}

impl<'a> MultiPop<'a> {
    fn parse(args: &mut Args<'a>) -> Outcome<Self> {
        let key_count = args.integer_or(1..=i64::MAX, "ERR numkeys should be greater than 0")?;
        let (keys, end) = (args.take(key_count as usize)?, parse_end(args)?);
        let count = match args.accept("COUNT") {
            true => args.integer_or(1..=i64::MAX, "ERR count should be greater than 0")? as usize,
            false => 1,
        };
        args.end().map(|()| Self { keys, end, count })
    }

    /// Replies and returns true, unless none of the lists exists.
    fn try_pop(&self, cx: &mut Context) -> Outcome<bool> {
        for key in self.keys.iter() {
            let header = |reply: &mut ReplyBuffer, count| {
                reply.array(2);
                reply.bulk(key);
                reply.array(count);
            };
            if let Some(count) = pop_to_reply(cx, key, self.end, self.count, header)? {
                cx.engine.feed.instead(&[pop_command(self.end), key, &Numeral::integer(count)]);
                return Ok(true);
            }
        }
        Ok(false)
    }
}

pub fn lmpop(cx: &mut Context, args: &mut Args) -> Outcome {
    if !MultiPop::parse(args)?.try_pop(cx)? {
        cx.reply.null_array();
    }
    Ok(())
}

pub fn blmpop(cx: &mut Context, args: &mut Args) -> Outcome {
    let (timeout, pop) = (args.bytes()?, MultiPop::parse(args)?);
    let timeout = Timeout::from_seconds(timeout, cx.db.now())?;
    if !pop.try_pop(cx)? {
        cx.wait_for_keys(args, KeyWait::new(pop.keys, Kind::List, timeout));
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
            from: parse_end(args)?,
            to: parse_end(args)?,
        })
    }

    fn back_to_front(args: &mut Args<'a>) -> Outcome<Self> {
        Ok(Self { source: args.bytes()?, destination: args.bytes()?, from: End::Back, to: End::Front })
    }

    /// Replies and returns true, unless the source does not exist.
    fn try_move(&self, cx: &mut Context) -> Result<bool, WrongType> {
        let (config, mut element) = (&cx.engine.config, Vec::new());
        let Some(mut source) = cx.db.edit::<List>(self.source)? else { return Ok(false) };
        if self.source == self.destination {
            source.pop(self.from, 1, config, |popped| element = popped.to_vec());
            source.push(self.to, &element, config);
            source.changed(push_event(self.to), 1);
            source.changed(pop_event(self.from), 1);
            drop(source);
        } else {
            // The push goes first: it may still fail, and its notification is the first.
            let index = if self.from == End::Front { 0 } else { source.len() - 1 };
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
        cx.db.journal.dirty -= 1;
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
            cx.engine.feed.instead_from([fed_as].into_iter().chain(operands.iter()));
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
