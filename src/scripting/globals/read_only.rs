//! Tables that scripts share, and so must not change (CVE-2025-46818).
//!
//! Lua 5.1 has no such thing. A script gets a *view*: an empty table whose metatable reads from the
//! contents and refuses writes. The functions that bypass metatables are guarded in `base`, and
//! nothing hands out the contents or the metatable.

use crate::scripting::vm::{Fault, Kind, Known, Outcome, Slot, Stack};

const REFUSAL: &str = "Attempt to modify a readonly table";

pub fn prepare(lua: &mut Stack) -> Outcome {
    lua.push_table(0)?;
    lua.set_known(Known::ReadOnlyContents);
    Ok(())
}

pub fn push_view(lua: &mut Stack, contents: Slot) -> Outcome<Slot> {
    let metatable = push_metatable(lua, contents)?;
    push_view_with(lua, contents, metatable)
}

pub fn push_view_with(lua: &mut Stack, contents: Slot, metatable: Slot) -> Outcome<Slot> {
    let view = lua.push_table(0)?;
    lua.push_copy(metatable)?;
    lua.set_metatable(view);
    let all = lua.push_known(Known::ReadOnlyContents)?;
    lua.push_copy(view)?;
    lua.push_copy(contents)?;
    lua.set(all)?;
    lua.truncate(view);
    Ok(view)
}

/// Pushes the metatable for a view. In its place, `getmetatable` gives a view of nothing.
pub fn push_metatable(lua: &mut Stack, contents: Slot) -> Outcome<Slot> {
    let metatable = push_bare_metatable(lua, contents)?;
    let nothing = lua.push_table(0)?;
    let inner = push_bare_metatable(lua, nothing)?;
    lua.push_boolean(false)?;
    lua.set_field(inner, "__metatable")?;
    push_view_with(lua, nothing, inner)?;
    lua.set_field(metatable, "__metatable")?;
    lua.truncate(metatable);
    Ok(metatable)
}

fn push_bare_metatable(lua: &mut Stack, contents: Slot) -> Outcome<Slot> {
    lua.push_wrapped("__index", |lua| lua.push_copy(contents))?;
    let metatable = lua.top();
    lua.push_native(|_| Err(REFUSAL.into()), 0)?;
    lua.set_field(metatable, "__newindex")?;
    Ok(metatable)
}

/// Strings are the only basic type with a metatable, and all of them share it.
pub fn protect_string_metatable(lua: &mut Stack, stock: Slot, globals: Slot) -> Outcome {
    lua.push_bytes("")?;
    let string = lua.top();
    lua.push_wrapped("__index", |lua| lua.push_field(stock, "string").map(drop))?;
    let metatable = lua.top();
    lua.push_wrapped("__index", |lua| lua.push_field(globals, "string").map(drop))?;
    push_view(lua, lua.top())?;
    lua.set_field(metatable, "__metatable")?;
    lua.truncate(metatable);
    lua.set_metatable(string);
    lua.pop();
    Ok(())
}

/// If the first argument is a view, pushes its contents, which must not reach the script.
#[inline]
pub fn push_contents(lua: &mut Stack) -> Outcome<bool> {
    if lua.argument_kind(1) != Kind::Table || !lua.has_metatable(1)? {
        return Ok(false);
    }
    let all = lua.push_known(Known::ReadOnlyContents)?;
    lua.push_copy(1)?;
    let is_view = lua.get(all) == Kind::Table;
    if is_view {
        lua.drop_second();
    } else {
        lua.truncate(all - 1);
    }
    Ok(is_view)
}

/// Fails if the first argument is a view.
#[inline]
pub fn check_writable(lua: &mut Stack) -> Outcome {
    if push_contents(lua)? {
        Err(Fault::Plain(REFUSAL))
    } else {
        Ok(())
    }
}
