//! How functions written in Rust keep to a script's time, memory and depth, and reach its host.

use std::ffi::{c_int, c_void};

use super::memory::{Memory, is_obtainable};
use super::monitor::BYTES_PER_UNIT;
use super::{Fault, Host, Locals, Outcome, Slot, Stack, ffi};

/// A block of this size may not be had although it is within the limit, where address space is short.
const RISKY_SIZE: usize = 8 << 20;

/// Roughly where the thread's stack ends now. It grows downwards.
#[inline]
pub(super) fn stack_address() -> usize {
    let marker = 0u8;
    (&raw const marker).addr()
}

unsafe extern "C-unwind" fn run_work<F: Fn()>(_: *mut ffi::lua_State, work: *mut c_void) {
    // SAFETY: `allocate_protected` passes its `F`.
    unsafe { (*work.cast::<F>())() }
}

impl<'a> Stack<'a> {
    /// Accounts for some steps of a loop. It fails if the script must end.
    #[inline]
    pub fn spend(&self, steps: usize) -> Outcome {
        self.monitor.spend(steps);
        if self.monitor.stop.get().is_some() {
            Err(Fault::Stopped)
        } else {
            Ok(())
        }
    }

    /// Accounts for reading or writing bytes.
    #[inline]
    pub fn spend_on_bytes(&self, count: usize) -> Outcome {
        self.spend(1 + count / BYTES_PER_UNIT)
    }

    /// Whether a recursion may go one level deeper, where it needs so many slots.
    #[inline]
    pub fn can_nest(&self, slots: Slot) -> bool {
        self.top + slots <= ffi::LUAI_MAXCSTACK && self.has_thread_stack_left()
    }

    #[inline]
    pub(super) fn has_thread_stack_left(&self) -> bool {
        stack_address() > self.monitor.stack_limit.get()
    }

    /// Ends the script unless `fits` holds, if need be after a collection.
    #[inline]
    fn require_memory(&self, fits: impl Fn(&Memory) -> bool) -> Outcome {
        let memory = &self.monitor.memory;
        let has_room = || fits(memory) && memory.system_has_margin();
        if !has_room() {
            self.collect_garbage();
            if !has_room() {
                self.monitor.run_out_of_memory();
            }
        }
        self.spend(1)
    }

    /// Ends the script unless it could have `size` more bytes. Buffers outside Lua are bounded by this too.
    #[inline]
    pub fn afford(&self, size: usize) -> Outcome {
        self.require_memory(|memory| memory.allows_resize(0, size))
    }

    /// Ends the script if its reply, which has reached `len` bytes, is too long.
    #[inline]
    pub fn afford_reply(&self, len: usize) -> Outcome {
        self.require_memory(|memory| memory.allows_reply(len))
    }

    /// Precedes the allocation of a buffer of `size` bytes.
    #[inline]
    pub fn reserve(&self, size: usize) -> Outcome {
        self.afford(size)?;
        self.probe(size)?;
        self.spend_on_bytes(size)
    }

    /// Ends the script unless the process can have a block of `size` bytes, for an allocation that may not fail.
    #[inline]
    pub fn probe(&self, size: usize) -> Outcome {
        if size < RISKY_SIZE {
            return Ok(());
        }
        self.require_memory(|memory| size < memory.left_for_process() && is_obtainable(size))
    }

    /// Runs `work`, a call of Lua's API that allocates about `size` bytes. It may also double a table,
    /// Lua's table of strings included, but no table is larger than the state.
    ///
    /// `self.top` must be what `work` will leave, and `work` must own nothing, since errors jump over it.
    #[inline]
    pub(super) fn allocate(&self, size: usize, work: impl Fn() + Copy) -> Outcome {
        if self.monitor.memory.used() + size < RISKY_SIZE {
            work();
            return Ok(());
        }
        self.allocate_protected(work)
    }

