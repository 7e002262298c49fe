//! `XGROUP`.

use std::collections::btree_map::Entry;

use super::{ids, no_such_group};
use crate::commands::prelude::*;
use crate::types::stream::{Group, Log, Stream};

const NO_STREAM: Error = Error::new(
    "ERR The XGROUP subcommand requires the key to exist. XGROUP CREATE with MKSTREAM creates \
    the stream too.",
);

#[derive(Default)]
struct Options {
    make_stream: bool,
    entries_read: Option<u64>,
    /// Redis objects to repeated options only once it has found the stream.
    are_too_many: bool,
}

impl Options {
    fn parse(args: &mut Args, is_create: bool) -> Outcome<Self> {
        let mut options = Self {
            are_too_many: args.len() > 3,
            ..Self::default()
        };
        while let Some(option) = args.option() {
            match &*option {
                b"MKSTREAM" if is_create => options.make_stream = true,
                b"ENTRIESREAD" if !args.is_empty() => match args.integer()? {
                    ..-1 => return Err("ERR value for ENTRIESREAD must be positive or -1".into()),
                    read => options.entries_read = read.try_into().ok(),
                },
                _ => return Err(Error::subcommand_syntax(args.request())),
            }
        }
        Ok(options)
    }

    /// A group cannot have read more than was added. An AOF's base may set the stream's count later.
    fn entries_read(&self, role: Role, log: &Log) -> Option<u64> {
        let max = if role == Role::Aof {
            u64::MAX
        } else {
            log.entries_added()
        };
        self.entries_read.map(|read| read.min(max))
    }

    fn check_number(&self, args: &Args) -> Outcome {
        if self.are_too_many {
            Err(Error::subcommand_syntax(args.request()))
        } else {
            Ok(())
        }
    }
}

fn find<'s>(stream: &'s mut Stream, key: &[u8], name: &[u8]) -> Outcome<&'s mut Group> {
    stream
        .groups
        .get_mut(name)
        .ok_or_else(|| no_such_group(key, name))
}

/// Older servers take the count of entries read as it comes, so they get the one that was set.
fn propagate_with_count(effects: &mut Effects, head: &[&[u8]], entries_read: Option<u64>) {
    let count = entries_read.map_or(Numeral::integer(-1), Numeral::integer);
    effects.propagate_as(&[head, &[b"ENTRIESREAD", &count]].concat());
}

pub fn create(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let id = args.bytes()?;
    let options = Options::parse(args, true)?;
    let mut stream = cx.db.edit_or_new::<Stream>(key)?;
    if stream.is_new() && !options.make_stream {
        return Err(NO_STREAM);
    }
    options.check_number(args)?;
    let last_id = if id == b"$" {
        stream.log.last_id()
    } else {
        ids::exact(id)?
    };
    let entries_read = options.entries_read(cx.session.role, &stream.log);
    let Entry::Vacant(place) = stream.groups.entry(name.into()) else {
        return Err("BUSYGROUP Consumer Group name already exists".into());
    };
    place.insert(Group::new(last_id, entries_read));
    if entries_read != options.entries_read {
        let head: [&[u8]; _] = [b"XGROUP", b"CREATE", key, name, id, b"MKSTREAM"];
        propagate_with_count(&mut cx.engine.effects, &head, entries_read);
    }
    if stream.is_new() {
        stream.changed("xgroup-create", 1);
    } else {
        stream.changed_quietly(Some("xgroup-create"), 1);
    }
    cx.reply.ok();
    Ok(())
}

pub fn setid(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let id = args.bytes()?;
    let options = Options::parse(args, false)?;
    let mut stream = cx.db.edit::<Stream>(key)?.ok_or(NO_STREAM)?;
    let newest = stream.log.last_id();
    let entries_read = options.entries_read(cx.session.role, &stream.log);
    let group = find(&mut stream, key, name)?;
    options.check_number(args)?;
    group.last_id = if id == b"$" {
        newest
    } else {
        ids::exact_or_extreme(id)?
    };
    group.entries_read = entries_read;
    if entries_read != options.entries_read {
        let head: [&[u8]; _] = [b"XGROUP", b"SETID", key, name, id];
        propagate_with_count(&mut cx.engine.effects, &head, entries_read);
    }
    stream.changed_quietly(Some("xgroup-setid"), 1);
    cx.reply.ok();
    Ok(())
}

pub fn destroy(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let mut stream = cx.db.edit::<Stream>(key)?.ok_or(NO_STREAM)?;
    let existed = stream.destroy_group(name);
    if existed {
        stream.changed_quietly(Some("xgroup-destroy"), 1);
        // Those who wait as the group's consumers must hear that it is gone.
        cx.engine.clients.blocking.signal(cx.session.db, key);
    }
    cx.reply.flag(existed);
    Ok(())
}

pub fn createconsumer(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let consumer = args.bytes()?;
    let now = cx.db.now();
    let mut stream = cx.db.edit::<Stream>(key)?.ok_or(NO_STREAM)?;
    let is_new = find(&mut stream, key, name)?.add_consumer(consumer, now, None);
    if is_new {
        stream.changed_quietly(Some("xgroup-createconsumer"), 1);
    }
    cx.reply.flag(is_new);
    Ok(())
}

pub fn delconsumer(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let consumer = args.bytes()?;
    let mut stream = cx.db.edit::<Stream>(key)?.ok_or(NO_STREAM)?;
    let dropped = find(&mut stream, key, name)?.remove_consumer(consumer);
    if dropped.is_some() {
        stream.changed_quietly(Some("xgroup-delconsumer"), 1);
    }
    cx.reply.count(dropped.unwrap_or(0));
    Ok(())
}
