//! Turns what a script returns into a reply.

use super::vm::{Fault, Kind, Outcome, Slot, Stack};
use super::{ErrorText, arguments};
use crate::resp::{Protocol, ReplyBuffer};
use crate::text::until_nul;

/// A table can contain itself.
const MAX_DEPTH: usize = 1000;

/// Writes the value on top as the reply, unless it is an error. A fault leaves no part of the reply behind.
#[inline]
pub fn reply_with_top(lua: &mut Stack) -> Outcome<Result<(), ErrorText>> {
    let value = lua.top();
    if lua.kind(value) != Kind::Table {
        return write_scalar(lua, value).map(Ok);
    }
    if let Some(text) = text_field(lua, value, "err")? {
        return Ok(Err(until_nul(text).into()));
    }
    let (start, len_before) = write(lua, |reply| (reply.defer(), reply.len()))?;
    let outcome = Writer { len_before }.value(lua, value, 0);
    if outcome.is_err() {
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
    write(lua, |reply| match lua.kind(value) {
        Kind::String => reply.bulk(lua.bytes(value).unwrap_or_default()),
        Kind::Number => reply.integer(lua.number(value).map_or(0, arguments::truncate)),
        Kind::Boolean if lua.locals().protocol.get() == Protocol::Resp3 => reply.boolean(lua.is_true(value)),
        Kind::Boolean if lua.is_true(value) => reply.integer(1),
        _ => reply.null(),
    })
}

/// Pushes a field, and gives it if it is a string.
fn text_field<'s>(lua: &'s mut Stack, table: Slot, name: &str) -> Outcome<Option<&'s [u8]>> {
    lua.push_field(table, name)?;
    Ok(lua.bytes(lua.top()))
}

struct Writer {
    len_before: usize,
}

impl Writer {
    fn value(&self, lua: &mut Stack, value: Slot, depth: usize) -> Outcome {
        let top = lua.top();
        match lua.kind(value) {
            Kind::Table if depth == MAX_DEPTH => write_error(lua, b"ERR reached lua stack limit"),
            Kind::Table => self.table(lua, value, depth + 1)?,
            _ => write_scalar(lua, value)?,
        }
        lua.truncate(top);
        // Tables that share their parts can stand for a reply of any size.
        let (len, is_dropped) = write(lua, |reply| (reply.len(), reply.exceeded_limit()))?;
        if is_dropped {
            return Err(Fault::Plain("the reply is over the client's output limit"));
        }
        lua.afford(len.saturating_sub(self.len_before))
    }

    fn table(&self, lua: &mut Stack, table: Slot, depth: usize) -> Outcome {
        let field = lua.top() + 1;
        for name in ["err", "ok", "double", "big_number", "verbatim_string", "map", "set"] {
            let kind = lua.push_field(table, name)?;
            let text = lua.bytes(field).unwrap_or_default();
            match (name, kind) {
                ("err", Kind::String) => write_error(lua, until_nul(text)),
                ("ok", Kind::String) => write(lua, |reply| reply.status(until_nul(text)))?,
                ("double", Kind::Number) => {
                    write(lua, |reply| reply.double(lua.number(field).unwrap_or_default()))?
                }
                ("big_number", Kind::String) => {
                    let on_one_line = |&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
                    write(lua, |reply| reply.big_number(text.iter().map(on_one_line).collect::<Vec<_>>()))?;
                }
                ("verbatim_string", Kind::Table) if write_verbatim(lua, field)? => {}
                ("map" | "set", Kind::Table) => self.entries(lua, field, name == "map", depth)?,
                _ => {
                    lua.truncate(field - 1);
                    continue;
                }
            }
            return Ok(());
        }
        self.array(lua, table, depth)
    }

    /// An array ends at its first nil.
    fn array(&self, lua: &mut Stack, table: Slot, depth: usize) -> Outcome {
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
            self.value(lua, lua.top(), depth)?;
            lua.pop();
        }
        Ok(())
    }

    fn entries(&self, lua: &mut Stack, table: Slot, has_values: bool, depth: usize) -> Outcome {
        let len = lua.count_entries(table)?;
        write(lua, |reply| if has_values { reply.map(len) } else { reply.set(len) })?;
        lua.for_each(table, |lua, key, value| {
            self.value(lua, key, depth)?;
            if has_values {
                self.value(lua, value, depth)?;
            }
            Ok(true)
        })
    }
}

fn write_error(lua: &Stack, text: &[u8]) {
    lua.with_host(|host| host.server().map(|server| server.reply_with_error(text)));
}

/// Says whether the table has both of the fields.
fn write_verbatim(lua: &mut Stack, table: Slot) -> Outcome<bool> {
    let Some(name) = text_field(lua, table, "format")? else { return Ok(false) };
    let mut format = [b' '; 3];
    format.iter_mut().zip(until_nul(name)).for_each(|(place, byte)| *place = *byte);
    lua.push_field(table, "string")?;
    let Some(text) = lua.bytes(lua.top()) else { return Ok(false) };
    write(lua, |reply| reply.verbatim(format, text)).and(Ok(true))
}
