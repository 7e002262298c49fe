//! `redis.register_function`.

use super::redis::throw;
use crate::scripting::ScriptFlags;
use crate::scripting::arguments::NO_VALUES;
use crate::scripting::libraries::{BAD_NAME, Registration, parse_name};
use crate::scripting::vm::{Fault, Kind, Outcome, Pinned, Returns, Slot, Stack};

/// Names are compared with all others, and a library's code could make any number of them.
const MAX_FUNCTIONS: usize = 10_000;
const MAX_TEXT_LEN: usize = 64 * 1024;

#[derive(Default)]
struct Parts {
    name: Option<Vec<u8>>,
    description: Option<Vec<u8>>,
    flags: ScriptFlags,
    code: Option<Pinned>,
}

pub fn register_function(lua: &mut Stack) -> Outcome<Returns> {
    match register(lua) {
        Err(Fault::Plain(problem)) => Err(throw(lua, problem)),
        outcome => outcome.and(NO_VALUES),
    }
}

fn register(lua: &mut Stack) -> Outcome {
    const NOT_LOADING: Fault =
        Fault::Plain("ERR redis.register_function can only be called on FUNCTION LOAD command");
    lua.with_host(|host| host.registrations().map(drop)).ok_or(NOT_LOADING)?;
    let Parts { name, description, flags, code } = match lua.argument_count() {
        1 => read_named(lua)?,
        2 => Parts {
            name: Some(text(lua, 1, "ERR first argument to redis.register_function must be a string")?),
            code: Some(function(
                lua,
                2,
                "ERR second argument to redis.register_function must be a function",
            )?),
            ..Parts::default()
        },
        _ => return Err(Fault::Plain("ERR wrong number of arguments to redis.register_function")),
    };
    let name = name.ok_or(Fault::Plain("ERR redis.register_function must get a function name argument"))?;
    let code = code.ok_or(Fault::Plain("ERR redis.register_function must get a callback argument"))?;
    let name = parse_name(&name).ok_or(Fault::Plain(BAD_NAME))?;
    let outcome = lua.with_host(|host| {
        let all = host.registrations()?;
        Some(if all.iter().any(|other| other.name.eq_ignore_ascii_case(&name)) {
            Err(Fault::Plain("ERR Function already exists in the library"))
        } else if all.len() == MAX_FUNCTIONS {
            Err(Fault::Plain("ERR A library can have at most 10000 functions"))
        } else {
            all.push(Registration { name, description, flags, code });
            Ok(all.iter().map(Registration::text_size).sum())
        })
    });
    // Names and descriptions are copied out of Lua, where one string could serve for them all.
    lua.afford(outcome.ok_or(NOT_LOADING)??)?;
    lua.poll()
}

fn read_named(lua: &mut Stack) -> Outcome<Parts> {
    if lua.kind(1) != Kind::Table {
        return Err(Fault::Plain(
            "ERR calling redis.register_function with a single argument is only applicable to Lua table \
             (representing named arguments).",
        ));
    }
    let mut parts = Parts::default();
    lua.for_each(1, |lua, key, value| {
        let key = text(lua, key, "ERR named argument key given to redis.register_function is not a string")?;
        match &key.to_ascii_lowercase()[..] {
            b"function_name" => {
                let problem = "ERR function_name argument given to redis.register_function must be a string";
                parts.name = Some(text(lua, value, problem)?);
            }
            b"description" => {
                let problem = "ERR description argument given to redis.register_function must be a string";
                parts.description = Some(text(lua, value, problem)?);
            }
            b"callback" => {
                let problem = "ERR callback argument given to redis.register_function must be a function";
                parts.code = Some(function(lua, value, problem)?);
            }
            b"flags" => parts.flags = read_flags(lua, value)?,
            _ => return Err(Fault::Plain("ERR unknown argument given to redis.register_function")),
        }
        Ok(true)
    })?;
    Ok(parts)
}

fn read_flags(lua: &mut Stack, table: Slot) -> Outcome<ScriptFlags> {
    const UNKNOWN: &str = "ERR unknown flag given";
    if lua.kind(table) != Kind::Table {
        return Err(Fault::Plain(
            "ERR flags argument to redis.register_function must be a table representing function flags",
        ));
    }
    let mut flags = ScriptFlags::empty();
    for index in 1.. {
        lua.push_element(table, index)?;
        if lua.kind(lua.top()) == Kind::Nil {
            break;
        }
        flags |= ScriptFlags::named(&text(lua, lua.top(), UNKNOWN)?.to_ascii_lowercase())
            .ok_or(Fault::Plain(UNKNOWN))?;
        lua.pop();
    }
    Ok(flags)
}

fn text(lua: &mut Stack, slot: Slot, problem: &'static str) -> Outcome<Vec<u8>> {
    lua.push_copy(slot)?;
    let text = match lua.top_as_bytes().ok_or(Fault::Plain(problem))? {
        text if text.len() > MAX_TEXT_LEN => {
            return Err(Fault::Plain("ERR A function's name or description is too long"));
        }
        text => text.to_vec(),
    };
    lua.pop();
    Ok(text)
}

fn function(lua: &mut Stack, slot: Slot, problem: &'static str) -> Outcome<Pinned> {
    if lua.kind(slot) == Kind::Function { lua.pin(slot) } else { Err(Fault::Plain(problem)) }
}
