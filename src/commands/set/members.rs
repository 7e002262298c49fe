//! Adding, removing and reading a set's members.

use super::reply_with_set;
use crate::commands::prelude::*;
use crate::commands::scan::{self, Scan};
use crate::types::set::Set;
use crate::types::{Kind, Object};

pub fn sadd(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut edit = cx.db.edit_or_new::<Set>(args.bytes()?)?;
    let set = &mut *edit;
    let members = args.rest();
    let config = &cx.engine.config;
    set.anticipate(members.len(), config);
    let mut added = 0;
    for member in members.iter() {
        if set.insert(member, config) {
            added += 1;
        }
    }
    edit.changed("sadd", added);
    cx.reply.count(added);
    Ok(())
}

pub fn srem(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut removed = 0;
    if let Some(mut set) = cx.db.edit::<Set>(args.bytes()?)? {
        for member in args.rest().iter() {
            if set.remove(member) {
                removed += 1;
            }
        }
        set.changed("srem", removed);
    }
    cx.reply.count(removed);
    Ok(())
}

pub fn smove(cx: &mut Context, args: &mut Args) -> Outcome {
    let from = args.bytes()?;
    let to = args.bytes()?;
    let member = args.bytes()?;
    let may_receive = cx
        .db
        .find_or_expire(to)
        .is_none_or(|entry| entry.kind() == Kind::Set);
    let moved = match cx.db.edit::<Set>(from)? {
        None => false,
        Some(_) if !may_receive => return Err(Error::WRONG_TYPE),
        Some(source) if from == to => source.contains(member),
        Some(mut source) => {
            let removed = source.remove(member);
            if removed {
                source.changed("srem", 1);
            }
            removed
        }
    };
    if moved && from != to {
        let mut destination = cx.db.edit_or_new::<Set>(to)?;
        if destination.insert(member, &cx.engine.config) {
            destination.changed("sadd", 1);
        }
    }
    cx.reply.flag(moved);
    Ok(())
}

pub fn scard(cx: &mut Context, args: &mut Args) -> Outcome {
    let set = cx.db.read::<Set>(args.bytes()?)?;
    cx.reply.count(set.map_or(0, |set| set.len()));
    Ok(())
}

pub fn sismember(cx: &mut Context, args: &mut Args) -> Outcome {
    let set = cx.db.read::<Set>(args.bytes()?)?;
    let member = args.bytes()?;
    cx.reply.flag(set.is_some_and(|set| set.contains(member)));
    Ok(())
}

pub fn smismember(cx: &mut Context, args: &mut Args) -> Outcome {
    let set = cx.db.read::<Set>(args.bytes()?)?.unwrap_or_default();
    cx.reply.array(args.len());
    for member in args.rest().iter() {
        cx.reply.flag(set.contains(member));
    }
    Ok(())
}

pub fn smembers(cx: &mut Context, args: &mut Args) -> Outcome {
    let set = cx.db.read::<Set>(args.bytes()?)?.unwrap_or_default();
    reply_with_set(cx.reply, &set);
    Ok(())
}

pub fn sscan(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let cursor = scan::parse_cursor(args.bytes()?)?;
    let Some(set) = cx.db.read::<Set>(key)? else {
        scan::begin_reply(cx.reply, 0, 0);
        return Ok(());
    };
    let scan = Scan::parse(cursor, args)?;
    let page = scan.members(set.members(), Set::member, set.iter(), |member| member)?;
    scan::begin_reply(cx.reply, page.cursor, page.items.len());
    for member in page.items {
        cx.reply.bulk(member);
    }
    Ok(())
}
