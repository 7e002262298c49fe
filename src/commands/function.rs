//! `FCALL` and `FUNCTION`.

use super::prelude::*;
use super::script::{ANY_SHARD, MAY_WRITE, ONLY_READS, READ_KEYS, WRITTEN_KEYS, invocation, kill};
use super::server::databases::parse_flush_mode;
use crate::engine::Engine;
use crate::engine::ErrorKind;
use crate::persistence::rdb::payload::{self, Payload};
use crate::resp::{ReplyBuffer, Request};
use crate::scripting::{Libraries, Library, LoadLimits, Origin};
use crate::text::glob;

const CHANGES: Flags = Flags::of(&[WRITE, NO_SCRIPT]);
const ENGINE: &str = "LUA";
const BAD_POLICY: &str = "ERR Wrong restore policy given, as it is not APPEND, FLUSH or REPLACE";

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
    let name = request.get(1).unwrap_or_default();
    match engine.scripts.libraries().function(name) {
        Some(program) => own.for_script(program.flags),
        None => own,
    }
}

fn call(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.show_to_monitors(args.request());
    let name = args.bytes()?;
    let Some(program) = cx.engine.scripts.libraries().function(name).cloned() else {
        return Err("ERR Function not found".into());
    };
    let key_count = args.integer_or(.., "ERR Bad number of keys provided")?;
    cx.run_script(&program, invocation(args, key_count)?)
}

fn load_limits(cx: &Context) -> LoadLimits {
    let is_accepted = cx.session.is_from_primary_or_aof();
    cx.engine.library_limits(is_accepted)
}

/// Libraries are data: a change is propagated, and counts towards the next save.
fn note_change(cx: &mut Context) {
    cx.db.keyspace_mut().add_dirty(1);
}

fn load(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut may_replace = false;
    while args.len() > 1 {
        if !args.accept("REPLACE") {
            return Err(Error::join(&[b"ERR Unknown option given: ", args.bytes()?]));
        }
        may_replace = true;
    }
    let source = args.bytes()?;
    let limits = load_limits(cx);
    let libraries = cx.engine.scripts.libraries_mut();
    let name = libraries.load(source, may_replace, limits)?;
    note_change(cx);
    cx.reply.bulk(name);
    Ok(())
}

fn delete(cx: &mut Context, args: &mut Args) -> Outcome {
    if !cx.engine.scripts.libraries_mut().remove(args.bytes()?) {
        return Err(Error::new("ERR Library not found").with_kind(ErrorKind::Conflict));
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
    cx.engine.scripts.replace_libraries(Libraries::default());
    note_change(cx);
    cx.reply.ok();
    Ok(())
}

fn list(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut pattern = None;
    let mut with_code = false;
    while let Some(option) = args.option() {
        match &*option {
            b"WITHCODE" if !with_code => with_code = true,
            b"LIBRARYNAME" if pattern.is_none() => {
                if args.is_empty() {
                    return Err("ERR library name argument was not given".into());
                }
                pattern = Some(args.bytes()?);
            }
            _ => return Err(Error::join(&[b"ERR Unknown argument ", option.raw])),
        }
    }
    let mut libraries: Vec<_> = cx.engine.scripts.libraries().iter().collect();
    if let Some(pattern) = pattern {
        let matcher = glob::Matcher::default();
        libraries.retain(|library| matcher.matches_ignoring_case(pattern, library.name.as_bytes()));
        matcher.check()?;
    }
    cx.reply.array(libraries.len());
    for library in libraries {
        describe(cx.reply, library, with_code);
    }
    Ok(())
}

fn describe(reply: &mut ReplyBuffer, library: &Library, with_code: bool) {
    reply.map(if with_code { 4 } else { 3 });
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
        for flag in flags {
            reply.status(flag);
        }
    }
    if with_code {
        reply.field("library_code").bulk(&library.source);
    }
}

fn dump(cx: &mut Context, _: &mut Args) -> Outcome {
    let sources = cx.engine.scripts.library_sources();
    let payload = payload::dump_libraries(&sources, &cx.engine.config);
    cx.reply.bulk(payload);
    Ok(())
}

fn restore(cx: &mut Context, args: &mut Args) -> Outcome {
    let bytes = args.bytes()?;
    if args.len() > 1 {
        return Err(Error::subcommand_syntax(args.request()));
    }
    let mut libraries = cx.engine.scripts.libraries().clone();
    let mut may_replace = false;
    match args.option().as_deref() {
        None | Some(b"APPEND") => {}
        Some(b"REPLACE") => may_replace = true,
        Some(b"FLUSH") => libraries = Libraries::default(),
        Some(_) => return Err(BAD_POLICY.into()),
    }
    let verifies_checksum = !cx.engine.persistence.skips_checksums();
    let Some(payload) = Payload::open(bytes, verifies_checksum) else {
        return Err("ERR DUMP payload version or checksum are wrong".into());
    };
    let sources = payload
        .libraries(cx.engine.config.proto_max_bulk_len)
        .map_err(|fault| format!("ERR {fault}"))?;
    libraries.restore(&sources, may_replace, load_limits(cx))?;
    cx.engine.scripts.replace_libraries(libraries);
    note_change(cx);
    cx.reply.ok();
    Ok(())
}

fn stats(cx: &mut Context, _: &mut Args) -> Outcome {
    let scripts = &cx.engine.scripts;
    if scripts.busy_origin() == Some(Origin::Eval) {
        return Err(Origin::Eval.busy_error().into());
    }
    let reply = &mut *cx.reply;
    reply.map(2);
    reply.field("running_script");
    match scripts.slow_script() {
        Some(script) => {
            let elapsed = cx.engine.clock.now() - script.started_at();
            reply.map(3);
            reply.field("name").bulk(script.name());
            reply.field("command").bulks(script.request().iter());
            reply
                .field("duration_ms")
                .count(elapsed.as_millis() as usize);
        }
        None => reply.null(),
    }
    let libraries = scripts.libraries();
    reply.field("engines").map(1);
    reply.field(ENGINE).map(2);
    reply.field("libraries_count").count(libraries.iter().len());
    reply
        .field("functions_count")
        .count(libraries.function_count());
    Ok(())
}
