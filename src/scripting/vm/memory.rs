//! How much memory a state has, and how much more it may take.

use std::cell::Cell;
use std::hint::black_box;

use crate::sys::alloc;

/// Lua holds many lengths in an `int`.
pub(super) const MAX_BLOCK: usize = i32::MAX as usize;
/// Less garbage than this is left for Lua's incremental collector.
const NOTABLE_GARBAGE: usize = 4 << 20;
/// A short item takes up to this many times as much in Lua and in a reply as it did among the data.
const BYTES_PER_BYTE_REMOVED: usize = 32;
/// The same for a command's reply alone.
const REPLY_BYTES_PER_BYTE_IN_USE: usize = 4;

/// Each time that the process has grown by this much, the system is asked for [`MARGIN`].
const PROBE_INTERVAL: usize = 2 << 20;
/// For the allocations that may not fail and are too small to be probed one by one.
const MARGIN: usize = 10 << 20;

/// Whether the system has a block of `size` bytes. Its pages are not touched.
pub(super) fn is_obtainable(size: usize) -> bool {
    black_box(&mut Vec::<u8>::new())
        .try_reserve_exact(size)
        .is_ok()
}

/// What code may take, in bytes.
#[derive(Clone, Copy)]
pub struct MemoryLimit {
    /// For the state and the buffers that it fills: `lua-memory-limit`.
    pub state: usize,
    /// By how much the whole process may grow.
    pub growth: usize,
}

pub(super) struct Memory {
    used: Cell<usize>,
    /// What was in use after the last full collection.
    live: Cell<usize>,
    /// The buffers of functions written in Rust that are waiting for Lua code to return.
    pub held: Cell<usize>,
    state_limit: Cell<usize>,
    /// For the state and the server's heap together.
    process_limit: Cell<usize>,
    heap_at_start: Cell<usize>,
    /// By how much the running script has shrunk the server's heap.
    removed: Cell<usize>,
    /// The size of the state and the heap together, when the system was last known to have more.
    probed_at: Cell<usize>,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            used: Cell::new(0),
            live: Cell::new(0),
            held: Cell::new(0),
            state_limit: Cell::new(usize::MAX),
            process_limit: Cell::new(usize::MAX),
            heap_at_start: Cell::new(0),
            removed: Cell::new(0),
            probed_at: Cell::new(0),
        }
    }
}

impl Memory {
    #[inline]
    pub fn set_limit(&self, limit: Option<MemoryLimit>) {
        let limit = limit.unwrap_or(MemoryLimit {
            state: usize::MAX,
            growth: usize::MAX,
        });
        let heap = alloc::used_memory();
        self.state_limit.set(limit.state);
        self.process_limit
            .set(limit.growth.saturating_add(self.used() + heap));
        self.heap_at_start.set(heap);
        self.removed.set(0);
        self.probed_at.set(self.used() + heap);
    }

    #[inline]
    pub fn used(&self) -> usize {
        self.used.get()
    }

    #[inline]
    pub fn note_resize(&self, old_size: usize, size: usize) {
        self.used.set(self.used() - old_size + size);
    }

    pub fn note_collection(&self) {
        self.live.set(self.used());
        self.probed_at
            .set(self.probed_at.get().min(self.used() + alloc::used_memory()));
    }

    /// Follows a command, whose reply is in a buffer of `reply_size` bytes. Data that it has removed may
    /// now exist only in the script, which must be able to deliver it.
    #[inline]
    pub fn note_call(&self, reply_size: usize) {
        let removed = (self.heap_at_start.get() + reply_size).saturating_sub(alloc::used_memory());
        self.removed.set(self.removed.get().max(removed));
    }

    #[inline]
    pub fn left_for_state(&self) -> usize {
        let limit = self
            .state_limit
            .get()
            .saturating_add(BYTES_PER_BYTE_REMOVED * self.removed.get());
        limit.saturating_sub(self.used() + self.held.get())
    }

    #[inline]
    pub fn left_for_process(&self) -> usize {
        self.process_limit
            .get()
            .saturating_sub(self.used() + self.held.get() + alloc::used_memory())
    }

    #[inline]
    fn left(&self) -> usize {
        self.left_for_state().min(self.left_for_process())
    }

    /// The allocator takes more address space than we count, so a limit on that can be met before ours.
    #[inline]
    pub fn system_has_margin(&self) -> bool {
        let size = self.used() + alloc::used_memory();
        let is_unlimited = self.process_limit.get() == usize::MAX;
        if is_unlimited || size < self.probed_at.get() + PROBE_INTERVAL {
            return true;
        }
        let has_margin = is_obtainable(MARGIN);
        if has_margin {
            self.probed_at.set(size);
        }
        has_margin
    }

    /// Whether a block may grow so. The old one is still there while it is copied.
    #[inline]
    pub fn allows_resize(&self, old_size: usize, size: usize) -> bool {
        size <= MAX_BLOCK
            && size - old_size < self.left_for_state()
            && size < self.left_for_process()
    }

    /// Whether a reply that has reached `len` bytes may go on.
    #[inline]
    pub fn allows_reply(&self, len: usize) -> bool {
        // The last test is for an embedded server, whose heap may not be counted.
        len < self.left_for_state() && self.left_for_process() > 0 && len < self.process_limit.get()
    }

    /// The most that a command may answer. Only afterwards is it known whether it has removed that data.
    #[inline]
    pub fn left_for_call(&self) -> usize {
        let all_data = REPLY_BYTES_PER_BYTE_IN_USE * alloc::used_memory();
        self.left_for_state()
            .saturating_add(all_data)
            .min(self.left_for_process())
    }

    /// Lua 5.1 cannot collect when an allocation fails, so it is done once half of what was left is gone.
    pub fn nears_limit(&self) -> bool {
        let growth = self.used().saturating_sub(self.live.get());
        growth > self.left().max(self.used() / 16)
    }

    /// Lua collects only as it allocates, so an idle state would keep what its last script left.
    #[inline]
    pub fn has_notable_garbage(&self) -> bool {
        self.used() > 2 * self.live.get() + NOTABLE_GARBAGE || self.nears_limit()
    }
}
