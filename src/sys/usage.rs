//! What the process uses of the machine.
#![allow(unsafe_code)]

use std::time::Duration;

#[derive(Clone, Copy)]
pub enum Whose {
    Process = libc::RUSAGE_SELF as isize,
    Children = libc::RUSAGE_CHILDREN as isize,
    Thread = libc::RUSAGE_THREAD as isize,
}

/// The processor time spent in the kernel, and outside it.
pub fn processor_time(whose: Whose) -> (Duration, Duration) {
    // SAFETY: all zeros is a valid `rusage`, and the pointer is good for the call.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(whose as _, &mut usage);
        usage
    };
    let duration = |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    (duration(usage.ru_stime), duration(usage.ru_utime))
}

pub fn resident_memory() -> usize {
    let pages = || std::fs::read_to_string("/proc/self/statm").ok()?.split(' ').nth(1)?.parse::<usize>().ok();
    pages().unwrap_or(0) * rustix::param::page_size()
}

pub fn system_memory() -> usize {
    let system = rustix::system::sysinfo();
    system.totalram as usize * system.mem_unit as usize
}

/// Such as `Linux 6.1.0 x86_64`.
pub fn system_name() -> String {
    let names = rustix::system::uname();
    [names.sysname(), names.release(), names.machine()].map(|name| name.to_string_lossy()).join(" ")
}
