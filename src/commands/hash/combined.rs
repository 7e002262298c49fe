//! Commands that read or store fields, and remove them or change their expiry in the same step.
//!
//! They are fed as the older commands that they combine, so that Redis 7.4 can follow.

use std::collections::HashSet;

use super::expiry::{
    BAD_COUNT, Deadline, announce_removal, feed_deadline, parse_fields, parse_key,
};
use super::write::store_pairs;
use crate::commands::deadline::TimeForm;
use crate::commands::prelude::*;
use crate::engine::args::Keyword;
use crate::resp::{ReplyBuffer, Request};
use crate::types::Expiry;
use crate::types::hash::Hash;

/// The next option before `FIELDS`.
fn option<'a>(args: &mut Args<'a>) -> Option<Keyword<'a>> {
    args.peek()
        .filter(|word| !word.eq_ignore_ascii_case(b"FIELDS"))
        .and_then(|_| args.option())
}

/// Replies before anything changes. A field that is about to be removed is given only once.
fn write_values(
    reply: &mut ReplyBuffer,
    hash: &Hash,
    names: Request,
    will_remove: bool,
) -> Outcome {
    let mut seen = HashSet::new();
    reply.array(names.len());
    for name in names.iter() {
        let is_gone = will_remove && names.len() > 1 && !seen.insert(name);
        reply.bulk_or_null(hash.get(name).filter(|_| !is_gone));
    }
    check_delivery(reply)
}

pub fn hgetdel(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let (mut hash, mut removed) = (cx.db.edit_or_new::<Hash>(key)?, Vec::new());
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

pub fn hgetex(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = parse_key(&mut cx.db, args)?;
    let (mut deadline, mut persist) = (None, false);
    while let Some(option) = option(args) {
        match TimeForm::of_option(&option) {
            _ if deadline.is_some() || persist => return Err(Error::SYNTAX),
            Some(form) => deadline = Some(Deadline::parse(&cx.db, args, form)?),
            None if &*option == b"PERSIST" => persist = true,
            None => return Err(Error::SYNTAX),
        }
    }
    let names = parse_fields(args, 1, BAD_COUNT)?;
    let (mut hash, mut changed) = (cx.db.edit_or_new::<Hash>(key)?, Vec::new());
    write_values(
        cx.reply,
        &hash,
        names,
        deadline.is_some_and(|deadline| deadline.is_past),
    )?;
    for name in names.iter() {
        match (deadline, hash.deadline(name)) {
            (Some(deadline), Some(_)) => deadline.apply(&mut hash, name),
            (None, Some(Some(_))) if persist => hash.set_deadline(name, None),
            _ => continue,
        }
        changed.push(name);
    }
    if let Some(deadline) = deadline {
        deadline.announce(&mut hash, &mut cx.engine.effects, key, &changed);
    } else if !changed.is_empty() {
        hash.changed("hpersist", changed.len());
        let count = Numeral::integer(changed.len());
        cx.engine
            .effects
            .propagate_as_iter([b"HPERSIST", key, b"FIELDS", &count].iter().chain(&changed));
    }
    Ok(())
}

pub fn hsetex(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let (mut must_exist, mut deadline, mut keep) = (None, None, false);
    while let Some(option) = option(args) {
        let has_expiry = deadline.is_some() || keep;
        match (&*option, TimeForm::of_option(&option)) {
            (b"FNX", _) if must_exist.is_none() => must_exist = Some(false),
            (b"FXX", _) if must_exist.is_none() => must_exist = Some(true),
            (b"KEEPTTL", _) if !has_expiry => keep = true,
            (_, Some(form)) if !has_expiry => deadline = Some(Deadline::parse(&cx.db, args, form)?),
            _ => return Err(Error::SYNTAX),
        }
    }
    let pairs = parse_fields(args, 2, BAD_COUNT)?;
    let names: Vec<_> = pairs.iter().step_by(2).collect();
    let (mut hash, effects) = (cx.db.edit_or_new::<Hash>(key)?, &mut cx.engine.effects);
    let may_store =
        must_exist.is_none_or(|wanted| names.iter().all(|name| hash.get(name).is_some() == wanted));
    cx.reply.flag(may_store);
    if !may_store {
        return Ok(());
    }
    let expiry = match deadline {
        Some(Deadline { at, is_past: false }) => Expiry::At(at),
        _ if keep => Expiry::Keep,
        _ => Expiry::Never,
    };
    store_pairs(&mut hash, pairs, expiry, &cx.engine.config);
    effects.propagate_as_iter([b"HSET", key].into_iter().chain(pairs.iter()));
    if let Some(deadline) = deadline {
        if deadline.is_past {
            names.iter().for_each(|name| _ = hash.remove(name));
        }
        deadline.announce(&mut hash, effects, key, &names);
    } else if keep {
        for (name, at) in names
            .iter()
            .filter_map(|name| Some((name, hash.deadline(name)??)))
        {
            feed_deadline(effects, key, at, &[name]);
        }
    }
    Ok(())
}
