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
    let count = args.integer_or(1.., bad_count)? as usize;
    if count.checked_mul(width) != Some(args.len()) {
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
        let number = args.integer()?;
        if number < 0 {
            return Err("ERR invalid expire time, must be >= 0".into());
        }
        match form.to_deadline(number, db.now()) {
            Some(at) if at <= LATEST_ACCEPTED => Ok(Self {
                at,
                is_past: db.is_past(at),
            }),
            _ => Err(Error::invalid_expiry(args.command_name())),
        }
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
        names: &[&[u8]],
    ) {
        if self.is_past {
            announce_removal(hash, effects, key, names);
        } else if !names.is_empty() {
            hash.changed("hexpire", names.len());
            propagate_deadline(effects, key, self.at, names);
        }
    }
}

pub fn announce_removal(hash: &mut Edit<Hash>, effects: &mut Effects, key: &[u8], names: &[&[u8]]) {
    if !names.is_empty() {
        hash.changed("hdel", names.len());
        effects.propagate_as_iter([b"HDEL", key].iter().chain(names));
    }
}

pub fn propagate_deadline(effects: &mut Effects, key: &[u8], at: UnixMillis, names: &[&[u8]]) {
    let at = Numeral::integer(at);
    let count = Numeral::integer(names.len());
    effects.propagate_as_iter(
        [b"HPEXPIREAT", key, &at, b"FIELDS", &count]
            .iter()
            .chain(names),
    );
}

/// What a field's current deadline must be for it to get a new one.
#[derive(Clone, Copy)]
enum Condition {
    Always,
    IfNone,
    IfSome,
    IfLater,
    IfEarlier,
}

impl Condition {
    fn parse(args: &mut Args) -> Self {
        let condition = match args.peek_option().as_deref() {
            Some(b"NX") => Self::IfNone,
            Some(b"XX") => Self::IfSome,
            Some(b"GT") => Self::IfLater,
            Some(b"LT") => Self::IfEarlier,
            _ => return Self::Always,
        };
        args.skip();
        condition
    }

    /// No deadline counts as the latest.
    fn holds(self, current: Option<UnixMillis>, new: UnixMillis) -> bool {
        match self {
            Self::Always => true,
            Self::IfNone => current.is_none(),
            Self::IfSome => current.is_some(),
            Self::IfLater => current.is_some_and(|current| new > current),
            Self::IfEarlier => current.is_none_or(|current| new < current),
        }
    }
}

pub fn expire(cx: &mut Context, args: &mut Args, form: TimeForm) -> Outcome {
    let key = parse_key(&mut cx.db, args)?;
    let deadline = Deadline::parse(&cx.db, args, form)?;
    let condition = Condition::parse(args);
    let names = parse_fields(
        args,
        1,
        "ERR Parameter `numFields` should be greater than 0",
    )?;
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let mut applied = Vec::new();
    cx.reply.array(names.len());
    for name in names.iter() {
        let answer = match hash.deadline(name) {
            None => NO_FIELD,
            Some(current) if !condition.holds(current, deadline.at) => CONDITION_FAILED,
            Some(_) => {
                deadline.apply(&mut hash, name);
                applied.push(name);
                if deadline.is_past { REMOVED } else { CHANGED }
            }
        };
        cx.reply.integer(answer);
    }
    deadline.announce(&mut hash, &mut cx.engine.effects, key, &applied);
    Ok(())
}

pub fn report(cx: &mut Context, args: &mut Args, form: TimeForm) -> Outcome {
    let now = cx.db.now();
    let hash = cx.db.read_hash(args.bytes()?)?.unwrap_or_default();
    let names = parse_fields(args, 1, BAD_COUNT)?;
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
    let mut hash = cx.db.edit_or_new::<Hash>(args.bytes()?)?;
    let mut persisted = 0;
    let names = parse_fields(args, 1, BAD_COUNT)?;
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
