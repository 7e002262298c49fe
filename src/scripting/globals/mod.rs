//! Everything that a script can see. Nothing is there unless this module lists it.

mod base;
mod bit;
mod json;
mod math;
mod msgpack;
mod os;
mod packing;
mod pattern;
mod read_only;
mod redis;
mod register;
mod strings;
mod table;

use std::borrow::Cow;

use super::arguments::ONE_VALUE;
use super::program::Origin;
use super::vm::{Kind, Known, Native, Outcome, Returns, Slot, Stack, Vm};
use crate::text::lossy;

/// What is kept of Lua's base library, some of it behind guards.
const BASE: [&str; 18] = [
    "_VERSION",
    "assert",
    "collectgarbage",
    "error",
    "gcinfo",
    "getmetatable",
    "ipairs",
    "next",
    "pcall",
    "rawequal",
    "rawget",
    "rawset",
    "select",
    "setmetatable",
    "tonumber",
    "tostring",
    "type",
    "xpcall",
];

const MAX_EXCERPT_LEN: usize = 1024;

/// Adds to the library in a slot.
type Install = fn(&mut Stack, Slot) -> Outcome;

/// Those that Lua has start with its functions.
const LIBRARIES: [(&str, Install); 10] = [
    ("coroutine", |_, _| Ok(())),
    ("table", table::install),
    ("string", strings::install),
    ("math", math::install),
    ("os", os::install),
    ("bit", bit::install),
    ("struct", packing::install),
    ("cjson", json::install),
    ("cmsgpack", msgpack::install),
    ("redis", redis::install),
];

pub fn new_vm(origin: Origin) -> Vm {
    Vm::new(|lua| {
        read_only::prepare(lua)?;
        lua.push_native(note_error_place, 0)?;
        lua.set_known(Known::ErrorHandler);
        let globals = push_script_globals(lua)?;
        lua.push_copy(globals)?;
        lua.set_known(Known::Globals);
        if origin == Origin::Library {
            push_loader_globals(lua)?;
            lua.set_known(Known::LoaderGlobals);
        }

        let switch = read_only::push_metatable(lua, globals)?;
        let view = read_only::push_view_with(lua, globals, switch)?;
        lua.push_copy(view)?;
        lua.set_field(globals, "_G")?;
        lua.set_globals();
        lua.set_known(Known::GlobalsSwitch);
        Ok(())
    })
}

/// Changes what the globals hold. A library's functions keep the globals that its code ran with, and
/// must find more in them than that code did.
pub fn switch_to(lua: &mut Stack, contents: Known) -> Outcome {
    let switch = lua.push_known(Known::GlobalsSwitch)?;
    lua.push_known(contents)?;
    lua.set_field(switch, "__index")?;
    lua.pop();
    Ok(())
}

fn push_script_globals(lua: &mut Stack) -> Outcome<Slot> {
    let stock = lua.push_globals()?;
    let globals = push_strict_table(lua)?;
    for name in BASE {
        lua.push_field(stock, name)?;
        lua.set_field(globals, name)?;
    }
    base::install(lua, globals)?;
    for (name, install) in LIBRARIES {
        if lua.push_field(stock, name)? != Kind::Table {
            lua.pop();
            lua.push_table(0)?;
        }
        let library = lua.top();
        install(lua, library)?;
        read_only::push_view(lua, library)?;
        lua.set_field(globals, name)?;
        lua.truncate(globals);
    }
    add_valkey_name(lua, globals)?;
    read_only::protect_string_metatable(lua, stock, globals)?;
    Ok(globals)
}

fn push_loader_globals(lua: &mut Stack) -> Outcome {
    let globals = push_strict_table(lua)?;
    let library = push_strict_table(lua)?;
    redis::install_for_loader(lua, library)?;
    read_only::push_view(lua, library)?;
    lua.set_field(globals, "redis")?;
    lua.truncate(globals);
    add_valkey_name(lua, globals)
}

/// Valkey's scripts call the `redis` table `server`.
fn add_valkey_name(lua: &mut Stack, globals: Slot) -> Outcome {
    lua.push_field(globals, "redis")?;
    lua.set_field(globals, "server")
}

/// Pushes a table in which a missing name is an error.
fn push_strict_table(lua: &mut Stack) -> Outcome<Slot> {
    let table = lua.push_table(0)?;
    lua.push_wrapped("__index", |lua| lua.push_native(refuse_missing_name, 0))?;
    lua.set_metatable(table);
    Ok(table)
}

fn refuse_missing_name(lua: &mut Stack) -> Outcome<Returns> {
    let name = lua
        .argument_bytes(2)
        .ok_or("Second argument to luaProtectedTableError must be a string or number")?;
    Err(format!(
        "Script attempted to access nonexistent global variable '{}'",
        excerpt(name)
    )
    .into())
}

/// As much of a script's string as an error repeats.
fn excerpt(text: &[u8]) -> Cow<'_, str> {
    lossy(&text[..text.len().min(MAX_EXCERPT_LEN)])
}

fn note_error_place(lua: &mut Stack) -> Outcome<Returns> {
    lua.note_place();
    ONE_VALUE
}

fn define(lua: &mut Stack, table: Slot, functions: &[(&str, Native)]) -> Outcome {
    for &(name, native) in functions {
        lua.push_native(native, 0)?;
        lua.set_field(table, name)?;
    }
    Ok(())
}

/// Replaces functions of Lua's own with ones that may go on to them by [`Returns::Original`].
fn guard(lua: &mut Stack, table: Slot, guards: &[(&str, Native)]) -> Outcome {
    for &(name, native) in guards {
        lua.push_field(table, name)?;
        lua.push_native(native, 1)?;
        lua.set_field(table, name)?;
    }
    Ok(())
}

fn define_text(lua: &mut Stack, table: Slot, name: &str, text: &str) -> Outcome {
    lua.push_bytes(text)?;
    lua.set_field(table, name)
}
