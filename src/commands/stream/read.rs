//! `XREAD`, and the options and the reply that `XREADGROUP` shares with it.

use super::range::{write_each, write_entry};
use super::{at_least_zero, ids};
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
            b"BLOCK" | b"CLAIM" | b"COUNT" => index += 1,
            b"GROUP" => index += 2,
            b"STREAMS" if (request.len() - index).is_multiple_of(2) => {
                for key_index in index..index.midpoint(request.len()) {
                    visit(key_index, RO | ACCESS);
                }
                return;
            }
            _ => return,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub group: &'a [u8],
    pub consumer: &'a [u8],
}

pub struct Options<'a> {
    pub count: usize,
    pub timeout: Option<Timeout>,
    pub reader: Option<Reader<'a>>,
    pub no_ack: bool,
    /// `CLAIM`: pending entries that have been idle for so many milliseconds come first.
    pub min_idle: Option<i64>,
    pub keys: Request<'a>,
    ids: Request<'a>,
}

impl<'a> Options<'a> {
    pub fn parse(cx: &Context, args: &mut Args<'a>, in_group: bool) -> Outcome<Self> {
        let mut count = 0;
        let mut timeout = None;
        let mut reader = None;
        let mut no_ack = false;
        let mut min_idle = None;
        let only_in_group = |option| {
            Error::from(format!(
                "ERR The {option} option is only supported by XREADGROUP. XREAD reads without a group."
            ))
        };
        loop {
            match &*args.keyword()? {
                b"BLOCK" => timeout = Some(Timeout::from_millis(args.bytes()?, cx.db.now())?),
                b"COUNT" => count = at_least_zero(args.integer()?),
                b"GROUP" if in_group => {
                    reader = Some(Reader {
                        group: args.bytes()?,
                        consumer: args.bytes()?,
                    });
                }
                b"GROUP" if args.len() >= 2 => return Err(only_in_group("GROUP")),
                b"CLAIM" if args.is_empty() => return Err(Error::SYNTAX),
                b"CLAIM" if in_group => min_idle = Some(parse_min_idle(args)?),
                b"CLAIM" => return Err(only_in_group("CLAIM")),
                b"NOACK" if in_group => no_ack = true,
                b"NOACK" => return Err(only_in_group("NOACK")),
                b"STREAMS" if !args.is_empty() => break,
                _ => return Err(Error::SYNTAX),
            }
        }
        if !args.len().is_multiple_of(2) {
            let command = args.command_name();
            let newest = if in_group { " or '>'" } else { ", '+', or '$'" };
            return Err(Error::from(format!(
                "ERR Unbalanced '{command}' list of streams: for each stream key an ID{newest} must be specified."
            )));
        }
        let keys = args.take(args.len() / 2)?;
        Ok(Self {
            count: zero_as_unlimited(count),
            timeout,
            reader,
            no_ack,
            min_idle,
            keys,
            ids: args.rest(),
        })
    }

    pub fn streams(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + use<'a> {
        self.keys.iter().zip(self.ids.iter())
    }
}

fn parse_min_idle(args: &mut Args) -> Outcome<i64> {
    match args.integer_or(.., "ERR min-idle-time is not an integer or out of range")? {
        ..0 => Err("ERR min-idle-time must be a positive integer".into()),
        min_idle => Ok(min_idle),
    }
}

/// The reply: the streams that have something to give, each with its entries.
pub struct Served {
    start: Deferred,
    pub count: usize,
}

impl Served {
    pub fn new(reply: &mut ReplyBuffer) -> Self {
        Self {
            start: reply.defer(),
            count: 0,
        }
    }

    /// Starts a stream. The caller adds the array of entries.
    pub fn add(&mut self, reply: &mut ReplyBuffer, key: &[u8]) {
        if !reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(key);
        self.count += 1;
    }

    /// Ends the reply.
    pub fn finish(self, reply: &mut ReplyBuffer) {
        if self.count == 0 {
            reply.null_array();
        } else if reply.is_resp3() {
            reply.finish_map(self.start, self.count);
        } else {
            reply.finish_array(self.start, self.count);
        }
    }
}

/// The entries after `id`, if there are any.
pub fn entries_after(log: &Log, id: StreamId) -> Option<impl Iterator<Item = StreamEntry<'_>>> {
    if id >= log.last_id() {
        return None;
    }
    let mut entries = log.range(id.next()?..=StreamId::MAX).peekable();
    if entries.peek().is_some() {
        Some(entries)
    } else {
        None
    }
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
    if served.count == 0
        && let Some(timeout) = options.timeout
    {
        // `$` must go on meaning the id that was last when the wait began.
        let request = args.request();
        let mut retry: OwnedRequest = request.iter().take(request.len() - starts.len()).collect();
        for (id, start) in options.ids.iter().zip(starts) {
            if id == b"$" {
                retry.push(&start.text());
            } else {
                retry.push(id);
            }
        }
        let wait = KeyWait {
            retry_as: Some(retry),
            ..KeyWait::new(options.keys, Kind::Stream, timeout)
        };
        cx.wait_for_keys(args, wait);
    } else {
        served.finish(cx.reply);
    }
    Ok(())
}
