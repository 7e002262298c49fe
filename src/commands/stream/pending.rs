//! Listing and acknowledging pending entries.

use std::ops::RangeInclusive;

use super::range::{write_each, write_id};
use super::{at_least_zero, ids, no_such_key_or_group};
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::sys::clock::UnixMillis;
use crate::types::stream::{Group, Pending, Stream, StreamId};

pub fn xack(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let mut acknowledged = 0;
    if let Some(mut stream) = cx.db.edit::<Stream>(key)?
        && let Some(group) = stream.groups.get_mut(name)
    {
        let ids = args.rest().iter().map(ids::exact);
        // A bad id must be found before any other is acknowledged.
        for id in ids.clone() {
            id?;
        }
        for id in ids {
            if group.acknowledge(id?) {
                acknowledged += 1;
            }
        }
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
        let start = args.bytes()?;
        let end = args.bytes()?;
        let count = at_least_zero(args.integer()?);
        Ok(Self {
            min_idle,
            ids: ids::range(start, end)?,
            count,
            consumer: args.optional(),
        })
    }

    fn write_matches(&self, reply: &mut ReplyBuffer, group: &Group, now: UnixMillis) {
        let all = group.pending();
        let from = *self.ids.start()..;
        let candidates: &mut dyn Iterator<Item = (&StreamId, &Pending)> = match self.consumer {
            None => &mut all.range(from),
            Some(name) => {
                let Some(consumer) = group.consumers().get(name) else {
                    reply.array(0);
                    return;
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
    let key = args.bytes()?;
    let name = args.bytes()?;
    let now = cx.db.now();
    let filter = if args.is_empty() {
        None
    } else {
        Some(Filter::parse(args)?)
    };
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
        reply.null_array();
        return;
    }
    let busy = group
        .consumers()
        .iter()
        .filter(|(_, consumer)| !consumer.pending().is_empty());
    write_each(reply, busy, |reply, (name, consumer)| {
        reply.bulks([&name[..], &Numeral::integer(consumer.pending().len())]);
    });
}
