//! `EVAL` and `SCRIPT`.

use std::rc::Rc;

use super::prelude::*;
use super::server::databases::parse_flush_mode;
use crate::engine::Engine;
use crate::engine::command::keys::KeySpec;
use crate::resp::Request;
use crate::scripting::{Cache, DebugMode, Invocation, Origin, Program, shebang};

const RUNS: Flags = Flags::of(&[NO_SCRIPT, STALE, SKIP_MONITOR, NO_MANDATORY_KEYS]);
pub(super) const MAY_WRITE: Flags = Flags::of(&[RUNS, MAY_REPLICATE]);
pub(super) const ONLY_READS: Flags = Flags::of(&[RUNS, READONLY]);
pub(super) const WRITTEN_KEYS: &[KeySpec] = &[counted_keys(2, &[RW, ACCESS, UPDATE])];
pub(super) const READ_KEYS: &[KeySpec] = &[counted_keys(2, &[RO, ACCESS])];
pub(super) const ANY_SHARD: &str = "request_policy:all_shards response_policy:one_succeeded";
const NO_SUCH_SCRIPT: Error = Error::new("NOSCRIPT No matching script. Please use EVAL.");

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "scripting", categories: category::SCRIPTING, commands: &[
    Command::new("eval", -3, eval).flags(&[MAY_WRITE]).flags_for(flags_by_source).keys(WRITTEN_KEYS)
        .doc("2.6.0", "script numkeys:int [key...] [arg...]", "Runs a Lua script."),
    Command::new("eval_ro", -3, eval).flags(&[ONLY_READS]).flags_for(flags_by_source).keys(READ_KEYS)
        .doc("7.0.0", "script numkeys:int [key...] [arg...]", "Runs a Lua script that may not write."),
    Command::new("evalsha", -3, eval_sha).flags(&[MAY_WRITE]).flags_for(flags_by_sha).keys(WRITTEN_KEYS)
        .doc("2.6.0", "sha1 numkeys:int [key...] [arg...]", "Runs a cached script."),
    Command::new("evalsha_ro", -3, eval_sha).flags(&[ONLY_READS]).flags_for(flags_by_sha).keys(READ_KEYS)
        .doc("7.0.0", "sha1 numkeys:int [key...] [arg...]", "Runs a cached script that may not write."),
    Command::container("script", &[
        Command::new("load", 3, load).flags(&[NO_SCRIPT, STALE])
            .doc("2.6.0", "script", "Caches a script until the next flush, and gives its SHA-1.").tips(tips::EVERY_NODE),
        Command::new("exists", -3, exists).flags(&[NO_SCRIPT])
            .doc("2.6.0", "sha1...", "Says which scripts are cached.")
            .tips("request_policy:all_shards response_policy:agg_logical_and"),
        Command::new("show", 3, show).flags(&[NO_SCRIPT, STALE])
            .doc("8.0.0", "sha1", "Gives the source of a cached script."),
        Command::new("flush", -2, flush).flags(&[NO_SCRIPT])
            .doc("2.6.0", "[ASYNC | SYNC]", "Forgets all cached scripts.").tips(tips::EVERY_NODE),
        Command::new("kill", 2, |cx, _| kill(cx, Origin::Eval)).flags(&[NO_SCRIPT, ALLOW_BUSY])
            .doc("2.6.0", "", "Ends a slow script that has not written.").tips(ANY_SHARD),
        Command::new("debug", 3, debug).flags(&[NO_SCRIPT])
            .doc("3.2.0", "(YES | SYNC | NO)", "Has the next EVAL run under the debugger: in a fork, or in the server itself."),
    ]).doc("2.6.0", "", "Manages scripts."),
]};

#[inline]
fn flags_by_source(_: &Engine, request: Request, own: Flags) -> Flags {
    let source = request.get(1).unwrap_or_default();
    match shebang::of_script(source) {
        Ok((declared, _)) => own.for_script(declared),
        Err(_) => own,
    }
}

#[inline]
fn flags_by_sha(engine: &Engine, request: Request, own: Flags) -> Flags {
    let sha = request.get(1).unwrap_or_default();
    match engine.scripts.cache().by_sha(sha) {
        Some(program) => own.for_script(program.flags),
        None => own,
    }
}

