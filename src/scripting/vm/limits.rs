//! How functions written in Rust keep to a script's time and memory, and reach its host.

use std::ffi::c_int;
use std::hint::black_box;

use super::monitor::{BYTES_PER_UNIT, MAX_BLOCK};
use super::{Fault, Host, Locals, Outcome, Stack, ffi};

/// A block of this size may not be had although it is within the limit, where address space is short.
const RISKY_SIZE: usize = 8 << 20;

impl<'a> Stack<'a> {
    /// Accounts for some steps of a loop. It fails if the script must end.
    #[inline]
    pub fn spend(&self, steps: usize) -> Outcome {
        self.monitor.spend(steps);
        if self.monitor.stop.get().is_some() { Err(Fault::Stopped) } else { Ok(()) }
    }

    /// Accounts for reading or writing bytes.
    #[inline]
    pub fn spend_on_bytes(&self, count: usize) -> Outcome {
        self.spend(1 + count / BYTES_PER_UNIT)
    }

    /// Ends the script unless it could have `size` more bytes. Buffers outside Lua are bounded by this too.
    #[inline]
    pub fn afford(&self, size: usize) -> Outcome {
        if size >= self.monitor.headroom() {
            self.collect_garbage();
            if size >= self.monitor.headroom() {
                self.monitor.run_out_of_memory();
            }
        }
        self.spend(1)
    }

    /// Precedes an allocation of `size` bytes.
    #[inline]
    pub fn reserve(&self, size: usize) -> Outcome {
        self.afford(size)?;
        self.probe(size)?;
        self.spend_on_bytes(size)
    }

    /// Ends the script unless the system has a block of `size` bytes, for an allocation that may not fail.
    #[inline]
    pub fn probe(&self, size: usize) -> Outcome {
        if size >= RISKY_SIZE && black_box(&mut Vec::<u8>::new()).try_reserve_exact(size).is_err() {
            return Err(self.run_out_of_memory());
        }
        Ok(())
    }

    /// Precedes a store into a table, which may double that table. No table is larger than the whole state.
    #[inline]
    pub(super) fn afford_entry(&self) -> Outcome {
        let used = self.monitor.used();
        if used > self.monitor.probed_at.get() + RISKY_SIZE {
            self.monitor.probed_at.set(used + used / 4);
            self.probe(MAX_BLOCK.min(2 * used))?;
        }
        self.afford(0)
    }

    /// Grows a buffer for `extra` bytes, and ahead of the few that are then pushed unchecked.
    #[inline]
    pub fn make_room(&self, buffer: &mut Vec<u8>, extra: usize) -> Outcome {
        self.afford(buffer.len() + extra)?;
        buffer.try_reserve(extra + buffer.len() / 64).map_err(|_| self.run_out_of_memory())
    }

    /// Adds to a buffer that is to become a string.
    #[inline]
    pub fn append(&self, buffer: &mut Vec<u8>, bytes: &[u8]) -> Outcome {
        self.make_room(buffer, bytes.len())?;
        buffer.extend_from_slice(bytes);
        self.spend_on_bytes(bytes.len())
    }

    pub fn memory_limit(&self) -> usize {
        self.monitor.used() + self.monitor.headroom()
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
        self.monitor.stop.set(self.stop().filter(|&stop| stop != reason));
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
        self.monitor.note_collection();
        self.monitor.poll();
    }

    /// Undoes what `collectgarbage` can change.
    pub fn reset_collector(&self) {
        const DEFAULT_PERCENT: c_int = 200;
        for option in [ffi::LUA_GCSETPAUSE, ffi::LUA_GCSETSTEPMUL, ffi::LUA_GCRESTART] {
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
