//! Commands on keys of any type.

use super::prelude::*;
use super::scan::{self, Scan};
use super::server::databases::parse_database;
use crate::collections::table::Item;
use crate::keyspace::{Access, Db, Event};
use crate::text::glob;

const SAME_OBJECT: Error = Error::new("ERR source and destination objects are the same");
const SUMMED: &str = "request_policy:multi_shard response_policy:agg_sum";

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "generic", categories: category::KEYSPACE, commands: &[
    Command::new("del", -2, del).flags(&[WRITE]).keys(&[key_range(1, -1, 1, &[RM, DELETE])])
        .doc("1.0.0", "key...", "Deletes keys.").tips(SUMMED),
    Command::new("unlink", -2, unlink).flags(&[WRITE, FAST]).keys(&[key_range(1, -1, 1, &[RM, DELETE])])
        .doc("4.0.0", "key...", "Deletes keys, and frees large values in the background.").tips(SUMMED),
    Command::new("exists", -2, exists).flags(&[READONLY, FAST]).keys(&[key_range(1, -1, 1, &[RO])])
        .doc("1.0.0", "key...", "Counts how many of the keys exist.").tips(SUMMED),
    Command::new("touch", -2, touch).flags(&[READONLY, FAST]).keys(&[key_range(1, -1, 1, &[RO])])
        .doc("3.2.1", "key...", "Marks keys as just used, and counts them.").tips(SUMMED),
    Command::new("type", 2, type_of).flags(&[READONLY, FAST]).keys(&[key(1, &[RO])])
        .doc("1.0.0", "key", "Names the type of a key's value."),
    Command::new("rename", 3, rename).flags(&[WRITE]).keys(&[key(1, &[RW, ACCESS, DELETE]), key(2, &[OW, UPDATE])])
        .doc("1.0.0", "key newkey:key", "Renames a key, replacing any with the new name."),
    Command::new("renamenx", 3, renamenx).flags(&[WRITE, FAST])
        .keys(&[key(1, &[RW, ACCESS, DELETE]), key(2, &[OW, INSERT])])
        .doc("1.0.0", "key newkey:key", "Renames a key unless the new name is taken."),
    Command::new("move", 3, move_key).flags(&[WRITE, FAST]).keys(&[key(1, &[RW, ACCESS, UPDATE])])
        .databases(Databases::AlsoAt(2))
        .doc("1.0.0", "key db:int", "Takes a key to another database."),
    Command::new("copy", -3, copy).flags(&[WRITE, DENY_OOM]).keys(&[key(1, &[RO, ACCESS]), key(2, &[OW, UPDATE])])
        .databases(Databases::AlsoAfter("DB", 3))
        .doc("6.2.0", "source:key destination:key [DB db:int] [REPLACE]", "Duplicates a key."),
    Command::new("keys", 2, keys).flags(&[READONLY]).acl(&[category::DANGEROUS])
        .doc("1.0.0", "pattern", "Lists every key that matches a pattern.")
        .tips("request_policy:all_shards nondeterministic_output_order"),
    Command::new("scan", -2, scan).flags(&[READONLY, ARBITRARY_KEYS])
        .doc("2.8.0", "cursor:int [MATCH pattern] [COUNT count:int] [TYPE type]", "Lists keys, a few per call.")
        .tips("nondeterministic_output request_policy:special response_policy:special"),
    Command::new("randomkey", 1, randomkey).flags(&[READONLY, ARBITRARY_KEYS])
        .doc("1.0.0", "", "Picks a key at random.")
        .tips("request_policy:all_shards response_policy:special nondeterministic_output"),
]};

fn del(cx: &mut Context, args: &mut Args) -> Outcome {
    let lazily = cx.engine.config.lazyfree_lazy_user_del;
    count_keys(cx, args, |db, key| db.delete(key, lazily))
}

fn unlink(cx: &mut Context, args: &mut Args) -> Outcome {
    count_keys(cx, args, |db, key| db.delete(key, true))
}

/// Deletes a key for a command that is then propagated as that deletion.
pub fn delete_key(cx: &mut Context, key: &[u8], lazily: bool) {
    if cx.db.delete(key, lazily) {
        propagate_deletion(&mut cx.engine.effects, key, lazily);
    }
}

pub fn propagate_deletion(effects: &mut Effects, key: &[u8], lazily: bool) {
    let command: &[u8] = if lazily { b"UNLINK" } else { b"DEL" };
    effects.propagate_as(&[command, key]);
}

fn exists(cx: &mut Context, args: &mut Args) -> Outcome {
    count_keys(cx, args, |db, key| db.read_entry_no_touch(key).is_some())
}

