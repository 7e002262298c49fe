//! Memory from the kernel. Ranges are addresses, whose provenance is exposed.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ops::Range;
use std::ptr;

use rustix::mm::{self, MapFlags, ProtFlags};

/// Linux frees the pages at once. Other systems take the advice as a hint.
#[cfg(linux_api)]
pub const RELEASE_ADVICE: mm::Advice = mm::Advice::LinuxDontNeed;
#[cfg(not(linux_api))]
pub const RELEASE_ADVICE: mm::Advice = mm::Advice::DontNeed;

fn start_of(range: &Range<usize>) -> *mut c_void {
    ptr::with_exposed_provenance_mut(range.start)
}

/// Maps zero bytes at a multiple of `alignment`, which is a power of two and at least a page.
pub fn map(size: usize, alignment: usize) -> Option<usize> {
    let access = ProtFlags::READ | ProtFlags::WRITE;
    // SAFETY: the kernel picks a fresh range.
    let mapped =
        unsafe { mm::mmap_anonymous(ptr::null_mut(), size + alignment, access, MapFlags::PRIVATE) };
    let mapped = mapped.ok()?.expose_provenance();
    // Mappings grow downwards. The highest place adjoins the last one, so that the kernel joins them.
    let start = (mapped + alignment) / alignment * alignment;
    // SAFETY: both ends are part of what was just mapped, and nothing refers to them.
    unsafe {
        unmap(mapped..start);
        unmap(start + size..mapped + size + alignment);
    }
    Some(start)
}

/// # Safety
/// The range must have come from `map`, and be out of use.
pub unsafe fn unmap(range: Range<usize>) {
    if !range.is_empty() {
        // SAFETY: the caller vouches for the range. A failure leaves it mapped, which does no harm.
        let _ = unsafe { mm::munmap(start_of(&range), range.len()) };
    }
}

/// Gives the pages back, and keeps the addresses.
///
/// # Safety
/// The range must have come from `map`, and its contents must be unwanted.
pub unsafe fn release(range: Range<usize>) {
    // SAFETY: the caller vouches for the range.
    let _ = unsafe { mm::madvise(start_of(&range), range.len(), RELEASE_ADVICE) };
}

/// Asks for huge pages, or against them. The kernel may refuse.
#[cfg(linux_api)]
pub fn set_huge(range: Range<usize>, is_wanted: bool) {
    let advice = if is_wanted {
        mm::Advice::LinuxHugepage
    } else {
        mm::Advice::LinuxNoHugepage
    };
    // SAFETY: this advice changes no contents, whatever the range.
    let _ = unsafe { mm::madvise(start_of(&range), range.len(), advice) };
}

#[cfg(not(linux_api))]
pub fn set_huge(_range: Range<usize>, _is_wanted: bool) {}

/// Makes the pages resident. It is harmless if the range has been unmapped since, or mapped anew.
#[cfg(linux_api)]
pub fn populate(range: Range<usize>) {
    // SAFETY: this advice changes no contents, whatever the range. Old kernels refuse it.
    let _ = unsafe {
        mm::madvise(
            start_of(&range),
            range.len(),
            mm::Advice::LinuxPopulateWrite,
        )
    };
}

#[cfg(not(linux_api))]
pub fn populate(_range: Range<usize>) {}
