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
    let duration =
        |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    (duration(usage.ru_stime), duration(usage.ru_utime))
}

pub fn resident_memory() -> usize {
    Mappings::read().resident
}

/// The process's memory in bytes, or zeros where that is unknown.
struct Mappings {
    all: usize,
    resident: usize,
    /// The heap and the stacks.
    data: usize,
}

impl Mappings {
    fn read() -> Self {
        let text = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
        let pages = |index| {
            text.split(' ')
                .nth(index)
                .and_then(|count| count.parse::<usize>().ok())
        };
        let bytes = |index| pages(index).unwrap_or(0) * rustix::param::page_size();
        Self {
            all: bytes(0),
            resident: bytes(1),
            data: bytes(5),
        }
    }
}

pub fn system_memory() -> usize {
    let system = rustix::system::sysinfo();
    system.totalram as usize * system.mem_unit as usize
}

/// The most memory that the process can have, in bytes.
pub struct MemoryLimits {
    /// By `ulimit -v` and `-d`. Past it, allocations fail.
    pub mapped: usize,
    /// By the machine and our control groups. Past it, the kernel kills us.
    pub resident: usize,
    pub resident_now: usize,
}

impl MemoryLimits {
    pub fn measure() -> Self {
        let mappings = Mappings::read();
        let resident_now = mappings.resident;
        let available = std::fs::read_to_string("/proc/meminfo")
            .ok()
            .and_then(|text| available_memory(&text));
        let of_machine = available.map_or_else(system_memory, |available| available + resident_now);
        let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let of_groups = control_group_limit(&groups, Path::new("/sys/fs/cgroup"));
        let limit_on = |resource| {
            getrlimit(resource)
                .current
                .map_or(usize::MAX, |limit| limit as usize)
        };
        let code = mappings.all.saturating_sub(mappings.data);
        let mapped = limit_on(Resource::Data).min(limit_on(Resource::As).saturating_sub(code));
        Self {
            // The allocator cannot fill every gap between its pages.
            mapped: mapped - mapped / 20,
            resident: of_groups.map_or(of_machine, |limit| limit.min(of_machine)),
            resident_now,
        }
    }
}

/// What the machine can still supply, its free swap included.
fn available_memory(meminfo: &str) -> Option<usize> {
    let kilobytes = |name: &str| -> Option<usize> {
        let value = meminfo.lines().find_map(|line| line.strip_prefix(name))?;
        value.strip_suffix("kB")?.trim().parse().ok()
    };
    Some((kilobytes("MemAvailable:")? + kilobytes("SwapFree:").unwrap_or(0)) * 1024)
}

/// The lowest limit on our groups and those above them, in either version of control groups.
/// The machine's swap does not add to it: containers mostly get none.
fn control_group_limit(groups: &str, root: &Path) -> Option<usize> {
    let limit_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = if controllers.is_empty() {
            (root.to_owned(), "memory.max")
        } else if controllers.split(',').any(|name| name == "memory") {
            (root.join(controllers), "memory.limit_in_bytes")
        } else {
            return None;
        };
        let read = |group| std::fs::read_to_string(root.join(group).join(file)).ok();
        Path::new(group)
            .ancestors()
            .filter_map(|group| read(group)?.trim().parse().ok())
            .min()
    };
    groups.lines().filter_map(limit_of).min()
}

/// Such as `Linux 6.1.0 x86_64`.
pub fn system_name() -> String {
    let names = rustix::system::uname();
    [names.sysname(), names.release(), names.machine()]
        .map(|name| name.to_string_lossy())
        .join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_of_any_enclosing_group_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("pod/memory.max", "3000\n"),
            ("pod/server/memory.max", "max\n"),
            ("cpu,memory/server/memory.limit_in_bytes", "2000\n"),
        ] {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, limit).unwrap();
        }
        assert_eq!(
            control_group_limit("0::/pod/server\n", root.path()),
            Some(3000)
        );
        assert_eq!(
            control_group_limit("4:cpu,memory:/server\n0::/pod\n", root.path()),
            Some(2000)
        );
        assert_eq!(control_group_limit("0::/\n", root.path()), None);
    }

    #[test]
    fn the_machine_offers_what_other_processes_have_left() {
        let meminfo =
            "MemTotal:  900 kB\nMemAvailable:  20 kB\nSwapTotal:  70 kB\nSwapFree:  5 kB\n";
        assert_eq!(available_memory(meminfo), Some(25 * 1024));
    }
}
