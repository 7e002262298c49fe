//! Commands that read or store fields, and remove them or change their expiry in the same step.
//!
//! They are propagated as the older commands that they combine, so that Redis 7.4 can follow.

use super::expiry::{Deadline, announce_removal, parse_fields, parse_key, propagate_deadline};
use super::options::{CombinedOptions, ExpiryChange, Purpose};
use super::write::store_pairs;
use crate::commands::prelude::*;
use crate::keyspace::Edit;
use crate::resp::{ReplyBuffer, Request};
use crate::sys::random::HashSet;
use crate::types::Expiry;
use crate::types::hash::Hash;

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
    let key = parse_key(&mut cx.db, args)?;
    let names = parse_fields(args)?;
    cx.db.expire_members(key, names.iter());
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let mut removed = Vec::new();
    write_values(cx.reply, &hash, names, true)?;
    for name in names.iter() {
        if hash.remove(name) {
            removed.push(name);
        }
    }
    announce_removal(&mut hash, &mut cx.engine.effects, key, &removed);
    Ok(())
}

pub fn hgetex(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = parse_key(&mut cx.db, args)?;
    let options = CombinedOptions::parse(cx, args, Purpose::Get)?;
    let change = options.change.unwrap_or(ExpiryChange::Keep);
    let names = options.fields;
    cx.db.expire_members(key, names.iter());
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
            deadline.announce(&mut hash, effects, key, None, &changed);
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

fn may_store(options: &CombinedOptions, hash: &Edit<Hash>, names: &[&[u8]]) -> bool {
    if options.key_must_exist == Some(hash.is_new()) {
        return false;
    }
    options.fields_must_exist.is_none_or(|must_exist| {
        names
            .iter()
            .all(|name| hash.get(name).is_some() == must_exist)
    })
}

pub fn hsetex(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let options = CombinedOptions::parse(cx, args, Purpose::Set)?;
    let change = options.change.unwrap_or(ExpiryChange::Persist);
    let pairs = options.fields;
    let names: Vec<_> = pairs.iter().step_by(2).collect();
    cx.db.expire_members(key, names.iter().copied());
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let is_allowed = may_store(&options, &hash, &names);
    cx.reply.flag(is_allowed);
    if !is_allowed {
        return Ok(());
    }

    let expiry = match change {
        ExpiryChange::Set(Deadline { at, is_past: false }) => Expiry::At(at),
        ExpiryChange::Keep => Expiry::Keep,
        _ => Expiry::Never,
    };
    store_pairs(&mut hash, pairs, expiry, &cx.engine.config);
    let effects = &mut cx.engine.effects;
    effects.propagate_as_iter([b"HSET", key].into_iter().chain(pairs.iter()));
    match change {
        ExpiryChange::Persist => {}
        ExpiryChange::Set(deadline) => {
            if deadline.is_past {
                for name in &names {
                    hash.remove(name);
                }
            }
            deadline.announce(&mut hash, effects, key, None, &names);
        }
        // The propagated `HSET` clears the deadlines that were kept here.
        ExpiryChange::Keep => {
            for name in names {
                if let Some(at) = hash.deadline(name).flatten() {
                    propagate_deadline(effects, key, at, None, &[name]);
                }
            }
        }
    }
    Ok(())
}
