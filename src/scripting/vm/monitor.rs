//! Watches a state's memory and time, and stops its code.
//!
//! The host is polled from three places, so that no kind of work escapes: a hook between instructions,
//! the allocator, and the loops of functions written in Rust. Stopped code is refused all memory. Lua
//! raises that error without calling a handler, so `xpcall` gets no chance to run on with hooks off.

use std::alloc::{Layout, handle_alloc_error};
use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};
use std::rc::Rc;

use libmimalloc_sys as mi;

use super::inspection::LineWatcher;
use super::memory::{Memory, MemoryLimit};
use super::{Host, Locals, Stack, ffi};

const OUT_OF_MEMORY: &str = "ERR Script needed more memory than lua-memory-limit allows.";
/// In instructions.
pub(super) const HOOK_INTERVAL: c_int = 1000;
/// A unit of work takes some nanoseconds: a step of a loop, or handling `BYTES_PER_UNIT` bytes.
const UNITS_PER_POLL: usize = 8192;
pub(super) const BYTES_PER_UNIT: usize = 32;

#[derive(Default)]
pub(super) struct Monitor {
    pub memory: Memory,
    /// The address below which the thread's stack must not grow.
    pub stack_limit: Cell<usize>,
    /// Whether the innermost frames are Lua's own, so that an allocation may fail.
    pub may_raise: Cell<bool>,
    /// Why the running code must end.
    pub stop: Cell<Option<&'static str>>,
    work: Cell<usize>,
    /// Absent outside `watch`, and while it is lent.
    host: Cell<Option<NonNull<dyn Host>>>,
    pub line_watcher: Cell<Option<LineWatcher>>,
    pub released: Rc<RefCell<Vec<c_int>>>,
    pub string_hasher: crate::sys::random::HashState,
    pub locals: Locals,
}

impl Monitor {
    /// # Safety
    /// The state must be a [`super::Vm`]'s or one of its coroutines, and outlive `'a`.
    #[inline]
    pub unsafe fn of<'a>(state: *mut ffi::lua_State) -> &'a Self {
        let mut monitor = ptr::null_mut();
        // SAFETY: such a state's allocator was given its monitor.
        unsafe {
            ffi::lua_getallocf(state, &mut monitor);
            &*monitor.cast()
        }
    }

    #[inline]
    pub fn watch<R>(
        &self,
        host: &mut dyn Host,
        limit: Option<MemoryLimit>,
        work: impl FnOnce() -> R,
    ) -> R {
        // SAFETY: only the lifetime changes. The pointer is removed below, before the borrow ends. After a
        // panic it stays, but the state then counts as entered for good, and closing it polls nobody.
        let host = unsafe {
            std::mem::transmute::<NonNull<dyn Host + '_>, NonNull<dyn Host>>(host.into())
        };
        self.host.set(Some(host));
        self.memory.set_limit(limit);
        let outcome = work();
        self.host.set(None);
        outcome
    }

    #[inline]
    pub fn lift_limits(&self) {
        self.memory.set_limit(None);
        self.stop.set(None);
    }

    #[inline]
    pub fn with_host<R>(&self, work: impl FnOnce(&mut dyn Host) -> R) -> Option<R> {
        let mut host = self.host.take()?;
        // SAFETY: `watch` holds the host's borrow, and taking the pointer makes this its only use.
        let outcome = work(unsafe { host.as_mut() });
        self.host.set(Some(host));
        Some(outcome)
    }

    #[inline]
    pub fn spend(&self, units: usize) {
        self.work.set(self.work.get().saturating_add(units));
        if self.work.get() >= UNITS_PER_POLL {
            self.poll();
        }
    }

    #[cold]
    pub fn poll(&self) {
        self.work.set(0);
        if self.stop.get().is_none()
            && let Some(Err(reason)) = self.with_host(|host| host.poll())
        {
            self.stop.set(Some(reason));
        }
    }

    /// The first reason stands.
    pub fn stop_with(&self, reason: &'static str) {
        if self.stop.get().is_none() {
            self.stop.set(Some(reason));
        }
    }

    pub fn run_out_of_memory(&self) {
        self.stop_with(OUT_OF_MEMORY);
    }

    #[inline]
    fn allows_growth(&self, old_size: usize, size: usize) -> bool {
        if !self.may_raise.get() {
            return true;
        }
        if !self.memory.allows_resize(old_size, size) {
            self.run_out_of_memory();
        }
        self.spend(1 + size / BYTES_PER_UNIT);
        self.stop.get().is_none()
    }
}

/// As in Redis, Lua's memory is no part of `used_memory`, so that a script's garbage evicts no keys.
pub(super) unsafe extern "C" fn allocate(
    monitor: *mut c_void,
    block: *mut c_void,
    old_size: usize,
    size: usize,
) -> *mut c_void {
    // SAFETY: Lua passes the monitor that it was created with.
    let monitor = unsafe { &*monitor.cast::<Monitor>() };
    if size > old_size && !monitor.allows_growth(old_size, size) {
        return ptr::null_mut();
    }
    // SAFETY: `block` is null or came from here.
    let mut moved = unsafe {
        match size {
            0 => {
                mi::mi_free(block);
                ptr::null_mut()
            }
            _ if block.is_null() => mi::mi_malloc(size),
            _ => mi::mi_realloc(block, size),
        }
    };
    if size > 0 && moved.is_null() {
        if size <= old_size {
            // Lua counts on shrinking never to fail.
            moved = block;
        } else if monitor.may_raise.get() {
            monitor.run_out_of_memory();
            return ptr::null_mut();
        } else {
            handle_alloc_error(Layout::array::<u8>(size).unwrap_or(Layout::new::<u8>()));
        }
    }
    monitor.memory.note_resize(old_size, size);
    moved
}

/// # Safety
/// The state must be a [`super::Vm`]'s or one of its coroutines.
pub(super) unsafe fn set_hook(state: *mut ffi::lua_State, interval: c_int) {
    // SAFETY: the hook suits such a state.
    unsafe { ffi::lua_sethook(state, Some(hook), ffi::LUA_MASKCOUNT, interval) };
}

pub(super) unsafe extern "C-unwind" fn hook(state: *mut ffi::lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua calls the hook on a running state, with room on its stack. This frame owns nothing.
    unsafe {
        let monitor = Monitor::of(state);
        monitor.may_raise.set(false);
        monitor.poll();
        let mut lua = Stack::new(state, monitor, false);
        if monitor.stop.get().is_some() {
            lua.note_place();
            raise_stop(state, monitor);
        }
        if monitor.memory.nears_limit() {
            lua.collect_garbage();
        }
        if ffi::lua_gethookcount(state) != HOOK_INTERVAL {
            set_hook(state, HOOK_INTERVAL);
        }
        monitor.may_raise.set(true);
    }
}

/// Ends stopped code, and makes it end again at its next instruction if it catches the error.
///
/// # Safety
/// Lua must have called the caller, whose frame must own nothing, and `monitor.stop` must be set.
pub(super) unsafe fn raise_stop(state: *mut ffi::lua_State, monitor: &Monitor) -> ! {
    monitor.may_raise.set(true);
    // SAFETY: the allocation is refused, so Lua jumps to the nearest protected call.
    unsafe {
        set_hook(state, 1);
        ffi::lua_newuserdata(state, 1);
    }
    unreachable!("stopped code gets no memory")
}
