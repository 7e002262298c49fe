//! Storing and removing fields.

use super::expiry::feed_deadline;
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
    let (hash, mut words, mut added) = (&mut **edit, pairs.iter(), 0);
    hash.anticipate(pairs.len() / 2, config);
    while let (Some(name), Some(value)) = (words.next(), words.next()) {
        added += usize::from(hash.insert(name, value, expiry, config));
    }
    added
}

#[inline]
fn store(cx: &mut Context, args: &mut Args) -> Outcome<usize> {
    let key = args.bytes()?;
    if !args.len().is_multiple_of(2) {
        return Err(Error::wrong_arity(args.command_name()));
    }
    Ok(store_pairs(
        &mut cx.db.edit_or_new(key)?,
        args.rest(),
        Expiry::Never,
        &cx.engine.config,
    ))
}

pub fn hset(cx: &mut Context, args: &mut Args) -> Outcome {
    store(cx, args).map(|added| cx.reply.count(added))
}

pub fn hmset(cx: &mut Context, args: &mut Args) -> Outcome {
    store(cx, args).map(|_| cx.reply.ok())
}

pub fn hsetnx(cx: &mut Context, args: &mut Args) -> Outcome {
    let (key, name, value) = (args.bytes()?, args.bytes()?, args.bytes()?);
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let added =
        hash.get(name).is_none() && hash.insert(name, value, Expiry::Never, &cx.engine.config);
    hash.changed("hset", added.into());
    cx.reply.flag(added);
    Ok(())
}

pub fn hdel(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut removed = 0;
    if let Some(mut hash) = cx.db.edit::<Hash>(args.bytes()?)? {
        removed = args.rest().iter().filter(|name| hash.remove(name)).count();
        hash.changed("hdel", removed);
    }
    cx.reply.count(removed);
    Ok(())
}

pub fn hincrby(cx: &mut Context, args: &mut Args) -> Outcome {
    let (key, name, increment) = (args.bytes()?, args.bytes()?, args.integer()?);
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let current = hash.get(name).map_or(Some(0), |value| parse_i64(&value));
    let sum = current
        .ok_or("ERR hash value is not an integer")?
        .checked_add(increment)
        .ok_or(Error::OVERFLOW)?;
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
    let (key, name) = (args.bytes()?, args.bytes()?);
    let increment = Extended::parse(args.bytes()?).ok_or(Error::NOT_A_FLOAT)?;
    if !increment.is_finite() {
        return Err("ERR value is NaN or Infinity".into());
    }
    let mut hash = cx.db.edit_or_new::<Hash>(key)?;
    let current = hash
        .get(name)
        .map_or(Some(Extended::ZERO), |value| Extended::parse(&value));
    let sum = current
        .ok_or("ERR hash value is not a float")?
        .finite_sum(increment)
        .ok_or(Error::NOT_FINITE)?;
    let sum = sum.to_text();
    hash.insert(name, sum.as_bytes(), Expiry::Keep, &cx.engine.config);
    hash.changed("hincrbyfloat", 1);
    cx.engine
        .effects
        .propagate_as(&[b"HSET", key, name, sum.as_bytes()]);
    if let Some(at) = hash.deadline(name).flatten() {
        feed_deadline(&mut cx.engine.effects, key, at, &[name]);
    }
    cx.reply.bulk(sum);
    Ok(())
}
