//! Storing and removing fields.

use super::expiry::propagate_deadline;
use crate::commands::prelude::*;
use crate::config::Config;
use crate::keyspace::Edit;
use crate::resp::Request;
use crate::text::extended::Extended;
use crate::text::number::parse_i64;
use crate::types::Expiry;
use crate::types::hash::Hash;

/// Stores names and values in turn, and says how many of the fields are new.
#[inline]
pub fn store_pairs(
    edit: &mut Edit<Hash>,
    pairs: Request,
    expiry: Expiry,
    config: &Config,
) -> usize {
    edit.changed("hset", pairs.len() / 2);
    let hash = &mut **edit;
    let mut words = pairs.iter();
    let mut added = 0;
    hash.anticipate(pairs.len() / 2, config);
    while let (Some(name), Some(value)) = (words.next(), words.next()) {
        if hash.insert(name, value, expiry, config) {
            added += 1;
        }
    }
    added
}

#[inline]
fn store(cx: &mut Context, args: &mut Args) -> Outcome<usize> {
    let key = args.bytes()?;
    if !args.len().is_multiple_of(2) {
        return Err(Error::wrong_arity(args.command_name()));
    }
    let mut hash = cx.db.edit_or_new(key)?;
    let added = store_pairs(&mut hash, args.rest(), Expiry::Never, &cx.engine.config);
    Ok(added)
}

pub fn hset(cx: &mut Context, args: &mut Args) -> Outcome {
    let added = store(cx, args)?;
    cx.reply.count(added);
    Ok(())
}

pub fn hmset(cx: &mut Context, args: &mut Args) -> Outcome {
    store(cx, args)?;
    cx.reply.ok();
    Ok(())
}

pub fn hsetnx(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let value = args.bytes()?;
    cx.db.expire_members(key, [name]);
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let is_missing = hash.get(name).is_none();
    if is_missing {
        hash.insert(name, value, Expiry::Never, &cx.engine.config);
        hash.changed("hset", 1);
    }
    cx.reply.flag(is_missing);
    Ok(())
}

pub fn hdel(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut removed = 0;
    if let Some(mut hash) = cx.db.edit::<Hash>(args.bytes()?)? {
        for name in args.rest().iter() {
            if hash.remove(name) {
                removed += 1;
            }
        }
        hash.changed("hdel", removed);
    }
    cx.reply.count(removed);
    Ok(())
}

pub fn hincrby(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let increment = args.integer()?;
    cx.db.expire_members(key, [name]);
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let current = match hash.get(name) {
        Some(value) => parse_i64(&value).ok_or("ERR hash value is not an integer")?,
        None => 0,
    };
    let sum = current.checked_add(increment).ok_or(Error::OVERFLOW)?;
    hash.insert(
        name,
        &Numeral::integer(sum),
        Expiry::Keep,
        &cx.engine.config,
    );
    hash.changed("hincrby", 1);
    cx.reply.integer(sum);
    Ok(())
}

pub fn hincrbyfloat(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let increment = Extended::parse(args.bytes()?).ok_or(Error::NOT_A_FLOAT)?;
    if !increment.is_finite() {
        return Err("ERR value is NaN or Infinity".into());
    }
    cx.db.expire_members(key, [name]);
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let current = match hash.get(name) {
        Some(value) => Extended::parse(&value).ok_or("ERR hash value is not a float")?,
        None => Extended::ZERO,
    };
    let sum = current.finite_sum(increment).ok_or(Error::NOT_FINITE)?;
    let sum = sum.to_text();
    hash.insert(name, sum.as_bytes(), Expiry::Keep, &cx.engine.config);
    hash.changed("hincrbyfloat", 1);
    cx.engine
        .effects
        .propagate_as(&[b"HSET", key, name, sum.as_bytes()]);
    if let Some(at) = hash.deadline(name).flatten() {
        propagate_deadline(&mut cx.engine.effects, key, at, None, &[name]);
    }
    cx.reply.bulk(sum);
    Ok(())
}
