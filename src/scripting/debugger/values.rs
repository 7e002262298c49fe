//! Lua values as the debugger prints them. No metamethod runs.

use super::log::Line;
use crate::scripting::vm::{Kind, Outcome, Slot, Stack};

/// A table can contain itself.
const MAX_DEPTH: usize = 10;

pub fn describe(lua: &mut Stack, value: Slot, line: &mut Line) -> Outcome {
    describe_within(lua, value, line, MAX_DEPTH)
}

fn describe_within(lua: &mut Stack, value: Slot, line: &mut Line, levels: usize) -> Outcome {
    match lua.kind(value) {
        _ if levels == 0 => line.push("<max recursion level reached>"),
        Kind::Absent | Kind::Nil => line.push("nil"),
        Kind::Boolean => line.push(lua.is_true(value).to_string()),
        Kind::String => line.push_quoted(lua.bytes(value).unwrap_or_default()),
        Kind::Number => {
            lua.push_copy(value)?;
            line.push(lua.top_as_bytes().unwrap_or_default());
            lua.pop();
        }
        Kind::Null => line.push("\"light-userdata@(nil)\""),
        kind @ (Kind::Function | Kind::Thread) => {
            line.push(format!("\"{}@{:#x}\"", kind.name(), lua.address(value)));
        }
        Kind::Table => describe_table(lua, value, line, levels - 1)?,
    }
    Ok(())
}

fn describe_table(lua: &mut Stack, table: Slot, line: &mut Line, levels: usize) -> Outcome {
    // A table that was once large takes long to traverse, however little is left in it.
    lua.poll()?;
    let shows_keys = !is_array(lua, table)?;
    let mut separator = "";
    line.push("{");
    lua.traverse(table, |lua, key, value| {
        line.push(separator);
        separator = "; ";
        if shows_keys {
            line.push("[");
            describe_within(lua, key, line, levels)?;
            line.push("]=");
        }
        if !line.is_full() {
            describe_within(lua, value, line, levels)?;
        }
        Ok(!line.is_full())
    })?;
    line.push("}");
    Ok(())
}

/// Whether its keys come as 1, 2, 3 and so on.
fn is_array(lua: &mut Stack, table: Slot) -> Outcome<bool> {
    let mut count = 0.0;
    let mut is_in_order = true;
    lua.traverse(table, |lua, key, _| {
        count += 1.0;
        is_in_order = lua.number(key) == Some(count);
        Ok(is_in_order)
    })?;
    Ok(is_in_order)
}
