//! Turns what a script returns into a reply.

use super::program::probe_for_error;
use super::vm::{Fault, Kind, Outcome, Slot, Stack};
use super::{ErrorText, arguments};
use crate::resp::{Protocol, ReplyBuffer};
use crate::text::until_nul;

/// A field, and a key and a value of the table in it.
const SLOTS_PER_LEVEL: Slot = 3;

/// Writes the value on top as the reply, unless it is an error. A fault leaves no part of the reply behind.
#[inline]
pub fn reply_with_top(lua: &mut Stack) -> Outcome<Result<(), ErrorText>> {
    let value = lua.top();
    if lua.kind(value) != Kind::Table {
        return write_scalar(lua, value).map(Ok);
    }
    lua.push_field(value, "err")?;
    probe_for_error(lua, lua.top())?;
    if let Some(text) = lua.bytes(lua.top()) {
        return Ok(Err(until_nul(text).into()));
    }
    lua.pop();
    let (start, len_before) = write(lua, |reply| (reply.defer(), reply.len()))?;
    let outcome = Writer { len_before }.value(lua, value);
    // A reply that is over its client's limit is dealt with as that of any command is.
    if outcome.is_err() && !write(lua, |reply| reply.exceeded_limit())? {
        write(lua, |reply| reply.abandon(start))?;
    }
    outcome.map(Ok)
}

#[inline]
fn write<R>(lua: &Stack, work: impl FnOnce(&mut ReplyBuffer) -> R) -> Outcome<R> {
    lua.with_host(|host| Some(work(host.server()?.reply())))
        .ok_or(Fault::Plain("there is nobody to reply to"))
}

#[inline]
fn write_scalar(lua: &Stack, value: Slot) -> Outcome {
    if let Some(bytes) = lua.bytes(value) {
        lua.probe(bytes.len())?;
        return write(lua, |reply| reply.bulk(bytes));
    }
    write(lua, |reply| match lua.kind(value) {
        Kind::Number => reply.integer(lua.number(value).map_or(0, arguments::truncate)),
        Kind::Boolean if lua.locals().protocol.get() == Protocol::Resp3 => {
            reply.boolean(lua.is_true(value));
        }
        Kind::Boolean if lua.is_true(value) => reply.integer(1),
        _ => reply.null(),
    })
}

struct Writer {
    len_before: usize,
}

impl Writer {
    fn value(&self, lua: &mut Stack, value: Slot) -> Outcome {
        let top = lua.top();
        match lua.kind(value) {
            // A table can contain itself.
            Kind::Table if !lua.can_nest(SLOTS_PER_LEVEL) => {
                write_error(lua, b"ERR reached lua stack limit");
            }
            Kind::Table => self.table(lua, value)?,
            _ => write_scalar(lua, value)?,
        }
        lua.truncate(top);
        // Tables that share their parts can stand for a reply of any size.
        let (len, is_dropped) = write(lua, |reply| (reply.len(), reply.exceeded_limit()))?;
        if is_dropped {
            return Err(Fault::Plain("the reply is over the client's output limit"));
        }
        lua.afford_reply(len.saturating_sub(self.len_before))
    }

    fn table(&self, lua: &mut Stack, table: Slot) -> Outcome {
        match write_typed(lua, table)? {
            Shape::Written => Ok(()),
            Shape::Map => self.entries(lua, lua.top(), true),
            Shape::Set => self.entries(lua, lua.top(), false),
            Shape::Array => self.array(lua, table),
        }
    }

    /// An array ends at its first nil.
    fn array(&self, lua: &mut Stack, table: Slot) -> Outcome {
        let mut len = 0;
        loop {
            lua.push_element(table, len + 1)?;
            let is_past_end = lua.kind(lua.top()) == Kind::Nil;
            lua.pop();
            if is_past_end {
                break;
            }
            len += 1;
            lua.spend(1)?;
        }
        write(lua, |reply| reply.array(len as usize))?;
        for index in 1..=len {
            lua.push_element(table, index)?;
            self.value(lua, lua.top())?;
            lua.pop();
        }
        Ok(())
    }

    fn entries(&self, lua: &mut Stack, table: Slot, has_values: bool) -> Outcome {
        let len = lua.count_entries(table)?;
        write(lua, |reply| {
            if has_values {
                reply.map(len);
            } else {
                reply.set(len);
            }
        })?;
        lua.traverse(table, |lua, key, value| {
            self.value(lua, key)?;
            if has_values {
                self.value(lua, value)?;
            }
            Ok(true)
        })
    }
}

/// What is left to write of a table.
enum Shape {
    Written,
    /// The entries of the table on top.
    Map,
    Set,
    Array,
}

/// Looks for a field that gives a table its type, and writes it unless it has elements. This is kept out of
/// the recursion, whose frames must be small.
#[inline(never)]
fn write_typed(lua: &mut Stack, table: Slot) -> Outcome<Shape> {
    let field = lua.top() + 1;
    for name in [
        "err",
        "ok",
        "double",
        "big_number",
        "verbatim_string",
        "map",
        "set",
    ] {
        let kind = lua.push_field(table, name)?;
        probe_for_error(lua, field)?;
        let text = lua.bytes(field).unwrap_or_default();
        match (name, kind) {
            ("err", Kind::String) => write_error(lua, until_nul(text)),
            ("ok", Kind::String) => write(lua, |reply| reply.status(until_nul(text)))?,
            ("double", Kind::Number) => write(lua, |reply| {
                reply.double(lua.number(field).unwrap_or_default());
            })?,
            ("big_number", Kind::String) => {
                let on_one_line = |&byte| {
                    if matches!(byte, b'\r' | b'\n') {
                        b' '
                    } else {
                        byte
                    }
                };
                write(lua, |reply| {
                    reply.big_number(text.iter().map(on_one_line).collect::<Vec<_>>());
                })?;
            }
            ("verbatim_string", Kind::Table) if write_verbatim(lua, field)? => {}
            ("map", Kind::Table) => return Ok(Shape::Map),
            ("set", Kind::Table) => return Ok(Shape::Set),
            _ => {
                lua.truncate(field - 1);
                continue;
            }
        }
        return Ok(Shape::Written);
    }
    Ok(Shape::Array)
}

fn write_error(lua: &Stack, text: &[u8]) {
    lua.with_host(|host| {
        host.server()?.reply_with_error(text);
        Some(())
    });
}

/// Says whether the table has both of the fields.
fn write_verbatim(lua: &mut Stack, table: Slot) -> Outcome<bool> {
    lua.push_field(table, "format")?;
    let Some(name) = lua.bytes(lua.top()) else {
        return Ok(false);
    };
    let mut format = [b' '; 3];
    for (place, byte) in format.iter_mut().zip(until_nul(name)) {
        *place = *byte;
    }
    lua.push_field(table, "string")?;
    let Some(text) = lua.bytes(lua.top()) else {
        return Ok(false);
    };
    lua.probe(text.len())?;
    write(lua, |reply| reply.verbatim(format, text))?;
    Ok(true)
}
