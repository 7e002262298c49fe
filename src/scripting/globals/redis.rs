//! The `redis` table.

use super::{Native, define, define_text, register};
use crate::resp::{OwnedRequest, Protocol};
use crate::scripting::arguments::{NO_VALUES, ONE_VALUE};
use crate::scripting::to_lua::{prepare_for_reply, push_error, push_reply};
use crate::scripting::vm::{CallBuffers, Fault, Outcome, Returns, Slot, Stack};
use crate::scripting::{Server, debugger, sha1_hex};
use crate::text::number::Numeral;
use crate::text::{lossy, until_nul};
use crate::{REDIS_VERSION, VALKEY_VERSION};

const FUNCTIONS: &[(&str, Native)] = &[
    ("call", |lua| {
        if call(lua)? {
            ONE_VALUE
        } else {
            Err(Fault::Thrown)
        }
    }),
    ("pcall", |lua| {
        call(lua)?;
        ONE_VALUE
    }),
    ("error_reply", error_reply),
    ("status_reply", status_reply),
    ("sha1hex", sha1hex),
    ("setresp", set_protocol),
    ("set_repl", set_replication),
    ("acl_check_cmd", check_permission),
    ("breakpoint", |lua| {
        lua.push_boolean(debugger::break_at_next_line(lua))?;
        ONE_VALUE
    }),
    ("debug", |lua| {
        debugger::log_arguments(lua)?;
        NO_VALUES
    }),
    // Effects are the only kind of replication.
    ("replicate_commands", |lua| {
        lua.push_boolean(true)?;
        ONE_VALUE
    }),
];
const REPLICATION_TARGETS: [(&str, u32); 5] = [
    ("REPL_NONE", 0),
    ("REPL_AOF", 1),
    ("REPL_SLAVE", 2),
    ("REPL_REPLICA", 2),
    ("REPL_ALL", 3),
];
const LOG_LEVELS: [(&str, log::Level); 4] = [
    ("LOG_DEBUG", log::Level::Trace),
    ("LOG_VERBOSE", log::Level::Debug),
    ("LOG_NOTICE", log::Level::Info),
    ("LOG_WARNING", log::Level::Warn),
];
const MAX_KEPT_REQUEST_SIZE: usize = 64 * 1024;
const MAX_LOGGED_LEN: usize = 1024;

pub fn install(lua: &mut Stack, redis: Slot) -> Outcome {
    define(lua, redis, FUNCTIONS)?;
    define_numbers(lua, redis, REPLICATION_TARGETS)?;
    install_common(lua, redis)
}

/// The smaller table that a library's own code gets.
pub fn install_for_loader(lua: &mut Stack, redis: Slot) -> Outcome {
    define(
        lua,
        redis,
        &[("register_function", register::register_function)],
    )?;
    install_common(lua, redis)
}

fn install_common(lua: &mut Stack, redis: Slot) -> Outcome {
    define_text(lua, redis, "SERVER_NAME", "respd")?;
    define_text(lua, redis, "REDIS_VERSION", REDIS_VERSION)?;
    define_text(lua, redis, "VALKEY_VERSION", VALKEY_VERSION)?;
    let versions = [
        ("REDIS_VERSION_NUM", version_number(REDIS_VERSION)),
        ("VALKEY_VERSION_NUM", version_number(VALKEY_VERSION)),
    ];
    define_numbers(lua, redis, versions)?;
    define_numbers(
        lua,
        redis,
        LOG_LEVELS.iter().map(|(name, _)| *name).zip(0..),
    )?;
    define(lua, redis, &[("log", write_log)])
}

/// One byte for each part.
fn version_number(version: &str) -> u32 {
    let parts = version.split('.');
    parts.fold(0, |number, part| number << 8 | part.parse().unwrap_or(0))
}

fn define_numbers(
    lua: &mut Stack,
    table: Slot,
    numbers: impl IntoIterator<Item = (&'static str, u32)>,
) -> Outcome {
    for (name, number) in numbers {
        lua.push_number(number.into())?;
        lua.set_field(table, name)?;
    }
    Ok(())
}

/// Raises an error as commands do: as a table.
pub fn throw(lua: &mut Stack, text: &str) -> Fault {
    push_error(lua, text.as_bytes())
        .err()
        .unwrap_or(Fault::Thrown)
}

#[inline]
fn with_server<R>(lua: &mut Stack, work: impl FnOnce(&mut dyn Server) -> R) -> Outcome<R> {
    let outcome = lua.with_host(|host| host.server().map(work));
    outcome.ok_or_else(|| {
        throw(
            lua,
            "ERR This function can only be called inside a script invocation",
        )
    })
}

/// Pushes a command's reply, and says whether it succeeded.
#[inline]
fn call(lua: &mut Stack) -> Outcome<bool> {
    let mut buffers = lua.locals().call_buffers.take().unwrap_or_default();
    let CallBuffers { request, reply } = &mut *buffers;
    if let Err(problem) = read_request(lua, request)? {
        push_error(lua, problem.as_bytes())?;
        return Ok(false);
    }
    prepare_for_reply(lua, reply);
    let succeeded = with_server(lua, |server| server.call(request.as_request(), reply))?;
    if reply.exceeded_limit() {
        return Err(lua.run_out_of_memory());
    }
    if let Some(encoded) = reply.chunks.contiguous() {
        lua.note_call(0);
        push_reply(lua, encoded)?;
    } else {
        lua.probe(reply.len())?;
        let encoded = reply.take();
        lua.note_call(encoded.len());
        lua.afford_reply(encoded.len())?;
        push_reply(lua, &encoded)?;
    }
    reply.consume(reply.len());
    if request.size() <= MAX_KEPT_REQUEST_SIZE {
        lua.locals().call_buffers.set(Some(buffers));
    }
    // One command can take any time.
    lua.poll()?;
    Ok(succeeded)
}

#[inline]
fn read_request(lua: &Stack, request: &mut OwnedRequest) -> Outcome<Result<(), &'static str>> {
    request.clear();
    for slot in 1..=lua.argument_count() {
        if let Some(bytes) = lua.bytes(slot) {
            let size = request.size() + bytes.len();
            lua.afford(size)?;
            // The request's buffer grows by doubling.
            lua.probe(2 * size)?;
            request.push(bytes);
        } else if let Some(number) = lua.number(slot) {
            // Adding zero turns -0 into 0, which commands take for an integer.
            request.push(&Numeral::double(number + 0.0));
        } else {
            return Ok(Err(
                "ERR Lua redis lib command arguments must be strings or integers",
            ));
        }
    }
    Ok(if lua.argument_count() == 0 {
        Err("ERR Please specify at least one argument for this redis lib call")
    } else {
        Ok(())
    })
}

