//! `XREADGROUP`.

use std::ops::Bound;

use super::effects::{self, GroupEdit, Names};
use super::range::{write_each, write_entry, write_id};
use super::read::{Options, Reader, Served, entries_after};
use super::{ids, no_such_key_or_group};
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::types::Kind;
use crate::types::stream::{Log, Stream, StreamId};

pub fn xreadgroup(cx: &mut Context, args: &mut Args) -> Outcome {
    let options = Options::parse(cx, args, true)?;
    let Reader { group, consumer } = options
        .reader
        .ok_or("ERR Missing GROUP option for XREADGROUP")?;
    for (key, id) in options.streams() {
        let stream = cx.db.read::<Stream>(key)?;
        if !stream.is_some_and(|stream| stream.groups.contains_key(group)) {
            let missing = no_such_key_or_group(key, group);
            return Err(Error::join(&[
                missing.as_bytes(),
                b" in XREADGROUP with GROUP option",
            ]));
        }
        history_start(id)?;
    }

    let mut served = Served::new(cx.reply);
    let mut has_delivered = false;
    for (key, id) in options.streams() {
        if cx.reply.exceeded_limit() {
            break;
        }
        let start = history_start(id)?;
        let names = Names {
            key,
            group,
            consumer,
        };
        let count = options.count.min(names.max_claims(cx, options.keys.len()));
        let before = cx.reply.defer();
        let served_before = served.count;
        effects::edit_group(&mut cx.db, &mut cx.engine.effects, names, |log, edit| {
            if let Some(start) = start {
                served.add(cx.reply, key);
                deliver_again(cx.reply, log, edit, consumer, start, options.count);
            } else if let Some(entries) = entries_after(log, edit.group.last_id) {
                served.add(cx.reply, key);
                let delivered = write_each(cx.reply, entries.take(count), write_entry);
                if !cx.reply.is_out_of_memory() {
                    mark_delivered(log, edit, delivered, options.no_ack);
                    has_delivered = true;
                }
            }
        })?;
        if cx.reply.is_out_of_memory() && has_delivered {
            // The groups of earlier streams have moved on, so their entries must go out.
            cx.reply.end_before(&before);
            served.count = served_before;
            break;
        }
        check_delivery(cx.reply)?;
    }
    if served.count == 0
        && let Some(timeout) = options.timeout
    {
        let wait = KeyWait {
            wake_if_gone: true,
            ..KeyWait::new(options.keys, Kind::Stream, timeout)
        };
        cx.wait_for_keys(args, wait);
    } else {
        served.finish(cx.reply);
    }
    Ok(())
}

/// Moves the group past its next `count` entries.
fn mark_delivered(log: &Log, edit: &mut GroupEdit, count: usize, no_ack: bool) {
    edit.has_moved = true;
    let Some(entries) = entries_after(log, edit.group.last_id) else {
        return;
    };
    for entry in entries.take(count) {
        edit.group.advance(entry.id, log);
        if !no_ack {
            edit.claim(entry.id, edit.now, 1);
        }
    }
}

/// The id after which a consumer wants its pending entries again, or `None` for new entries.
fn history_start(id: &[u8]) -> Outcome<Option<StreamId>> {
    match *id {
        [b'>'] => Ok(None),
        [symbol @ (b'$' | b'+')] => Err(Error::from(format!(
            "ERR The {} ID is meaningless in the context of XREADGROUP: give > for new \
            entries, or an ID for the consumer's pending entries after it.",
            char::from(symbol)
        ))),
        _ => match ids::exact(id)? {
            // In Redis the highest id stands for `>`.
            StreamId::MAX => Ok(None),
            id => Ok(Some(id)),
        },
    }
}

/// As in Redis, the delivery counts that this raises are not propagated.
fn deliver_again(
    reply: &mut ReplyBuffer,
    log: &Log,
    edit: &mut GroupEdit,
    consumer: &[u8],
    after: StreamId,
    count: usize,
) {
    let Some(own) = edit.group.consumers().get(consumer) else {
        reply.array(0);
        return;
    };
    let later = own
        .pending()
        .range((Bound::Excluded(after), Bound::Unbounded));
    let ids: Vec<_> = later.take(count).copied().collect();
    reply.array(ids.len());
    for id in ids {
        if let Some(entry) = log.get(id) {
            write_entry(reply, &entry);
            let deliveries = edit
                .group
                .pending()
                .get(&id)
                .map_or(0, |pending| pending.deliveries);
            edit.group
                .assign(id, consumer, edit.now, deliveries.saturating_add(1));
        } else {
            reply.array(2);
            write_id(reply, id);
            reply.null_array();
        }
    }
}
