//! The values on Lua's stack.

use std::ffi::c_int;
use std::ptr;

use super::monitor::Monitor;
use super::{Outcome, ffi};

/// A position on the stack, from 1. A function's arguments come first.
pub type Slot = c_int;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// The slot is beyond the top.
    Absent,
    Nil,
    Boolean,
    /// `cjson.null`, the only userdata that there is.
    Null,
    Number,
    String,
    Table,
    Function,
    Thread,
}

/// The stack of one call. Every operation checks its slots and kinds, and none can raise.
pub struct Stack<'a> {
    pub(super) state: *mut ffi::lua_State,
    pub(super) monitor: &'a Monitor,
    /// Whether this is the call of a [`super::Native`], which has upvalues.
    pub(super) is_native: bool,
    /// These slots keep their values throughout, so their strings can be borrowed for `'a`.
    arguments: Slot,
    /// Nothing up to here may be popped: the arguments, and the key of a traversal.
    pub(super) floor: Slot,
    pub(super) top: Slot,
    capacity: Slot,
}

impl<'a> Stack<'a> {
    /// # Safety
    /// The state must be idle or have just called Rust, and be used in no other way for `'a`.
    /// `monitor` must be its own, with `may_raise` off.
    #[inline]
    pub(super) unsafe fn new(
        state: *mut ffi::lua_State,
        monitor: &'a Monitor,
        is_native: bool,
    ) -> Self {
        // SAFETY: the state is valid.
        let top = unsafe { ffi::lua_gettop(state) };
        Self {
            state,
            monitor,
            is_native,
            arguments: top,
            floor: top,
            top,
            capacity: top + ffi::LUA_MINSTACK,
        }
    }

    #[inline]
    pub fn argument_count(&self) -> Slot {
        self.arguments
    }

    #[inline]
    pub fn top(&self) -> Slot {
        self.top
    }

    #[inline]
    pub fn kind(&self, slot: Slot) -> Kind {
        if !(1..=self.top).contains(&slot) {
            return Kind::Absent;
        }
        // SAFETY: the slot exists.
        match unsafe { ffi::lua_type(self.state, slot) } {
            ffi::LUA_TNIL => Kind::Nil,
            ffi::LUA_TBOOLEAN => Kind::Boolean,
            ffi::LUA_TNUMBER => Kind::Number,
            ffi::LUA_TSTRING => Kind::String,
            ffi::LUA_TTABLE => Kind::Table,
            ffi::LUA_TFUNCTION => Kind::Function,
            ffi::LUA_TTHREAD => Kind::Thread,
            _ => Kind::Null,
        }
    }

    #[inline]
    pub fn is_true(&self, slot: Slot) -> bool {
        // SAFETY: the slot exists.
        (1..=self.top).contains(&slot) && unsafe { ffi::lua_toboolean(self.state, slot) } != 0
    }

    /// Whether it is a function that is not written in Lua.
    #[inline]
    pub fn is_built_in(&self, slot: Slot) -> bool {
        // SAFETY: the slot exists.
        (1..=self.top).contains(&slot) && unsafe { ffi::lua_iscfunction(self.state, slot) } != 0
    }

    /// The value, if it is a number and not merely a string that spells one.
    #[inline]
    pub fn number(&self, slot: Slot) -> Option<f64> {
        // SAFETY: the slot exists.
        (self.kind(slot) == Kind::Number).then(|| unsafe { ffi::lua_tonumber(self.state, slot) })
    }

    /// The value, if Lua would take it for a number.
    #[inline]
    pub fn to_number(&self, slot: Slot) -> Option<f64> {
        // SAFETY: the slot exists.
        unsafe {
            ((1..=self.top).contains(&slot) && ffi::lua_isnumber(self.state, slot) != 0)
                .then(|| ffi::lua_tonumber(self.state, slot))
        }
    }

    /// The value, if it is a string.
    #[inline]
    pub fn bytes(&self, slot: Slot) -> Option<&[u8]> {
        // SAFETY: the string cannot leave the stack while `self` is borrowed.
        (self.kind(slot) == Kind::String).then(|| unsafe { self.string_at(slot) })
    }

    /// The top value as a string, into which a number is turned.
    pub fn top_as_bytes(&mut self) -> Option<&[u8]> {
        let is_text =
            self.top > self.floor && matches!(self.kind(self.top), Kind::String | Kind::Number);
        // SAFETY: as in `bytes`, and the slot is no traversal's key.
        is_text.then(|| unsafe { self.string_at(self.top) })
    }

