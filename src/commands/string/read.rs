//! Commands that reply with whole strings.

use crate::commands::deadline::{TimeForm, expire_key};
use crate::commands::prelude::*;
use crate::keyspace::Entry;

pub fn get(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.reply.blob_or_null(cx.db.read_text(args.bytes()?)?);
    Ok(())
}

pub fn mget(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.reply.array(args.len());
    cx.db.with_prefetch(args.rest().iter(), |db, key| {
        cx.reply.blob_or_null(db.read_text(key).ok().flatten())
    });
    Ok(())
}

pub fn strlen(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.reply
        .count(cx.db.read_text(args.bytes()?)?.map_or(0, |text| text.len()));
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
    let (mut time, mut persist) = (None, false);
    while let Some(option) = args.option() {
        match TimeForm::of_option(&option) {
            Some(form) if !persist && time.is_none_or(|(earlier, _)| earlier == form) => {
                time = Some((form, args.bytes()?))
            }
            None if &*option == b"PERSIST" && time.is_none() => persist = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    let now = cx.db.now();
    let Some(text) = cx.db.read_text(key)? else {
        cx.reply.null();
        return Ok(());
    };
    let deadline = time
        .map(|(form, time)| form.parse_positive(time, now, "getex"))
        .transpose()?;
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
