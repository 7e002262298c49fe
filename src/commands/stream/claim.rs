//! Handing pending entries to another consumer.

use std::ops::Bound;

use super::effects::{self, Names, Visit};
use super::range::{write_each, write_entry, write_id};
use super::{ids, no_such_key_or_group};
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::sys::clock::UnixMillis;
use crate::types::stream::{Log, Stream, StreamEntry, StreamId};

const DEFAULT_COUNT: usize = 100;
const MAX_COUNT: i64 = i64::MAX / 16;
/// How many pending entries `XAUTOCLAIM` may look at for each that it is asked for.
const ATTEMPTS_PER_ENTRY: usize = 10;

#[derive(Default)]
struct Terms {
    min_idle: i64,
    delivered_at: Option<UnixMillis>,
    deliveries: Option<u64>,
    /// Claims entries that are not pending too.
    force: bool,
    just_id: bool,
}

enum Attempt<'a> {
    Claimed(StreamEntry<'a>),
    /// It was pending, but the stream no longer has it.
    Deleted,
    Passed,
}

impl Terms {
    fn attempt<'a>(&self, log: &'a Log, visit: &mut Visit, id: StreamId) -> Attempt<'a> {
        let Some(entry) = log.get(id) else {
            return if visit.forget(id) {
                Attempt::Deleted
            } else {
                Attempt::Passed
            };
        };
        let earlier = match visit.group.pending().get(&id) {
            Some(pending) if pending.idle(visit.now) >= self.min_idle => pending.deliveries,
            None if self.force => 1,
            _ => return Attempt::Passed,
        };
        let delivered_at = self
            .delivered_at
            .filter(|at| (0..=visit.now).contains(at))
            .unwrap_or(visit.now);
        visit.claim(
            id,
            delivered_at,
            self.deliveries
                .unwrap_or(earlier.saturating_add((!self.just_id).into())),
        );
        Attempt::Claimed(entry)
    }

    fn write(&self, reply: &mut ReplyBuffer, entry: &StreamEntry) {
        if self.just_id {
            write_id(reply, entry.id)
        } else {
            write_entry(reply, entry)
        }
    }
}

fn parse_names<'a>(args: &mut Args<'a>) -> Outcome<Names<'a>> {
    Ok(Names {
        key: args.bytes()?,
        group: args.bytes()?,
        consumer: args.bytes()?,
    })
}

fn require_group(cx: &mut Context, Names { key, group, .. }: Names) -> Outcome {
    let exists = cx
        .db
        .read::<Stream>(key)?
        .is_some_and(|stream| stream.groups.contains_key(group));
    if exists {
        Ok(())
    } else {
        Err(no_such_key_or_group(key, group))
    }
}

pub fn xclaim(cx: &mut Context, args: &mut Args) -> Outcome {
    let names = parse_names(args)?;
    require_group(cx, names)?;
    let min_idle = args.integer_or(.., "ERR Invalid min-idle-time argument for XCLAIM")?;
    let ids: Vec<_> = args
        .clone()
        .rest()
        .iter()
        .map_while(|id| ids::exact(id).ok())
        .collect();
    args.take(ids.len())?;
    if ids.len() > names.most_claims(cx, 1) {
        return Err(Error::too_large(
            "OOM too many ids for names of this length",
        ));
    }
    let (mut terms, mut last_id) = (
        Terms {
            min_idle,
            ..Terms::default()
        },
        StreamId::MIN,
    );
    while let Some(option) = args.option() {
        match (&*option, args.len()) {
            (b"FORCE", _) => terms.force = true,
            (b"JUSTID", _) => terms.just_id = true,
            (b"IDLE", 1..) => {
                terms.delivered_at = cx.db.now().checked_sub(
                    args.integer_or(.., "ERR Invalid IDLE option argument for XCLAIM")?,
                );
            }
            (b"TIME", 1..) => {
                terms.delivered_at =
                    Some(args.integer_or(.., "ERR Invalid TIME option argument for XCLAIM")?)
            }
            (b"RETRYCOUNT", 1..) => {
                terms.deliveries = args
                    .integer_or(.., "ERR Invalid RETRYCOUNT option argument for XCLAIM")?
                    .try_into()
                    .ok();
            }
            (b"LASTID", 1..) => last_id = ids::exact(args.bytes()?)?,
            _ => {
                return Err(Error::join(&[
                    b"ERR Unrecognized XCLAIM option '",
                    option.raw,
                    b"'",
                ]));
            }
        }
    }
    effects::visit(&mut cx.db, &mut cx.engine.effects, names, |log, visit| {
        let moves = last_id > visit.group.last_id;
        visit.group.last_id = last_id.max(visit.group.last_id);
        let claimed = ids
            .into_iter()
            .filter_map(|id| match terms.attempt(log, visit, id) {
                Attempt::Claimed(entry) => Some(entry),
                _ => None,
            });
        let count = write_each(cx.reply, claimed, |reply, entry| terms.write(reply, entry));
        // The effect of a claim carries the group's last id with it.
        visit.has_moved = moves && count == 0;
    })
}

pub fn xautoclaim(cx: &mut Context, args: &mut Args) -> Outcome {
    let names = parse_names(args)?;
    let min_idle = args.integer_or(.., "ERR Invalid min-idle-time argument for XAUTOCLAIM")?;
    let start = ids::range_start(args.bytes()?)?;
    let (mut terms, mut count) = (
        Terms {
            min_idle,
            ..Terms::default()
        },
        DEFAULT_COUNT,
    );
    while let Some(option) = args.option() {
        match &*option {
            b"COUNT" => count = args.integer_or(1..=MAX_COUNT, "ERR COUNT must be > 0")? as usize,
            b"JUSTID" => terms.just_id = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    require_group(cx, names)?;
    let count = count.min(names.most_claims(cx, 1));
    effects::visit(&mut cx.db, &mut cx.engine.effects, names, |log, visit| {
        let first_from = |visit: &Visit, from| {
            visit
                .group
                .pending()
                .range((from, Bound::Unbounded))
                .next()
                .map(|(id, _)| *id)
        };
        let (mut claimed, mut deleted) = (Vec::new(), Vec::new());
        let mut cursor = first_from(visit, Bound::Included(start));
        for _ in 0..count * ATTEMPTS_PER_ENTRY {
            let Some(id) = cursor.filter(|_| claimed.len() + deleted.len() < count) else {
                break;
            };
            match terms.attempt(log, visit, id) {
                Attempt::Claimed(entry) => claimed.push(entry),
                Attempt::Deleted => deleted.push(id),
                Attempt::Passed => {}
            }
            cursor = first_from(visit, Bound::Excluded(id));
        }
        cx.reply.array(3);
        write_id(cx.reply, cursor.unwrap_or(StreamId::MIN));
        cx.reply.array(claimed.len());
        claimed
            .iter()
            .for_each(|entry| terms.write(cx.reply, entry));
        cx.reply.array(deleted.len());
        deleted.into_iter().for_each(|id| write_id(cx.reply, id));
    })
}
