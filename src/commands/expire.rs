//! Setting and reading the expiry of keys.

use super::deadline::{TimeForm, expire_key};
use super::prelude::*;
use crate::engine::args;
use crate::engine::command::keys::KeySpec;
use crate::keyspace::Entry;

const CHANGE: &[KeySpec] = &[key(1, &[RW, UPDATE])];
const READ: &[KeySpec] = &[key(1, &[RO, ACCESS])];

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "generic", categories: category::KEYSPACE, commands: &[
    Command::new("expire", -3, |cx, args| expire(cx, args, TimeForm::Seconds)).flags(&[WRITE, FAST]).keys(CHANGE)
        .doc("1.0.0", "key seconds:int [NX | XX | GT | LT]", "Makes a key expire after some seconds."),
    Command::new("pexpire", -3, |cx, args| expire(cx, args, TimeForm::Millis)).flags(&[WRITE, FAST]).keys(CHANGE)
        .doc("2.6.0", "key milliseconds:int [NX | XX | GT | LT]", "Makes a key expire after some milliseconds."),
    Command::new("expireat", -3, |cx, args| expire(cx, args, TimeForm::UnixSeconds)).flags(&[WRITE, FAST]).keys(CHANGE)
        .doc("1.2.0", "key unix-seconds:time [NX | XX | GT | LT]", "Makes a key expire at a given second."),
    Command::new("pexpireat", -3, |cx, args| expire(cx, args, TimeForm::UnixMillis)).flags(&[WRITE, FAST]).keys(CHANGE)
        .doc("2.6.0", "key unix-milliseconds:time [NX | XX | GT | LT]", "Makes a key expire at a given millisecond."),
    Command::new("persist", 2, persist).flags(&[WRITE, FAST]).keys(CHANGE)
        .doc("2.2.0", "key", "Makes a key last for ever."),
    Command::new("ttl", 2, |cx, args| ttl(cx, args, TimeForm::Seconds)).flags(&[READONLY, FAST]).keys(READ)
        .doc("1.0.0", "key", "Gives the seconds that a key has left.").tips(tips::VARYING),
    Command::new("pttl", 2, |cx, args| ttl(cx, args, TimeForm::Millis)).flags(&[READONLY, FAST]).keys(READ)
        .doc("2.6.0", "key", "Gives the milliseconds that a key has left.").tips(tips::VARYING),
    Command::new("expiretime", 2, |cx, args| ttl(cx, args, TimeForm::UnixSeconds)).flags(&[READONLY, FAST]).keys(READ)
        .doc("7.0.0", "key", "Gives the second at which a key expires."),
    Command::new("pexpiretime", 2, |cx, args| ttl(cx, args, TimeForm::UnixMillis)).flags(&[READONLY, FAST]).keys(READ)
        .doc("7.0.0", "key", "Gives the millisecond at which a key expires."),
]};

fn expire(cx: &mut Context, args: &mut Args, form: TimeForm) -> Outcome {
    let (key, time) = (args.bytes()?, args.bytes()?);
    let (mut if_none, mut if_some, mut if_later, mut if_earlier) = (false, false, false, false);
    while let Some(option) = args.option() {
        match &*option {
            b"NX" => if_none = true,
            b"XX" => if_some = true,
            b"GT" => if_later = true,
            b"LT" => if_earlier = true,
            _ => return Err(Error::join(&[b"ERR Unsupported option ", option.raw])),
        }
    }
    if if_none && (if_some || if_later || if_earlier) {
        return Err("ERR NX and XX, GT or LT options at the same time are not compatible".into());
    }
    if if_later && if_earlier {
        return Err("ERR GT and LT options at the same time are not compatible".into());
    }
    let at = form
        .to_deadline(args::integer(time)?, cx.db.now())
        .ok_or_else(|| Error::invalid_expiry(args.command_name()))?;
    let applies = cx
        .db
        .find_or_expire(key)
        .is_some_and(|entry| match entry.expiry() {
            None => !if_some && !if_later,
            Some(current) => {
                !if_none && (!if_later || at > current) && (!if_earlier || at < current)
            }
        });
    if applies {
        expire_key(cx, key, at);
    }
    cx.reply.flag(applies);
    Ok(())
}

fn persist(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let expires = cx.db.find_or_expire(key).and_then(Entry::expiry).is_some();
    if expires {
        cx.db.set_expiry(key, None);
    }
    cx.reply.flag(expires);
    Ok(())
}

fn ttl(cx: &mut Context, args: &mut Args, form: TimeForm) -> Outcome {
    let now = cx.db.now();
    let rounded = |millis: i64| millis / 1000 + i64::from(millis % 1000 >= 500);
    let left = |at: i64| at.saturating_sub(now).max(0);
    cx.reply.integer(
        match (
            cx.db.read_entry_no_touch(args.bytes()?).map(Entry::expiry),
            form,
        ) {
            (None, _) => -2,
            (Some(None), _) => -1,
            (Some(Some(at)), TimeForm::Seconds) => rounded(left(at)),
            (Some(Some(at)), TimeForm::Millis) => left(at),
            (Some(Some(at)), TimeForm::UnixSeconds) => rounded(at),
            (Some(Some(at)), TimeForm::UnixMillis) => at,
        },
    );
    Ok(())
}
