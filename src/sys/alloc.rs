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

/// Blocks up to this size share pages with others of their size.
const LARGEST_CLASS: usize = 512 << 10;

thread_local! {
    /// A plain counter keeps atomics off the reactor's path.
    static UNPUBLISHED: Cell<isize> = const { Cell::new(0) };
    static BUDGET: Cell<usize> = const { Cell::new(usize::MAX) };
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
    (UNPUBLISHED.get() + PUBLISHED.load(Ordering::Relaxed))
        .max(0)
        .unsigned_abs()
}

/// The size of the block that serves a request for `size` bytes.
#[inline]
pub fn block_size(size: usize) -> usize {
    let step = match size {
        0..=8 => 8,
        9..=64 => SMALL_STEP,
        65..=128 => 16,
        129..=LARGEST_CLASS => 1 << ((size - 1).ilog2() - 2),
        _ => huge_step(size),
    };
    (size + step - 1) & !(step - 1)
}

/// The step between the sizes of blocks that have pages of their own.
fn huge_step(size: usize) -> usize {
    match size >> 20 {
        0..2 => 64 << 10,
        2..8 => 256 << 10,
        8..32 => 1 << 20,
        _ => 4 << 20,
    }
}

/// The memory that a request for `size` bytes ties up: its block, and its share of the rest of
/// its page, which huge pages make resident too.
#[inline]
pub fn footprint(size: usize) -> usize {
    let block = block_size(size);
    let share_of = |page: usize| page / (page / block);
    match block {
        ..=0x1000 => block,
        0x1001..=0x2800 => share_of(64 << 10),
        0x2801..=0x1_4000 => share_of(512 << 10),
        0x1_4001..=LARGEST_CLASS => share_of(4 << 20),
        _ => block + (64 << 10),
    }
}

/// Whether a block of this size can be had now. It is never touched, so asking is cheap.
pub fn can_allocate(size: usize) -> bool {
    let mut block = Vec::<u8>::new();
    let is_granted = block.try_reserve_exact(size).is_ok();
    // The compiler may otherwise drop the allocation, and take it as granted.
    std::hint::black_box(&block);
    is_granted
}

/// Tells this thread's data structures the memory that they should keep within.
pub fn set_budget(bytes: Option<usize>) {
    BUDGET.set(bytes.unwrap_or(usize::MAX));
}

/// Whether this much more would be within the budget. Growth that can wait asks first, since going
/// past the budget makes keys be evicted.
#[inline]
pub fn is_within_budget(bytes: usize) -> bool {
    used_memory().saturating_add(bytes) <= BUDGET.get()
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
        count(-(footprint(layout.size()) as isize));
        // SAFETY: the caller got `block` from this allocator.
        unsafe { mi::mi_free(block.cast()) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller got `block` from this allocator, with this layout.
        unsafe {
            if size >= layout.size() || block_size(size) == block_size(layout.size()) {
                let moved = mi::mi_realloc_aligned(block.cast(), size, layout.align());
                return counted(moved.cast(), footprint(layout.size()), size);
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
        count(footprint(size) as isize - replaced as isize);
    }
    block
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn block_sizes_are_mimallocs() {
        for size in 1..=LARGEST_CLASS {
            // SAFETY: the call has no preconditions.
            let expected = unsafe { mi::mi_good_size(size) };
            assert_eq!(block_size(size), expected, "{size}");
        }
        for size in [
            LARGEST_CLASS + 1,
            1_100_000,
            2_100_000,
            9_000_000,
            40_000_000,
        ] {
            // SAFETY: the block is only measured, and freed once.
            let usable = unsafe {
                let block = mi::mi_malloc(size);
                let usable = mi::mi_usable_size(block);
                mi::mi_free(block);
                usable
            };
            assert!(
                (block_size(size)..=footprint(size)).contains(&usable),
                "{size}: {usable}"
            );
        }
    }
}