fn touch(cx: &mut Context, args: &mut Args) -> Outcome {
    // It touches keys even for a client that has set `NO-TOUCH`.
    let access = Access {
        no_touch: cx.engine.persistence.has_child(),
        ..cx.db.access
    };
    let mut count = 0;
    let mut db = cx.db.keyspace_mut().open(access);
    db.with_prefetch(args.rest().iter(), |db, key| {
        if db.read_entry(key).is_some() {
            count += 1;
        }
    });
    cx.reply.count(count);
    Ok(())
}

fn count_keys(
    cx: &mut Context,
    args: &mut Args,
    counts: impl Fn(&mut Db, &[u8]) -> bool,
) -> Outcome {
    let mut count = 0;
    cx.db.with_prefetch(args.rest().iter(), |db, key| {
        if counts(db, key) {
            count += 1;
        }
    });
    cx.reply.count(count);
    Ok(())
}

fn type_of(cx: &mut Context, args: &mut Args) -> Outcome {
    match cx.db.read_entry_no_touch(args.bytes()?) {
        Some(entry) => cx.reply.status(entry.kind().name()),
        None => cx.reply.status("none"),
    }
    Ok(())
}

fn rename(cx: &mut Context, args: &mut Args) -> Outcome {
    rename_key(cx, args, true)?;
    cx.reply.ok();
    Ok(())
}

fn renamenx(cx: &mut Context, args: &mut Args) -> Outcome {
    let renamed = rename_key(cx, args, false)?;
    cx.reply.flag(renamed);
    Ok(())
}

fn rename_key(cx: &mut Context, args: &mut Args, replace: bool) -> Outcome<bool> {
    let from = args.bytes()?;
    let to = args.bytes()?;
    if cx.db.find_or_expire(from).is_none() {
        return Err(Error::NO_SUCH_KEY);
    }
    if from == to || (cx.db.find_or_expire(to).is_some() && !replace) {
        return Ok(false);
    }
    let events = ["rename_from", "rename_to"].map(Event::generic);
    cx.db.relocate(from, cx.session.db, to, events);
    Ok(true)
}

fn move_key(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let target = parse_database(cx, args)?;
    if target == cx.session.db {
        return Err(SAME_OBJECT);
    }
    let is_free = cx.db.find_or_expire(key).is_some()
        && cx.db.in_database(target).find_or_expire(key).is_none();
    if is_free {
        let events = ["move_from", "move_to"].map(Event::generic);
        cx.db.relocate(key, target, key, events);
    }
    cx.reply.flag(is_free);
    Ok(())
}

fn copy(cx: &mut Context, args: &mut Args) -> Outcome {
    let from = args.bytes()?;
    let to = args.bytes()?;
    let mut target = cx.session.db;
    let mut replace = false;
    while let Some(option) = args.option() {
        match &*option {
            b"REPLACE" => replace = true,
            b"DB" => target = parse_database(cx, args)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    if target == cx.session.db && to == from {
        return Err(SAME_OBJECT);
    }
    let is_free = cx.db.read_entry(from).is_some()
        && (cx.db.in_database(target).find_or_expire(to).is_none() || replace);
    if is_free && let Some(source) = cx.db.find_or_expire(from) {
        let mut entry = source.duplicate_as(to);
        entry.set_usage(cx.db.usage_policy().fresh(cx.db.now()));
        cx.db
            .in_database(target)
            .insert(entry, Event::generic("copy_to"));
    }
    cx.reply.flag(is_free);
    Ok(())
}

fn keys(cx: &mut Context, args: &mut Args) -> Outcome {
    let pattern = args.bytes()?;
    let matcher = glob::Matcher::default();
    let array = cx.reply.defer();
    let mut count = 0;
    for entry in cx.db.database().iter() {
        let matches = pattern == b"*" || matcher.matches(pattern, entry.key());
        if matches && !cx.db.has_expired(entry) {
            cx.reply.bulk(entry.key());
            count += 1;
        }
    }
    if let Err(error) = matcher.check() {
        cx.reply.abandon(array);
        return Err(error.into());
    }
    cx.reply.finish_array(array, count);
    Ok(())
}

fn scan(cx: &mut Context, args: &mut Args) -> Outcome {
    let cursor = scan::parse_cursor(args.bytes()?)?;
    let scan = Scan::parse(cursor, args)?;
    let page = scan.walk(|cursor, visit| cx.db.database().scan(cursor, visit))?;
    let mut listed = Vec::new();
    let mut expired = Vec::new();
    for entry in page.items {
        if cx.db.has_expired(entry) {
            expired.push(entry.key().to_vec());
        } else if scan.matches_type(entry.kind().name()) {
            listed.push(entry.key());
        }
    }
    scan::begin_reply(cx.reply, page.cursor, listed.len());
    for key in listed {
        cx.reply.bulk(key);
    }
    // Looking an expired key up deletes it.
    for key in &expired {
        cx.db.find_or_expire(key);
    }
    Ok(())
}

fn randomkey(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.bulk_or_null(cx.db.random_key());
    Ok(())
}
