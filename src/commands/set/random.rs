//! Members picked at random.

use super::reply_with_set;
use crate::collections::listpack::ElementBytes;
use crate::commands::keys::propagate_deletion;
use crate::commands::prelude::*;
use crate::commands::sampling::{Draw, Pool};
use crate::resp::OwnedRequest;
use crate::types::Object;
use crate::types::set::Set;

/// The most members in one propagated `SREM`, so that no replica has to buffer a huge request.
const BATCH: usize = 1024;

fn pool(set: &Set) -> Pool<'_, ElementBytes<'_>> {
    Pool::new(set.members(), Set::member, set.iter())
}

pub fn srandmember(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    match args.len() {
        0 => {
            let set = cx.db.read::<Set>(key)?;
            cx.reply.bulk_or_null(set.as_deref().and_then(Set::random));
        }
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
    cx.reply.bulk_or_null(member.as_ref());
    check_delivery(cx.reply)?;
    if let Some(member) = &member {
        set.remove(member);
        set.changed("spop", 1);
        cx.engine.effects.propagate_as(&[b"SREM", key, member]);
    }
    Ok(())
}

fn pop_many(cx: &mut Context, key: &[u8], count: usize) -> Outcome {
    let mut set = cx.db.edit_or_new::<Set>(key)?;
    if count >= set.len() && !set.is_new() {
        reply_with_set(cx.reply, &set);
        check_delivery(cx.reply)?;
        let count = set.len();
        set.announce("spop", 0);
        drop(set);
        let lazily = cx.engine.config.lazyfree_lazy_server_del;
        cx.db.delete(key, lazily);
        // Each member counts as a change, and the deletion has counted one.
        cx.db.keyspace_mut().add_dirty(count as u64 - 1);
        propagate_deletion(&mut cx.engine.effects, key, lazily);
        return Ok(());
    }
    // In batches, so that only a few members are ever held twice.
    let start = cx.reply.defer();
    let mut popped = 0;
    while popped < count && set.len() > 0 {
        let before_batch = cx.reply.defer();
        let members = pool(&set).distinct((count - popped).min(BATCH));
        for member in &members {
            cx.reply.bulk(member);
        }
        if cx.reply.is_out_of_memory() && popped > 0 {
            cx.reply.end_before(&before_batch);
            break;
        }
        check_delivery(cx.reply)?;
        let batch: OwnedRequest = members.into_iter().collect();
        for member in batch.as_request().iter() {
            set.remove(member);
        }
        cx.engine
            .effects
            .propagate_as_iter([b"SREM", key].into_iter().chain(batch.as_request().iter()));
        popped += batch.as_request().len();
    }
    cx.reply.finish_set(start, popped);
    set.changed("spop", popped);
    Ok(())
}
