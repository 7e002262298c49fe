//! `XINFO`.

use super::no_such_group;
use super::range::{write_each, write_entry, write_id};
use crate::commands::prelude::*;
use crate::commands::range::zero_as_unlimited;
use crate::resp::ReplyBuffer;
use crate::types::stream::{Group, Idempotency, Log, Stream, StreamEntry};

/// How many entries of each list `FULL` shows without `COUNT`.
const DEFAULT_COUNT: usize = 10;

/// Reads `[FULL [COUNT count]]`, and gives how many entries of each list to show in the full form.
fn parse_full(args: &mut Args) -> Outcome<Option<usize>> {
    if args.is_empty() {
        return Ok(None);
    }
    if args.accept("FULL") {
        if args.is_empty() {
            return Ok(Some(DEFAULT_COUNT));
        }
        if args.len() == 2 && args.accept("COUNT") {
            let count = usize::try_from(args.integer()?).map_or(DEFAULT_COUNT, zero_as_unlimited);
            return Ok(Some(count));
        }
    }
    Err(Error::subcommand_syntax(args.request()))
}

pub fn stream(cx: &mut Context, args: &mut Args) -> Outcome {
    let stream = cx
        .db
        .read::<Stream>(args.bytes()?)?
        .ok_or(Error::NO_SUCH_KEY)?;
    let full_count = parse_full(args)?;
    let reply = &mut *cx.reply;
    let Stream {
        log,
        groups,
        idempotency,
        ..
    } = &*stream;
    let fields = if full_count.is_some() { 9 } else { 10 };
    // Older clients reject fields that they do not know, so only a stream that uses these shows them.
    let idempotency_fields = if idempotency.is_some() { 6 } else { 0 };
    reply.map(fields + idempotency_fields);
    reply.field("length").count(log.len());
    // There is no radix tree: the blocks are reported as its keys, and as nodes under one root.
    reply.field("radix-tree-keys").count(log.blocks().len());
    reply
        .field("radix-tree-nodes")
        .count(log.blocks().len() + 1);
    write_id(reply.field("last-generated-id"), log.last_id());
    write_id(reply.field("max-deleted-entry-id"), log.max_deleted_id());
    reply
        .field("entries-added")
        .integer(log.entries_added() as i64);
    write_id(reply.field("recorded-first-entry-id"), log.first_id());
    if let Some(idempotency) = idempotency {
        write_idempotency(reply, idempotency);
    }
    if let Some(count) = full_count {
        write_each(reply.field("entries"), log.iter().take(count), write_entry);
        reply.field("groups").array(groups.len());
        for (name, group) in groups {
            write_full_group(reply, log, name, group, count);
        }
        return Ok(());
    }
    reply.field("groups").count(groups.len());
    write_entry_or_null(reply.field("first-entry"), log.iter().next());
    write_entry_or_null(reply.field("last-entry"), log.last());
    Ok(())
}

fn write_idempotency(reply: &mut ReplyBuffer, idempotency: &Idempotency) {
    let limits = idempotency.limits();
    reply
        .field("idmp-duration")
        .integer(limits.duration_seconds as i64);
    reply.field("idmp-maxsize").count(limits.max_size);
    reply
        .field("pids-tracked")
        .count(idempotency.producers().len());
    reply
        .field("iids-tracked")
        .count(idempotency.record_count());
    reply.field("iids-added").integer(idempotency.added as i64);
    reply
        .field("iids-duplicates")
        .integer(idempotency.duplicates as i64);
}

fn write_entry_or_null(reply: &mut ReplyBuffer, entry: Option<StreamEntry>) {
    match entry {
        Some(entry) => write_entry(reply, &entry),
        None => reply.null(),
    }
}

fn write_integer_or_null(reply: &mut ReplyBuffer, number: Option<i64>) {
    match number {
        Some(number) => reply.integer(number),
        None => reply.null(),
    }
}

/// Three fields that say how far a group has come.
fn write_progress(reply: &mut ReplyBuffer, log: &Log, group: &Group) {
    write_id(reply.field("last-delivered-id"), group.last_id);
    let entries_read = group.entries_read.map(|read| read as i64);
    write_integer_or_null(reply.field("entries-read"), entries_read);
    write_integer_or_null(reply.field("lag"), group.lag(log));
}

fn write_full_group(reply: &mut ReplyBuffer, log: &Log, name: &[u8], group: &Group, count: usize) {
    reply.map(7);
    reply.field("name").bulk(name);
    write_progress(reply, log, group);
    reply.field("pel-count").count(group.pending().len());
    write_each(
        reply.field("pending"),
        group.pending().iter().take(count),
        |reply, (id, pending)| {
            reply.array(4);
            write_id(reply, **id);
            reply.bulk(&pending.consumer);
            reply.integer(pending.delivered_at);
            reply.integer(pending.deliveries as i64);
        },
    );
    reply.field("consumers").array(group.consumers().len());
    for (name, consumer) in group.consumers() {
        reply.map(5);
        reply.field("name").bulk(name);
        reply.field("seen-time").integer(consumer.seen_at);
        reply
            .field("active-time")
            .integer(consumer.active_at.unwrap_or(-1));
        reply.field("pel-count").count(consumer.pending().len());
        let own = consumer
            .pending()
            .iter()
            .filter_map(|id| group.pending().get_key_value(id));
        write_each(
            reply.field("pending"),
            own.take(count),
            |reply, (id, pending)| {
                reply.array(3);
                write_id(reply, **id);
                reply.integer(pending.delivered_at);
                reply.integer(pending.deliveries as i64);
            },
        );
    }
}

pub fn groups(cx: &mut Context, args: &mut Args) -> Outcome {
    let stream = cx
        .db
        .read::<Stream>(args.bytes()?)?
        .ok_or(Error::NO_SUCH_KEY)?;
    cx.reply.array(stream.groups.len());
    for (name, group) in &stream.groups {
        cx.reply.map(6);
        cx.reply.field("name").bulk(name);
        cx.reply.field("consumers").count(group.consumers().len());
        cx.reply.field("pending").count(group.pending().len());
        write_progress(cx.reply, &stream.log, group);
    }
    Ok(())
}

pub fn consumers(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let now = cx.db.now();
    let since = |time| now.saturating_sub(time).max(0);
    let stream = cx.db.read::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let group = stream
        .groups
        .get(name)
        .ok_or_else(|| no_such_group(key, name))?;
    cx.reply.array(group.consumers().len());
    for (name, consumer) in group.consumers() {
        cx.reply.map(4);
        cx.reply.field("name").bulk(name);
        cx.reply.field("pending").count(consumer.pending().len());
        cx.reply.field("idle").integer(since(consumer.seen_at));
        cx.reply
            .field("inactive")
            .integer(consumer.active_at.map_or(-1, since));
    }
    Ok(())
}
