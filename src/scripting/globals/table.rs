//! Guards for Lua's `table` library, whose loops neither allocate nor run instructions, and so cannot be stopped.
//!
//! A few sparse keys give a table a length in the billions, so memory is no bound on those loops.

use super::{Native, guard, read_only};
use crate::scripting::arguments::{NO_VALUES, ONE_VALUE};
use crate::scripting::vm::{Fault, Kind, Outcome, Returns, Slot, Stack};

const TABLE: Slot = 1;
/// `table.insert` moves every element from its position up, present or not. From here that takes seconds.
const LOWEST_POSITION: i64 = -(1 << 24);
/// More elements than this are moved by a slower loop that can be stopped.
const LONGEST_UNWATCHED_MOVE: i64 = 1 << 20;
/// `table.sort` can take quadratic time. Beyond this length it gets a comparison that the hook can interrupt.
const LONGEST_UNWATCHED_SORT: usize = 2048;

const GUARDS: &[(&str, Native)] = &[
    ("insert", insert),
    ("remove", remove),
    ("concat", |lua| {
        lua.spend(len(lua))?;
        Ok(Returns::Original)
    }),
    ("maxn", |lua| {
        lua.poll()?;
        Ok(Returns::Original)
    }),
    ("foreach", watch_callback),
    ("foreachi", watch_callback),
];

pub fn install(lua: &mut Stack, library: Slot) -> Outcome {
    guard(lua, library, GUARDS)?;
    lua.push_field(library, "sort")?;
    lua.compile(b"local a, b = ... return a < b", b"=sort")?;
    lua.push_native(sort, 2)?;
    lua.set_field(library, "sort")
}

/// Zero if the first argument is no table, which is left for Lua's own function to complain of.
fn len(lua: &Stack) -> usize {
    if lua.argument_kind(TABLE) == Kind::Table {
        lua.len(TABLE)
    } else {
        0
    }
}

/// Lua keeps the low 32 bits of a position.
fn position_argument(lua: &Stack) -> Outcome<i64> {
    Ok(i64::from(lua.integer_argument(2)? as i32))
}

fn insert(lua: &mut Stack) -> Outcome<Returns> {
    read_only::check_writable(lua)?;
    if lua.argument_count() != 3 || lua.argument_kind(TABLE) != Kind::Table {
        return Ok(Returns::Original);
    }
    let position = position_argument(lua)?;
    let last = len(lua) as i64;
    if position < LOWEST_POSITION {
        return Err(Fault::argument(2, "position out of bounds"));
    }
    if is_short_move(lua, last - position)? {
        return Ok(Returns::Original);
    }
    for index in (position..=last).rev() {
        copy_element(lua, index, index + 1)?;
    }
    lua.push_copy(3)?;
    lua.set_element(TABLE, position as i32)?;
    NO_VALUES
}

fn remove(lua: &mut Stack) -> Outcome<Returns> {
    if !lua.is_given(2) || lua.argument_kind(TABLE) != Kind::Table {
        return Ok(Returns::Original);
    }
    let position = position_argument(lua)?;
    let last = len(lua) as i64;
    if position < 1 || is_short_move(lua, last - position)? {
        return Ok(Returns::Original);
    }
    lua.push_element(TABLE, position as i32)?;
    // The element past the last is nil, by what a length is.
    for index in position..=last {
        copy_element(lua, index + 1, index)?;
    }
    ONE_VALUE
}

/// Whether Lua's own function may move so many elements, which are then accounted for.
fn is_short_move(lua: &Stack, count: i64) -> Outcome<bool> {
    lua.spend(count.max(0) as usize)?;
    Ok(count <= LONGEST_UNWATCHED_MOVE)
}

fn copy_element(lua: &mut Stack, from: i64, to: i64) -> Outcome {
    lua.push_element(TABLE, from as i32)?;
    lua.set_element(TABLE, to as i32)
}

/// Its second upvalue compares as `<` does.
fn sort(lua: &mut Stack) -> Outcome<Returns> {
    if len(lua) > LONGEST_UNWATCHED_SORT && !lua.is_given(2) {
        lua.push_copy(TABLE)?;
        lua.push_upvalue(2)?;
    }
    lua.spend(len(lua))?;
    watch_callback(lua)
}

/// The hook never sees a built-in function, so one that is given as the second argument gets a wrapper
/// whose calls are accounted for.
fn watch_callback(lua: &mut Stack) -> Outcome<Returns> {
    if lua.argument_count() >= 2 && lua.is_built_in(2) {
        lua.push_copy(TABLE)?;
        lua.push_copy(2)?;
        lua.push_native(call_upvalue, 1)?;
    }
    Ok(Returns::Original)
}

fn call_upvalue(lua: &mut Stack) -> Outcome<Returns> {
    lua.push_upvalue(1)?;
    for slot in 1..=lua.argument_count() {
        lua.push_copy(slot)?;
    }
    lua.call(lua.argument_count(), None)?;
    ONE_VALUE
}
