//! Reading entries by id, and their form in replies.

use super::{at_least_zero, ids};
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::types::stream::{Stream, StreamEntry, StreamId};

pub fn write_id(reply: &mut ReplyBuffer, id: StreamId) {
    reply.bulk(&*id.text());
}

pub fn write_entry(reply: &mut ReplyBuffer, entry: &StreamEntry) {
    if reply.exceeded_limit() {
        return;
    }
    reply.array(2);
    write_id_and_pairs(reply, entry);
}

pub fn write_id_and_pairs(reply: &mut ReplyBuffer, entry: &StreamEntry) {
    write_id(reply, entry.id);
    reply.array(entry.field_count * 2);
    for (field, value) in entry.pairs() {
        reply.bulk(field);
        reply.bulk(value);
    }
}

/// An array of whatever `write` makes of each item. Returns their number.
pub fn write_each<T>(
    reply: &mut ReplyBuffer,
    items: impl Iterator<Item = T>,
    mut write: impl FnMut(&mut ReplyBuffer, &T),
) -> usize {
    let array = reply.defer();
    let mut count = 0;
    for item in items {
        write(reply, &item);
        count += 1;
    }
    reply.finish_array(array, count);
    count
}

pub fn xlen(cx: &mut Context, args: &mut Args) -> Outcome {
    let stream = cx.db.read::<Stream>(args.bytes()?)?;
    cx.reply.count(stream.map_or(0, |stream| stream.log.len()));
    Ok(())
}

pub fn xrange(cx: &mut Context, args: &mut Args) -> Outcome {
    read_range(cx, args, false)
}

pub fn xrevrange(cx: &mut Context, args: &mut Args) -> Outcome {
    read_range(cx, args, true)
}

fn read_range(cx: &mut Context, args: &mut Args, reverse: bool) -> Outcome {
    let key = args.bytes()?;
    let from = args.bytes()?;
    let to = args.bytes()?;
    let ids = if reverse {
        ids::range(to, from)?
    } else {
        ids::range(from, to)?
    };
    let mut count = usize::MAX;
    while args.accept("COUNT") {
        count = at_least_zero(args.integer()?);
    }
    args.end()?;
    match cx.db.read::<Stream>(key)? {
        None => cx.reply.array(0),
        Some(_) if count == 0 => cx.reply.null_array(),
        Some(stream) if reverse => {
            let entries = stream.log.range_back(ids).take(count);
            write_each(cx.reply, entries, write_entry);
        }
        Some(stream) => {
            let entries = stream.log.range(ids).take(count);
            write_each(cx.reply, entries, write_entry);
        }
    }
    Ok(())
}
