//! Intersections, unions and differences.

use std::borrow::Cow;

use super::reply_with_set;
use crate::collections::listpack::ElementBytes;
use crate::commands::prelude::*;
use crate::commands::sources;
use crate::config::Config;
use crate::keyspace::Db;
use crate::resp::Request;
use crate::types::WrongType;
use crate::types::set::Set;

/// It may reorder the sets.
type Operation = fn(&mut [Cow<Set>], &Config) -> Set;

/// A missing key is an empty set.
fn sets_at<'a>(db: &'a Db, keys: Request) -> Result<Vec<Cow<'a, Set>>, WrongType> {
    keys.iter()
        .map(|key| match db.find_unexpired(key) {
            Some(entry) => entry.value(),
            None => Ok(Cow::default()),
        })
        .collect()
}

fn combine(cx: &mut Context, keys: Request, operation: Operation) -> Outcome<Set> {
    sources::admit(cx, keys)?;
    Ok(operation(&mut sets_at(&cx.db, keys)?, &cx.engine.config))
}

fn collect<'a>(members: impl Iterator<Item = ElementBytes<'a>>, config: &Config) -> Set {
    let mut set = Set::default();
    for member in members {
        set.insert(&member, config);
    }
    set
}

fn common_members<'a>(sets: &'a mut [Cow<Set>]) -> impl Iterator<Item = ElementBytes<'a>> {
    // The smallest set offers the fewest candidates, and the next smallest rejects the most.
    sets.sort_by_key(|set| set.len());
    sets.split_first()
        .into_iter()
        .flat_map(|(smallest, others)| {
            smallest
                .iter()
                .filter(|member| others.iter().all(|set| set.contains(member)))
        })
}

pub fn intersection(sets: &mut [Cow<Set>], config: &Config) -> Set {
    collect(common_members(sets), config)
}

pub fn union(sets: &mut [Cow<Set>], config: &Config) -> Set {
    collect(sets.iter().flat_map(|set| set.iter()), config)
}

pub fn difference(sets: &mut [Cow<Set>], config: &Config) -> Set {
    let Some((first, others)) = sets.split_first() else {
        return Set::default();
    };
    // Looking a member up in each of many small sets costs more than walking those sets once.
    let (small, large): (Vec<_>, Vec<_>) =
        others.iter().partition(|set| set.len() < first.len() / 4);
    let mut result = collect(
        first
            .iter()
            .filter(|member| !large.iter().any(|set| set.contains(member))),
        config,
    );
    for set in small {
        for member in set.iter() {
            result.remove(&member);
        }
    }
    result
}

pub fn show(cx: &mut Context, args: &mut Args, operation: Operation) -> Outcome {
    let result = combine(cx, args.rest(), operation)?;
    reply_with_set(cx.reply, &result);
    Ok(())
}

pub fn store(cx: &mut Context, args: &mut Args, operation: Operation) -> Outcome {
    let destination = args.bytes()?;
    let result = combine(cx, args.rest(), operation)?;
    cx.reply.count(result.len());
    cx.db.store(destination, result, args.command_name());
    Ok(())
}

pub fn sinter(cx: &mut Context, args: &mut Args) -> Outcome {
    let keys = args.rest();
    sources::admit(cx, keys)?;
    let mut sets = sets_at(&cx.db, keys)?;
    let start = cx.reply.defer();
    let mut len = 0;
    for member in common_members(&mut sets) {
        cx.reply.bulk(member);
        len += 1;
    }
    cx.reply.finish_set(start, len);
    Ok(())
}

pub fn sintercard(cx: &mut Context, args: &mut Args) -> Outcome {
    let key_count = args.integer_or(1.., Error::NO_KEYS)?;
    let keys = args
        .take(key_count as usize)
        .map_err(|_| "ERR Number of keys can't be greater than number of args")?;
    let limit = sources::parse_limit(args)?;
    sources::admit(cx, keys)?;
    let mut sets = sets_at(&cx.db, keys)?;
    let count = common_members(&mut sets).take(limit).count();
    cx.reply.count(count);
    Ok(())
}
