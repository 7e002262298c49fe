//! Commands that replace whole strings.

use super::compare::{Comparison, has_comparison};
use crate::commands::deadline::{TimeForm, TimeOption};
use crate::commands::prelude::*;
use crate::keyspace::{Db, Event};
use crate::resp::Request;
use crate::sys::clock::UnixMillis;
use crate::text::Blob;
use crate::types::Expiry;

#[derive(Default)]
struct Condition<'a> {
    must_exist: Option<bool>,
    comparison: Option<(Comparison, &'a [u8])>,
}

impl Condition<'_> {
    #[inline]
    fn holds(&self, db: &mut Db, key: &[u8]) -> Outcome<bool> {
        if let Some(must_exist) = self.must_exist
            && db.find_or_expire(key).is_some() != must_exist
        {
            return Ok(false);
        }
        match self.comparison {
            Some((comparison, operand)) => {
                comparison.holds(db.find_text_or_expire(key)?.as_deref(), operand)
            }
            None => Ok(true),
        }
    }

    /// As in Redis, a comparison may be repeated, and may precede `NX` or `XX` but not follow it.
    fn admits(&self, comparison: Comparison) -> bool {
        self.must_exist.is_none()
            && self
                .comparison
                .is_none_or(|(earlier, _)| earlier == comparison)
    }
}

struct Options<'a> {
    condition: Condition<'a>,
    get: bool,
    expiry: Expiry,
}

impl<'a> Options<'a> {
    /// `GET` and comparisons apply only to a single key.
    #[inline]
    fn parse(args: &mut Args<'a>, now: UnixMillis, is_single: bool) -> Outcome<Self> {
        let mut condition = Condition::default();
        let mut get = false;
        let mut keep = false;
        let mut time = None;
        while let Some(option) = args.option() {
            if is_single
                && let Some(comparison) = Comparison::of_option(&option)
                && condition.admits(comparison)
            {
                condition.comparison = Some((comparison, args.bytes()?));
                continue;
            }
            match &*option {
                b"NX" if condition.must_exist != Some(true) => condition.must_exist = Some(false),
                b"XX" if condition.must_exist != Some(false) => condition.must_exist = Some(true),
                b"GET" if is_single => get = true,
                b"KEEPTTL" if time.is_none() => keep = true,
                _ if keep => return Err(Error::SYNTAX),
                _ => time = Some(TimeOption::parse(&option, args, time)?),
            }
        }
        let expiry = match time {
            Some(time) => Expiry::At(time.to_deadline(now, args.command_name())?),
            None if keep => Expiry::Keep,
            None => Expiry::Never,
        };
        Ok(Self {
            condition,
            get,
            expiry,
        })
    }
}

/// Whether a `SET` with options has the same outcome at any time and on any version.
fn is_plain_already(request: Request) -> bool {
    request.len() == 5
        && request
            .get(3)
            .is_some_and(|option| option.eq_ignore_ascii_case(b"PXAT"))
}

/// Stores a string. Unless the request `is_plain`, a plain `SET` is propagated in its place.
#[inline]
fn store(cx: &mut Context, key: &[u8], value: Blob, expiry: Expiry, is_plain: bool) {
    if !is_plain && cx.engine.effects.is_propagating() {
        propagate_plain_set(&mut cx.engine.effects, key, &value, expiry);
    }
    cx.db.set_text(key, value, expiry, Event::SET);
    if let Expiry::At(_) = expiry {
        cx.db.notify(key, Event::EXPIRE);
    }
}

#[inline]
fn propagate_plain_set(effects: &mut Effects, key: &[u8], value: &[u8], expiry: Expiry) {
    match expiry {
        Expiry::Never => effects.propagate_as(&[b"SET", key, value]),
        Expiry::Keep => effects.propagate_as(&[b"SET", key, value, b"KEEPTTL"]),
        Expiry::At(at) => {
            effects.propagate_as(&[b"SET", key, value, b"PXAT", &Numeral::integer(at)]);
        }
    }
}

