//! A compiled script or function, and one run of it.

use std::rc::Rc;

use super::host::Host;
use super::vm::{Fault, Kind, Known, MemoryLimit, Outcome, Pinned, Slot, Stack, Vm};
use super::{ErrorText, ScriptFlags, debugger, from_lua};
use crate::resp::Request;
use crate::text::until_nul;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// It finds its arguments in the globals `KEYS` and `ARGV`.
    Eval,
    /// It gets them as parameters.
    Library,
}

pub struct Program {
    /// A function's name, or a script's SHA-1.
    pub name: String,
    pub origin: Origin,
    /// A script without a `#!` line declares nothing, and is checked call by call.
    pub flags: Option<ScriptFlags>,
    pub(super) vm: Rc<Vm>,
    pub(super) code: Pinned,
}

/// One request to run a program.
#[derive(Clone, Copy)]
pub struct Invocation<'a> {
    pub request: Request<'a>,
    pub keys: Request<'a>,
    pub arguments: Request<'a>,
    /// It came by one of the `_RO` commands.
    pub is_read_only: bool,
}

impl Program {
    /// Runs it, and writes its result to the host's reply. After an error, nothing has been written.
    pub fn run(
        &self,
        keys: Request,
        arguments: Request,
        host: &mut dyn Host,
        memory_limit: Option<MemoryLimit>,
    ) -> Result<(), ErrorText> {
        self.vm.enter(host, memory_limit, |lua| {
            let outcome = self
                .call(lua, keys, arguments)
                .and_then(|()| from_lua::reply_with_top(lua));
            outcome.unwrap_or_else(|fault| Err(self.explain(lua, fault)))
        })
    }

    /// Like `run`, but stops wherever the host's console wants.
    pub fn debug(
        &self,
        keys: Request,
        arguments: Request,
        host: &mut dyn Host,
        memory_limit: Option<MemoryLimit>,
    ) -> Result<(), ErrorText> {
        self.vm.watching_lines(debugger::before_line, || {
            self.run(keys, arguments, host, memory_limit)
        })
    }

    #[inline]
    fn call(&self, lua: &mut Stack, keys: Request, arguments: Request) -> Outcome {
        let handler = lua.push_known(Known::ErrorHandler)?;
        if self.origin == Origin::Library {
            lua.push_pinned(&self.code)?;
            push_array(lua, keys)?;
            push_array(lua, arguments)?;
            return lua.call(2, Some(handler));
        }
        let globals = lua.push_known(Known::Globals)?;
        for (name, values) in [("KEYS", keys), ("ARGV", arguments)] {
            lua.push_bytes(name)?;
            push_array(lua, values)?;
            lua.set(globals)?;
        }
        lua.push_pinned(&self.code)?;
        lua.call(0, Some(handler))
    }

    #[cold]
    fn explain(&self, lua: &mut Stack, fault: Fault) -> ErrorText {
        let mut text = error_text(lua, fault);
        if let Some(place) = lua.locals().error_place.take() {
            text.extend(format!(" script: {}, on {place}.", self.name).bytes());
        }
        text
    }
}

/// The text of an error or a status is copied a few times on its way to the client.
pub(super) fn probe_for_error(lua: &Stack, text: Slot) -> Outcome {
    lua.probe(4 * lua.bytes(text).map_or(0, <[u8]>::len))
}

#[inline]
fn push_array(lua: &mut Stack, values: Request) -> Outcome {
    let array = lua.push_table(values.len())?;
    for (value, index) in values.iter().zip(1..) {
        lua.push_bytes(value)?;
        lua.set_element(array, index)?;
    }
    Ok(())
}

/// The error reply for a fault that no Lua code has caught.
pub(super) fn error_text(lua: &mut Stack, fault: Fault) -> ErrorText {
    let is_table = matches!(fault, Fault::Thrown) && lua.kind(lua.top()) == Kind::Table;
    let has_field = is_table && lua.push_field(lua.top(), "err").is_ok();
    let fault = probe_for_error(lua, lua.top()).err().unwrap_or(fault);
    match lua.stop() {
        Some(reason) => reason.into(),
        None if is_table => {
            let text = lua.top_as_bytes().filter(|_| has_field);
            text.map_or("ERR unknown error".into(), |text| until_nul(text).into())
        }
        None => [b"ERR ", &message(lua, fault)[..]].concat(),
    }
}

/// The same without an error code, for a fault that is no table.
pub(super) fn message(lua: &mut Stack, fault: Fault) -> Vec<u8> {
    let top = lua.top();
    let fault = probe_for_error(lua, top).err().unwrap_or(fault);
    match (fault, lua.kind(top)) {
        (Fault::Message(text) | Fault::Argument(_, text), _) => text.as_bytes().into(),
        (Fault::Plain(text), _) => text.into(),
        (Fault::Stopped, _) => lua
            .stop()
            .unwrap_or_default()
            .trim_start_matches("ERR ")
            .into(),
        (Fault::Thrown, Kind::Boolean) => lua.is_true(top).to_string().into(),
        (Fault::Thrown, kind) => {
            until_nul(lua.top_as_bytes().unwrap_or(kind.name().as_bytes())).into()
        }
    }
}
