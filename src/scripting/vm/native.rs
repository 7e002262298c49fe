//! Functions written in Rust, and the one place where their errors are raised.

use std::ffi::{c_int, c_void};

use super::monitor::{Monitor, raise_stop};
use super::{Outcome, Slot, Stack, ffi};

pub type Native = fn(&mut Stack) -> Outcome<Returns>;

pub enum Returns {
    /// The topmost values.
    Values(Slot),
    /// Whatever the function of Lua's own library in the first upvalue returns. It gets the values that
    /// have been pushed, or else the arguments.
    Original,
    /// Like `Original`, after which this function gets the whole stack as its arguments.
    OriginalThen(Native),
}

#[derive(Debug)]
pub enum Fault {
    /// A message, to which the caller's line is added.
    Message(Box<str>),
    /// A message to raise as it is.
    Plain(&'static str),
    Argument(Slot, Box<str>),
    /// The value on top of the stack.
    Thrown,
    /// The script must end. [`Stack::stop`] says why.
    Stopped,
}

impl Fault {
    pub fn argument(slot: Slot, problem: impl Into<Box<str>>) -> Self {
        Self::Argument(slot, problem.into())
    }
}

impl From<&str> for Fault {
    fn from(message: &str) -> Self {
        Self::Message(message.into())
    }
}

impl From<String> for Fault {
    fn from(message: String) -> Self {
        Self::Message(message.into())
    }
}

impl<'a> Stack<'a> {
    /// Replaces the topmost `upvalues` with a function that holds them, numbered from 1.
    pub fn push_native(&mut self, native: Native, upvalues: Slot) -> Outcome {
        assert!((0..8).contains(&upvalues) && self.top - upvalues >= self.floor);
        self.afford(0)?;
        self.claim_slot()?;
        self.top -= upvalues;
        // SAFETY: there is room, and the upvalues exist. The pointer goes first, where `call_native` expects it.
        self.allocate(0, || unsafe {
            ffi::lua_pushlightuserdata(self.state, native as *mut c_void);
            ffi::lua_insert(self.state, -1 - upvalues);
            ffi::lua_pushcclosure(self.state, call_native, 1 + upvalues);
        })
    }

    pub fn push_upvalue(&mut self, number: u8) -> Outcome<Slot> {
        let index = self.upvalue_index(number);
        let slot = self.claim_slot()?;
        // SAFETY: there is room, and a missing upvalue reads as nil.
        unsafe { ffi::lua_pushvalue(self.state, index) };
        Ok(slot)
    }

    pub fn upvalue_bytes(&self, number: u8) -> Option<&'a [u8]> {
        let index = self.upvalue_index(number);
        // SAFETY: nothing changes an upvalue, and the running function keeps it alive.
        unsafe {
            (ffi::lua_type(self.state, index) == ffi::LUA_TSTRING).then(|| self.string_at(index))
        }
    }

    fn upvalue_index(&self, number: u8) -> c_int {
        assert!(self.is_native && number > 0);
        ffi::lua_upvalueindex(1 + c_int::from(number))
    }

    /// Turns a fault into the value on top of the stack, in the words of Lua's own library.
    #[cold]
    fn push_fault(&mut self, fault: Fault) -> Outcome {
        let place = |lua: &Self| {
            lua.frame(1)
                .and_then(|frame| Some(format!("{}:{}: ", frame.source, frame.line?)))
                .unwrap_or_default()
        };
        let message = match fault {
            Fault::Stopped => return Err(fault),
            Fault::Thrown => {
                assert!(self.top > 0);
                return Ok(());
            }
            Fault::Plain(message) => message.into(),
            Fault::Message(message) => place(self) + &message,
            Fault::Argument(slot, problem) => {
                let (name, is_method) = self
                    .frame(0)
                    .map_or((None, false), |frame| (frame.name, frame.is_method));
                let place = place(self);
                let name = name.as_deref().unwrap_or("?");
                match slot - Slot::from(is_method) {
                    0 if is_method => format!("{place}calling '{name}' on bad self ({problem})"),
                    number => format!("{place}bad argument #{number} to '{name}' ({problem})"),
                }
            }
        };
        self.truncate(self.floor);
        self.push_bytes(message)
    }
}

/// What is left to do once a native's frames are gone.
#[derive(Clone, Copy)]
enum Next {
    Return(c_int),
    CallOriginal(Option<Native>),
    Raise,
    Stop,
}

/// # Safety
/// Lua must have called a function made by `push_native` on this state.
#[inline]
unsafe fn run(native: Native, state: *mut ffi::lua_State, monitor: &Monitor) -> Next {
    monitor.may_raise.set(false);
    // SAFETY: by the contract.
    let mut lua = unsafe { Stack::new(state, monitor, true) };
    let returns = match lua.spend(1) {
        Ok(()) if lua.has_thread_stack_left() => native(&mut lua),
        Ok(()) => Err(Fault::Plain("C stack overflow")),
        Err(fault) => Err(fault),
    };
    let next = match returns {
        Ok(Returns::Values(count)) => Next::Return(count.clamp(0, lua.top)),
        Ok(Returns::Original) => Next::CallOriginal(None),
        Ok(Returns::OriginalThen(then)) => Next::CallOriginal(Some(then)),
        Err(fault) => match lua.push_fault(fault) {
            Ok(()) => Next::Raise,
            Err(_) => {
                lua.note_place();
                Next::Stop
            }
        },
    };
    if matches!(next, Next::CallOriginal(_)) && lua.top > lua.floor {
        for _ in 0..lua.floor {
            // SAFETY: the arguments exist, and are no longer borrowed.
            unsafe { ffi::lua_remove(state, 1) };
        }
    }
    monitor.may_raise.set(true);
    next
}

unsafe extern "C-unwind" fn call_native(state: *mut ffi::lua_State) -> c_int {
    // SAFETY: `push_native` made this closure, so its first upvalue is a `Native`, which scripts cannot
    // change without the debug library. This frame owns nothing, so errors may jump over it.
    unsafe {
        let monitor = Monitor::of(state);
        let mut native: Native =
            std::mem::transmute(ffi::lua_touserdata(state, ffi::lua_upvalueindex(1)));
        loop {
            match run(native, state, monitor) {
                Next::Return(count) => return count,
                Next::Raise => ffi::lua_error(state),
                Next::Stop => raise_stop(state, monitor),
                Next::CallOriginal(then) => {
                    let original = ffi::lua_tocfunction(state, ffi::lua_upvalueindex(2));
                    let count = original.expect("a guard holds the function that it guards")(state);
                    let Some(then) = then else { return count };
                    native = then;
                    // A `Stack` counts on the free slots that a call starts with, and the results have used them.
                    if ffi::lua_checkstack(state, ffi::LUA_MINSTACK) == 0 {
                        return count;
                    }
                }
            }
        }
    }
}
