//! Commands on whole databases.

use std::ops::{Range, RangeInclusive};

use crate::commands::prelude::*;
use crate::engine::clients::Reason;

/// Any other number is not even an index that is out of range.
const INDEXES: RangeInclusive<i64> = i32::MIN as i64..=i32::MAX as i64;

/// The number of a database that exists.
fn database_index(cx: &Context, number: i64) -> Outcome<usize> {
    match usize::try_from(number) {
        Ok(db) if db < cx.db.keyspace().databases().len() => Ok(db),
        _ => Err(Error::DB_OUT_OF_RANGE),
    }
}

pub fn parse_database(cx: &Context, args: &mut Args) -> Outcome<usize> {
    database_index(cx, args.integer_in(INDEXES)?)
}

pub fn dbsize(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.count(cx.db.database().len());
    Ok(())
}

pub fn flushdb(cx: &mut Context, args: &mut Args) -> Outcome {
    flush(cx, args, cx.session.db..cx.session.db + 1)
}

pub fn flushall(cx: &mut Context, args: &mut Args) -> Outcome {
    flush(cx, args, 0..cx.db.keyspace().databases().len())?;
    cx.core().persistence_flushed_all();
    Ok(())
}

/// Reads `[ASYNC | SYNC]`, and says whether to free in the background.
pub fn parse_flush_mode(cx: &Context, args: &mut Args) -> Outcome<bool> {
    let lazily = if args.accept("ASYNC") {
        true
    } else if args.accept("SYNC") {
        false
    } else {
        cx.engine.config.lazyfree_lazy_user_flush
    };
    args.end()?;
    Ok(lazily)
}

fn flush(cx: &mut Context, args: &mut Args, dbs: Range<usize>) -> Outcome {
    let lazily = parse_flush_mode(cx, args)?;
    let has_keys = cx.db.keyspace().databases()[dbs.clone()]
        .iter()
        .any(|db| !db.is_empty());
    // Only this client need wait until the memory is back. The others are served meanwhile.
    let in_background = lazily || (has_keys && cx.may_block());
    cx.core().flush(dbs, in_background);
    cx.engine.effects.propagate_verbatim();
    if in_background && !lazily && cx.session.may_defer_reply() {
        let mark = cx.db.keyspace().free_mark();
        cx.wait(args, Reason::Freeing(mark), Timeout::NEVER);
    } else {
        cx.reply.ok();
    }
    Ok(())
}

pub fn swapdb(cx: &mut Context, args: &mut Args) -> Outcome {
    let first = args.integer_or(INDEXES, "ERR invalid first DB index")?;
    let second = args.integer_or(INDEXES, "ERR invalid second DB index")?;
    let first = database_index(cx, first)?;
    let second = database_index(cx, second)?;
    cx.core().swap_databases(first, second);
    cx.reply.ok();
    Ok(())
}
