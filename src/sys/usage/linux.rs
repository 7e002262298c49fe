//! Usage as Linux reports it, mostly through /proc and control groups.

use std::path::Path;
use std::time::Duration;

use super::Mappings;

/// The calling thread's processor time in the kernel, and outside it.
pub fn thread_time() -> (Duration, Duration) {
    super::resource_usage(libc::RUSAGE_THREAD)
}

/// The figures are zero if /proc cannot be read.
pub fn mappings() -> Mappings {
    let text = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let bytes = |index| {
        let field = text.split(' ').nth(index).unwrap_or_default();
        field.parse::<usize>().unwrap_or(0) * rustix::param::page_size()
    };
    Mappings {
        all: bytes(0),
        resident: bytes(1),
        resident_files: bytes(2),
        data: bytes(5),
    }
}

pub fn system_memory() -> usize {
    let system = rustix::system::sysinfo();
    system.totalram as usize * system.mem_unit as usize
}

/// The most that can be resident, by the machine's free memory and our control groups.
pub fn resident_limit(resident_now: usize) -> usize {
    let meminfo = std::fs::read_to_string("/proc/meminfo").unwrap_or_default();
    let of_machine = match available_memory(&meminfo) {
        Some(available) => available + resident_now,
        None => system_memory(),
    };
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    match control_group_limit(&groups, Path::new("/sys/fs/cgroup")) {
        Some(of_groups) => of_groups.min(of_machine),
        None => of_machine,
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
