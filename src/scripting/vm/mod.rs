//! A safe interface to Lua 5.1's C API, and all of scripting's `unsafe`.
//!
//! Lua raises errors with `longjmp`, which must never cross a Rust frame that owns something. So Rust
//! code makes only calls that cannot raise:
//!
//! - Tables are accessed raw, with checked keys, and Lua code is called only under `lua_pcall`.
//! - The allocator refuses memory only under protection. [`Stack`] checks the limit itself, and protects
//!   its allocations once they could be large.
//! - Scripts cannot make userdata, so the collector has no finalizers to run.
//!
//! A function written in Rust returns a [`Fault`], which `native` raises once its frames are gone.
//!
//! Lua itself must not raise where nothing would catch the error, which ends the process. It allocates
//! there only for its own messages, so those are made in advance: see [`UNPROTECTED_MESSAGES`].
#![allow(unsafe_code)]

mod code;
mod ffi;
mod hashing;
mod inspection;
mod limits;
mod locals;
mod memory;
mod monitor;
mod native;
mod stack;
mod tables;

use std::cell::{Cell, RefCell};
use std::ffi::c_int;
use std::ptr::NonNull;
use std::rc::Rc;

use rustix::process::{Resource, getrlimit};

use super::host::Host;
pub use inspection::Frame;
pub use locals::{CallBuffers, Locals};
pub use memory::MemoryLimit;
use monitor::Monitor;
pub use native::{Fault, Native, Returns};
pub use stack::{Kind, Slot, Stack};
pub use tables::Known;

pub type Outcome<T = ()> = Result<T, Fault>;

/// Lua makes these strings after a protected call has ended, or on a coroutine that is not running. While
/// the state holds them already, that takes no memory, and so cannot fail.
const UNPROTECTED_MESSAGES: [&str; 4] = [
    "C stack overflow",
    "cannot resume non-suspended coroutine",
    "error in error handling",
    "not enough memory",
];

/// What a main thread usually has, and what an embedded server's thread is given.
const THREAD_STACK_SIZE: u64 = 8 << 20;

/// One Lua state, with the standard libraries that touch nothing outside it.
pub struct Vm {
    state: NonNull<ffi::lua_State>,
    /// The allocator has its address, which an `Rc` keeps valid when the `Vm` moves.
    monitor: Rc<Monitor>,
    /// How much of the thread's stack a script may use.
    stack_allowance: usize,
    is_entered: Cell<bool>,
}

/// Keeps a Lua value alive from outside.
pub struct Pinned {
    reference: c_int,
    /// The state may be in use when this is dropped, so it lets go of the value on its next entry.
    released: Rc<RefCell<Vec<c_int>>>,
}

impl Drop for Pinned {
    fn drop(&mut self) {
        self.released.borrow_mut().push(self.reference);
    }
}

impl Vm {
    /// `prepare` runs without limits, and must take `newproxy` and the loaders out of the globals.
    pub fn new(prepare: impl FnOnce(&mut Stack) -> Outcome) -> Self {
        let monitor = Rc::new(Monitor::default());
        // SAFETY: the monitor outlives the state, and no allocation fails before Lua code runs, which is
        // the only way for these calls to raise.
        let state = unsafe {
            let state =
                ffi::lua_newstate(monitor::allocate, Rc::as_ptr(&monitor).cast_mut().cast());
            ffi::lua_atpanic(state, report_uncaught_error);
            for open in [
                ffi::luaopen_base,
                ffi::luaopen_table,
                ffi::luaopen_string,
                ffi::luaopen_math,
            ] {
                ffi::lua_pushcclosure(state, open, 0);
                ffi::lua_call(state, 0, 0);
            }
            monitor::set_hook(state, monitor::HOOK_INTERVAL);
            NonNull::new(state).expect("no allocation has failed")
        };
        let stack_size = getrlimit(Resource::Stack)
            .current
            .unwrap_or(u64::MAX)
            .min(THREAD_STACK_SIZE);
        // The rest is for the server's own frames, above the script and in the commands that it calls.
        let stack_allowance = stack_size as usize / 4 * 3;
        let vm = Self {
            state,
            monitor,
            stack_allowance,
            is_entered: Cell::new(false),
        };
        vm.maintain(keep_unprotected_messages);
        vm.maintain(prepare);
        vm
    }

    /// Lets `work` use the state, within `memory_limit` and for as long as `host` allows.
    #[inline]
    pub fn enter<R>(
        &self,
        host: &mut dyn Host,
        memory_limit: Option<MemoryLimit>,
        work: impl FnOnce(&mut Stack) -> R,
    ) -> R {
        assert!(
            !self.is_entered.replace(true),
            "no command that runs Lua is allowed during a script"
        );
        self.monitor
            .stack_limit
            .set(limits::stack_address().saturating_sub(self.stack_allowance));
        let outcome = self.monitor.watch(host, memory_limit, || {
            self.with_stack(|lua| {
                let outcome = work(lua);
                lua.locals().end_run(lua);
                outcome
            })
        });
        if self.monitor.stop.get().is_some() || self.monitor.memory.has_notable_garbage() {
            self.with_stack(|lua| lua.collect_garbage());
        }
        self.monitor.lift_limits();
        self.is_entered.set(false);
        outcome
    }

    /// Lets `work`, which runs no script's code, use the state without limits.
    pub fn maintain(&self, work: impl FnOnce(&mut Stack) -> Outcome) {
        assert!(!self.is_entered.replace(true));
        self.with_stack(work)
            .expect("only a limit makes such work fail");
        self.is_entered.set(false);
    }

    #[inline]
    fn with_stack<R>(&self, work: impl FnOnce(&mut Stack) -> R) -> R {
        let state = self.state.as_ptr();
        // SAFETY: the state is idle, with an empty stack, and is left so. Each reference is released once.
        unsafe {
            for reference in self.monitor.released.borrow_mut().drain(..) {
                ffi::luaL_unref(state, ffi::LUA_REGISTRYINDEX, reference);
            }
            let outcome = work(&mut Stack::new(state, &self.monitor, false));
            ffi::lua_settop(state, 0);
            outcome
        }
    }

    pub fn used_memory(&self) -> usize {
        self.monitor.memory.used()
    }
}

fn keep_unprotected_messages(lua: &mut Stack) -> Outcome {
    let messages = lua.push_table(UNPROTECTED_MESSAGES.len())?;
    for (message, index) in UNPROTECTED_MESSAGES.into_iter().zip(1..) {
        lua.push_bytes(message)?;
        lua.set_element(messages, index)?;
    }
    lua.set_known(Known::UnprotectedMessages);
    Ok(())
}

/// Only a bug of ours leads here. It gets a crash report, where Lua would exit without a word.
extern "C-unwind" fn report_uncaught_error(_: *mut ffi::lua_State) -> c_int {
    panic!("Lua raised an error outside any protected call");
}

impl Drop for Vm {
    fn drop(&mut self) {
        // SAFETY: nothing borrows the state any more, and the monitor is dropped after it.
        unsafe { ffi::lua_close(self.state.as_ptr()) }
    }
}
