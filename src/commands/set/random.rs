//! Members picked at random.

use super::reply_with_set;
use crate::collections::listpack::ElementBytes;
use crate::commands::prelude::*;
use crate::commands::sampling::{Draw, Pool};
use crate::keyspace::Object;
use crate::keyspace::set::Set;
use crate::resp::OwnedRequest;

/// The most members in one fed `SREM`, so that no replica has to buffer a huge request.
const FED_PER_COMMAND: usize = 1024;

fn pool(set: &Set) -> Pool<'_, ElementBytes<'_>> {
    Pool::new(set.members(), Set::member, set.iter())
}

pub fn srandmember(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    match args.len() {
        0 => cx.reply.bulk_or_null(cx.db.read::<Set>(key)?.as_deref().and_then(Set::random)),
        1 => {
            let draw = Draw::parse(cx, args)?;
            let set = cx.db.read::<Set>(key)?.unwrap_or_default();
            draw.reply(cx.reply, pool(&set), |reply, member| reply.bulk(member))?;
        }
        _ => return Err(Error::SYNTAX),
    }
    Ok(())
}

pub fn spop(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    match args.len() {
        0 => pop_one(cx, key),
        1 => pop_many(cx, key, args.count()?),
        _ => Err(Error::SYNTAX),
    }
}

fn pop_one(cx: &mut Context, key: &[u8]) -> Outcome {
    let mut set = cx.db.edit_or_new::<Set>(key)?;
    let member = set.random().map(|member| member.to_vec());
    if let Some(member) = &member {
        set.remove(member);
        set.changed("spop", 1);
        cx.engine.feed.instead(&[b"SREM", key, member]);
    }
    cx.reply.bulk_or_null(member);
    Ok(())
}

fn pop_many(cx: &mut Context, key: &[u8], count: usize) -> Outcome {
    let mut set = cx.db.edit_or_new::<Set>(key)?;
    if count >= set.len() && !set.is_new() {
        let all = std::mem::take(&mut *set);
        set.changed("spop", all.len());
        drop(set);
        reply_with_set(cx.reply, &all);
        let (effort, lazily) = (all.free_effort(), cx.engine.config.lazyfree_lazy_server_del);
        cx.db.reaper.discard(all, effort, lazily);
        cx.engine.feed.instead(&[if lazily { b"UNLINK" } else { b"DEL" }, key]);
        return Ok(());
    }
    let mut popped = OwnedRequest::default();
    pool(&set).distinct(count, |member| popped.push(&member));
    let popped: Vec<_> = popped.as_request().iter().collect();
    cx.reply.set(popped.len());
    for member in &popped {
        set.remove(member);
        cx.reply.bulk(member);
    }
    set.changed("spop", popped.len());
    for batch in popped.chunks(FED_PER_COMMAND) {
        cx.engine.feed.instead_from([b"SREM", key].iter().chain(batch));
    }
    Ok(())
}
