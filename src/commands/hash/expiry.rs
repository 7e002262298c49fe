//! The deadlines of fields.

use crate::commands::deadline::TimeForm;
use crate::commands::prelude::*;
use crate::keyspace::{Db, Edit};
use crate::resp::Request;
use crate::sys::clock::UnixMillis;
use crate::types::Kind;
use crate::types::hash::{Hash, MAX_DEADLINE};

/// Commands accept less than files can hold, as in Redis.
const LATEST_ACCEPTED: UnixMillis = MAX_DEADLINE >> 2;
pub const BAD_COUNT: &str = "ERR Number of fields must be a positive integer";

// What the reply says of each field.
const NO_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;
const CONDITION_FAILED: i64 = 0;
const CHANGED: i64 = 1;
const REMOVED: i64 = 2;

/// Parses `FIELDS numfields ...`, in which each field takes `width` arguments.
pub fn parse_fields<'a>(
    args: &mut Args<'a>,
    width: usize,
    bad_count: &'static str,
) -> Outcome<Request<'a>> {
    if !args.accept("FIELDS") {
        return Err("ERR Mandatory argument FIELDS is missing or not at the right position".into());
    }
    if (args.integer_or(1.., bad_count)? as usize).checked_mul(width) != Some(args.len()) {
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
    pub fn parse(db: &Db, args: &mut Args, form: TimeForm) -> Outcome<Self> {
        let number = Some(args.integer()?)
            .filter(|&n| n >= 0)
            .ok_or("ERR invalid expire time, must be >= 0")?;
        let at = form
            .to_deadline(number, db.now())
            .filter(|&at| at <= LATEST_ACCEPTED);
        at.map(|at| Self {
            at,
            is_past: db.is_past(at),
        })
        .ok_or_else(|| Error::invalid_expiry(args.command_name()))
    }

    /// Applies it to a field that exists.
    pub fn apply(self, hash: &mut Hash, name: &[u8]) {
        if self.is_past {
            hash.remove(name);
        } else {
            hash.set_deadline(name, Some(self.at));
        }
    }

    /// Reports and feeds that it was applied to these fields.
    pub fn announce(
        self,
        hash: &mut Edit<Hash>,
        effects: &mut Effects,
        key: &[u8],
        names: &[&[u8]],
    ) {
        if self.is_past {
            announce_removal(hash, effects, key, names);
        } else if !names.is_empty() {
            hash.changed("hexpire", names.len());
            feed_deadline(effects, key, self.at, names);
        }
    }
}

pub fn announce_removal(hash: &mut Edit<Hash>, effects: &mut Effects, key: &[u8], names: &[&[u8]]) {
    if !names.is_empty() {
        hash.changed("hdel", names.len());
        effects.propagate_as_iter([b"HDEL", key].iter().chain(names));
    }
}

pub fn feed_deadline(effects: &mut Effects, key: &[u8], at: UnixMillis, names: &[&[u8]]) {
    let (at, count) = (Numeral::integer(at), Numeral::integer(names.len()));
    effects.propagate_as_iter(
        [b"HPEXPIREAT", key, &at, b"FIELDS", &count]
            .iter()
            .chain(names),
    );
}

/// Whether a field with the current deadline may get the new one. No deadline counts as the latest.
type Condition = fn(Option<UnixMillis>, UnixMillis) -> bool;

const CONDITIONS: [(&str, Condition); 4] = [
    ("NX", |current, _| current.is_none()),
    ("XX", |current, _| current.is_some()),
    ("GT", |current, new| {
        current.is_some_and(|current| new > current)
    }),
    ("LT", |current, new| {
        current.is_none_or(|current| new < current)
    }),
];

pub fn expire(cx: &mut Context, args: &mut Args, form: TimeForm) -> Outcome {
    let (key, deadline) = (
        parse_key(&mut cx.db, args)?,
        Deadline::parse(&cx.db, args, form)?,
    );
    let condition = CONDITIONS.iter().find(|(word, _)| args.accept(word));
    let names = parse_fields(
        args,
        1,
        "ERR Parameter `numFields` should be greater than 0",
    )?;
    let (mut hash, mut applied) = (cx.db.edit_or_new::<Hash>(key)?, Vec::new());
    cx.reply.array(names.len());
    for name in names.iter() {
        cx.reply.integer(match hash.deadline(name) {
            None => NO_FIELD,
            Some(current) if condition.is_some_and(|(_, holds)| !holds(current, deadline.at)) => {
                CONDITION_FAILED
            }
            Some(_) => {
                deadline.apply(&mut hash, name);
                applied.push(name);
                if deadline.is_past { REMOVED } else { CHANGED }
            }
        });
    }
    deadline.announce(&mut hash, &mut cx.engine.effects, key, &applied);
    Ok(())
}

pub fn report(cx: &mut Context, args: &mut Args, form: TimeForm) -> Outcome {
    let (origin, unit) = match form {
        TimeForm::Seconds => (cx.db.now(), 1000),
        TimeForm::Millis => (cx.db.now(), 1),
        TimeForm::UnixSeconds => (0, 1000),
        TimeForm::UnixMillis => (0, 1),
    };
    let hash = cx.db.read_hash(args.bytes()?)?.unwrap_or_default();
    let names = parse_fields(args, 1, BAD_COUNT)?;
    cx.reply.array(names.len());
    for name in names.iter() {
        cx.reply.integer(match hash.deadline(name) {
            None => NO_FIELD,
            Some(None) => NO_DEADLINE,
            Some(Some(at)) => (at.saturating_sub(origin).max(0) as u64).div_ceil(unit) as i64,
        });
    }
    Ok(())
}

pub fn hpersist(cx: &mut Context, args: &mut Args) -> Outcome {
    let (mut hash, mut persisted) = (cx.db.edit_or_new::<Hash>(args.bytes()?)?, 0);
    let names = parse_fields(args, 1, BAD_COUNT)?;
    cx.reply.array(names.len());
    for name in names.iter() {
        cx.reply.integer(match hash.deadline(name) {
            None => NO_FIELD,
            Some(None) => NO_DEADLINE,
            Some(Some(_)) => {
                hash.set_deadline(name, None);
                persisted += 1;
                CHANGED
            }
        });
    }
    hash.changed("hpersist", persisted);
    Ok(())
}
