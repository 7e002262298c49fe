//! Popping from the first of several keys: `LMPOP`, `BLPOP` and their counterparts for sorted sets.

use super::prelude::*;
use crate::resp::{ReplyBuffer, Request};
use crate::types::Kind;

/// One end of a collection.
pub trait PopFrom: Copy {
    const KIND: Kind;

    fn parse(args: &mut Args) -> Outcome<Self>;

    /// The command that pops here from a single key, as which these are propagated.
    fn command(self) -> &'static [u8];

    /// If the key exists, replies with its name and one item. Says whether it did.
    fn pop_one(self, cx: &mut Context, key: &[u8]) -> Outcome<bool>;

    /// If the key exists, replies with what `begin` writes for the number of items, and then with up
    /// to `count` of them. Returns that number.
    fn pop_many(
        self,
        cx: &mut Context,
        key: &[u8],
        count: usize,
        begin: impl FnOnce(&mut ReplyBuffer, usize),
    ) -> Outcome<Option<usize>>;
}

struct MultiPop<'a, End> {
    keys: Request<'a>,
    end: End,
    count: usize,
}

impl<'a, End: PopFrom> MultiPop<'a, End> {
    fn parse(args: &mut Args<'a>) -> Outcome<Self> {
        let key_count = args.integer_or(1.., Error::NO_KEYS)?;
        let keys = args.take(key_count as usize)?;
        let end = End::parse(args)?;
        let count = if args.accept("COUNT") {
            args.integer_or(1.., "ERR count should be greater than 0")? as usize
        } else {
            1
        };
        args.end()?;
        Ok(Self { keys, end, count })
    }

    /// Pops from the first key that exists, and says whether one did.
    fn run(&self, cx: &mut Context) -> Outcome<bool> {
        for key in self.keys.iter() {
            let begin = |reply: &mut ReplyBuffer, count| {
                reply.array(2);
                reply.bulk(key);
                reply.array(count);
            };
            if let Some(count) = self.end.pop_many(cx, key, self.count, begin)? {
                cx.engine.effects.propagate_as(&[
                    self.end.command(),
                    key,
                    &Numeral::integer(count),
                ]);
                return Ok(true);
            }
        }
        Ok(false)
    }
}

pub fn at_once<End: PopFrom>(cx: &mut Context, args: &mut Args) -> Outcome {
    if !MultiPop::<End>::parse(args)?.run(cx)? {
        cx.reply.null_array();
    }
    Ok(())
}

pub fn blocking<End: PopFrom>(cx: &mut Context, args: &mut Args) -> Outcome {
    let timeout = args.bytes()?;
    let pop = MultiPop::<End>::parse(args)?;
    let timeout = Timeout::from_seconds(timeout, cx.db.now())?;
    if !pop.run(cx)? {
        cx.wait_for_keys(args, KeyWait::new(pop.keys, End::KIND, timeout));
    }
    Ok(())
}

pub fn one_or_wait<End: PopFrom>(cx: &mut Context, args: &mut Args, end: End) -> Outcome {
    let keys = args.take(args.len() - 1)?;
    let timeout = Timeout::from_seconds(args.bytes()?, cx.db.now())?;
    for key in keys.iter() {
        if end.pop_one(cx, key)? {
            cx.engine.effects.propagate_as(&[end.command(), key]);
            return Ok(());
        }
    }
    cx.wait_for_keys(args, KeyWait::new(keys, End::KIND, timeout));
    Ok(())
}
