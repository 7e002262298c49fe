//! Commands that reply with whole strings.

use crate::commands::deadline::{TimeOption, expire_key};
use crate::commands::prelude::*;
use crate::keyspace::Entry;

pub fn get(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.reply.blob_or_null(cx.db.read_text(args.bytes()?)?);
    Ok(())
}

pub fn mget(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.reply.array(args.len());
    cx.db.with_prefetch(args.rest().iter(), |db, key| {
        // A key of another type counts as missing.
        cx.reply.blob_or_null(db.read_text(key).ok().flatten());
    });
    Ok(())
}

pub fn strlen(cx: &mut Context, args: &mut Args) -> Outcome {
    let text = cx.db.read_text(args.bytes()?)?;
    cx.reply.count(text.map_or(0, |text| text.len()));
    Ok(())
}

pub fn getdel(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    cx.reply.blob_or_null(cx.db.read_text(key)?);
    check_delivery(cx.reply)?;
    if cx.db.delete(key, false) {
        cx.engine.effects.propagate_as(&[b"DEL", key]);
    }
    Ok(())
}

pub fn getex(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let mut time = None;
    let mut persist = false;
    while let Some(option) = args.option() {
        match &*option {
            b"PERSIST" if time.is_none() => persist = true,
            _ if persist => return Err(Error::SYNTAX),
            _ => time = Some(TimeOption::parse(&option, args, time)?),
        }
    }
    let now = cx.db.now();
    let Some(text) = cx.db.read_text(key)? else {
        cx.reply.null();
        return Ok(());
    };
    let deadline = match time {
        Some(time) => Some(time.to_deadline(now, "getex")?),
        None => None,
    };
    cx.reply.blob(text);
    check_delivery(cx.reply)?;
    if let Some(at) = deadline {
        expire_key(cx, key, at);
    } else if persist && cx.db.find_or_expire(key).and_then(Entry::expiry).is_some() {
        cx.db.set_expiry(key, None);
        cx.engine.effects.propagate_as(&[b"PERSIST", key]);
    }
    Ok(())
}
