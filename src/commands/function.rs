//! `FCALL` and `FUNCTION`.

use super::prelude::*;
use super::script::{ANY_SHARD, MAY_WRITE, ONLY_READS, READ_KEYS, WRITTEN_KEYS, invocation, kill};
use super::server::databases::parse_flush_mode;
use crate::engine::Engine;
use crate::engine::scripts::{busy_error, command_flags};
use crate::persistence::rdb::payload::{self, Payload};
use crate::resp::{ReplyBuffer, Request};
use crate::scripting::{Libraries, Library, Origin};
use crate::text::glob;

const CHANGES: Flags = Flags::of(&[WRITE, NO_SCRIPT]);
const ENGINE: &str = "LUA";

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "scripting", categories: category::SCRIPTING, commands: &[
    Command::new("fcall", -3, call).flags(&[MAY_WRITE]).flags_for(flags_by_name).keys(WRITTEN_KEYS)
        .doc("7.0.0", "function numkeys:int [key...] [arg...]", "Runs a function."),
    Command::new("fcall_ro", -3, call).flags(&[ONLY_READS]).flags_for(flags_by_name).keys(READ_KEYS)
        .doc("7.0.0", "function numkeys:int [key...] [arg...]", "Runs a function that has declared no-writes."),
    Command::container("function", &[
        Command::new("load", -3, load).flags(&[CHANGES, DENY_OOM])
            .doc("7.0.0", "[REPLACE] function-code", "Adds a library of functions.").tips(tips::EVERY_SHARD),
        Command::new("delete", 3, delete).flags(&[CHANGES])
            .doc("7.0.0", "library-name", "Removes a library.").tips(tips::EVERY_SHARD),
        Command::new("flush", -2, flush).flags(&[CHANGES])
            .doc("7.0.0", "[ASYNC | SYNC]", "Removes all libraries.").tips(tips::EVERY_SHARD),
        Command::new("list", -2, list).flags(&[NO_SCRIPT])
            .doc("7.0.0", "[LIBRARYNAME library-name-pattern] [WITHCODE]", "Describes libraries and their functions.")
            .tips(tips::UNORDERED),
        Command::new("dump", 2, dump).flags(&[NO_SCRIPT])
            .doc("7.0.0", "", "Gives all libraries as a payload for FUNCTION RESTORE."),
        Command::new("restore", -3, restore).flags(&[CHANGES, DENY_OOM])
            .doc("7.0.0", "serialized-value [FLUSH | APPEND | REPLACE]", "Adds the libraries of a payload.")
            .tips(tips::EVERY_SHARD),
        Command::new("stats", 2, stats).flags(&[NO_SCRIPT, ALLOW_BUSY])
            .doc("7.0.0", "", "Describes the running function, and counts all.")
            .tips(tips::REPORT_PER_SHARD),
        Command::new("kill", 2, |cx, _| kill(cx, Origin::Library)).flags(&[NO_SCRIPT, ALLOW_BUSY])
            .doc("7.0.0", "", "Ends a slow function that has not written.").tips(ANY_SHARD),
    ]).doc("7.0.0", "", "Manages libraries of functions."),
]};

#[inline]
fn flags_by_name(engine: &Engine, request: Request, own: Flags) -> Flags {
    command_flags(
        own,
        request
            .get(1)
            .and_then(|name| engine.scripts.libraries.function(name)?.flags),
    )
}

fn call(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.show_to_monitors(args.request());
    let program = cx
        .engine
        .scripts
        .libraries
        .function(args.bytes()?)
        .ok_or("ERR Function not found")?
        .clone();
    let key_count = args
        .integer()
        .map_err(|_| "ERR Bad number of keys provided")?;
    cx.run_script(&program, invocation(args, key_count)?)
}

/// Libraries are data: a change is fed, and counts towards the next save.
fn note_change(cx: &mut Context) {
    cx.db.keyspace_mut().add_dirty(1);
}

fn load(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut may_replace = false;
    while args.len() > 1 {
        may_replace = args.accept("REPLACE");
        if !may_replace {
            return Err(Error::join(&[b"ERR Unknown option given: ", args.bytes()?]));
        }
    }
    let limits = cx
        .engine
        .library_limits(cx.session.is_from_primary_or_aof());
    let name = cx
        .engine
        .scripts
        .libraries
        .load(args.bytes()?, may_replace, limits)?;
    note_change(cx);
    cx.reply.bulk(name);
    Ok(())
}

fn delete(cx: &mut Context, args: &mut Args) -> Outcome {
    if !cx.engine.scripts.libraries.remove(args.bytes()?) {
        return Err("ERR Library not found".into());
    }
    note_change(cx);
    cx.reply.ok();
    Ok(())
}

