//! Deleting entries by id. `XDELEX` and `XACKDEL` are propagated as `XACK` and `XDEL`.

use super::{ids, references};
use crate::commands::prelude::*;
use crate::keyspace::Edit;
use crate::resp::{ReplyBuffer, Request};
use crate::text::number::parse_i64;
use crate::types::stream::{Dropped, References, Stream, StreamId};

/// What is replied for each id.
#[derive(Clone, Copy)]
enum Fate {
    NotFound = -1,
    Deleted = 1,
    StillReferenced = 2,
}

fn parse_ids(words: Request) -> Outcome<Vec<StreamId>> {
    words.iter().map(ids::exact).collect()
}

pub fn xdel(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut deleted = 0;
    if let Some(mut stream) = cx.db.edit::<Stream>(args.bytes()?)? {
        for id in parse_ids(args.rest())? {
            if stream.log.delete(id) {
                deleted += 1;
            }
        }
        stream.changed("xdel", deleted);
    }
    cx.reply.count(deleted);
    Ok(())
}

/// Reads `[KEEPREF | DELREF | ACKED] IDS numids id...`, in any order.
fn parse_options<'a>(args: &mut Args<'a>) -> Outcome<(References, Request<'a>)> {
    let mut chosen = None;
    let mut ids = None;
    while !args.is_empty() {
        if references::accept(&mut chosen, args) {
            continue;
        }
        if args.len() < 2 || !args.accept("IDS") {
            return Err(Error::SYNTAX);
        }
        let count = parse_i64(args.bytes()?)
            .filter(|&count| count > 0)
            .ok_or("ERR Number of IDs must be a positive integer")?;
        if count as usize > args.len() {
            return Err("ERR The `numids` parameter must match the number of arguments".into());
        }
        ids = Some(args.take(count as usize)?);
    }
    let ids = ids.ok_or("ERR IDS option is required")?;
    Ok((chosen.unwrap_or_default(), ids))
}

fn write_none_found(reply: &mut ReplyBuffer, count: usize) {
    reply.array(count);
    for _ in 0..count {
        reply.integer(Fate::NotFound as i64);
    }
}

/// What one command has removed so far.
#[derive(Default)]
struct Removal {
    deleted: Vec<StreamId>,
    dropped: Dropped,
}

impl Removal {
    fn delete(&mut self, stream: &mut Stream, id: StreamId, references: References) -> Fate {
        if references == References::Acknowledged && stream.is_referenced(id) {
            return Fate::StillReferenced;
        }
        if references == References::Delete {
            stream.drop_references(id, &mut self.dropped);
        }
        if !stream.log.delete(id) {
            return Fate::NotFound;
        }
        self.deleted.push(id);
        Fate::Deleted
    }

    fn report(&self, stream: &mut Edit<Stream>, key: &[u8], effects: &mut Effects) {
        if !references::are_too_many(key, &self.dropped) {
            references::propagate_dropped(effects, key, &self.dropped);
            references::propagate_with_ids(effects, &[b"XDEL", key], &self.deleted);
        }
        if self.deleted.is_empty() {
            stream.changed_quietly(None, self.dropped.values().map(Vec::len).sum());
        } else {
            stream.changed("xdel", self.deleted.len());
        }
    }
}

pub fn xdelex(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let stream = cx.db.edit::<Stream>(key)?;
    let (references, words) = parse_options(args)?;
    let Some(mut stream) = stream else {
        write_none_found(cx.reply, words.len());
        return Ok(());
    };
    let ids = parse_ids(words)?;
    let mut removal = Removal::default();
    cx.reply.array(ids.len());
    for id in ids {
        let fate = removal.delete(&mut stream, id, references);
        cx.reply.integer(fate as i64);
    }
    removal.report(&mut stream, key, &mut cx.engine.effects);
    Ok(())
}

pub fn xackdel(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let stream = cx.db.edit::<Stream>(key)?;
    let (references, words) = parse_options(args)?;
    let Some(mut stream) = stream.filter(|stream| stream.groups.contains_key(name)) else {
        write_none_found(cx.reply, words.len());
        return Ok(());
    };
    let ids = parse_ids(words)?;
    let mut removal = Removal::default();
    let mut acknowledged = Vec::new();
    cx.reply.array(ids.len());
    for id in ids {
        let group = stream.groups.get_mut(name);
        if !group.is_some_and(|group| group.acknowledge(id)) {
            cx.reply.integer(Fate::NotFound as i64);
            continue;
        }
        acknowledged.push(id);
        let fate = match removal.delete(&mut stream, id, references) {
            // It was pending, so the caller is done with it even if it had been deleted before.
            Fate::NotFound => Fate::Deleted,
            fate => fate,
        };
        cx.reply.integer(fate as i64);
    }
    if !acknowledged.is_empty() {
        removal.dropped.insert(name.into(), acknowledged);
    }
    removal.report(&mut stream, key, &mut cx.engine.effects);
    Ok(())
}
