//! `redis.register_function`.

use super::redis::throw;
use crate::scripting::ScriptFlags;
use crate::scripting::arguments::NO_VALUES;
use crate::scripting::libraries::{BAD_NAME, Registration, parse_name};
use crate::scripting::vm::{Fault, Kind, Outcome, Pinned, Returns, Slot, Stack};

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
        Err(fault) => Err(fault),
        Ok(()) => NO_VALUES,
    }
}

fn register(lua: &mut Stack) -> Outcome {
    const NOT_LOADING: Fault =
        Fault::Plain("ERR redis.register_function can only be called on FUNCTION LOAD command");
    lua.with_host(|host| host.registrations().map(drop))
        .ok_or(NOT_LOADING)?;
    let Parts {
        name,
        description,
        flags,
        code,
    } = match lua.argument_count() {
        1 => read_named(lua)?,
        2 => Parts {
            name: Some(text(
                lua,
                1,
                "ERR first argument to redis.register_function must be a string",
            )?),
            code: Some(function(
                lua,
                2,
                "ERR second argument to redis.register_function must be a function",
            )?),
            ..Parts::default()
        },
        _ => {
            return Err(Fault::Plain(
                "ERR wrong number of arguments to redis.register_function",
            ));
        }
    };
    let name = name.ok_or(Fault::Plain(
        "ERR redis.register_function must get a function name argument",
    ))?;
    let code = code.ok_or(Fault::Plain(
        "ERR redis.register_function must get a callback argument",
    ))?;
    let name = parse_name(&name).ok_or(Fault::Plain(BAD_NAME))?;
    let registration = Registration {
        name,
        description,
        flags,
        code,
    };
    let outcome = lua.with_host(|host| {
        let registrations = host.registrations()?;
        Some((
            registrations.add(registration),
            registrations.memory_usage(),
        ))
    });
    let (is_added, size) = outcome.ok_or(NOT_LOADING)?;
    if !is_added {
        return Err(Fault::Plain("ERR Function already exists in the library"));
    }
    // Names and descriptions are copied out of Lua, where one string could serve for them all.
    lua.afford(size)?;
    lua.poll()
}

fn read_named(lua: &mut Stack) -> Outcome<Parts> {
    if lua.kind(1) != Kind::Table {
        return Err(Fault::Plain(
            "ERR calling redis.register_function with a single argument is only applicable to Lua table \
             that has the fields function_name and callback",
        ));
    }
    let mut parts = Parts::default();
    lua.traverse(1, |lua, key, value| {
        let key = text(
            lua,
            key,
            "ERR named argument key given to redis.register_function is not a string",
        )?;
        match &key.to_ascii_lowercase()[..] {
            b"function_name" => {
                let problem =
                    "ERR function_name argument given to redis.register_function must be a string";
                parts.name = Some(text(lua, value, problem)?);
            }
            b"description" => {
                let problem =
                    "ERR description argument given to redis.register_function must be a string";
                parts.description = Some(text(lua, value, problem)?);
            }
            b"callback" => {
                let problem =
                    "ERR callback argument given to redis.register_function must be a function";
                parts.code = Some(function(lua, value, problem)?);
            }
            b"flags" => parts.flags = read_flags(lua, value)?,
            _ => {
                return Err(Fault::Plain(
                    "ERR unknown argument given to redis.register_function",
                ));
            }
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
    let len = lua.top_as_bytes().ok_or(Fault::Plain(problem))?.len();
    // A name is copied again in lower case.
    lua.reserve(3 * len)?;
    let text = lua.top_as_bytes().unwrap_or_default().to_vec();
    lua.pop();
    Ok(text)
}

fn function(lua: &mut Stack, slot: Slot, problem: &'static str) -> Outcome<Pinned> {
    if lua.kind(slot) == Kind::Function {
        lua.pin(slot)
    } else {
        Err(Fault::Plain(problem))
    }
}
