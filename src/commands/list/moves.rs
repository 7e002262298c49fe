//! Moving an element from one list to another, at once or after waiting for it.

use super::{pop_event, push_event};
use crate::commands::multi_pop::PopFrom;
use crate::commands::prelude::*;
use crate::types::list::{End, List};
use crate::types::{Kind, WrongType};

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
        let moved = if self.source == self.destination {
            self.rotate(cx)?
        } else {
            self.transfer(cx)?
        };
        let Some(element) = moved else {
            return Ok(false);
        };
        // The two halves of a move count as one change.
        cx.db.keyspace_mut().subtract_dirty(1);
        cx.reply.bulk(element);
        Ok(true)
    }

    /// Moves an element within one list, and returns it.
    fn rotate(&self, cx: &mut Context) -> Result<Option<Vec<u8>>, WrongType> {
        let config = &cx.engine.config;
        let Some(mut list) = cx.db.edit::<List>(self.source)? else {
            return Ok(None);
        };
        let mut element = Vec::new();
        list.pop(self.from, 1, config, |popped| element = popped.to_vec());
        list.push(self.to, &element, config);
        list.changed(push_event(self.to), 1);
        list.changed(pop_event(self.from), 1);
        Ok(Some(element))
    }

    /// Moves an element between two lists, and returns it.
    fn transfer(&self, cx: &mut Context) -> Result<Option<Vec<u8>>, WrongType> {
        let config = &cx.engine.config;
        let Some(source) = cx.db.edit::<List>(self.source)? else {
            return Ok(None);
        };
        let index = match self.from {
            End::Front => 0,
            End::Back => source.len() - 1,
        };
        let mut element = Vec::new();
        source.for_each(index..index + 1, |found| element = found.to_vec());
        drop(source);

        // The push goes first: it may still fail, and its notification is the first.
        let mut destination = cx.db.edit_or_new::<List>(self.destination)?;
        destination.push(self.to, &element, config);
        destination.changed(push_event(self.to), 1);
        drop(destination);

        let mut source = cx.db.edit_or_new::<List>(self.source)?;
        source.pop(self.from, 1, config, |_| {});
        source.changed(pop_event(self.from), 1);
        Ok(Some(element))
    }

    fn run(self, cx: &mut Context) -> Outcome {
        if !self.try_move(cx)? {
            cx.reply.null();
        }
        Ok(())
    }

    /// Only the timeout is left in `args`. The move is propagated as `command`, without it.
    fn run_or_wait(self, cx: &mut Context, args: &mut Args, command: &[u8]) -> Outcome {
        let timeout = Timeout::from_seconds(args.bytes()?, cx.db.now())?;
        let mut arguments = Args::new(args.command(), args.request(), 1);
        if self.try_move(cx)? {
            let operands = arguments.take(arguments.len() - 1)?;
            cx.engine
                .effects
                .propagate_as_iter([command].into_iter().chain(operands.iter()));
        } else if cx.may_block() {
            cx.wait_for_keys(args, KeyWait::new(arguments.take(1)?, Kind::List, timeout));
        } else {
            cx.reply.null();
        }
        Ok(())
    }
}

pub fn lmove(cx: &mut Context, args: &mut Args) -> Outcome {
    Move::parse(args)?.run(cx)
}

pub fn rpoplpush(cx: &mut Context, args: &mut Args) -> Outcome {
    Move::back_to_front(args)?.run(cx)
}

pub fn blmove(cx: &mut Context, args: &mut Args) -> Outcome {
    Move::parse(args)?.run_or_wait(cx, args, b"LMOVE")
}

pub fn brpoplpush(cx: &mut Context, args: &mut Args) -> Outcome {
    Move::back_to_front(args)?.run_or_wait(cx, args, b"RPOPLPUSH")
}
