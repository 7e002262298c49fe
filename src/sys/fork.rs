//! A forked child, which works on the memory as it was while the parent carries on.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::RawFd;
use std::panic::{self, AssertUnwindSafe};

use rustix::io::Errno;
use rustix::process::{self, Pid, Signal, WaitOptions};

use super::{daemon, describe};

const ROLE_LETTER: char = 'C';

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Succeeded,
    Failed,
    Killed(i32),
    /// Stopped on purpose: by us, or by an operator's SIGUSR1.
    Cancelled,
}

/// What a child does before its work.
#[derive(Default)]
pub struct ChildSetup {
    pub title: String,
    pub oom_score: Option<i32>,
    /// It closes these, so as not to keep ports, clients and locks alive.
    pub to_close: Vec<RawFd>,
}

pub trait Child {
    fn id(&self) -> u32;

    /// How it ended, if it has. It must then be dropped, since its id is free for reuse.
    fn poll(&mut self) -> Option<Ending>;

    /// Returns once it is gone, and can touch no file any more. It must then be dropped.
    fn kill(&mut self);
}

pub struct Process(Pid);

/// Runs `work` in a child, which exits when that returns whether it succeeded.
///
/// Only this thread exists there, so `work` must take no lock that a helper thread might have held.
/// Nor may it use the descriptors that `setup` closes.
pub fn spawn(setup: &ChildSetup, work: impl FnOnce() -> bool) -> io::Result<Process> {
    let parent = process::getpid();
    // SAFETY: the child never returns to the caller, and runs only `work` under the rule above.
    let pid = unsafe { libc::fork() };
    if pid < 0 {
        return Err(io::Error::last_os_error());
    }
    match Pid::from_raw(pid) {
        Some(pid) => Ok(Process(pid)),
        None => run_as_child(parent, setup, work),
    }
}

impl Child for Process {
    fn id(&self) -> u32 {
        self.0.as_raw_pid().unsigned_abs()
    }

    fn poll(&mut self) -> Option<Ending> {
        let status = match process::waitpid(Some(self.0), WaitOptions::NOHANG) {
            Ok(Some((_, status))) => status,
            Ok(None) => return None,
            Err(_) => return Some(Ending::Failed),
        };
        if status.exit_status() == Some(0) {
            return Some(Ending::Succeeded);
        }
        match status.terminating_signal() {
            Some(libc::SIGUSR1) => Some(Ending::Cancelled),
            Some(signal) => Some(Ending::Killed(signal)),
            None => Some(Ending::Failed),
        }
    }

    fn kill(&mut self) {
        let _ = process::kill_process(self.0, Signal::KILL);
        while let Err(Errno::INTR) = process::waitpid(Some(self.0), WaitOptions::empty()) {}
    }
}

fn run_as_child(parent: Pid, setup: &ChildSetup, work: impl FnOnce() -> bool) -> ! {
    end_with_parent();
    for signal in [libc::SIGTERM, libc::SIGINT, libc::SIGUSR1] {
        // SAFETY: the default action runs none of our code.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    for &descriptor in &setup.to_close {
        // SAFETY: their owners are never used or dropped in this process.
        unsafe { libc::close(descriptor) };
    }
    super::process::set_role_letter(ROLE_LETTER);
    daemon::set_title(|_| setup.title.clone());
    if let Some(score) = setup.oom_score
        && let Err(error) = daemon::set_oom_score(score)
    {
        let cause = describe(&error);
        log::warn!("Failed to set the child's oom_score_adj: {cause}");
    }
    let has_parent = process::getppid() == Some(parent);
    let succeeded = has_parent && panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or(false);
    // SAFETY: exiting at once skips the destructors, whose work belongs to the parent.
    unsafe { libc::_exit(i32::from(!succeeded)) }
}

/// An orphan could replace the files of the server that was started in its parent's place.
#[cfg(linux_api)]
fn end_with_parent() {
    let _ = process::set_parent_process_death_signal(Some(Signal::KILL));
}

/// Other systems send no signal when a parent ends, so a thread of the child watches for that.
#[cfg(not(linux_api))]
fn end_with_parent() {
    let parent = process::getppid();
    let _ = std::thread::Builder::new().spawn(move || {
        while process::getppid() == parent {
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        let _ = process::kill_process(process::getpid(), Signal::KILL);
    });
}

pub fn is_child() -> bool {
    super::process::role_letter() == ROLE_LETTER
}

/// All but the standard three and the directories that we hold, in which the log file may be. None
/// where they cannot be listed.
pub fn open_descriptors() -> Vec<RawFd> {
    let listing = if super::HAS_LINUX_API {
        "/proc/self/fd"
    } else {
        "/dev/fd"
    };
    let Ok(entries) = std::fs::read_dir(listing) else {
        return Vec::new();
    };
    entries
        .flatten()
        .filter(|entry| !entry.path().is_dir())
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .filter(|&descriptor| descriptor > libc::STDERR_FILENO)
        .collect()
}

/// In a child: the bytes that it no longer shares with its parent, or zero where that is unknown.
pub fn copied_bytes() -> u64 {
    if !super::HAS_LINUX_API {
        return 0;
    }
    let usage = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap_or_default();
    let kilobytes = usage
        .lines()
        .find_map(|line| line.strip_prefix("Private_Dirty:")?.strip_suffix("kB"))
        .and_then(|number| number.trim().parse::<u64>().ok());
    kilobytes.unwrap_or(0) * 1024
}
