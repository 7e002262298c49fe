//! Commands that read or store fields, and remove them or change their expiry in the same step.
//!
//! They are propagated as the older commands that they combine, so that Redis 7.4 can follow.

use super::expiry::{
    BAD_COUNT, Deadline, announce_removal, parse_fields, parse_key, propagate_deadline,
};
use super::write::store_pairs;
use crate::commands::deadline::TimeForm;
use crate::commands::prelude::*;
use crate::engine::args::Keyword;
use crate::resp::{ReplyBuffer, Request};
use crate::sys::random::HashSet;
use crate::types::Expiry;
use crate::types::hash::Hash;

/// The next option before `FIELDS`.
fn option<'a>(args: &mut Args<'a>) -> Option<Keyword<'a>> {
    if args.peek()?.eq_ignore_ascii_case(b"FIELDS") {
        return None;
    }
    args.option()
}

/// Replies before anything changes. A field that is about to be removed is given only once.
fn write_values(
    reply: &mut ReplyBuffer,
    hash: &Hash,
    names: Request,
    will_remove: bool,
) -> Outcome {
    let may_repeat_removed = will_remove && names.len() > 1;
    let mut seen = HashSet::default();
    reply.array(names.len());
    for name in names.iter() {
        if may_repeat_removed && !seen.insert(name) {
            reply.null();
        } else {
            reply.bulk_or_null(hash.get(name));
        }
    }
    check_delivery(reply)
}

pub fn hgetdel(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let mut removed = Vec::new();
    let names = parse_fields(args, 1, BAD_COUNT)?;
    write_values(cx.reply, &hash, names, true)?;
    for name in names.iter() {
        if hash.remove(name) {
            removed.push(name);
        }
    }
    announce_removal(&mut hash, &mut cx.engine.effects, key, &removed);
    Ok(())
}

/// What `HGETEX` does to the expiry of its fields.
#[derive(Clone, Copy)]
enum ExpiryChange {
    Keep,
    Persist,
    Set(Deadline),
}

impl ExpiryChange {
    fn parse(cx: &Context, args: &mut Args) -> Outcome<Self> {
        let Some(word) = option(args) else {
            return Ok(Self::Keep);
        };
        let change = match TimeForm::of_option(&word) {
            Some(form) => Self::Set(Deadline::parse(&cx.db, args, form)?),
            None if &*word == b"PERSIST" => Self::Persist,
            None => return Err(Error::SYNTAX),
        };
        if option(args).is_some() {
            return Err(Error::SYNTAX);
        }
        Ok(change)
    }
}

pub fn hgetex(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = parse_key(&mut cx.db, args)?;
    let change = ExpiryChange::parse(cx, args)?;
    let names = parse_fields(args, 1, BAD_COUNT)?;
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let will_remove = matches!(change, ExpiryChange::Set(deadline) if deadline.is_past);
    write_values(cx.reply, &hash, names, will_remove)?;

    let effects = &mut cx.engine.effects;
    let mut changed = Vec::new();
    match change {
        ExpiryChange::Keep => {}
        ExpiryChange::Set(deadline) => {
            for name in names.iter() {
                if hash.deadline(name).is_some() {
                    deadline.apply(&mut hash, name);
                    changed.push(name);
                }
            }
            deadline.announce(&mut hash, effects, key, &changed);
        }
        ExpiryChange::Persist => {
            for name in names.iter() {
                if hash.deadline(name).flatten().is_some() {
                    hash.set_deadline(name, None);
                    changed.push(name);
                }
            }
            if !changed.is_empty() {
                hash.changed("hpersist", changed.len());
                let count = Numeral::integer(changed.len());
                effects.propagate_as_iter(
                    [b"HPERSIST", key, b"FIELDS", &count].iter().chain(&changed),
                );
            }
        }
    }
    Ok(())
}

/// The options of `HSETEX`.
#[derive(Default)]
struct SetOptions {
    /// Whether all of the fields must exist, or none of them.
    must_exist: Option<bool>,
    deadline: Option<Deadline>,
    keeps_expiry: bool,
}

impl SetOptions {
    fn parse(cx: &Context, args: &mut Args) -> Outcome<Self> {
        let mut options = Self::default();
        while let Some(word) = option(args) {
            let has_expiry = options.deadline.is_some() || options.keeps_expiry;
            match &*word {
                b"FNX" if options.must_exist.is_none() => options.must_exist = Some(false),
                b"FXX" if options.must_exist.is_none() => options.must_exist = Some(true),
                _ if has_expiry => return Err(Error::SYNTAX),
                b"KEEPTTL" => options.keeps_expiry = true,
                _ => {
                    let form = TimeForm::of_option(&word).ok_or(Error::SYNTAX)?;
                    options.deadline = Some(Deadline::parse(&cx.db, args, form)?);
                }
            }
        }
        Ok(options)
    }

    fn allow(&self, hash: &Hash, names: &[&[u8]]) -> bool {
        let Some(must_exist) = self.must_exist else {
            return true;
        };
        names
            .iter()
            .all(|name| hash.get(name).is_some() == must_exist)
    }

    fn expiry(&self) -> Expiry {
        match self.deadline {
            Some(Deadline { at, is_past: false }) => Expiry::At(at),
            None if self.keeps_expiry => Expiry::Keep,
            _ => Expiry::Never,
        }
    }
}

pub fn hsetex(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let options = SetOptions::parse(cx, args)?;
    let pairs = parse_fields(args, 2, BAD_COUNT)?;
    let names: Vec<_> = pairs.iter().step_by(2).collect();
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let may_store = options.allow(&hash, &names);
    cx.reply.flag(may_store);
    if !may_store {
        return Ok(());
    }

    store_pairs(&mut hash, pairs, options.expiry(), &cx.engine.config);
    let effects = &mut cx.engine.effects;
    effects.propagate_as_iter([b"HSET", key].into_iter().chain(pairs.iter()));
    if let Some(deadline) = options.deadline {
        if deadline.is_past {
            for name in &names {
                hash.remove(name);
            }
        }
        deadline.announce(&mut hash, effects, key, &names);
    } else if options.keeps_expiry {
        // The propagated `HSET` clears the deadlines that were kept here.
        for name in names {
            if let Some(at) = hash.deadline(name).flatten() {
                propagate_deadline(effects, key, at, &[name]);
            }
        }
    }
    Ok(())
}
