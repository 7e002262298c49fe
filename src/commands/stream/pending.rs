//! Listing and acknowledging pending entries.

use std::ops::RangeInclusive;

use super::range::{write_each, write_id};
use super::{at_least_zero, ids, no_such_key_or_group};
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::sys::clock::UnixMillis;
use crate::types::stream::{Group, Pending, Stream, StreamId};

pub fn xack(cx: &mut Context, args: &mut Args) -> Outcome {
    let (key, name, mut acknowledged) = (args.bytes()?, args.bytes()?, 0);
    if let Some(mut stream) = cx.db.edit::<Stream>(key)?
        && let Some(group) = stream.groups.get_mut(name)
    {
        let ids = args.rest().iter().map(ids::exact);
        ids.clone().try_for_each(|id| id.map(drop))?;
        acknowledged = ids.flatten().filter(|&id| group.acknowledge(id)).count();
        stream.changed_quietly(None, acknowledged);
    }
    cx.reply.count(acknowledged);
    Ok(())
}

struct Filter<'a> {
    min_idle: i64,
    ids: RangeInclusive<StreamId>,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Filter<'a> {
    fn parse(args: &mut Args<'a>) -> Outcome<Self> {
        if !(3..=6).contains(&args.len()) {
            return Err(Error::SYNTAX);
        }
        let min_idle = if args.accept("IDLE") {
            args.integer()?
        } else {
            0
        };
        let (start, end, count) = (args.bytes()?, args.bytes()?, at_least_zero(args.integer()?));
        Ok(Self {
            min_idle,
            ids: ids::range(start, end)?,
            count,
            consumer: args.optional(),
        })
    }

    fn write_matches(&self, reply: &mut ReplyBuffer, group: &Group, now: UnixMillis) {
        let (all, from) = (group.pending(), *self.ids.start()..);
        let candidates: &mut dyn Iterator<Item = (&StreamId, &Pending)> = match self.consumer {
            None => &mut all.range(from),
            Some(name) => {
                let Some(consumer) = group.consumers().get(name) else {
                    return reply.array(0);
                };
                &mut consumer
                    .pending()
                    .range(from)
                    .filter_map(|id| all.get_key_value(id))
            }
        };
        let within = candidates.take_while(|(id, _)| self.ids.contains(id));
        let matches = within
            .filter(|(_, pending)| pending.idle(now) >= self.min_idle)
            .take(self.count);
        write_each(reply, matches, |reply, (id, pending)| {
            reply.array(4);
            write_id(reply, **id);
            reply.bulk(&pending.consumer);
            reply.integer(pending.idle(now));
            reply.integer(pending.deliveries as i64);
        });
    }
}

pub fn xpending(cx: &mut Context, args: &mut Args) -> Outcome {
    let (key, name, now) = (args.bytes()?, args.bytes()?, cx.db.now());
    let filter = (!args.is_empty())
        .then(|| Filter::parse(args))
        .transpose()?;
    let stream = cx.db.read::<Stream>(key)?;
    let group = stream.as_ref().and_then(|stream| stream.groups.get(name));
    let group = group.ok_or_else(|| no_such_key_or_group(key, name))?;
    match filter {
        Some(filter) => filter.write_matches(cx.reply, group, now),
        None => write_summary(cx.reply, group),
    }
    Ok(())
}

fn write_summary(reply: &mut ReplyBuffer, group: &Group) {
    let pending = group.pending();
    reply.array(4);
    reply.count(pending.len());
    for end in [pending.first_key_value(), pending.last_key_value()] {
        reply.bulk_or_null(end.map(|(id, _)| id.text()).as_deref());
    }
    if pending.is_empty() {
        return reply.null_array();
    }
    let busy = group
        .consumers()
        .iter()
        .filter(|(_, consumer)| !consumer.pending().is_empty());
    write_each(reply, busy, |reply, (name, consumer)| {
        reply.bulks([&name[..], &Numeral::integer(consumer.pending().len())]);
    });
}
