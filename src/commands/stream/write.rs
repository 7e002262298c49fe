//! Adding and removing entries.
//!
//! What an approximate trim removes depends on where blocks end, so it is propagated as the length
//! that it left.

use super::ids::{self, NewId};
use super::trim::TrimOptions;
use crate::commands::prelude::*;
use crate::config::EventClass;
use crate::keyspace::Event;
use crate::types::stream::{Log, Stream, StreamId};

pub fn xadd(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let mut options = TrimOptions::default();
    let mut may_create = true;
    while args.peek() != Some(b"*") {
        if args.accept("NOMKSTREAM") {
            may_create = false;
        } else if !options.accept(args)? {
            break;
        }
    }
    let id_position = args.position();
    let wanted = args.optional().map(NewId::parse).transpose()?;
    let trim = options.finish(cx)?;
    let pairs = args.rest();
    let wanted = match wanted {
        Some(wanted) if !pairs.is_empty() && pairs.len().is_multiple_of(2) => wanted,
        _ => return Err(Error::wrong_arity("xadd")),
    };
    if wanted == NewId::Exact(StreamId::MIN) {
        return Err("ERR The ID specified in XADD must be greater than 0-0".into());
    }

    let now = cx.db.now();
    let mut stream = cx.db.edit_or_new::<Stream>(key)?;
    if stream.is_new() && !may_create {
        cx.reply.null();
        return Ok(());
    }
    let log = &mut stream.log;
    let id = wanted.after(log.last_id(), now)?;
    if !Log::can_hold(pairs.iter()) {
        return Err("ERR Elements are too large to be stored".into());
    }
    log.append(id, pairs.iter(), &cx.engine.config);
    let trimmed = match trim {
        Some(trim) => log.trim(trim),
        None => 0,
    };
    let len = log.len();
    stream.changed("xadd", 1);
    drop(stream);
    if trimmed > 0 {
        cx.db.notify(key, Event::new(EventClass::STREAM, "xtrim"));
    }

    let id = id.text();
    cx.reply.bulk(&*id);
    if trim.is_some_and(|trim| trim.approximate_limit.is_some()) {
        let len = Numeral::integer(len);
        let head: [&[u8]; _] = [b"XADD", key, b"MAXLEN", b"=", &len, &id];
        cx.engine
            .effects
            .propagate_as_iter(head.into_iter().chain(pairs.iter()));
    } else {
        let head = args.request().iter().take(id_position).chain([&*id]);
        cx.engine
            .effects
            .propagate_as_iter(head.chain(pairs.iter()));
    }
    Ok(())
}

pub fn xtrim(cx: &mut Context, args: &mut Args) -> Outcome {
    const NO_THRESHOLD: Error = Error::new("ERR syntax error, XTRIM needs MAXLEN or MINID");
    let key = args.bytes()?;
    let mut options = TrimOptions::default();
    while options.accept(args)? {}
    args.end()?;
    if options.lacks_threshold() {
        return Err(NO_THRESHOLD);
    }
    let trim = options.finish(cx)?.ok_or(NO_THRESHOLD)?;
    let mut trimmed = 0;
    if let Some(mut stream) = cx.db.edit::<Stream>(key)? {
        trimmed = stream.log.trim(trim);
        stream.changed("xtrim", trimmed);
        if trimmed > 0 && trim.approximate_limit.is_some() {
            let len = Numeral::integer(stream.log.len());
            cx.engine
                .effects
                .propagate_as(&[b"XTRIM", key, b"MAXLEN", b"=", &len]);
        }
    }
    cx.reply.count(trimmed);
    Ok(())
}

pub fn xdel(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut deleted = 0;
    if let Some(mut stream) = cx.db.edit::<Stream>(args.bytes()?)? {
        let ids = args
            .rest()
            .iter()
            .map(ids::exact)
            .collect::<Outcome<Vec<_>>>()?;
        for id in ids {
            if stream.log.delete(id) {
                deleted += 1;
            }
        }
        stream.changed("xdel", deleted);
    }
    cx.reply.count(deleted);
    Ok(())
}

pub fn xsetid(cx: &mut Context, args: &mut Args) -> Outcome {
    let too_small = |what, than| {
        Error::from(format!(
            "ERR The {what} specified in XSETID is smaller than {than}"
        ))
    };
    let key = args.bytes()?;
    let last_id = ids::exact(args.bytes()?)?;
    let mut entries_added = None;
    let mut max_deleted_id = None;
    while let Some(option) = args.option() {
        match &*option {
            b"ENTRIESADDED" => {
                entries_added = Some(
                    u64::try_from(args.integer()?)
                        .map_err(|_| "ERR entries_added must be positive")?,
                );
            }
            b"MAXDELETEDID" => match ids::exact(args.bytes()?)? {
                id if id > last_id => {
                    return Err(too_small("ID", "the provided max_deleted_entry_id"));
                }
                StreamId::MIN => max_deleted_id = None,
                id => max_deleted_id = Some(id),
            },
            _ => return Err(Error::SYNTAX),
        }
    }
    let mut stream = cx.db.edit::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let log = &mut stream.log;
    if last_id < log.max_deleted_id() {
        return Err(too_small("ID", "current max_deleted_entry_id"));
    }
    if log.last().is_some_and(|last| last_id < last.id) {
        return Err(too_small("ID", "the target stream top item"));
    }
    let max_deleted_id = max_deleted_id.unwrap_or(log.max_deleted_id());
    let entries_added = entries_added.unwrap_or(log.entries_added());
    if log
        .set_history(last_id, max_deleted_id, entries_added)
        .is_none()
    {
        return Err(too_small("entries_added", "the target stream length"));
    }
    stream.changed_quietly(Some("xsetid"), 1);
    cx.reply.ok();
    Ok(())
}
