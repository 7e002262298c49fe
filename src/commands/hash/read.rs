//! Reading a hash.

use crate::commands::prelude::*;
use crate::commands::sampling::{Draw, Pool};
use crate::commands::scan::{self, Scan};
use crate::keyspace::Db;
use crate::types::Object;
use crate::types::hash::{Field, LiveHash};

/// Reads the hash of a command whose arguments are a key and a field.
#[inline]
fn open_for_field<'d, 'a>(
    db: &'d mut Db,
    args: &mut Args<'a>,
) -> Outcome<(Option<LiveHash<'d>>, &'a [u8])> {
    let key = args.bytes()?;
    let name = args.bytes()?;
    db.expire_members(key, [name]);
    Ok((db.read_hash(key)?, name))
}

pub fn hget(cx: &mut Context, args: &mut Args) -> Outcome {
    let (hash, name) = open_for_field(&mut cx.db, args)?;
    cx.reply
        .bulk_or_null(hash.as_ref().and_then(|hash| hash.get(name)));
    Ok(())
}

pub fn hmget(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    cx.db.expire_members(key, args.peek_rest().iter());
    let hash = cx.db.read_hash(key)?.unwrap_or_default();
    cx.reply.array(args.len());
    for name in args.rest().iter() {
        cx.reply.bulk_or_null(hash.get(name));
    }
    Ok(())
}

pub fn hlen(cx: &mut Context, args: &mut Args) -> Outcome {
    let hash = cx.db.read_hash(args.bytes()?)?;
    cx.reply.count(hash.map_or(0, |hash| hash.stored_len()));
    Ok(())
}

pub fn hstrlen(cx: &mut Context, args: &mut Args) -> Outcome {
    let (hash, name) = open_for_field(&mut cx.db, args)?;
    let value = hash.as_ref().and_then(|hash| hash.get(name));
    cx.reply.count(value.map_or(0, |value| value.len()));
    Ok(())
}

pub fn hexists(cx: &mut Context, args: &mut Args) -> Outcome {
    let (hash, name) = open_for_field(&mut cx.db, args)?;
    cx.reply
        .flag(hash.is_some_and(|hash| hash.get(name).is_some()));
    Ok(())
}

pub fn hkeys(cx: &mut Context, args: &mut Args) -> Outcome {
    let hash = cx.db.read_hash(args.bytes()?)?.unwrap_or_default();
    cx.reply.array(hash.count());
    for field in hash.iter() {
        cx.reply.bulk(field.name);
    }
    Ok(())
}

pub fn hvals(cx: &mut Context, args: &mut Args) -> Outcome {
    let hash = cx.db.read_hash(args.bytes()?)?.unwrap_or_default();
    cx.reply.array(hash.count());
    for field in hash.iter() {
        cx.reply.bulk(field.value);
    }
    Ok(())
}

pub fn hgetall(cx: &mut Context, args: &mut Args) -> Outcome {
    let hash = cx.db.read_hash(args.bytes()?)?.unwrap_or_default();
    cx.reply.map(hash.count());
    for field in hash.iter() {
        cx.reply.bulk(field.name);
        cx.reply.bulk(field.value);
    }
    Ok(())
}

fn pool<'a>(hash: &'a LiveHash) -> Pool<'a, Field<'a>> {
    if hash.hidden_before.is_some() {
        Pool::Unexpired(hash, Field::from)
    } else {
        Pool::new(hash.stored.members(), Field::from, hash.iter())
    }
}

pub fn hrandfield(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    if args.is_empty() {
        cx.db.expire_all_members(key);
        let hash = cx.db.read_hash(key)?.unwrap_or_default();
        cx.reply
            .bulk_or_null(pool(&hash).any().map(|field| field.name));
        return Ok(());
    }
    let draw = Draw::parse(cx, args)?;
    let with_values = args.accept("WITHVALUES");
    args.end()?;
    let draw = if with_values {
        draw.of_pairs(cx.reply)?
    } else {
        draw
    };
    cx.db.expire_all_members(key);
    let hash = cx.db.read_hash(key)?.unwrap_or_default();
    draw.reply(cx.reply, pool(&hash), |reply, field| {
        if with_values && reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(field.name);
        if with_values {
            reply.bulk(field.value);
        }
    })
}

pub fn hscan(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let cursor = scan::parse_cursor(args.bytes()?)?;
    let Some(hash) = cx.db.read_hash(key)? else {
        scan::begin_reply(cx.reply, 0, 0);
        return Ok(());
    };
    let scan = Scan::parse(cursor, args)?;
    let mut page = scan.members(
        hash.stored.large_table(),
        Field::from,
        hash.iter(),
        |field| &field.name,
    )?;
    page.items.retain(|field| hash.shows(field.deadline));
    let items_per_field = if scan.only_names { 1 } else { 2 };
    scan::begin_reply(cx.reply, page.cursor, page.items.len() * items_per_field);
    for field in page.items {
        cx.reply.bulk(field.name);
        if !scan.only_names {
            cx.reply.bulk(field.value);
        }
    }
    Ok(())
}