/// Reads what follows the number of keys.
#[inline]
pub(super) fn invocation<'a>(args: &mut Args<'a>, key_count: i64) -> Outcome<Invocation<'a>> {
    let key_count =
        usize::try_from(key_count).map_err(|_| "ERR Number of keys can't be negative")?;
    let keys = args
        .take(key_count)
        .map_err(|_| "ERR Number of keys can't be greater than number of args")?;
    Ok(Invocation {
        request: args.request(),
        keys,
        arguments: args.rest(),
        is_read_only: args.command().has(READONLY),
    })
}

fn eval(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.show_to_monitors(args.request());
    let source = args.bytes()?;
    if cx.is_debugging() {
        return cx.debug_script(source, &mut |cx| prepare(cx, source, args));
    }
    let (program, invocation) = prepare(cx, source, args)?;
    cx.run_script(&program, invocation)
}

/// Reads what follows the source, and compiles that unless it is cached.
#[inline]
fn prepare<'a>(
    cx: &mut Context,
    source: &[u8],
    args: &mut Args<'a>,
) -> Outcome<(Rc<Program>, Invocation<'a>)> {
    let key_count = args.integer()?;
    let invocation = invocation(args, key_count)?;
    let memory_limit = cx.lua_memory_limit();
    let program = cx.engine.scripts.find_or_compile(source, memory_limit)?;
    Ok((program, invocation))
}

fn eval_sha(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.show_to_monitors(args.request());
    let sha = args.bytes()?;
    // What cannot be a SHA-1 is reported before the other arguments are looked at.
    if sha.len() != Cache::SHA_LEN {
        return Err(NO_SUCH_SCRIPT);
    }
    if cx.is_debugging() {
        return Err("ERR Please use EVAL instead of EVALSHA for debugging".into());
    }
    let key_count = args.integer()?;
    let invocation = invocation(args, key_count)?;
    let Some(program) = cx.engine.scripts.cache().by_sha(sha).cloned() else {
        return Err(NO_SUCH_SCRIPT);
    };
    cx.run_script(&program, invocation)
}

fn load(cx: &mut Context, args: &mut Args) -> Outcome {
    let memory_limit = cx.lua_memory_limit();
    let program = cx.engine.scripts.load_script(args.bytes()?, memory_limit)?;
    cx.reply.bulk(&program.name);
    Ok(())
}

fn exists(cx: &mut Context, args: &mut Args) -> Outcome {
    let cache = cx.engine.scripts.cache();
    cx.reply.array(args.len());
    for sha in args.rest().iter() {
        cx.reply.flag(cache.by_sha(sha).is_some());
    }
    Ok(())
}

fn show(cx: &mut Context, args: &mut Args) -> Outcome {
    let source = cx.engine.scripts.cache().source_of(args.bytes()?);
    cx.reply.bulk(source.ok_or("NOSCRIPT No matching script.")?);
    Ok(())
}

fn flush(cx: &mut Context, args: &mut Args) -> Outcome {
    parse_flush_mode(cx, args).map_err(|_| "ERR SCRIPT FLUSH only support SYNC|ASYNC option")?;
    cx.engine.scripts.flush_cache();
    cx.reply.ok();
    Ok(())
}

pub(super) fn kill(cx: &mut Context, origin: Origin) -> Outcome {
    cx.engine.scripts.kill(origin)?;
    cx.reply.ok();
    Ok(())
}

fn debug(cx: &mut Context, args: &mut Args) -> Outcome {
    let mode = match &*args.keyword()? {
        b"YES" => Some(DebugMode::Forked),
        b"SYNC" => Some(DebugMode::Synchronous),
        b"NO" => None,
        _ => return Err("ERR Use SCRIPT DEBUG YES/SYNC/NO".into()),
    };
    if mode.is_some() && !cx.reply.is_empty() {
        return Err("ERR SCRIPT DEBUG must be called outside a pipeline".into());
    }
    cx.set_debug_mode(mode)?;
    cx.reply.ok();
    Ok(())
}
