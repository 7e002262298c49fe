//! `COMMAND`: the table, as clients see it.

use super::command_docs::docs;
use crate::commands::prelude::*;
use crate::engine::command::keys::{Begin, Extent, KeySpec};
use crate::engine::command::{CommandTable, Registered};
use crate::resp::ReplyBuffer;
use crate::text::glob;

const FLAGS: Flags = Flags::of(&[LOADING, STALE]);

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: category::CONNECTION, commands: &[
    Command::new("command", -1, info).flags(&[FLAGS]).subcommands(&[
        Command::new("info", -2, info).flags(&[FLAGS])
            .doc("2.8.13", "[name...]", "Describes some commands, or all.").tips(tips::UNORDERED),
        Command::new("docs", -2, docs).flags(&[FLAGS])
            .doc("7.0.0", "[name...]", "Gives the syntax and summary of some commands, or of all.").tips(tips::UNORDERED),
        Command::new("count", 2, count).flags(&[FLAGS])
            .doc("2.8.13", "", "Counts the commands."),
        Command::new("list", -2, list).flags(&[FLAGS])
            .doc("7.0.0", "[FILTERBY (MODULE module | ACLCAT category | PATTERN pattern)]", "Names the commands.")
            .tips(tips::UNORDERED),
        Command::new("getkeys", -3, |cx, args| getkeys(cx, args, false)).flags(&[FLAGS])
            .doc("2.8.13", "command [argument...]", "Picks the keys out of a request."),
        Command::new("getkeysandflags", -3, |cx, args| getkeys(cx, args, true)).flags(&[FLAGS])
            .doc("7.0.0", "command [argument...]", "Picks the keys out of a request, with what it does to each."),
    ]).doc("2.8.13", "", "Describes every command.").tips(tips::UNORDERED),
]};

/// The commands that the arguments name, as in `config|get`; without arguments, all.
pub fn named<'t>(table: &'t CommandTable, args: &mut Args) -> Outcome<Vec<Option<&'t Registered>>> {
    super::check_name_count(args)?;
    let find = |name: &[u8]| {
        let mut words = name.splitn(2, |&byte| byte == b'|');
        let command = table.find(words.next()?)?;
        Some(
            &table.all()[words
                .next()
                .map_or(Some(command), |word| table.find_subcommand(command, word))?
                .id],
        )
    };
    Ok(if args.is_empty() {
        table.top_level().map(Some).collect()
    } else {
        args.rest().iter().map(find).collect()
    })
}

fn info(cx: &mut Context, args: &mut Args) -> Outcome {
    let entries = named(&cx.engine.commands, args)?;
    cx.reply.array(entries.len());
    for entry in entries {
        if cx.reply.exceeded_limit() {
            break;
        }
        match entry {
            Some(entry) => describe(cx.reply, &cx.engine.commands, entry),
            None => cx.reply.null(),
        }
    }
    Ok(())
}

fn describe(reply: &mut ReplyBuffer, table: &CommandTable, entry: &Registered) {
    let row = entry.command.row;
    let (range, is_movable) = legacy_range(row.keys);
    reply.array(10);
    reply.bulk(&entry.full_name);
    reply.integer(row.arity.into());
    status_set(
        reply,
        row.flags.names().chain(is_movable.then_some("movablekeys")),
    );
    range
        .iter()
        .for_each(|&number| reply.integer(number as i64));
    status_set(
        reply,
        entry.categories.names().map(|name| format!("@{name}")),
    );
    reply.set(row.tips.split_whitespace().count());
    row.tips.split_whitespace().for_each(|tip| reply.bulk(tip));
    reply.set(row.keys.len());
    row.keys.iter().for_each(|spec| describe_keys(reply, spec));
    if entry.subcommands.is_empty() {
        reply.set(0)
    } else {
        reply.array(entry.subcommands.len())
    }
    table.all()[entry.subcommands.clone()]
        .iter()
        .for_each(|entry| describe(reply, table, entry));
}

pub fn status_set(reply: &mut ReplyBuffer, names: impl Iterator<Item: AsRef<[u8]>> + Clone) {
    reply.set(names.clone().count());
    names.for_each(|name| reply.status(name));
}

