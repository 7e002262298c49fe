//! The traditional duties of a Unix service: detaching, syslog, systemd, the process title, limits.
#![allow(unsafe_code)]

use std::ffi::{CString, OsStr};
use std::fs;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub use super::title::{reserve_title_space, set_title};

/// Goes on in a child without a terminal. No other thread may have been started.
pub fn detach() -> io::Result<()> {
    // SAFETY: with a single thread, the child has a consistent copy of everything.
    match unsafe { libc::fork() } {
        -1 => return Err(io::Error::last_os_error()),
        0 => {}
        _ => std::process::exit(0),
    }
    rustix::process::setsid()?;
    let null = fs::OpenOptions::new()
        .read(true)
        .write(true)
        .open("/dev/null")?;
    rustix::stdio::dup2_stdin(&null)?;
    rustix::stdio::dup2_stdout(&null)?;
    Ok(rustix::stdio::dup2_stderr(&null)?)
}

/// Sends lines such as `READY=1` to the socket that `NOTIFY_SOCKET` names.
pub fn notify_systemd(state: &str) -> io::Result<()> {
    let name = std::env::var_os("NOTIFY_SOCKET").ok_or(io::ErrorKind::NotFound)?;
    let socket = UnixDatagram::unbound()?;
    // A supervisor that has stopped reading must not stop the server.
    socket.set_write_timeout(Some(Duration::from_secs(5)))?;
    socket.send_to_addr(format!("{state}\n").as_bytes(), &notify_address(&name)?)?;
    Ok(())
}

/// A leading `@` stands for Linux's abstract namespace.
fn notify_address(name: &OsStr) -> io::Result<SocketAddr> {
    match name.as_bytes() {
        #[cfg(linux_api)]
        [b'@', name @ ..] => {
            use std::os::linux::net::SocketAddrExt;
            SocketAddr::from_abstract_name(name)
        }
        #[cfg(not(linux_api))]
        [b'@', ..] => Err(super::needs_linux()),
        _ => SocketAddr::from_pathname(name),
    }
}

pub fn open_syslog(name: &str, facility: i32) {
    let name = CString::new(name).unwrap_or_default().into_raw();
    // SAFETY: the C library keeps the pointer, and the string is never freed.
    unsafe { libc::openlog(name, libc::LOG_PID | libc::LOG_NDELAY, facility) };
}

pub fn syslog(priority: i32, message: &str) {
    let message = CString::new(message.replace('\0', " ")).unwrap_or_default();
    // SAFETY: the format takes exactly the one string that is passed.
    unsafe { libc::syslog(priority, c"%s".as_ptr(), message.as_ptr()) };
}

/// Tries to allow `wanted` open descriptors, and returns how many of those are allowed.
pub fn raise_descriptor_limit(wanted: u64) -> u64 {
    let limits = getrlimit(Resource::Nofile);
    let Some(current) = limits.current else {
        return wanted;
    };
    // Raising the hard limit takes privileges. Without them, the soft limit can only reach it.
    let within_hard_limit = wanted.min(limits.maximum.unwrap_or(u64::MAX));
    for candidate in [wanted, within_hard_limit] {
        let raised = Rlimit {
            current: Some(candidate),
            maximum: limits.maximum.map(|maximum| maximum.max(candidate)),
        };
        if candidate > current && setrlimit(Resource::Nofile, raised).is_ok() {
            return candidate;
        }
    }
    current.min(wanted)
}

pub fn descriptor_limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

fn oom_score_path() -> io::Result<&'static str> {
    if super::HAS_LINUX_API {
        Ok("/proc/self/oom_score_adj")
    } else {
        Err(super::needs_linux())
    }
}

pub fn oom_score() -> io::Result<i32> {
    fs::read_to_string(oom_score_path()?)?
        .trim()
        .parse()
        .map_err(io::Error::other)
}

pub fn set_oom_score(score: i32) -> io::Result<()> {
    fs::write(oom_score_path()?, score.clamp(-1000, 1000).to_string())
}
