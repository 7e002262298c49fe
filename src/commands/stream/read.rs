//! `XREAD` and `XREADGROUP`.

use std::ops::Bound;

use super::effects::{self, Names, Visit};
use super::range::{write_each, write_entry, write_id};
use super::{at_least_zero, ids, no_such_key_or_group};
use crate::commands::prelude::*;
use crate::commands::range::zero_as_unlimited;
use crate::engine::args::Keyword;
use crate::resp::{Deferred, OwnedRequest, ReplyBuffer, Request};
use crate::types::Kind;
use crate::types::stream::{Log, Stream, StreamEntry, StreamId};

const NEW_NEEDS_GROUP: &str = "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.";

/// Skips the options, since a group or a consumer may be called `STREAMS`.
pub fn stream_keys(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    let mut index = 1;
    while let Some(option) = request.get(index).map(Keyword::new) {
        index += 1;
        match &*option {
            b"NOACK" => {}
            b"BLOCK" | b"COUNT" => index += 1,
            b"GROUP" => index += 2,
            b"STREAMS" if (request.len() - index).is_multiple_of(2) => {
                return (index..index.midpoint(request.len()))
                    .for_each(|index| visit(index, RO | ACCESS));
            }
            _ => return,
        }
    }
}

struct Options<'a> {
    count: usize,
    timeout: Option<Timeout>,
    /// The group and the consumer.
    reader: Option<(&'a [u8], &'a [u8])>,
    no_ack: bool,
    keys: Request<'a>,
    ids: Request<'a>,
}

impl<'a> Options<'a> {
    fn parse(cx: &Context, args: &mut Args<'a>, in_group: bool) -> Outcome<Self> {
        let (mut count, mut timeout, mut reader, mut no_ack) = (0, None, None, false);
        let only_in_group = |option| {
            Error::from(format!(
                "ERR The {option} option is only supported by XREADGROUP. XREAD reads without a group."
            ))
        };
        loop {
            match &*args.keyword()? {
                b"BLOCK" if cx.session.role == Role::Script => {
                    let command = args.command_name();
                    return Err(format!(
                        "ERR {command} command is not allowed with BLOCK option from scripts"
                    )
                    .into());
                }
                b"BLOCK" => timeout = Some(Timeout::from_millis(args.bytes()?, cx.db.now())?),
                b"COUNT" => count = at_least_zero(args.integer()?),
                b"GROUP" if in_group => reader = Some((args.bytes()?, args.bytes()?)),
                b"GROUP" if args.len() >= 2 => return Err(only_in_group("GROUP")),
                b"NOACK" if in_group => no_ack = true,
                b"NOACK" => return Err(only_in_group("NOACK")),
                b"STREAMS" if !args.is_empty() => break,
                _ => return Err(Error::SYNTAX),
            }
        }
        if !args.len().is_multiple_of(2) {
            let (command, newest) = (args.command_name(), if in_group { '>' } else { '$' });
            return Err(Error::from(format!(
                "ERR Unbalanced '{command}' list of streams: for each stream key an ID or '{newest}' must be specified."
            )));
        }
        let keys = args.take(args.len() / 2)?;
        Ok(Self {
            count: zero_as_unlimited(count),
            timeout,
            reader,
            no_ack,
            keys,
            ids: args.rest(),
        })
    }

    fn streams(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + use<'a> {
        self.keys.iter().zip(self.ids.iter())
    }
}

/// The reply: the streams that have something to give, each with its entries.
struct Served {
    start: Deferred,
    count: usize,
}

impl Served {
    fn new(reply: &mut ReplyBuffer) -> Self {
        Self {
            start: reply.defer(),
            count: 0,
        }
    }

    /// Starts a stream. The caller adds the array of entries.
    fn add(&mut self, reply: &mut ReplyBuffer, key: &[u8]) {
        if !reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(key);
        self.count += 1;
    }

    /// Ends the reply, unless there is nothing in it and the client wants to wait. Returns how long.
    fn finish(self, reply: &mut ReplyBuffer, timeout: Option<Timeout>) -> Option<Timeout> {
        match self.count {
            0 if timeout.is_some() => return timeout,
            0 => reply.null_array(),
            count if reply.is_resp3() => reply.finish_map(self.start, count),
            count => reply.finish_array(self.start, count),
        }
        None
    }
}

/// The entries after `id`, if there are any.
fn entries_after(log: &Log, id: StreamId) -> Option<impl Iterator<Item = StreamEntry<'_>>> {
    let start = id.next().filter(|_| id < log.last_id())?;
    let mut entries = log.range(start..=StreamId::MAX).peekable();
    entries.peek().is_some().then_some(entries)
}

