//! A forked child, which works on the memory as it was while the parent carries on.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::RawFd;
use std::panic::{self, AssertUnwindSafe};

use rustix::io::Errno;
use rustix::process::{self, Pid, Signal, WaitOptions};

const ROLE_LETTER: char = 'C';

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Succeeded,
    Failed,
    Killed(i32),
    /// Stopped on purpose: by us, or by an operator's SIGUSR1.
    Cancelled,
}

pub struct Child(Pid);

impl Child {
    /// Runs `work` in a child, which exits when that returns whether it succeeded.
    ///
    /// Only this thread exists there, so `work` must take no lock that a helper thread might have
    /// held. Nor may it use the descriptors in `to_close`.
    pub fn spawn(to_close: &[RawFd], work: impl FnOnce() -> bool) -> io::Result<Self> {
        let parent = process::getpid();
        // SAFETY: the child never returns to the caller, and runs only `work` under the rule above.
        match unsafe { libc::fork() } {
            ..0 => Err(io::Error::last_os_error()),
            pid => match Pid::from_raw(pid) {
                Some(pid) => Ok(Self(pid)),
                None => run_as_child(parent, to_close, work),
            },
        }
    }

    pub fn id(&self) -> u32 {
        self.0.as_raw_pid().unsigned_abs()
    }

    /// How it ended, if it has. It must then be dropped, since its id is free for reuse.
    pub fn poll(&self) -> Option<Ending> {
        let status = match process::waitpid(Some(self.0), WaitOptions::NOHANG) {
            Ok(status) => status?.1,
            Err(_) => return Some(Ending::Failed),
        };
        Some(match (status.exit_status(), status.terminating_signal()) {
            (Some(0), _) => Ending::Succeeded,
            (_, Some(libc::SIGUSR1)) => Ending::Cancelled,
            (_, Some(signal)) => Ending::Killed(signal),
            _ => Ending::Failed,
        })
    }

    /// Returns once it is gone, and can touch no file any more. It must then be dropped.
    pub fn kill(&self) {
        let _ = process::kill_process(self.0, Signal::KILL);
        while process::waitpid(Some(self.0), WaitOptions::empty())
            .is_err_and(|error| error == Errno::INTR)
        {}
    }
}

fn run_as_child(parent: Pid, to_close: &[RawFd], work: impl FnOnce() -> bool) -> ! {
    // An orphan could replace the files of the server that was started in its parent's place.
    #[cfg(target_os = "linux")]
    let _ = process::set_parent_process_death_signal(Some(Signal::KILL));
    for signal in [libc::SIGTERM, libc::SIGINT, libc::SIGUSR1] {
        // SAFETY: the default action runs none of our code.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    for &descriptor in to_close {
        // SAFETY: their owners are never used or dropped in this process.
        unsafe { libc::close(descriptor) };
    }
    super::process::set_role_letter(ROLE_LETTER);
    let succeeded = process::getppid() == Some(parent)
        && panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or(false);
    // SAFETY: exiting at once skips the destructors, whose work belongs to the parent.
    unsafe { libc::_exit(i32::from(!succeeded)) }
}

pub fn is_child() -> bool {
    super::process::role_letter() == ROLE_LETTER
}

/// All but the standard three and the directories that we hold, in which the log file may be. None
/// where they cannot be listed.
pub fn open_descriptors() -> Vec<RawFd> {
    let entries = std::fs::read_dir("/proc/self/fd")
        .into_iter()
        .flatten()
        .flatten();
    let descriptors = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    descriptors
        .filter(|&descriptor| descriptor > libc::STDERR_FILENO && !is_path_only(descriptor))
        .collect()
}

#[cfg(target_os = "linux")]
fn is_path_only(descriptor: RawFd) -> bool {
    // SAFETY: asking for the flags changes nothing, whatever the number.
    let flags = unsafe { libc::fcntl(descriptor, libc::F_GETFL) };
    flags != -1 && flags & libc::O_PATH != 0
}

#[cfg(not(target_os = "linux"))]
fn is_path_only(_descriptor: RawFd) -> bool {
    false
}

/// In a child: the bytes that it no longer shares with its parent, or zero where that is unknown.
pub fn copied_bytes() -> u64 {
    let usage = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap_or_default();
    let kilobytes = usage
        .lines()
        .find_map(|line| line.strip_prefix("Private_Dirty:")?.strip_suffix("kB"));
    kilobytes
        .and_then(|number| number.trim().parse::<u64>().ok())
        .unwrap_or(0)
        * 1024
}
