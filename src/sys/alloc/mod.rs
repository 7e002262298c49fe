//! The global allocator of the `respd` binary, with a count of the bytes in use.
//!
//! The loop's thread has a heap of slabs, which knows how full each is and so can be defragmented.
//! mimalloc serves larger blocks, and the other threads.
#![allow(unsafe_code)]

mod classes;
mod heap;
mod mover;
pub(super) mod pages;
mod pool;
pub mod prefault;
mod slab;
#[cfg(test)]
mod tests;

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ffi::c_void;
use std::sync::Once;
use std::sync::atomic::{AtomicIsize, Ordering};

use libmimalloc_sys as mi;

pub use heap::{Heap, Waste};
pub use mover::Mover;

use classes::{CLASSES, LARGEST_BLOCK, class_of};

/// About the address space that the heap maps beyond its blocks: its map, and a slab for each class.
pub const RESERVED_ADDRESSES: usize = 24 << 20;
/// mimalloc aligns every block to this.
const NATURAL_ALIGNMENT: usize = 8;

thread_local! {
    /// A plain counter keeps atomics off the reactor's path.
    static UNPUBLISHED: Cell<isize> = const { Cell::new(0) };
    static HEAP: Cell<Option<&'static Heap>> = const { Cell::new(None) };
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
    let step = if size <= LARGEST_BLOCK {
        classes::step_at(size)
    } else {
        huge_step(size)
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

/// The memory that a request for `size` bytes ties up: its block, and its share of what is left
/// over around it.
#[inline]
pub fn footprint(size: usize) -> usize {
    match size {
        0 => 0,
        1..=LARGEST_BLOCK => CLASSES[class_of(size)].footprint as usize,
        _ => block_size(size) + (64 << 10),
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

/// Gives this thread a heap of slabs, for good.
pub fn create_own_heap() {
    if HEAP.get().is_none() {
        HEAP.set(Some(Heap::new()));
    }
}

/// glibc would reserve 64 MB of addresses for each helper thread, which a limit on those has no room
/// for. The helpers hardly use its allocator.
pub fn share_one_c_arena() {
    #[cfg(all(linux_api, target_env = "gnu"))]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

#[inline]
pub fn own_heap() -> Option<&'static Heap> {
    HEAP.get()
}

/// Has mimalloc return the pages that have been unused for a while.
pub fn release_idle_large_blocks() {
    // SAFETY: the call has no preconditions.
    unsafe { mi::mi_collect(false) }
}

/// Returns every unused page to the kernel, however long that takes.
pub fn release_free_pages() {
    if let Some(heap) = own_heap() {
        while heap.collect_some() {}
        heap.mark_idle();
        while heap.release_some(0) {}
    }
    // SAFETY: the call has no preconditions.
    unsafe { mi::mi_collect(true) }
}

/// The allocator that `maxmemory`, `INFO memory` and defragmentation rely on.
pub struct Allocator;

/// The class of a block, if it is small enough for a slab. A slab is aligned to its own size, so a
/// block is aligned to any power of two that divides the block's.
#[inline]
fn class_for(layout: Layout) -> Option<usize> {
    let size = layout.pad_to_align().size();
    (size.wrapping_sub(1) < LARGEST_BLOCK).then(|| class_of(size))
}

/// What a block counts as, wherever it is.
#[inline]
fn cost(layout: Layout, class: Option<usize>) -> isize {
    match class {
        Some(class) => CLASSES[class].footprint as isize,
        None => footprint(layout.size()) as isize,
    }
}

#[inline]
fn from_own_heap(class: Option<usize>) -> Option<*mut u8> {
    Some(own_heap()?.allocate(class?)?.as_ptr())
}

/// mimalloc has few small blocks here, and would make several huge pages resident for them. It must
/// be told before its first block, which the runtime allocates before `main`.
fn configure_mimalloc() {
    // The crate has no name for this option, so its number holds only for the list that we know.
    const ALLOW_THP: mi::mi_option_t = 43;
    const KNOWN_OPTIONS: mi::mi_option_t = 47;
    if mi::_mi_option_last == KNOWN_OPTIONS {
        // SAFETY: the option exists.
        unsafe { mi::mi_option_set(ALLOW_THP, 0) };
    }
}

#[inline(never)]
fn from_mimalloc(layout: Layout) -> *mut u8 {
    static CONFIGURED: Once = Once::new();
    CONFIGURED.call_once(configure_mimalloc);
    // SAFETY: mimalloc takes any size, and any alignment that is a power of two.
    let allocate = || unsafe {
        if layout.align() <= NATURAL_ALIGNMENT {
            mi::mi_malloc(layout.size())
        } else {
            mi::mi_malloc_aligned(layout.size(), layout.align())
        }
    };
    with_huge_pages(insisting(allocate), layout.size())
}

/// Under a limit on the address space, free slabs can be all that stands in a block's way.
fn insisting(allocate: impl Fn() -> *mut c_void) -> *mut u8 {
    let mut block = allocate();
    if block.is_null() {
        release_free_pages();
        block = allocate();
    }
    block.cast()
}

/// Asks for huge pages where they lie wholly within a block. They are faster to fill.
fn with_huge_pages(block: *mut u8, size: usize) -> *mut u8 {
    const HUGE_PAGE: usize = 2 << 20;
    let start = block.addr().next_multiple_of(HUGE_PAGE);
    let end = (block.addr() + size) / HUGE_PAGE * HUGE_PAGE;
    if !block.is_null() && start < end {
        pages::set_huge(start..end, true);
    }
    block
}

/// The slab in which a block of this class lies, and its owner, unless the block is mimalloc's.
#[inline]
fn slab_of(block: *mut u8, class: usize) -> Option<(&'static slab::Slab, &'static slab::Inbox)> {
    let slab = slab::describe(block.addr() & !(CLASSES[class].slab_size() - 1))?;
    Some((slab, slab.owner()?))
}

#[inline]
fn counted(block: *mut u8, bytes: isize) -> *mut u8 {
    if !block.is_null() {
        count(bytes);
    }
    block
}

// SAFETY: a block is as large and as aligned as was asked for, and goes back to where it came from.
// The heap itself allocates nothing, and has no path that panics.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let class = class_for(layout);
        let block = from_own_heap(class).unwrap_or_else(|| from_mimalloc(layout));
        counted(block, cost(layout, class))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let class = class_for(layout);
        // SAFETY: a block has the size that was asked for, and mimalloc takes any layout.
        let block = unsafe {
            match from_own_heap(class) {
                Some(block) => {
                    block.write_bytes(0, layout.size());
                    block
                }
                None => insisting(|| mi::mi_zalloc_aligned(layout.size(), layout.align())),
            }
        };
        counted(block, cost(layout, class))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let class = class_for(layout);
        count(-cost(layout, class));
        // SAFETY: the caller got `block` from this allocator, with a layout of this class.
        unsafe {
            if let Some(class) = class
                && let Some((slab, owner)) = slab_of(block, class)
            {
                match own_heap() {
                    Some(heap) if heap.is(owner) => heap.free(slab, class, block),
                    _ => slab.return_block(block, CLASSES[class].slab_size(), owner),
                }
            } else {
                mi::mi_free(block.cast());
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller got `block` from this allocator with this layout, and vouches for `size`.
        unsafe {
            let new_layout = Layout::from_size_align_unchecked(size, layout.align());
            match (class_for(layout), class_for(new_layout)) {
                (Some(old), Some(new)) if old == new && slab_of(block, old).is_some() => {
                    return block;
                }
                // mimalloc would keep a block that shrinks by less than half, and the count would lie.
                (None, None) if block_size(size) >= block_size(layout.size()) => {
                    let moved =
                        insisting(|| mi::mi_realloc_aligned(block.cast(), size, layout.align()));
                    let moved = with_huge_pages(moved, size);
                    return counted(moved, cost(new_layout, None) - cost(layout, None));
                }
                _ => {}
            }
            let moved = self.alloc(new_layout);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}
