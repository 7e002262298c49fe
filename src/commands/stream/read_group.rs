//! `XREADGROUP`.

use std::ops::Bound;
use std::time::Duration;

use super::effects::{self, GroupEdit, Names};
use super::range::{write_each, write_entry, write_id, write_id_and_pairs};
use super::read::{Options, Reader, Served, entries_after};
use super::{ids, no_such_key_or_group};
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::types::Kind;
use crate::types::stream::{Log, Stream, StreamEntry, StreamId};

/// A consumer that waits to claim looks again after its idle time, since others may have got
/// entries meanwhile, but not more often than this.
const MIN_CLAIM_POLL_MILLIS: i64 = 100;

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
    let mut claim_wait = options.min_idle.map(|idle| idle.max(MIN_CLAIM_POLL_MILLIS));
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
                return;
            }
            let idle = match options.min_idle {
                Some(min_idle) => find_idle(log, edit, min_idle, count),
                None => Idle::default(),
            };
            if let Some(wait) = idle.next_in {
                claim_wait = claim_wait.min(Some(wait));
            }
            let fresh = entries_after(log, edit.group.last_id);
            if idle.entries.is_empty() && fresh.is_none() {
                return;
            }
            served.add(cx.reply, key);
            let fresh = fresh.into_iter().flatten().take(count - idle.entries.len());
            let fresh_count = if options.min_idle.is_some() {
                write_with_history(cx.reply, &idle.entries, fresh)
            } else {
                write_each(cx.reply, fresh, write_entry)
            };
            if !cx.reply.is_out_of_memory() {
                for idle in &idle.entries {
                    edit.claim(idle.entry.id, edit.now, idle.deliveries.saturating_add(1));
                }
                mark_delivered(log, edit, fresh_count, options.no_ack);
                edit.is_one_change = true;
                has_delivered = true;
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
            retry_after: claim_wait.map(|millis| Duration::from_millis(millis as u64)),
            ..KeyWait::new(options.keys, Kind::Stream, timeout)
        };
        cx.wait_for_keys(args, wait);
    } else {
        served.finish(cx.reply);
    }
    Ok(())
}

/// A pending entry that may be claimed.
struct IdleEntry<'a> {
    entry: StreamEntry<'a>,
    idle_millis: i64,
    deliveries: u64,
}

#[derive(Default)]
struct Idle<'a> {
    /// The longest idle come first.
    entries: Vec<IdleEntry<'a>>,
    /// The milliseconds until another will have been idle for long enough.
    next_in: Option<i64>,
}

/// Finds up to `count` entries. As in Redis, those that were deleted are passed over and stay pending.
fn find_idle<'a>(log: &'a Log, edit: &mut GroupEdit, min_idle: i64, count: usize) -> Idle<'a> {
    let mut idle = Idle::default();
    for (id, pending) in edit.group.pending_by_delivery() {
        let idle_millis = pending.idle(edit.now);
        if idle_millis < min_idle {
            idle.next_in = Some(min_idle - idle_millis);
            break;
        }
        if idle.entries.len() == count {
            break;
        }
        if let Some(entry) = log.get(id) {
            idle.entries.push(IdleEntry {
                entry,
                idle_millis,
                deliveries: pending.deliveries,
            });
        }
    }
    idle
}

/// The reply under `CLAIM`, where each entry comes with its idle time and its earlier deliveries.
/// Returns the number of fresh entries.
fn write_with_history<'a>(
    reply: &mut ReplyBuffer,
    idle: &[IdleEntry],
    fresh: impl Iterator<Item = StreamEntry<'a>>,
) -> usize {
    let array = reply.defer();
    let mut write = |entry: &StreamEntry, idle_millis, deliveries: u64| {
        if !reply.exceeded_limit() {
            reply.array(4);
            write_id_and_pairs(reply, entry);
            reply.integer(idle_millis);
            reply.integer(deliveries as i64);
        }
    };
    for idle in idle {
        write(&idle.entry, idle.idle_millis, idle.deliveries);
    }
    let mut fresh_count = 0;
    for entry in fresh {
        write(&entry, 0, 0);
        fresh_count += 1;
    }
    reply.finish_array(array, idle.len() + fresh_count);
    fresh_count
}

/// Moves the group past its next `count` entries.
fn mark_delivered(log: &Log, edit: &mut GroupEdit, count: usize, no_ack: bool) {
    edit.has_moved = count > 0;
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