/// The first key, last key and step that older clients go by, and whether they miss some keys.
fn legacy_range(specs: &[KeySpec]) -> ([isize; 3], bool) {
    let (mut merged, mut is_movable) = ([0; 3], false);
    for spec in specs {
        is_movable |= spec.flags.contains(INCOMPLETE);
        let (Begin::Index(first), Extent::Range { last, step, .. }) = (spec.begin, spec.extent)
        else {
            is_movable = true;
            continue;
        };
        let range = [
            first as isize,
            if last < 0 {
                last
            } else {
                first as isize + last
            },
            step as isize,
        ];
        match merged {
            [0, ..] => merged = range,
            [_, last, 1] if range[0] == last + 1 && step == 1 => merged[1] = range[1],
            _ => is_movable = true,
        }
    }
    (merged, is_movable)
}

fn describe_keys(reply: &mut ReplyBuffer, spec: &KeySpec) {
    let begin = |reply: &mut ReplyBuffer, name, kind, pairs| {
        reply.field(name).map(2);
        reply.field("type").bulk(kind);
        reply.field("spec").map(pairs);
    };
    reply.map(3);
    status_set(reply.field("flags"), spec.flags.names());
    match spec.begin {
        Begin::Unknown => {
            begin(reply, "begin_search", "unknown", 0);
            return begin(reply, "find_keys", "unknown", 0);
        }
        Begin::Index(index) => {
            begin(reply, "begin_search", "index", 1);
            reply.field("index").count(index);
        }
        Begin::Keyword(word, from) => {
            begin(reply, "begin_search", "keyword", 2);
            reply.field("keyword").bulk(word);
            reply.field("startfrom").integer(from as i64);
        }
    }
    let (kind, numbers) = match spec.extent {
        Extent::Range { last, step, limit } => (
            "range",
            [
                ("lastkey", last as i64),
                ("keystep", step as i64),
                ("limit", limit as i64),
            ],
        ),
        Extent::Counted { step } => (
            "keynum",
            [("keynumidx", 0), ("firstkey", 1), ("keystep", step as i64)],
        ),
    };
    begin(reply, "find_keys", kind, numbers.len());
    numbers
        .iter()
        .for_each(|(name, number)| reply.field(name).integer(*number));
}

fn count(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.count(cx.engine.commands.top_level().count());
    Ok(())
}

fn list(cx: &mut Context, args: &mut Args) -> Outcome {
    let table = &cx.engine.commands;
    let mut entries: Vec<_> = table
        .top_level()
        .flat_map(|entry| table.all()[entry.subcommands.clone()].iter().chain([entry]))
        .collect();
    if args.accept("FILTERBY") {
        match (&*args.keyword()?, args.bytes()?) {
            (b"MODULE", _) => entries.clear(),
            (b"ACLCAT", name) => {
                let category = category::find(name).unwrap_or_default();
                entries.retain(|entry| entry.categories.intersects(category));
            }
            (b"PATTERN", pattern) => {
                let matcher = glob::Matcher::default();
                entries.retain(|entry| {
                    matcher.matches_ignoring_case(pattern, entry.full_name.as_bytes())
                });
                matcher.check()?;
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    args.end()?;
    cx.reply.bulks(entries.iter().map(|entry| &entry.full_name));
    Ok(())
}

fn getkeys(cx: &mut Context, args: &mut Args, with_flags: bool) -> Outcome {
    let request = args.rest();
    let command = cx
        .engine
        .commands
        .resolve(request)
        .ok_or("ERR Invalid command specified")?;
    if command.keys.iter().all(|spec| spec.flags.contains(NOT_KEY)) {
        return Err("ERR The command has no key arguments".into());
    }
    if !command.accepts(request.len()) {
        return Err("ERR Invalid number of arguments specified for command".into());
    }
    let mut keys = Vec::new();
    if !command.for_each_key(request, &mut |index, flags| {
        keys.extend(request.get(index).map(|key| (key, flags)))
    }) {
        keys.clear();
    }
    if keys.is_empty() && !command.has(NO_MANDATORY_KEYS) {
        return Err("ERR Invalid arguments specified for command".into());
    }
    cx.reply.array(keys.len());
    for (key, flags) in keys {
        if with_flags {
            cx.reply.array(2);
            cx.reply.bulk(key);
            status_set(cx.reply, (flags - INCOMPLETE - VARIABLE_FLAGS).names());
        } else {
            cx.reply.bulk(key);
        }
    }
    Ok(())
}
