//! What the process uses of the machine.
#![allow(unsafe_code)]

use std::path::Path;
use std::time::Duration;

use rustix::process::{Resource, getrlimit};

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

/// The most memory that the machine, our resource limits and our control groups let us have.
pub fn obtainable_memory() -> usize {
    let system = rustix::system::sysinfo();
    let swap = system.totalswap as usize * system.mem_unit as usize;
    let resident = control_group_limit().unwrap_or(usize::MAX).min(system_memory());
    let limits = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    limits.into_iter().flatten().fold(resident + swap, |least, limit| least.min(limit as usize))
}

/// The lowest limit on our group and those above it, in either version of control groups.
fn control_group_limit() -> Option<usize> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
    let limit_of = |line: &str| {
        let (root, group, file) = match line.split_once(':')?.1.split_once(":/")? {
            ("", group) => ("/sys/fs/cgroup", group, "memory.max"),
            ("memory", group) => ("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes"),
            _ => return None,
        };
        let read = |group| std::fs::read_to_string(Path::new(root).join(group).join(file)).ok();
        Path::new(group).ancestors().filter_map(|group| read(group)?.trim().parse().ok()).min()
    };
    groups.lines().filter_map(limit_of).min()
}

/// Such as `Linux 6.1.0 x86_64`.
pub fn system_name() -> String {
    let names = rustix::system::uname();
    [names.sysname(), names.release(), names.machine()].map(|name| name.to_string_lossy()).join(" ")
}
