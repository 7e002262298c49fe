//! Handing pending entries to another consumer.

use std::ops::Bound;

use super::effects::{self, GroupEdit, Names};
use super::range::{write_entry, write_id};
use super::{ids, no_such_key_or_group};
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::sys::clock::UnixMillis;
use crate::types::stream::{Group, Log, Stream, StreamEntry, StreamId};

const DEFAULT_COUNT: usize = 100;
const MAX_COUNT: i64 = i64::MAX / 16;
/// How many pending entries `XAUTOCLAIM` may look at for each that it is asked for.
const ATTEMPTS_PER_ENTRY: usize = 10;

#[derive(Default)]
struct ClaimOptions {
    min_idle: i64,
    delivered_at: Option<UnixMillis>,
    deliveries: Option<u64>,
    /// Claims entries that are not pending too.
    force: bool,
    just_id: bool,
    /// `LASTID`: the group moves on to this id if it is behind it.
    last_id: StreamId,
}

enum Attempt<'a> {
    Claimed(StreamEntry<'a>),
    /// It was pending, but the stream no longer has it.
    Deleted,
    Skipped,
}

impl ClaimOptions {
    /// Reads the options of `XCLAIM`.
    fn parse(args: &mut Args, min_idle: i64, now: UnixMillis) -> Outcome<Self> {
        let mut options = Self {
            min_idle,
            ..Self::default()
        };
        while let Some(option) = args.option() {
            let has_value = !args.is_empty();
            match &*option {
                b"FORCE" => options.force = true,
                b"JUSTID" => options.just_id = true,
                b"IDLE" if has_value => {
                    let idle =
                        args.integer_or(.., "ERR Invalid IDLE option argument for XCLAIM")?;
                    options.delivered_at = now.checked_sub(idle);
                }
                b"TIME" if has_value => {
                    let at = args.integer_or(.., "ERR Invalid TIME option argument for XCLAIM")?;
                    options.delivered_at = Some(at);
                }
                b"RETRYCOUNT" if has_value => {
                    let count =
                        args.integer_or(.., "ERR Invalid RETRYCOUNT option argument for XCLAIM")?;
                    options.deliveries = count.try_into().ok();
                }
                b"LASTID" if has_value => options.last_id = ids::exact(args.bytes()?)?,
                _ => {
                    return Err(Error::join(&[
                        b"ERR Unrecognized XCLAIM option '",
                        option.raw,
                        b"'",
                    ]));
                }
            }
        }
        Ok(options)
    }

    fn attempt<'a>(&self, log: &'a Log, edit: &mut GroupEdit, id: StreamId) -> Attempt<'a> {
        let Some(entry) = log.get(id) else {
            return if edit.forget(id) {
                Attempt::Deleted
            } else {
                Attempt::Skipped
            };
        };
        let earlier = match edit.group.pending().get(&id) {
            Some(pending) if pending.idle(edit.now) >= self.min_idle => pending.deliveries,
            None if self.force => 1,
            _ => return Attempt::Skipped,
        };
        let delivered_at = self
            .delivered_at
            .filter(|at| (0..=edit.now).contains(at))
            .unwrap_or(edit.now);
        let deliveries = match self.deliveries {
            Some(deliveries) => deliveries,
            None if self.just_id => earlier,
            None => earlier.saturating_add(1),
        };
        edit.claim(id, delivered_at, deliveries);
        Attempt::Claimed(entry)
    }

    fn write(&self, reply: &mut ReplyBuffer, entry: &StreamEntry) {
        if self.just_id {
            write_id(reply, entry.id);
        } else {
            write_entry(reply, entry);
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
    let mut ids = Vec::new();
    while let Some(word) = args.peek()
        && let Ok(id) = ids::exact(word)
    {
        ids.push(id);
        args.skip();
    }
    if ids.len() > names.max_claims(cx, 1) {
        return Err(Error::too_large(
            "OOM too many ids for names of this length",
        ));
    }
    let options = ClaimOptions::parse(args, min_idle, cx.db.now())?;
    if options.delivered_at.is_some() {
        // An earlier time of delivery may end the wait of an `XREADGROUP` with `CLAIM`.
        cx.engine.clients.blocking.signal(cx.session.db, names.key);
    }
    // Redis 7.0 propagates the reading of a new entry as just this, without the count of entries read.
    let is_replayed_read =
        cx.session.is_from_primary_or_aof() && options.force && ids == [options.last_id];
    effects::edit_group(&mut cx.db, &mut cx.engine.effects, names, |log, edit| {
        let moves = options.last_id > edit.group.last_id;
        if moves && is_replayed_read {
            edit.group.advance(options.last_id, log);
        } else if moves {
            edit.group.last_id = options.last_id;
        }
        let array = cx.reply.defer();
        let mut count = 0;
        for id in ids {
            if let Attempt::Claimed(entry) = options.attempt(log, edit, id) {
                options.write(cx.reply, &entry);
                count += 1;
            }
        }
        cx.reply.finish_array(array, count);
        edit.has_moved = moves;
    })
}

pub fn xautoclaim(cx: &mut Context, args: &mut Args) -> Outcome {
    let names = parse_names(args)?;
    let min_idle = args.integer_or(.., "ERR Invalid min-idle-time argument for XAUTOCLAIM")?;
    let start = ids::range_start(args.bytes()?)?;
    let mut options = ClaimOptions {
        min_idle,
        ..ClaimOptions::default()
    };
    let mut count = DEFAULT_COUNT;
    while let Some(option) = args.option() {
        match &*option {
            b"COUNT" => count = args.integer_or(1..=MAX_COUNT, "ERR COUNT must be > 0")? as usize,
            b"JUSTID" => options.just_id = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    require_group(cx, names)?;
    let count = count.min(names.max_claims(cx, 1));
    effects::edit_group(&mut cx.db, &mut cx.engine.effects, names, |log, edit| {
        let mut claimed = Vec::new();
        let mut deleted = Vec::new();
        let mut cursor = first_pending(edit.group, Bound::Included(start));
        for _ in 0..count * ATTEMPTS_PER_ENTRY {
            let Some(id) = cursor else {
                break;
            };
            if claimed.len() + deleted.len() >= count {
                break;
            }
            match options.attempt(log, edit, id) {
                Attempt::Claimed(entry) => claimed.push(entry),
                Attempt::Deleted => deleted.push(id),
                Attempt::Skipped => {}
            }
            cursor = first_pending(edit.group, Bound::Excluded(id));
        }
        cx.reply.array(3);
        write_id(cx.reply, cursor.unwrap_or(StreamId::MIN));
        cx.reply.array(claimed.len());
        for entry in &claimed {
            options.write(cx.reply, entry);
        }
        cx.reply.array(deleted.len());
        for id in deleted {
            write_id(cx.reply, id);
        }
    })
}

fn first_pending(group: &Group, from: Bound<StreamId>) -> Option<StreamId> {
    let (id, _) = group.pending().range((from, Bound::Unbounded)).next()?;
    Some(*id)
}