pub fn xread(cx: &mut Context, args: &mut Args) -> Outcome {
    let options = Options::parse(cx, args, false)?;
    let mut starts = Vec::with_capacity(options.keys.len());
    for (key, id) in options.streams() {
        let stream = cx.db.read::<Stream>(key)?;
        let log = stream.as_ref().map(|stream| &stream.log);
        starts.push(match id {
            b"$" => log.map(Log::last_id).unwrap_or_default(),
            b"+" => log
                .and_then(|log| log.last()?.id.previous())
                .unwrap_or_default(),
            b">" => return Err(NEW_NEEDS_GROUP.into()),
            _ => ids::exact(id)?,
        });
    }

    let mut served = Served::new(cx.reply);
    for (key, &start) in options.keys.iter().zip(&starts) {
        if cx.reply.exceeded_limit() {
            break;
        }
        let stream = cx.db.read::<Stream>(key)?;
        if let Some(entries) = stream
            .as_ref()
            .and_then(|stream| entries_after(&stream.log, start))
        {
            served.add(cx.reply, key);
            write_each(cx.reply, entries.take(options.count), write_entry);
        }
    }
    if let Some(timeout) = served.finish(cx.reply, options.timeout) {
        // `$` must go on meaning the id that was last when the wait began.
        let request = args.request();
        let mut retry: OwnedRequest = request.iter().take(request.len() - starts.len()).collect();
        for (id, start) in options.ids.iter().zip(starts) {
            if id == b"$" {
                retry.push(&start.text())
            } else {
                retry.push(id)
            }
        }
        cx.wait_for_keys(
            args,
            KeyWait {
                retry_as: Some(retry),
                ..KeyWait::new(options.keys, Kind::Stream, timeout)
            },
        );
    }
    Ok(())
}

pub fn xreadgroup(cx: &mut Context, args: &mut Args) -> Outcome {
    let options = Options::parse(cx, args, true)?;
    let (group, consumer) = options
        .reader
        .ok_or("ERR Missing GROUP option for XREADGROUP")?;
    for (key, id) in options.streams() {
        if !cx
            .db
            .read::<Stream>(key)?
            .is_some_and(|stream| stream.groups.contains_key(group))
        {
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
        let (start, names) = (
            history_start(id)?,
            Names {
                key,
                group,
                consumer,
            },
        );
        let count = options.count.min(names.most_claims(cx, options.keys.len()));
        let before = cx.reply.defer();
        let served_before = served.count;
        effects::visit(&mut cx.db, &mut cx.engine.effects, names, |log, visit| {
            if let Some(start) = start {
                served.add(cx.reply, key);
                deliver_again(cx.reply, log, visit, consumer, start, options.count);
            } else if let Some(entries) = entries_after(log, visit.group.last_id) {
                served.add(cx.reply, key);
                let delivered = write_each(cx.reply, entries.take(count), write_entry);
                if !cx.reply.is_out_of_memory() {
                    mark_delivered(log, visit, delivered, options.no_ack);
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
    if let Some(timeout) = served.finish(cx.reply, options.timeout) {
        cx.wait_for_keys(
            args,
            KeyWait {
                wake_if_gone: true,
                ..KeyWait::new(options.keys, Kind::Stream, timeout)
            },
        );
    }
    Ok(())
}

/// Moves the group past its next `count` entries.
fn mark_delivered(log: &Log, visit: &mut Visit, count: usize, no_ack: bool) {
    visit.has_moved = true;
    for entry in entries_after(log, visit.group.last_id)
        .into_iter()
        .flatten()
        .take(count)
    {
        visit.group.advance(entry.id, log);
        if !no_ack {
            visit.claim(entry.id, visit.now, 1);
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
        // In Redis the highest id stands for `>`.
        _ => Ok(Some(ids::exact(id)?).filter(|&id| id != StreamId::MAX)),
    }
}

/// As in Redis, the delivery counts that this raises are not fed.
fn deliver_again(
    reply: &mut ReplyBuffer,
    log: &Log,
    visit: &mut Visit,
    consumer: &[u8],
    after: StreamId,
    count: usize,
) {
    let own = visit.group.consumers().get(consumer).into_iter();
    let later = own.flat_map(|own| {
        own.pending()
            .range((Bound::Excluded(after), Bound::Unbounded))
    });
    let ids: Vec<_> = later.take(count).copied().collect();
    reply.array(ids.len());
    for id in ids {
        if let Some(entry) = log.get(id) {
            write_entry(reply, &entry);
            let deliveries = visit
                .group
                .pending()
                .get(&id)
                .map_or(0, |pending| pending.deliveries);
            visit
                .group
                .assign(id, consumer, visit.now, deliveries.saturating_add(1));
        } else {
            reply.array(2);
            write_id(reply, id);
            reply.null_array();
        }
    }
}
