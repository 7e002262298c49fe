//! Setting and reading the expiry of keys.

use super::deadline::{TimeForm, expire_key};
use super::prelude::*;
use crate::engine::args;
use crate::engine::command::keys::KeySpec;
use crate::keyspace::Entry;
use crate::sys::clock::UnixMillis;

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

/// What the current expiry must be for `EXPIRE` to apply. No expiry counts as the latest.
#[derive(Default)]
struct Conditions {
    if_none: bool,
    if_some: bool,
    if_later: bool,
    if_earlier: bool,
}

impl Conditions {
    fn parse(args: &mut Args) -> Outcome<Self> {
        let mut conditions = Self::default();
        while let Some(option) = args.option() {
            match &*option {
                b"NX" => conditions.if_none = true,
                b"XX" => conditions.if_some = true,
                b"GT" => conditions.if_later = true,
                b"LT" => conditions.if_earlier = true,
                _ => return Err(Error::join(&[b"ERR Unsupported option ", option.raw])),
            }
        }
        if conditions.if_none
            && (conditions.if_some || conditions.if_later || conditions.if_earlier)
        {
            return Err(
                "ERR NX and XX, GT or LT options at the same time are not compatible".into(),
            );
        }
        if conditions.if_later && conditions.if_earlier {
            return Err("ERR GT and LT options at the same time are not compatible".into());
        }
        Ok(conditions)
    }

    fn hold(&self, current: Option<UnixMillis>, new: UnixMillis) -> bool {
        match current {
            None => !self.if_some && !self.if_later,
            Some(current) if self.if_later => new > current,
            Some(current) if self.if_earlier => new < current,
            Some(_) => !self.if_none,
        }
    }
}

fn expire(cx: &mut Context, args: &mut Args, form: TimeForm) -> Outcome {
    let key = args.bytes()?;
    let time = args.bytes()?;
    let conditions = Conditions::parse(args)?;
    let at = form
        .to_deadline(args::integer(time)?, cx.db.now())
        .ok_or_else(|| Error::invalid_expiry(args.command_name()))?;
    let applies = cx
        .db
        .find_or_expire(key)
        .is_some_and(|entry| conditions.hold(entry.expiry(), at));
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
    const NO_KEY: i64 = -2;
    const NO_EXPIRY: i64 = -1;
    let now = cx.db.now();
    let Some(entry) = cx.db.read_entry_no_touch(args.bytes()?) else {
        cx.reply.integer(NO_KEY);
        return Ok(());
    };
    let Some(at) = entry.expiry() else {
        cx.reply.integer(NO_EXPIRY);
        return Ok(());
    };
    let left = at.saturating_sub(now).max(0);
    let time = match form {
        TimeForm::Seconds => nearest_second(left),
        TimeForm::Millis => left,
        TimeForm::UnixSeconds => nearest_second(at),
        TimeForm::UnixMillis => at,
    };
    cx.reply.integer(time);
    Ok(())
}

fn nearest_second(millis: i64) -> i64 {
    let seconds = millis / 1000;
    if millis % 1000 >= 500 {
        seconds + 1
    } else {
        seconds
    }
}
