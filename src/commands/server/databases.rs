//! Commands on whole databases.

use crate::commands::prelude::*;

/// The number of a database that exists.
fn database_index(cx: &Context, number: i64) -> Outcome<usize> {
    usize::try_from(number)
        .ok()
        .filter(|&db| db < cx.db.keyspace().databases().len())
        .ok_or(Error::DB_OUT_OF_RANGE)
}

pub fn parse_database(cx: &Context, args: &mut Args) -> Outcome<usize> {
    database_index(cx, args.integer_in(i32::MIN.into()..=i32::MAX.into())?)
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
    cx.core().storage_flushed_all();
    Ok(())
}

/// Reads `[ASYNC | SYNC]`, and says whether to free in the background.
pub fn parse_flush_mode(cx: &Context, args: &mut Args) -> Outcome<bool> {
    let lazily =
        args.accept("ASYNC") || (!args.accept("SYNC") && cx.engine.config.lazyfree_lazy_user_flush);
    args.end().map(|()| lazily)
}

fn flush(cx: &mut Context, args: &mut Args, dbs: std::ops::Range<usize>) -> Outcome {
    let lazily = parse_flush_mode(cx, args)?;
    cx.core().flush(dbs, lazily);
    cx.engine.effects.propagate_verbatim();
    cx.reply.ok();
    Ok(())
}

pub fn swapdb(cx: &mut Context, args: &mut Args) -> Outcome {
    let any = || i64::from(i32::MIN)..=i32::MAX.into();
    let first = args.integer_or(any(), "ERR invalid first DB index")?;
    let second = args.integer_or(any(), "ERR invalid second DB index")?;
    let (first, second) = (database_index(cx, first)?, database_index(cx, second)?);
    cx.core().swap_databases(first, second);
    cx.reply.ok();
    Ok(())
}