fn check_permission(lua: &mut Stack) -> Outcome<Returns> {
    let mut request = OwnedRequest::default();
    read_request(lua, &mut request)?.map_err(|problem| throw(lua, problem))?;
    let is_permitted = with_server(lua, |server| server.permits(request.as_request()))?;
    let is_permitted = is_permitted
        .ok_or_else(|| throw(lua, "ERR Invalid command passed to redis.acl_check_cmd()"))?;
    lua.push_boolean(is_permitted)?;
    ONE_VALUE
}

/// The argument, if there is only one and it is a string.
fn only_string<'a>(lua: &mut Stack<'a>) -> Option<&'a [u8]> {
    if lua.argument_count() == 1 && lua.bytes(1).is_some() {
        lua.argument_bytes(1)
    } else {
        None
    }
}

const NOT_ONE_STRING: &[u8] = b"ERR wrong number or type of arguments";

fn error_reply(lua: &mut Stack) -> Outcome<Returns> {
    let text = only_string(lua).map_or(NOT_ONE_STRING, until_nul);
    push_error(lua, text.strip_prefix(b"-").unwrap_or(text))?;
    ONE_VALUE
}

fn status_reply(lua: &mut Stack) -> Outcome<Returns> {
    match only_string(lua) {
        Some(_) => {
            lua.push_wrapped("ok", |lua| lua.push_copy(1))?;
            ONE_VALUE
        }
        None => {
            push_error(lua, NOT_ONE_STRING)?;
            ONE_VALUE
        }
    }
}

fn sha1hex(lua: &mut Stack) -> Outcome<Returns> {
    if lua.argument_count() != 1 {
        return Err(throw(lua, "ERR wrong number of arguments"));
    }
    let bytes = lua.argument_bytes(1).unwrap_or_default();
    lua.spend_on_bytes(bytes.len())?;
    lua.return_bytes(sha1_hex(bytes))
}

/// The only argument of the function `name`, or zero if it is no number.
fn only_integer(lua: &mut Stack, name: &str) -> Outcome<i64> {
    if lua.argument_count() != 1 {
        return Err(throw(
            lua,
            &format!("ERR redis.{name}() requires one argument."),
        ));
    }
    Ok(lua.integer_argument(1).unwrap_or(0))
}

fn set_protocol(lua: &mut Stack) -> Outcome<Returns> {
    let protocol = match only_integer(lua, "setresp")? {
        2 => Protocol::Resp2,
        3 => Protocol::Resp3,
        _ => return Err(throw(lua, "ERR RESP version must be 2 or 3.")),
    };
    lua.locals().protocol.set(protocol);
    NO_VALUES
}

fn set_replication(lua: &mut Stack) -> Outcome<Returns> {
    match only_integer(lua, "set_repl")? {
        targets @ 0..=3 => {
            with_server(lua, |server| server.set_propagation(targets as u8))?;
            NO_VALUES
        }
        _ => Err(throw(
            lua,
            "ERR Invalid replication flags. The argument must be one of the redis.REPL_* constants.",
        )),
    }
}

fn write_log(lua: &mut Stack) -> Outcome<Returns> {
    if lua.argument_count() < 2 {
        return Err(throw(
            lua,
            "ERR redis.log() requires two arguments or more.",
        ));
    }
    let level = lua
        .integer_argument(1)
        .map_err(|_| throw(lua, "ERR First argument must be a number (log level)."))?;
    let level = usize::try_from(level)
        .ok()
        .and_then(|level| LOG_LEVELS.get(level));
    let &(_, level) = level.ok_or_else(|| throw(lua, "ERR Invalid log level."))?;
    if log::log_enabled!(level) {
        let words = (2..=lua.argument_count()).filter_map(|slot| lua.argument_bytes(slot));
        // A script must not be able to forge a line of the log.
        let on_one_line = |&byte: &u8| if byte.is_ascii_control() { b' ' } else { byte };
        let line: Vec<u8> = words
            .flat_map(|word| b" ".iter().chain(word))
            .skip(1)
            .take(MAX_LOGGED_LEN)
            .map(on_one_line)
            .collect();
        log::log!(level, "{}", lossy(&line));
    }
    NO_VALUES
}