    fn allocate_protected<F: Fn()>(&self, work: F) -> Outcome {
        self.monitor.may_raise.set(true);
        // SAFETY: `run_work` gets the `F` that it expects.
        let status = unsafe {
            ffi::lua_protect(
                self.state,
                run_work::<F>,
                (&raw const work).cast_mut().cast(),
            )
        };
        self.monitor.may_raise.set(false);
        if status == ffi::LUA_OK {
            return Ok(());
        }
        // SAFETY: the error stands in for a result, and only operands are dropped.
        unsafe { ffi::lua_settop(self.state, self.top) };
        Err(self.run_out_of_memory())
    }

    /// Grows a buffer for `extra` bytes, and ahead of the few that are then pushed unchecked.
    #[inline]
    pub fn make_room(&self, buffer: &mut Vec<u8>, extra: usize) -> Outcome {
        self.afford(buffer.len() + extra)?;
        buffer
            .try_reserve(extra + buffer.len() / 64)
            .map_err(|_| self.run_out_of_memory())
    }

    /// Adds to a buffer that is to become a string.
    #[inline]
    pub fn append(&self, buffer: &mut Vec<u8>, bytes: &[u8]) -> Outcome {
        self.make_room(buffer, bytes.len())?;
        buffer.extend_from_slice(bytes);
        self.spend_on_bytes(bytes.len())
    }

    /// The most bytes that a command may answer.
    #[inline]
    pub fn call_reply_limit(&self) -> usize {
        self.monitor.memory.left_for_call()
    }

    /// See [`Memory::note_call`].
    #[inline]
    pub fn note_call(&self, reply_size: usize) {
        self.monitor.memory.note_call(reply_size);
    }

    pub fn run_out_of_memory(&self) -> Fault {
        self.monitor.run_out_of_memory();
        Fault::Stopped
    }

    /// Ends the script with this error, which nothing can catch.
    pub fn stop_with(&self, reason: &'static str) -> Fault {
        self.monitor.stop_with(reason);
        Fault::Stopped
    }

    /// Lets code run again, if this is why it was stopped.
    pub fn cancel_stop(&self, reason: &str) {
        if self.stop() == Some(reason) {
            self.monitor.stop.set(None);
        }
    }

    /// The error with which the script has been stopped.
    #[inline]
    pub fn stop(&self) -> Option<&'static str> {
        self.monitor.stop.get()
    }

    /// Gives the host a turn, around work whose cost is unknown.
    pub fn poll(&self) -> Outcome {
        self.monitor.poll();
        self.spend(0)
    }

    #[cold]
    pub fn collect_garbage(&self) {
        // SAFETY: whatever is borrowed is reachable, and there are no finalizers.
        unsafe { ffi::lua_gc(self.state, ffi::LUA_GCCOLLECT, 0) };
        self.monitor.memory.note_collection();
        self.monitor.poll();
    }

    /// Does a little of the collector's work, even in its pause between cycles.
    pub fn step_collector(&self) {
        // SAFETY: as for `collect_garbage`.
        unsafe { ffi::lua_gc(self.state, ffi::LUA_GCSTEP, 1) };
    }

    /// Undoes what `collectgarbage` can change.
    pub fn reset_collector(&self) {
        const DEFAULT_PERCENT: c_int = 200;
        for option in [
            ffi::LUA_GCSETPAUSE,
            ffi::LUA_GCSETSTEPMUL,
            ffi::LUA_GCRESTART,
        ] {
            // SAFETY: these options only set numbers.
            unsafe { ffi::lua_gc(self.state, option, DEFAULT_PERCENT) };
        }
    }

    #[inline]
    pub fn with_host<R>(&self, work: impl FnOnce(&mut dyn Host) -> Option<R>) -> Option<R> {
        self.monitor.with_host(work).flatten()
    }

    #[inline]
    pub fn locals(&self) -> &'a Locals {
        &self.monitor.locals
    }
}
