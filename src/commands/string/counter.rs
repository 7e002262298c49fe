//! Strings as numbers.

use crate::commands::prelude::*;
use crate::config::EventClass;
use crate::engine::args;
use crate::keyspace::Event;
use crate::text::Blob;
use crate::text::extended::Extended;

pub fn incr(cx: &mut Context, args: &mut Args) -> Outcome {
    add(cx, args.bytes()?, 1)
}

pub fn decr(cx: &mut Context, args: &mut Args) -> Outcome {
    add(cx, args.bytes()?, -1)
}

pub fn incrby(cx: &mut Context, args: &mut Args) -> Outcome {
    add(cx, args.bytes()?, args.integer()?)
}

pub fn decrby(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let decrement = args.integer()?;
    let increment = decrement
        .checked_neg()
        .ok_or("ERR decrement would overflow")?;
    add(cx, key, increment)
}

#[inline]
fn add(cx: &mut Context, key: &[u8], increment: i64) -> Outcome {
    let current = match cx.db.find_text_or_expire(key)? {
        Some(text) => args::integer(&text)?,
        None => 0,
    };
    let Some(sum) = current.checked_add(increment) else {
        return Err(Error::OVERFLOW);
    };
    let event = Event::new(EventClass::STRING, "incrby");
    cx.db.update_text(
        key,
        Blob::Plain(itoa::Buffer::new().format(sum).as_bytes()),
        event,
    );
    cx.reply.integer(sum);
    Ok(())
}

pub fn incrbyfloat(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let parse = |text: &[u8]| Extended::parse(text).ok_or(Error::NOT_A_FLOAT);
    let current = match cx.db.find_text_or_expire(key)? {
        Some(text) => parse(&text)?,
        None => Extended::ZERO,
    };
    let sum = current
        .finite_sum(parse(args.bytes()?)?)
        .ok_or(Error::NOT_FINITE)?
        .to_text();
    cx.db.update_text(
        key,
        Blob::Plain(sum.as_bytes()),
        Event::new(EventClass::STRING, "incrbyfloat"),
    );
    cx.engine
        .effects
        .propagate_as(&[b"SET", key, sum.as_bytes(), b"KEEPTTL"]);
    cx.reply.bulk(sum);
    Ok(())
}
