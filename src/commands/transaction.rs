//! `MULTI` and its companions. The queue itself is the engine's.

use super::prelude::*;
use crate::engine::clients::Transaction;
use crate::keyspace::Entry;

const ANYTIME: Flags = Flags::of(&[NO_SCRIPT, LOADING, STALE, FAST, ALLOW_BUSY]);

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "transactions", categories: category::TRANSACTION, commands: &[
    Command::new("multi", 1, multi).flags(&[ANYTIME, NOT_QUEUED])
        .doc("1.2.0", "", "Starts queueing commands, to run them as one."),
    Command::new("exec", 1, |cx, _| cx.run_transaction())
        .flags(&[NO_SCRIPT, LOADING, STALE, SKIP_SLOWLOG, NOT_QUEUED, RUNS_QUEUE])
        .doc("1.2.0", "", "Runs the queued commands, unless a watched key has changed."),
    Command::new("discard", 1, discard).flags(&[ANYTIME, NOT_QUEUED])
        .doc("2.0.0", "", "Drops the queued commands."),
    Command::new("watch", -2, watch).flags(&[ANYTIME, NOT_QUEUED]).keys(&[key_range(1, -1, 1, &[RO])])
        .doc("2.2.0", "key...", "Makes the next EXEC depend on these keys staying as they are."),
    Command::new("unwatch", 1, unwatch).flags(&[ANYTIME])
        .doc("2.2.0", "", "Stops watching keys."),
]};

fn multi(cx: &mut Context, _: &mut Args) -> Outcome {
    if cx.session.transaction.is_some() {
        return Err("ERR MULTI calls can not be nested".into());
    }
    cx.session.transaction = Some(Box::new(Transaction::new()));
    cx.reply.ok();
    Ok(())
}

fn discard(cx: &mut Context, _: &mut Args) -> Outcome {
    if cx.session.transaction.is_none() {
        return Err("ERR DISCARD without MULTI".into());
    }
    cx.discard_transaction();
    cx.reply.ok();
    Ok(())
}

fn watch(cx: &mut Context, args: &mut Args) -> Outcome {
    if cx.session.transaction.is_some() {
        return Err("ERR WATCH inside MULTI is not allowed".into());
    }
    let client = cx.session.handle;
    for key in args.rest().iter() {
        let expiry = cx.db.find_or_expire(key).and_then(Entry::expiry);
        // A key that had already expired must be seen to go before it is watched.
        cx.engine.spread_changes(cx.db.keyspace_mut(), client);
        let watches = &mut cx.engine.notify.watches;
        watches.watch(client, cx.session.db, key, expiry);
    }
    cx.reply.ok();
    Ok(())
}

fn unwatch(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.engine.notify.watches.forget(cx.session.handle);
    cx.reply.ok();
    Ok(())
}
