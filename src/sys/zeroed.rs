//! Arrays that start as zero bytes. Large ones come straight from the kernel, so that creating
//! one takes no time and only the pages in use are resident.
#![allow(unsafe_code)]

use std::alloc::{Layout, alloc_zeroed, dealloc, handle_alloc_error};
use std::ops::{Deref, DerefMut, Range};
use std::ptr::{self, NonNull};

use rustix::mm::{self, MapFlags, ProtFlags};

use super::alloc::pages::{self, RELEASE_ADVICE};
use super::alloc::{self, Mover, prefault};

const MAP_FROM: usize = 1 << 20;
/// The size of a huge page.
const RELEASE_STEP: usize = 2 << 20;

/// # Safety
/// A value of all zero bytes must be valid.
pub unsafe trait Zeroable {}

// SAFETY: zero is a number.
unsafe impl Zeroable for u64 {}
// SAFETY: zero is a number.
unsafe impl Zeroable for u8 {}

/// A fixed-size array like `Box<[T]>`.
pub struct Zeroed<T> {
    items: NonNull<[T]>,
    /// Whether its bytes are part of `alloc::used_memory`.
    is_counted: bool,
}

// SAFETY: the array owns its items, as a `Box` does.
unsafe impl<T: Send> Send for Zeroed<T> {}

impl<T: Zeroable> Zeroed<T> {
    pub fn new(len: usize) -> Self {
        let layout = Self::layout(len);
        let start = match layout.size() {
            0 => NonNull::dangling().as_ptr(),
            // SAFETY: the size is not zero.
            1..MAP_FROM => unsafe { alloc_zeroed(layout).cast() },
            size => map(size).cast(),
        };
        let start = NonNull::new(start).unwrap_or_else(|| handle_alloc_error(layout));
        Self {
            items: NonNull::slice_from_raw_parts(start, len),
            is_counted: true,
        }
    }

    pub fn defragment(&mut self, mover: &mut Mover) {
        if mover.wants(self.as_ptr()) {
            let mut moved = Self::new(self.len());
            moved.swap_with_slice(self);
            *self = moved;
        }
    }

    /// Stops counting a large array that is about to move into a larger one, front first. With
    /// `release`, it gives its pages up as fast as the other takes new ones.
    pub fn stop_counting(&mut self) {
        let size = size_of_val(&**self);
        if size >= MAP_FROM && self.is_counted {
            self.is_counted = false;
            alloc::count(-(size as isize));
        }
    }

    /// For an array that is being filled in order, and has just got through these items. It has the
    /// next huge page supplied.
    #[inline]
    pub fn prefault_after(&self, items: Range<usize>) {
        let address_of = |index: usize| self.as_ptr().wrapping_add(index).addr();
        let page = address_of(items.end) / RELEASE_STEP;
        let next = (page + 1) * RELEASE_STEP..(page + 2) * RELEASE_STEP;
        if address_of(items.start) / RELEASE_STEP < page && next.end <= address_of(self.len()) {
            prefault::wish_for(next);
        }
    }

    /// Gives the kernel the memory of items that have just been emptied, as far as they complete a
    /// step of `RELEASE_STEP`. All items before them must be empty too. They may become zero bytes.
    #[inline]
    pub fn release(&mut self, items: Range<usize>) {
        let step_of = |index: usize| index * size_of::<T>() / RELEASE_STEP * RELEASE_STEP;
        let start = step_of(items.start);
        let end = step_of(items.end.min(self.len()));
        if start < end {
            // SAFETY: an array this large was mapped by `new`, the range lies within it and starts at
            // a page, and zero bytes are valid items.
            let _ = unsafe {
                let start_address = self.items.as_ptr().cast::<u8>().add(start);
                mm::madvise(start_address.cast(), end - start, RELEASE_ADVICE)
            };
        }
    }
}

fn map(size: usize) -> *mut std::ffi::c_void {
    let access = ProtFlags::READ | ProtFlags::WRITE;
    // SAFETY: the kernel picks a fresh range.
    unsafe {
        let Ok(start) = mm::mmap_anonymous(ptr::null_mut(), size, access, MapFlags::PRIVATE) else {
            return ptr::null_mut();
        };
        alloc::count(size as isize);
        start
    }
}

impl<T> Zeroed<T> {
    fn layout(len: usize) -> Layout {
        Layout::array::<T>(len).expect("the array fits in memory")
    }

    /// Random access to a large array is bound by TLB misses. The price is a long fault at the first
    /// write to each huge page. The kernel may refuse.
    pub fn prefer_huge_pages(&self) {
        if let size @ MAP_FROM.. = size_of_val(&**self) {
            let start = self.as_ptr().addr();
            pages::set_huge(start..start + size, true);
        }
    }

    /// Frees the array without visiting its items, which leaks whatever they own.
    pub fn free_without_dropping(&mut self) {
        let start = self.items.as_ptr();
        let layout = Self::layout(self.items.len());
        self.items = NonNull::slice_from_raw_parts(NonNull::dangling(), 0);
        // SAFETY: `new` obtained the range in the matching way, and nothing refers to it now.
        unsafe {
            match layout.size() {
                0 => {}
                1..MAP_FROM => dealloc(start.cast(), layout),
                size => {
                    let _ = mm::munmap(start.cast(), size);
                    if self.is_counted {
                        alloc::count(-(size as isize));
                    }
                }
            }
        }
    }
}

impl<T> Drop for Zeroed<T> {
    fn drop(&mut self) {
        // SAFETY: the items are valid, and are not used again.
        unsafe { self.items.drop_in_place() };
        self.free_without_dropping();
    }
}

impl<T> Deref for Zeroed<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the items have been valid since `new`, and `self` owns them.
        unsafe { self.items.as_ref() }
    }
}

impl<T> DerefMut for Zeroed<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the borrow is exclusive.
        unsafe { self.items.as_mut() }
    }
}