    /// An argument as a string, into which a number is turned.
    #[inline]
    pub fn argument_bytes(&mut self, slot: Slot) -> Option<&'a [u8]> {
        let is_text =
            slot <= self.arguments && matches!(self.kind(slot), Kind::String | Kind::Number);
        // SAFETY: arguments stay on the stack for `'a`.
        is_text.then(|| unsafe { self.string_at(slot) })
    }

    /// # Safety
    /// `index` must hold a string or a number, and keep it for `'s`.
    #[inline]
    pub(super) unsafe fn string_at<'s>(&self, index: c_int) -> &'s [u8] {
        let mut len = 0;
        // SAFETY: Lua's strings neither move nor change while they are reachable.
        unsafe {
            let start = ffi::lua_tolstring(self.state, index, &mut len);
            std::slice::from_raw_parts(start.cast(), len)
        }
    }

    /// Drops the values above `top`.
    #[inline]
    pub fn truncate(&mut self, top: Slot) {
        assert!((self.floor..=self.top).contains(&top));
        self.top = top;
        // SAFETY: the stack only shrinks, and by nothing that is borrowed.
        unsafe { ffi::lua_settop(self.state, top) }
    }

    #[inline]
    pub fn pop(&mut self) {
        self.truncate(self.top - 1);
    }

    /// Drops the value below the top one.
    pub fn drop_second(&mut self) {
        assert!(self.top - 2 >= self.floor);
        self.top -= 1;
        // SAFETY: the slot exists, and is not borrowed.
        unsafe { ffi::lua_remove(self.state, -2) }
    }

    /// Moves the top value below the `count` values that it is on.
    #[inline]
    pub fn sink_below(&mut self, count: Slot) {
        assert!(count >= 0 && self.top - count > self.floor);
        // SAFETY: the slots exist, and are not borrowed.
        unsafe { ffi::lua_insert(self.state, -1 - count) }
    }

    /// Counts a slot that the caller must fill at once.
    #[inline]
    pub(super) fn claim_slot(&mut self) -> Outcome<Slot> {
        if self.top >= self.capacity {
            // SAFETY: the call reports failure instead of raising.
            if unsafe { ffi::lua_checkstack(self.state, 1) } == 0 {
                return Err("stack overflow".into());
            }
            self.capacity = self.top + 1;
        }
        self.top += 1;
        Ok(self.top)
    }

    #[inline]
    pub fn push_nil(&mut self) -> Outcome {
        self.claim_slot()?;
        // SAFETY: there is room.
        unsafe { ffi::lua_pushnil(self.state) };
        Ok(())
    }

    #[inline]
    pub fn push_boolean(&mut self, value: bool) -> Outcome {
        self.claim_slot()?;
        // SAFETY: there is room.
        unsafe { ffi::lua_pushboolean(self.state, value.into()) };
        Ok(())
    }

    #[inline]
    pub fn push_number(&mut self, number: f64) -> Outcome {
        self.claim_slot()?;
        // SAFETY: there is room.
        unsafe { ffi::lua_pushnumber(self.state, number) };
        Ok(())
    }

    pub fn push_null(&mut self) -> Outcome {
        self.claim_slot()?;
        // SAFETY: there is room.
        unsafe { ffi::lua_pushlightuserdata(self.state, ptr::null_mut()) };
        Ok(())
    }

    #[inline]
    pub fn push_bytes(&mut self, bytes: impl AsRef<[u8]>) -> Outcome {
        let bytes = bytes.as_ref();
        self.afford(bytes.len())?;
        self.spend_on_bytes(bytes.len())?;
        self.claim_slot()?;
        // SAFETY: there is room, and Lua copies the bytes.
        self.allocate(bytes.len(), || unsafe {
            ffi::lua_pushlstring(self.state, bytes.as_ptr().cast(), bytes.len());
        })
    }

    #[inline]
    pub fn push_copy(&mut self, slot: Slot) -> Outcome {
        assert!((1..=self.top).contains(&slot));
        self.claim_slot()?;
        // SAFETY: there is room, and the slot exists.
        unsafe { ffi::lua_pushvalue(self.state, slot) };
        Ok(())
    }
}
