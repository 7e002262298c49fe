//! Usage as far as any Unix reports it.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use super::Mappings;
use crate::sys::alloc;

/// A thread's clock does not tell the kernel's share apart, so all of it counts as user time.
pub fn thread_time() -> (Duration, Duration) {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    let total = Duration::new(time.tv_sec as u64, time.tv_nsec as u32);
    (Duration::ZERO, total)
}

/// No portable call gives these figures, so the allocator's count is the estimate for each.
pub fn mappings() -> Mappings {
    let allocated = alloc::used_memory();
    Mappings {
        all: allocated,
        resident: allocated,
        resident_files: 0,
        data: allocated,
    }
}

/// A system that does not say is taken to have as much as a process can address.
pub fn system_memory() -> usize {
    // SAFETY: the call only reads a setting.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    match usize::try_from(pages) {
        Ok(pages) => pages.saturating_mul(rustix::param::page_size()),
        Err(_) => isize::MAX.unsigned_abs(),
    }
}

/// What other processes use is unknown, so the limit is the whole of the machine's memory.
pub fn resident_limit(_resident_now: usize) -> usize {
    system_memory()
}
