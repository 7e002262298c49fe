//! The global allocator of the `respd` binary: mimalloc, with a count of the bytes in use.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering};

use libmimalloc_sys as mi;

/// mimalloc aligns every block whose size is a multiple of this.
const NATURAL_ALIGNMENT: usize = 8;

/// The step between mimalloc's smallest sizes. See `.cargo/config.toml`, which a build from the
/// packaged crate does not read.
const SMALL_STEP: usize = match option_env!("HOST_CFLAGS") {
    Some(flags) if matches!(flags.as_bytes(), b"-DMI_MAX_ALIGN_SIZE=8") => 8,
    _ => 16,
};

thread_local! {
    /// A plain counter keeps atomics off the reactor's path.
    static UNPUBLISHED: Cell<isize> = const { Cell::new(0) };
}
static PUBLISHED: AtomicIsize = AtomicIsize::new(0);

/// Counts memory that was obtained (positive) or given back (negative) outside the allocator.
#[inline]
pub fn count(bytes: isize) {
    UNPUBLISHED.set(UNPUBLISHED.get() + bytes);
}

/// Makes a helper thread's allocations and frees visible to [`used_memory`].
pub fn publish() {
    PUBLISHED.fetch_add(UNPUBLISHED.replace(0), Ordering::Relaxed);
}

/// The bytes allocated by this thread and by helpers, including the rounding to size classes.
#[inline]
pub fn used_memory() -> usize {
    (UNPUBLISHED.get() + PUBLISHED.load(Ordering::Relaxed)).max(0).unsigned_abs()
}

/// The size of the block that serves a request for `size` bytes.
#[inline]
pub fn block_size(size: usize) -> usize {
    let step = match size {
        0..=8 => 8,
        9..=64 => SMALL_STEP,
        65..=128 => 16,
        129..=0x1_0000 => 1 << ((size - 1).ilog2() - 2),
        _ => 4096,
    };
    (size + step - 1) & !(step - 1)
}

/// Returns unused pages to the kernel: all of them if `now`, else those unused for a while.
pub fn release_free_pages(now: bool) {
    // SAFETY: the call has no preconditions.
    unsafe { mi::mi_collect(now) }
}

/// The allocator that `maxmemory` and `INFO memory` rely on.
pub struct Allocator;

// SAFETY: every call goes to mimalloc with the size and alignment that the caller asked for.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: mimalloc takes any size, and any alignment that is a power of two.
        let block = unsafe {
            if layout.align() <= NATURAL_ALIGNMENT {
                mi::mi_malloc(layout.size())
            } else {
                mi::mi_malloc_aligned(layout.size(), layout.align())
            }
        };
        counted(block.cast(), 0, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        let block = unsafe { mi::mi_zalloc_aligned(layout.size(), layout.align()) };
        counted(block.cast(), 0, layout.size())
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-(block_size(layout.size()) as isize));
        // SAFETY: the caller got `block` from this allocator.
        unsafe { mi::mi_free(block.cast()) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let old = block_size(layout.size());
        // SAFETY: the caller got `block` from this allocator, with this layout.
        unsafe {
            if size >= layout.size() || block_size(size) == old {
                let moved = mi::mi_realloc_aligned(block.cast(), size, layout.align());
                return counted(moved.cast(), old, size);
            }
            // mimalloc would keep a block that shrinks by less than half, and the count would lie.
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size);
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[inline]
fn counted(block: *mut u8, replaced: usize, size: usize) -> *mut u8 {
    if !block.is_null() {
        count(block_size(size) as isize - replaced as isize);
    }
    block
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn block_sizes_are_mimallocs() {
        for size in 1..=0x1_0000 {
            // SAFETY: the call has no preconditions.
            assert_eq!(block_size(size), unsafe { mi::mi_good_size(size) }, "{size}");
        }
    }
}
