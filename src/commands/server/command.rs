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
    if args.is_empty() {
        return Ok(table.top_level().map(Some).collect());
    }
    Ok(args
        .rest()
        .iter()
        .map(|name| find_by_full_name(table, name))
        .collect())
}

fn find_by_full_name<'t>(table: &'t CommandTable, name: &[u8]) -> Option<&'t Registered> {
    let mut words = name.splitn(2, |&byte| byte == b'|');
    let mut command = table.find(words.next()?)?;
    if let Some(subcommand) = words.next() {
        command = table.find_subcommand(command, subcommand)?;
    }
    Some(&table.all()[command.id])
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
    let range = LegacyRange::of(row.keys);
    let mut flags: Vec<_> = row.flags.names().collect();
    if range.misses_keys {
        flags.push("movablekeys");
    }
    reply.array(10);
    reply.bulk(&entry.full_name);
    reply.integer(row.arity.into());
    status_set(reply, flags.iter());
    reply.integer(range.first as i64);
    reply.integer(range.last as i64);
    reply.integer(range.step as i64);
    status_set(
        reply,
        entry.categories.names().map(|name| format!("@{name}")),
    );
    reply.set(row.tips.split_whitespace().count());
    for tip in row.tips.split_whitespace() {
        reply.bulk(tip);
    }
    reply.set(row.keys.len());
    for spec in row.keys {
        describe_keys(reply, spec);
    }
    if entry.subcommands.is_empty() {
        reply.set(0);
    } else {
        reply.array(entry.subcommands.len());
    }
    for subcommand in &table.all()[entry.subcommands.clone()] {
        describe(reply, table, subcommand);
    }
}

pub fn status_set(reply: &mut ReplyBuffer, names: impl Iterator<Item: AsRef<[u8]>> + Clone) {
    reply.set(names.clone().count());
    for name in names {
        reply.status(name);
    }
}

/// The one range of keys that older clients go by. It is all zeros if there is none.
#[derive(Default)]
struct LegacyRange {
    first: isize,
    /// Counted from the end if negative.
    last: isize,
    step: usize,
    misses_keys: bool,
}

impl LegacyRange {
    fn of(specs: &[KeySpec]) -> Self {
        let mut range = Self::default();
        for spec in specs {
            range.include(spec);
        }
        range
    }

    fn include(&mut self, spec: &KeySpec) {
        if spec.flags.contains(INCOMPLETE) {
            self.misses_keys = true;
        }
        let (Begin::Index(first), Extent::Range { last, step, .. }) = (spec.begin, spec.extent)
        else {
            self.misses_keys = true;
            return;
        };
        let first = first as isize;
        let last = if last < 0 { last } else { first + last };
        if self.first == 0 {
            self.first = first;
            self.last = last;
            self.step = step;
        } else if self.step == 1 && step == 1 && first == self.last + 1 {
            self.last = last;
        } else {
            self.misses_keys = true;
        }
    }
}

fn describe_keys(reply: &mut ReplyBuffer, spec: &KeySpec) {
    reply.map(3);
    status_set(reply.field("flags"), spec.flags.names());
    match spec.begin {
        Begin::Unknown => {
            begin_step(reply, "begin_search", "unknown", 0);
            begin_step(reply, "find_keys", "unknown", 0);
            return;
        }
        Begin::Index(index) => {
            begin_step(reply, "begin_search", "index", 1);
            reply.field("index").count(index);
        }
        Begin::Keyword(word, from) => {
            begin_step(reply, "begin_search", "keyword", 2);
            reply.field("keyword").bulk(word);
            reply.field("startfrom").integer(from as i64);
        }
    }
    match spec.extent {
        Extent::Range { last, step, limit } => {
            begin_step(reply, "find_keys", "range", 3);
            reply.field("lastkey").integer(last as i64);
            reply.field("keystep").count(step);
            reply.field("limit").count(limit);
        }
        Extent::Counted { step } => {
            begin_step(reply, "find_keys", "keynum", 3);
            reply.field("keynumidx").count(0);
            reply.field("firstkey").count(1);
            reply.field("keystep").count(step);
        }
    }
}

/// Starts one of the two steps of a key specification. The caller adds `fields` fields.
fn begin_step(reply: &mut ReplyBuffer, name: &str, kind: &str, fields: usize) {
    reply.field(name).map(2);
    reply.field("type").bulk(kind);
    reply.field("spec").map(fields);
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
    let is_well_formed = command.for_each_key(request, &mut |index, flags| {
        if let Some(key) = request.get(index) {
            keys.push((key, flags));
        }
    });
    if !is_well_formed {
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