pub fn set(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let value = args.blob()?;
    if args.is_empty() {
        cx.db.set_text(key, value, Expiry::Never, Event::SET);
        cx.reply.ok();
        return Ok(());
    }
    let options = Options::parse(args, cx.db.now(), true)?;
    let holds = options.condition.holds(&mut cx.db, key)?;
    if options.get {
        cx.reply.blob_or_null(cx.db.read_text(key)?);
        check_delivery(cx.reply)?;
    }
    if holds {
        let is_plain = is_plain_already(args.request());
        store(cx, key, value, options.expiry, is_plain);
    }
    if !options.get {
        if holds {
            cx.reply.ok();
        } else {
            cx.reply.null();
        }
    }
    Ok(())
}

/// `SET` needs read permission only if it gives the client the old value.
pub fn set_keys(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    let mut options = request.iter().skip(3);
    if options.any(|option| option.eq_ignore_ascii_case(b"GET")) {
        visit(1, RW | ACCESS | UPDATE);
    } else if has_comparison(request, 3) {
        visit(1, RW | UPDATE);
    } else {
        visit(1, OW | UPDATE);
    }
}

pub fn setnx(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let value = args.blob()?;
    let is_missing = cx.db.find_or_expire(key).is_none();
    if is_missing {
        cx.db.set_text(key, value, Expiry::Never, Event::SET);
    }
    cx.reply.flag(is_missing);
    Ok(())
}

pub fn setex(cx: &mut Context, args: &mut Args) -> Outcome {
    set_for(cx, args, TimeForm::Seconds)
}

pub fn psetex(cx: &mut Context, args: &mut Args) -> Outcome {
    set_for(cx, args, TimeForm::Millis)
}

fn set_for(cx: &mut Context, args: &mut Args, form: TimeForm) -> Outcome {
    let key = args.bytes()?;
    let at = form.parse_positive(args.bytes()?, cx.db.now(), args.command_name())?;
    store(cx, key, args.blob()?, Expiry::At(at), false);
    cx.reply.ok();
    Ok(())
}

pub fn getset(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let value = args.blob()?;
    cx.reply.blob_or_null(cx.db.read_text(key)?);
    check_delivery(cx.reply)?;
    store(cx, key, value, Expiry::Never, false);
    Ok(())
}

pub fn mset(cx: &mut Context, args: &mut Args) -> Outcome {
    store_pairs(&mut cx.db, rest_as_pairs(args)?);
    cx.reply.ok();
    Ok(())
}

pub fn msetnx(cx: &mut Context, args: &mut Args) -> Outcome {
    let pairs = rest_as_pairs(args)?;
    let all_missing = pairs
        .iter()
        .step_by(2)
        .all(|key| cx.db.find_or_expire(key).is_none());
    if all_missing {
        store_pairs(&mut cx.db, pairs);
    }
    cx.reply.flag(all_missing);
    Ok(())
}

fn rest_as_pairs<'a>(args: &mut Args<'a>) -> Outcome<Request<'a>> {
    if args.len().is_multiple_of(2) {
        Ok(args.rest())
    } else {
        Err(Error::wrong_arity(args.command_name()))
    }
}

fn store_pairs(db: &mut Db, pairs: Request) {
    let mut values = (1..).step_by(2).map_while(|index| pairs.blob(index));
    db.with_prefetch(pairs.iter().step_by(2), |db, key| {
        if let Some(value) = values.next() {
            db.set_text(key, value, Expiry::Never, Event::SET);
        }
    });
}

pub fn msetex(cx: &mut Context, args: &mut Args) -> Outcome {
    let count = args.integer_or(1..=i32::MAX.into(), "ERR invalid numkeys value")?;
    let pairs = args
        .take(2 * count as usize)
        .map_err(|_| "ERR wrong number of key-value pairs")?;
    let options = Options::parse(args, cx.db.now(), false)?;
    let holds = pairs
        .iter()
        .step_by(2)
        .all(|key| matches!(options.condition.holds(&mut cx.db, key), Ok(true)));
    if holds {
        let mut pairs = Args::new(args.command(), pairs, 0);
        while let Some(key) = pairs.optional() {
            let value = pairs.blob()?;
            propagate_plain_set(&mut cx.engine.effects, key, &value, options.expiry);
            // Unlike `SET`, it announces the expiry first.
            cx.db.set_text(key, value, options.expiry, Event::SILENT);
            if let Expiry::At(_) = options.expiry {
                cx.db.notify(key, Event::EXPIRE);
            }
            cx.db.notify(key, Event::SET);
        }
    }
    cx.reply.flag(holds);
    Ok(())
}
