//! The functions of Lua's base library that cannot be given to scripts as they are.

use super::{define, guard, read_only};
use crate::scripting::arguments::ONE_VALUE;
use crate::scripting::vm::{Fault, Kind, Outcome, Returns, Slot, Stack};

/// The most values that Lua lets a C function have on its stack.
const MAX_VALUES: i64 = 8000;

pub fn install(lua: &mut Stack, globals: Slot) -> Outcome {
    define(
        lua,
        globals,
        &[
            ("unpack", unpack),
            ("loadstring", load_string),
            ("load", load),
        ],
    )?;
    lua.push_field(globals, "next")?;
    let guards: [(_, super::Native); _] = [
        ("next", read_raw),
        ("rawget", read_raw),
        ("rawset", write_raw),
        ("setmetatable", write_raw),
        ("pcall", |_| Ok(Returns::OriginalThen(flatten_error))),
        ("collectgarbage", collect_garbage),
    ];
    guard(lua, globals, &guards)?;
    lua.push_field(globals, "next")?;
    lua.push_native(pairs, 2)?;
    lua.set_field(globals, "pairs")
}

fn read_raw(lua: &mut Stack) -> Outcome<Returns> {
    if read_only::push_contents(lua)? && lua.argument_count() > 1 {
        lua.push_copy(2)?;
    }
    Ok(Returns::Original)
}

fn write_raw(lua: &mut Stack) -> Outcome<Returns> {
    read_only::check_writable(lua)?;
    Ok(Returns::Original)
}

/// Its upvalues are Lua's `next` and the guarded one, which only a view needs.
fn pairs(lua: &mut Stack) -> Outcome<Returns> {
    lua.require(1, Kind::Table)?;
    let is_view = read_only::push_contents(lua)?;
    lua.push_upvalue(if is_view { 2 } else { 1 })?;
    lua.push_copy(1)?;
    lua.push_nil()?;
    Ok(Returns::Values(3))
}

/// Commands fail with tables, but scripts written before Redis 7 expect `pcall` to give a string.
fn flatten_error(lua: &mut Stack) -> Outcome<Returns> {
    if !lua.is_true(1) && lua.kind(2) == Kind::Table {
        lua.push_boolean(false)?;
        if matches!(lua.push_field(2, "err")?, Kind::String | Kind::Number) {
            return lua.pushed_values();
        }
        lua.truncate(lua.argument_count());
    }
    Ok(Returns::Values(lua.argument_count()))
}

fn collect_garbage(lua: &mut Stack) -> Outcome<Returns> {
    lua.locals().has_touched_collector.set(true);
    lua.poll()?;
    Ok(Returns::Original)
}

/// Lua's own counts the range in an `int`, which overflows (CVE-2025-46817).
fn unpack(lua: &mut Stack) -> Outcome<Returns> {
    const TOO_MANY: &str = "too many results to unpack";
    lua.require(1, Kind::Table)?;
    let first = lua.optional_integer(2)?.unwrap_or(1);
    let last = lua
        .optional_integer(3)?
        .unwrap_or_else(|| lua.len(1) as i64);
    if first <= last {
        let fits = last.saturating_sub(first) < MAX_VALUES - i64::from(lua.argument_count());
        if !fits {
            return Err(TOO_MANY.into());
        }
        let first = i32::try_from(first).map_err(|_| TOO_MANY)?;
        let last = i32::try_from(last).map_err(|_| TOO_MANY)?;
        for index in first..=last {
            lua.push_element(1, index)?;
        }
    }
    lua.pushed_values()
}

fn load_string(lua: &mut Stack) -> Outcome<Returns> {
    let source = lua.string_argument(1)?;
    compile(lua, source, source)
}

/// Gathers the source first, so that no script runs in the midst of the parser (CVE-2025-49844).
fn load(lua: &mut Stack) -> Outcome<Returns> {
    lua.require(1, Kind::Function)?;
    let mut source = Vec::new();
    loop {
        lua.push_copy(1)?;
        if let Err(fault) = lua.call_holding(0, source.len()) {
            return return_failure(lua, fault);
        }
        if lua.kind(lua.top()) != Kind::Nil && lua.top_as_bytes().is_none() {
            lua.push_bytes("reader function must return a string")?;
            return return_failure(lua, Fault::Thrown);
        }
        match lua.bytes(lua.top()) {
            None | Some([]) => return compile(lua, &source, b"=(load)"),
            Some(piece) => lua.append(&mut source, piece)?,
        }
        lua.pop();
    }
}

fn compile(lua: &mut Stack, source: &[u8], default_name: &[u8]) -> Outcome<Returns> {
    let name = if lua.is_given(2) {
        lua.string_argument(2)?
    } else {
        default_name
    };
    match lua.compile(source, name) {
        Ok(_) => ONE_VALUE,
        Err(fault) => return_failure(lua, fault),
    }
}

/// Returns nil and what was thrown.
fn return_failure(lua: &mut Stack, fault: Fault) -> Outcome<Returns> {
    let Fault::Thrown = fault else {
        return Err(fault);
    };
    lua.push_nil()?;
    lua.push_copy(lua.top() - 1)?;
    Ok(Returns::Values(2))
}