fn flush(cx: &mut Context, args: &mut Args) -> Outcome {
    if args.len() > 1 {
        return Err(Error::subcommand_syntax(args.request()));
    }
    parse_flush_mode(cx, args).map_err(|_| "ERR FUNCTION FLUSH only supports SYNC|ASYNC option")?;
    cx.engine.scripts.libraries = Libraries::default();
    note_change(cx);
    cx.reply.ok();
    Ok(())
}

fn list(cx: &mut Context, args: &mut Args) -> Outcome {
    let (mut pattern, mut with_code) = (None, false);
    while let Some(option) = args.option() {
        match &*option {
            b"WITHCODE" if !with_code => with_code = true,
            b"LIBRARYNAME" if pattern.is_none() => {
                pattern = Some(
                    args.optional()
                        .ok_or("ERR library name argument was not given")?,
                );
            }
            _ => return Err(Error::join(&[b"ERR Unknown argument ", option.raw])),
        }
    }
    let matcher = glob::Matcher::default();
    let is_wanted = |library: &&Library| {
        pattern
            .is_none_or(|pattern| matcher.matches_ignoring_case(pattern, library.name.as_bytes()))
    };
    let libraries: Vec<_> = cx
        .engine
        .scripts
        .libraries
        .iter()
        .filter(is_wanted)
        .collect();
    matcher.check()?;
    cx.reply.array(libraries.len());
    libraries
        .into_iter()
        .for_each(|library| describe(cx.reply, library, with_code));
    Ok(())
}

fn describe(reply: &mut ReplyBuffer, library: &Library, with_code: bool) {
    reply.map(3 + usize::from(with_code));
    reply.field("library_name").bulk(&library.name);
    reply.field("engine").bulk(ENGINE);
    reply.field("functions").array(library.functions.len());
    for function in &library.functions {
        let flags = function.program.flags.unwrap_or_default().names();
        reply.map(3);
        reply.field("name").bulk(&function.program.name);
        reply
            .field("description")
            .bulk_or_null(function.description.as_ref());
        reply.field("flags").set(flags.clone().count());
        flags.for_each(|flag| reply.status(flag));
    }
    if with_code {
        reply.field("library_code").bulk(&library.source);
    }
}

fn dump(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.bulk(payload::dump_libraries(
        &cx.engine.scripts.libraries.sources(),
        &cx.engine.config,
    ));
    Ok(())
}

fn restore(cx: &mut Context, args: &mut Args) -> Outcome {
    let bytes = args.bytes()?;
    if args.len() > 1 {
        return Err(Error::subcommand_syntax(args.request()));
    }
    let current = || cx.engine.scripts.libraries.clone();
    let (mut libraries, may_replace) = match args.option().as_deref() {
        None | Some(b"APPEND") => (current(), false),
        Some(b"REPLACE") => (current(), true),
        Some(b"FLUSH") => (Libraries::default(), false),
        _ => {
            return Err(
                "ERR Wrong restore policy given, as it is not APPEND, FLUSH or REPLACE".into(),
            );
        }
    };
    let payload = Payload::open(bytes, !cx.engine.storage.skips_checksums);
    let payload = payload.ok_or("ERR DUMP payload version or checksum are wrong")?;
    let sources = payload
        .libraries(cx.engine.config.proto_max_bulk_len)
        .map_err(|fault| format!("ERR {fault}"))?;
    libraries.restore(
        &sources,
        may_replace,
        cx.engine
            .library_limits(cx.session.is_from_primary_or_aof()),
    )?;
    cx.engine.scripts.libraries = libraries;
    note_change(cx);
    cx.reply.ok();
    Ok(())
}

fn stats(cx: &mut Context, _: &mut Args) -> Outcome {
    let (scripts, reply) = (&cx.engine.scripts, &mut *cx.reply);
    if let Some(script) = scripts
        .slow
        .as_ref()
        .filter(|script| script.origin == Origin::Eval)
    {
        return Err(busy_error(script.origin));
    }
    reply.map(2);
    reply.field("running_script");
    match &scripts.slow {
        None => reply.null(),
        Some(script) => {
            reply.map(3);
            reply.field("name").bulk(&script.name);
            reply
                .field("command")
                .bulks(script.request.as_request().iter());
            reply
                .field("duration_ms")
                .count((cx.engine.clock.millis() - script.started_at) as usize);
        }
    }
    reply.field("engines").map(1);
    reply.field(ENGINE).map(2);
    reply
        .field("libraries_count")
        .count(scripts.libraries.iter().len());
    reply
        .field("functions_count")
        .count(scripts.libraries.function_count());
    Ok(())
}
