//! The deadlines of fields.

use super::options::{Condition, ExpireOptions};
use crate::commands::deadline::TimeForm;
use crate::commands::prelude::*;
use crate::keyspace::{Db, Edit};
use crate::resp::Request;
use crate::sys::clock::UnixMillis;
use crate::types::Kind;
use crate::types::hash::{Hash, MAX_DEADLINE};

/// Commands accept less than files can hold, as in Redis.
const LATEST_ACCEPTED: UnixMillis = MAX_DEADLINE >> 2;

// What the reply says of each field.
const NO_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;
const CONDITION_FAILED: i64 = 0;
const CHANGED: i64 = 1;
const REMOVED: i64 = 2;

/// Parses `FIELDS numfields field...`, with which a request ends.
pub fn parse_fields<'a>(args: &mut Args<'a>) -> Outcome<Request<'a>> {
    if !args.accept("FIELDS") {
        return Err("ERR Mandatory argument FIELDS is missing or not at the right position".into());
    }
    let count = args.integer_or(1.., "ERR Number of fields must be a positive integer")?;
    if count as usize != args.len() {
        return Err("ERR The `numfields` parameter must match the number of arguments".into());
    }
    Ok(args.rest())
}

/// The key, whose type is checked before any other argument.
pub fn parse_key<'a>(db: &mut Db, args: &mut Args<'a>) -> Outcome<&'a [u8]> {
    let key = args.bytes()?;
    if db
        .find_or_expire(key)
        .is_some_and(|entry| entry.kind() != Kind::Hash)
    {
        Err(Error::WRONG_TYPE)
    } else {
        Ok(key)
    }
}

#[derive(Clone, Copy)]
pub struct Deadline {
    pub at: UnixMillis,
    /// The fields are to be removed at once.
    pub is_past: bool,
}

impl Deadline {
    pub fn parse(cx: &Context, args: &mut Args, form: TimeForm) -> Outcome<Self> {
        let number = args.integer()?;
        if number < 0 {
            return Err("ERR invalid expire time, must be >= 0".into());
        }
        let at = match form.to_deadline(number, cx.db.now()) {
            Some(at) if at <= LATEST_ACCEPTED => at,
            // Valkey takes any time. Beyond the year 10,000, the difference is of no account.
            Some(at) if cx.session.is_from_primary_or_aof() => at.min(MAX_DEADLINE),
            _ => return Err(Error::invalid_expiry(args.command_name())),
        };
        Ok(Self {
            at,
            is_past: cx.db.is_past(at),
        })
    }

    /// Applies it to a field that exists.
    pub fn apply(self, hash: &mut Hash, name: &[u8]) {
        if self.is_past {
            hash.remove(name);
        } else {
            hash.set_deadline(name, Some(self.at));
        }
    }

    /// Reports and propagates that it was applied to these fields.
    pub fn announce(
        self,
        hash: &mut Edit<Hash>,
        effects: &mut Effects,
        key: &[u8],
        condition: Option<Condition>,
        names: &[&[u8]],
    ) {
        if self.is_past {
            hash.changed("hdel", names.len());
            // Like fields that expire later, they are propagated one by one.
            for name in names {
                effects.propagate_as(&[b"HDEL", key, name]);
            }
        } else if !names.is_empty() {
            hash.changed("hexpire", names.len());
            propagate_deadline(effects, key, self.at, condition, names);
        }
    }
}

pub fn announce_removal(hash: &mut Edit<Hash>, effects: &mut Effects, key: &[u8], names: &[&[u8]]) {
    if !names.is_empty() {
        hash.changed("hdel", names.len());
        effects.propagate_as_iter([b"HDEL", key].iter().chain(names));
    }
}

pub fn propagate_deadline(
    effects: &mut Effects,
    key: &[u8],
    at: UnixMillis,
    condition: Option<Condition>,
    names: &[&[u8]],
) {
    let at = Numeral::integer(at);
    let count = Numeral::integer(names.len());
    let head = [b"HPEXPIREAT", key, &at]
        .into_iter()
        .chain(condition.map(Condition::word));
    let fields = [b"FIELDS", &*count]
        .into_iter()
        .chain(names.iter().copied());
    effects.propagate_as_iter(head.chain(fields));
}

pub fn expire(cx: &mut Context, args: &mut Args, form: TimeForm) -> Outcome {
    let key = parse_key(&mut cx.db, args)?;
    let deadline = Deadline::parse(cx, args, form)?;
    let ExpireOptions { condition, names } = ExpireOptions::parse(args)?;
    let is_allowed =
        |current| condition.is_none_or(|condition| condition.holds(current, deadline.at));
    cx.db.expire_members(key, names.iter());
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let mut applied = Vec::new();
    cx.reply.array(names.len());
    for name in names.iter() {
        let answer = match hash.deadline(name) {
            None => NO_FIELD,
            Some(current) if !is_allowed(current) => CONDITION_FAILED,
            Some(_) => {
                deadline.apply(&mut hash, name);
                applied.push(name);
                if deadline.is_past { REMOVED } else { CHANGED }
            }
        };
        cx.reply.integer(answer);
    }
    deadline.announce(&mut hash, &mut cx.engine.effects, key, condition, &applied);
    Ok(())
}

pub fn report(cx: &mut Context, args: &mut Args, form: TimeForm) -> Outcome {
    let now = cx.db.now();
    let hash = cx.db.read_hash(args.bytes()?)?.unwrap_or_default();
    let names = parse_fields(args)?;
    cx.reply.array(names.len());
    for name in names.iter() {
        let answer = match hash.deadline(name) {
            None => NO_FIELD,
            Some(None) => NO_DEADLINE,
            Some(Some(at)) => time_in_form(at, form, now),
        };
        cx.reply.integer(answer);
    }
    Ok(())
}

/// Unlike a key's, a field's seconds are rounded up.
fn time_in_form(at: UnixMillis, form: TimeForm, now: UnixMillis) -> i64 {
    let millis = match form {
        TimeForm::Seconds | TimeForm::Millis => at.saturating_sub(now).max(0),
        TimeForm::UnixSeconds | TimeForm::UnixMillis => at.max(0),
    };
    match form {
        TimeForm::Seconds | TimeForm::UnixSeconds => (millis as u64).div_ceil(1000) as i64,
        TimeForm::Millis | TimeForm::UnixMillis => millis,
    }
}

pub fn hpersist(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = parse_key(&mut cx.db, args)?;
    let names = parse_fields(args)?;
    cx.db.expire_members(key, names.iter());
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let mut persisted = 0;
    cx.reply.array(names.len());
    for name in names.iter() {
        let answer = match hash.deadline(name) {
            None => NO_FIELD,
            Some(None) => NO_DEADLINE,
            Some(Some(_)) => {
                hash.set_deadline(name, None);
                persisted += 1;
                CHANGED
            }
        };
        cx.reply.integer(answer);
    }
    hash.changed("hpersist", persisted);
    Ok(())
}
