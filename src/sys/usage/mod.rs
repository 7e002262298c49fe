//! What the process uses of the machine.
#![allow(unsafe_code)]

#[cfg(linux_api)]
mod linux;
#[cfg(not(linux_api))]
mod portable;

use std::time::Duration;

use rustix::process::{Resource, getrlimit};

#[cfg(linux_api)]
use linux as platform;
pub use platform::system_memory;
#[cfg(not(linux_api))]
use portable as platform;

#[derive(Clone, Copy)]
pub enum Whose {
    Process,
    Children,
    Thread,
}

/// The processor time spent in the kernel, and outside it.
pub fn processor_time(whose: Whose) -> (Duration, Duration) {
    match whose {
        Whose::Process => resource_usage(libc::RUSAGE_SELF),
        Whose::Children => resource_usage(libc::RUSAGE_CHILDREN),
        Whose::Thread => platform::thread_time(),
    }
}

fn resource_usage(whose: libc::c_int) -> (Duration, Duration) {
    // SAFETY: all zeros is a valid `rusage`, and the pointer is good for the call.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(whose, &mut usage);
        usage
    };
    let duration =
        |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    (duration(usage.ru_stime), duration(usage.ru_utime))
}

/// The bytes in physical memory.
#[derive(Clone, Copy)]
pub struct Resident {
    pub all: usize,
    /// Without the program's code, and whatever else a file backs.
    pub heap: usize,
}

pub fn resident_memory() -> Resident {
    let mappings = platform::mappings();
    Resident {
        all: mappings.resident,
        heap: mappings.resident.saturating_sub(mappings.resident_files),
    }
}

/// The process's memory in bytes.
struct Mappings {
    all: usize,
    resident: usize,
    resident_files: usize,
    /// The heap and the stacks.
    data: usize,
}

/// The most memory that the process can have, in bytes.
pub struct MemoryLimits {
    /// The limit of `ulimit -v` and `-d`. Past it, allocations fail.
    pub mapped: usize,
    /// The limit of the machine and our control groups. Past it, the kernel kills us.
    pub resident: usize,
    pub resident_now: usize,
}

impl MemoryLimits {
    pub fn measure() -> Self {
        let mappings = platform::mappings();
        let limit_on = |resource| match getrlimit(resource).current {
            Some(limit) => limit as usize,
            None => usize::MAX,
        };
        let code = mappings.all.saturating_sub(mappings.data);
        let mapped = limit_on(Resource::Data).min(limit_on(Resource::As).saturating_sub(code));
        Self {
            // The allocator cannot fill every gap between its pages.
            mapped: (mapped - mapped / 20).saturating_sub(super::alloc::RESERVED_ADDRESSES),
            resident: platform::resident_limit(mappings.resident),
            resident_now: mappings.resident,
        }
    }
}

/// Such as `Linux 6.1.0 x86_64`.
pub fn system_name() -> String {
    let names = rustix::system::uname();
    [names.sysname(), names.release(), names.machine()]
        .map(|name| name.to_string_lossy())
        .join(" ")
}
