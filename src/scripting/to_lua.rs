//! Turns a command's reply into Lua values.

use super::vm::{Fault, Outcome, Slot, Stack};
use crate::resp::{ReplyBuffer, ReplyVisitor, parse_reply};

/// Sets a buffer to the script's protocol and memory limit.
#[inline]
pub fn prepare_for_reply(lua: &Stack, reply: &mut ReplyBuffer) {
    reply.set_protocol(lua.locals().protocol.get());
    reply.chunks.set_memory_limit(lua.call_reply_limit());
}

/// Pushes the one reply in `encoded`.
#[inline]
pub fn push_reply(lua: &mut Stack, encoded: &[u8]) -> Outcome {
    let mut builder = Builder {
        lua,
        open: None,
        outer: Vec::new(),
        outcome: Ok(()),
    };
    parse_reply(encoded, &mut builder)
        .map_err(|_| Fault::Plain("the command's reply cannot be read"))?;
    builder.outcome
}

/// Pushes the table that stands for an error. A text of one word gets the code `ERR`.
pub fn push_error(lua: &mut Stack, text: &[u8]) -> Outcome {
    // The first word is the code, if there are several. Line breaks around the rest are dropped.
    let (code, mut message) = match text.iter().position(|&byte| byte == b' ') {
        Some(space) => text.split_at(space + 1),
        None => (&b"ERR "[..], text),
    };
    while let [b'\r' | b'\n', rest @ ..] | [rest @ .., b'\r' | b'\n'] = message {
        message = rest;
    }
    lua.probe(text.len())?;
    lua.push_wrapped("err", |lua| lua.push_bytes([code, message].concat()))
}

#[derive(Clone, Copy)]
enum Shape {
    Array,
    Map,
    Set,
    /// Scripts do not see attributes.
    Attribute,
}

/// An aggregate whose elements are arriving.
struct Open {
    shape: Shape,
    table: Slot,
    count: i32,
}

struct Builder<'s, 'a> {
    lua: &'s mut Stack<'a>,
    /// The innermost aggregate is kept apart, so that a flat reply allocates nothing.
    open: Option<Open>,
    outer: Vec<Open>,
    /// After a fault, the rest of the reply is ignored.
    outcome: Outcome,
}

impl<'a> Builder<'_, 'a> {
    #[inline]
    fn step(&mut self, work: impl FnOnce(&mut Self) -> Outcome) {
        if self.outcome.is_ok() {
            self.outcome = work(self);
        }
    }

    #[inline]
    fn add(&mut self, push: impl FnOnce(&mut Stack<'a>) -> Outcome) {
        self.step(|builder| push(builder.lua).and_then(|()| builder.store()));
    }

    /// Moves the value on top into the open aggregate.
    #[inline]
    fn store(&mut self) -> Outcome {
        let Some(open) = &mut self.open else {
            return Ok(());
        };
        open.count += 1;
        match open.shape {
            Shape::Array => self.lua.set_element(open.table, open.count),
            Shape::Map | Shape::Attribute if open.count % 2 == 1 => Ok(()),
            Shape::Map | Shape::Attribute => self.lua.set(open.table),
            Shape::Set => self
                .lua
                .push_boolean(true)
                .and_then(|()| self.lua.set(open.table)),
        }
    }

    fn begin(&mut self, shape: Shape, array_len: usize) {
        self.step(|builder| {
            if matches!(shape, Shape::Map | Shape::Set) {
                builder.lua.push_table(0)?;
            }
            let table = builder.lua.push_table(array_len)?;
            if let Some(enclosing) = builder.open.take() {
                builder.outer.push(enclosing);
            }
            builder.open = Some(Open {
                shape,
                table,
                count: 0,
            });
            Ok(())
        });
    }
}

impl ReplyVisitor<'_> for Builder<'_, '_> {
    fn status(&mut self, text: &[u8]) {
        self.add(|lua| lua.push_wrapped("ok", |lua| lua.push_bytes(text)));
    }

    fn error(&mut self, text: &[u8]) {
        self.add(|lua| push_error(lua, text));
    }

    fn blob_error(&mut self, text: &[u8]) {
        self.error(text);
    }

    fn integer(&mut self, number: i64) {
        self.add(|lua| lua.push_number(number as f64));
    }

    fn bulk(&mut self, bytes: &[u8]) {
        self.add(|lua| lua.push_bytes(bytes));
    }

    fn null_bulk(&mut self) {
        self.boolean(false);
    }

    fn null_array(&mut self) {
        self.boolean(false);
    }

    fn null(&mut self) {
        self.add(Stack::push_nil);
    }

    fn boolean(&mut self, value: bool) {
        self.add(|lua| lua.push_boolean(value));
    }

    fn double(&mut self, number: f64) {
        self.add(|lua| lua.push_wrapped("double", |lua| lua.push_number(number)));
    }

    fn big_number(&mut self, digits: &[u8]) {
        self.add(|lua| lua.push_wrapped("big_number", |lua| lua.push_bytes(digits)));
    }

    fn verbatim(&mut self, format: [u8; 3], text: &[u8]) {
        self.add(|lua| {
            lua.push_wrapped("verbatim_string", |lua| {
                lua.push_wrapped("string", |lua| lua.push_bytes(text))?;
                lua.push_bytes(format)?;
                lua.set_field(lua.top() - 1, "format")
            })
        });
    }

    fn array(&mut self, len: usize) {
        self.begin(Shape::Array, len);
    }

    fn push(&mut self, len: usize) {
        self.array(len);
    }

    fn map(&mut self, _: usize) {
        self.begin(Shape::Map, 0);
    }

    fn set(&mut self, _: usize) {
        self.begin(Shape::Set, 0);
    }

    fn attribute(&mut self, _: usize) {
        self.begin(Shape::Attribute, 0);
    }

    fn end(&mut self) {
        self.step(|builder| {
            let Some(ended) = std::mem::replace(&mut builder.open, builder.outer.pop()) else {
                return Ok(());
            };
            match ended.shape {
                Shape::Array => {}
                Shape::Map => builder.lua.set_field(ended.table - 1, "map")?,
                Shape::Set => builder.lua.set_field(ended.table - 1, "set")?,
                Shape::Attribute => {
                    builder.lua.pop();
                    return Ok(());
                }
            }
            builder.store()
        });
    }
}
