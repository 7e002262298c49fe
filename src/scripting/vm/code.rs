//! Compiling and calling Lua code.

use std::ffi::{c_char, c_int, c_void};

use super::monitor::Monitor;
use super::{Fault, Outcome, Slot, Stack, ffi};
use crate::text::until_nul;

/// The lexer counts the `=` of a long bracket in an `int` (CVE-2025-46819), which overflows near 2^30.
const MAX_SOURCE_LEN: usize = 1000 << 20;
/// The parser takes quadratic time over some expressions, so the host is polled after this many bytes.
const PIECE_LEN: usize = 4096;
/// The first byte of compiled code, which Lua would run unchecked.
const BYTECODE_MARK: u8 = 0x1b;

struct Source<'a> {
    rest: &'a [u8],
    monitor: &'a Monitor,
}

unsafe extern "C-unwind" fn read(
    _: *mut ffi::lua_State,
    source: *mut c_void,
    len: *mut usize,
) -> *const c_char {
    // SAFETY: `compile` passes its `Source`, and Lua a place for the length.
    let (source, len) = unsafe { (&mut *source.cast::<Source>(), &mut *len) };
    source.monitor.poll();
    *len = if source.monitor.stop.get().is_some() {
        0
    } else {
        source.rest.len().min(PIECE_LEN)
    };
    let (piece, rest) = source.rest.split_at(*len);
    source.rest = rest;
    piece.as_ptr().cast()
}

impl Stack<'_> {
    /// Pushes the function that `source` spells. With [`Fault::Thrown`], a message is pushed instead.
    pub fn compile(&mut self, source: &[u8], name: &[u8]) -> Outcome<Slot> {
        let refusal = match source {
            [BYTECODE_MARK, ..] => Some("attempt to load a binary chunk"),
            _ => (source.len() > MAX_SOURCE_LEN).then_some("source is longer than 1000 MB"),
        };
        if let Some(refusal) = refusal {
            self.push_bytes(refusal)?;
            return Err(Fault::Thrown);
        }
        // The parser does not keep the name from the collector (CVE-2025-49844), so the stack does.
        self.push_bytes(until_nul(name))?;
        let mut source = Source {
            rest: source,
            monitor: self.monitor,
        };
        self.claim_slot()?;
        // SAFETY: the call is protected, and pushes one value. Lua's strings end with a zero byte.
        let status = unsafe {
            let name = ffi::lua_tolstring(self.state, -1, std::ptr::null_mut());
            self.run_protected(|state| ffi::lua_load(state, read, (&raw mut source).cast(), name))
        };
        self.drop_second();
        status.map(|()| self.top)
    }

    /// Replaces a function and the arguments above it with its first result, or with what it has thrown.
    /// `handler` is the slot of a function that sees an error before the calls unwind.
    #[inline]
    pub fn call(&mut self, argument_count: Slot, handler: Option<Slot>) -> Outcome {
        self.expect_no_traversal(argument_count + 1);
        assert!(
            argument_count >= 0
                && handler.is_none_or(|slot| (1..self.top - argument_count).contains(&slot))
        );
        self.top -= argument_count;
        // SAFETY: the slots exist, and the call is protected.
        unsafe {
            self.run_protected(|state| {
                ffi::lua_pcall(state, argument_count, 1, handler.unwrap_or(0))
            })
        }
    }

    /// Like `call`, for a function whose own buffers of `size` bytes must count against the limit meanwhile.
    pub fn call_holding(&mut self, argument_count: Slot, size: usize) -> Outcome {
        let held = &self.monitor.memory.held;
        held.set(held.get() + size);
        let outcome = self.call(argument_count, None);
        held.set(held.get() - size);
        outcome
    }

    #[inline]
    fn run_protected(&self, work: impl FnOnce(*mut ffi::lua_State) -> c_int) -> Outcome {
        self.monitor.may_raise.set(true);
        let status = work(self.state);
        self.monitor.may_raise.set(false);
        self.spend(0)?;
        if status == ffi::LUA_OK {
            Ok(())
        } else {
            Err(Fault::Thrown)
        }
    }
}
