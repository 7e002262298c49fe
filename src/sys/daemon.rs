//! The traditional duties of a Unix service: detaching, syslog, systemd, the process title, limits.
#![allow(unsafe_code)]

use std::ffi::{CString, OsStr};
use std::fs;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::OnceLock;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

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
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => {
            use std::os::linux::net::SocketAddrExt;
            SocketAddr::from_abstract_name(name)
        }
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

/// The memory that the kernel shows as our command line, and the name that we were started by.
static TITLE_SPACE: OnceLock<(std::ops::Range<usize>, String)> = OnceLock::new();

/// Makes [`set_title`] work, by moving the environment out of its way. No other thread may have
/// been started, and `std::env::args` gives nonsense afterwards.
pub fn reserve_title_space() {
    let bounds = || -> Option<[usize; 4]> {
        const ARG_START_AFTER_NAME: usize = 45;
        let stat = fs::read_to_string("/proc/self/stat").ok()?;
        let fields = stat
            .rsplit_once(") ")?
            .1
            .split(' ')
            .skip(ARG_START_AFTER_NAME)
            .take(4);
        fields
            .map(|field| field.parse().ok())
            .collect::<Option<Vec<_>>>()?
            .try_into()
            .ok()
    };
    // Under an emulator or valgrind, the kernel's command line is not the one that we were given.
    let is_ours =
        |line: Vec<u8>| line.split(|&byte| byte == 0).count() == std::env::args_os().count() + 1;
    let Some(
        [
            start @ 1..=usize::MAX,
            arguments_end,
            environment,
            environment_end,
        ],
    ) = bounds()
    else {
        return;
    };
    if !fs::read("/proc/self/cmdline").is_ok_and(is_ours) {
        return;
    }
    for (name, value) in std::env::vars_os()
        .filter(|(name, _)| !name.is_empty() && !name.as_encoded_bytes().contains(&b'='))
    {
        // SAFETY: no other thread can be reading the environment.
        unsafe { std::env::set_var(name, value) };
    }
    let name = std::env::args_os()
        .next()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let _ = TITLE_SPACE.set((
        start..if environment == arguments_end {
            environment_end
        } else {
            arguments_end
        },
        name,
    ));
}

/// Sets what `ps` shows to the text that `title` makes of the program's name.
pub fn set_title(title: impl FnOnce(&str) -> String) {
    let Some((space, name)) = TITLE_SPACE.get().filter(|(space, _)| !space.is_empty()) else {
        return;
    };
    let title = title(name);
    let start = std::ptr::with_exposed_provenance_mut::<u8>(space.start);
    // SAFETY: the range is our writable start-up strings, which `reserve_title_space` has vacated.
    unsafe {
        start.write_bytes(0, space.len());
        start.copy_from_nonoverlapping(title.as_ptr(), title.len().min(space.len() - 1));
    }
}

/// Tries to allow `wanted` open descriptors, and returns how many of those are allowed.
pub fn raise_descriptor_limit(wanted: u64) -> u64 {
    let Rlimit {
        current: Some(current),
        maximum,
    } = getrlimit(Resource::Nofile)
    else {
        return wanted;
    };
    let try_limit = |limit: &u64| {
        setrlimit(
            Resource::Nofile,
            Rlimit {
                current: Some(*limit),
                maximum: maximum.map(|most| most.max(*limit)),
            },
        )
        .is_ok()
    };
    let candidates = [wanted, maximum.map_or(wanted, |most| most.min(wanted))];
    candidates
        .into_iter()
        .filter(|&limit| limit > current)
        .find(try_limit)
        .unwrap_or(current.min(wanted))
}

pub fn descriptor_limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

const OOM_SCORE: &str = "/proc/self/oom_score_adj";

pub fn oom_score() -> io::Result<i32> {
    fs::read_to_string(OOM_SCORE)?
        .trim()
        .parse()
        .map_err(io::Error::other)
}

pub fn set_oom_score(score: i32) -> io::Result<()> {
    fs::write(OOM_SCORE, score.clamp(-1000, 1000).to_string())
}
