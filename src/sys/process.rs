//! The process as its output shows it, its signal settings, and the system's groups.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::CString;
use std::io;
use std::mem::MaybeUninit;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

thread_local! {
    static ROLE: Cell<char> = const { Cell::new('M') };
}

/// `M` for a primary, `S` for a replica and `C` for a forked child.
pub fn role_letter() -> char {
    ROLE.get()
}

pub fn set_role_letter(letter: char) {
    ROLE.set(letter);
}

/// Lets a closed pipe end the process quietly, as it does other tools. Rust would panic in `println!`.
pub fn end_on_broken_pipe() {
    // SAFETY: the default action runs none of our code.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
}

/// Undoes the signal settings that survive `exec` and would harm a server: a blocked SIGTERM never
/// arrives, and with SIGCHLD ignored the kernel discards each child's exit status.
pub fn reset_inherited_signals() {
    // SAFETY: the default action runs none of our code, and the set is initialised before it is read.
    unsafe {
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        let mut none = MaybeUninit::uninit();
        libc::sigemptyset(none.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, none.as_ptr(), std::ptr::null_mut());
    }
}

/// The number of the group with this name.
pub fn group_id(name: &str) -> io::Result<u32> {
    /// The entry lists the group's members, of whom a directory service can have many.
    const ENTRY_SIZE: usize = 1 << 20;
    let c_name = CString::new(name)?;
    let mut strings = vec![0; ENTRY_SIZE];
    let mut group = MaybeUninit::<libc::group>::uninit();
    let mut found = std::ptr::null_mut();
    // SAFETY: every pointer is good for the call, and `strings` has the length that is given.
    let code = unsafe {
        libc::getgrnam_r(
            c_name.as_ptr(),
            group.as_mut_ptr(),
            strings.as_mut_ptr(),
            strings.len(),
            &mut found,
        )
    };
    if code != 0 {
        return Err(io::Error::from_raw_os_error(code));
    }
    if found.is_null() {
        return Err(io::Error::other(format!("there is no group '{name}'")));
    }
    // SAFETY: the call has found the group, and so has filled it in.
    Ok(unsafe { group.assume_init() }.gr_gid)
}

/// A moment, by the calendar of the local time zone.
pub struct LocalTime {
    since_epoch: Duration,
    calendar: libc::tm,
}

impl LocalTime {
    pub fn now() -> Self {
        let since_epoch = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        // SAFETY: all zeros is a valid `tm`, and both pointers are good for the call.
        let calendar = unsafe {
            let mut calendar: libc::tm = std::mem::zeroed();
            libc::localtime_r(&(since_epoch.as_secs() as _), &mut calendar);
            calendar
        };
        Self {
            since_epoch,
            calendar,
        }
    }

    pub fn unix_millis(&self) -> u128 {
        self.since_epoch.as_millis()
    }

    /// Such as `21 Dec 2026 14:05:09.123`.
    pub fn with_month_name(&self) -> String {
        const MONTHS: [&str; 12] = [
            "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
        ];
        let day = self.calendar.tm_mday;
        let month = MONTHS[self.calendar.tm_mon as usize % 12];
        let year = self.calendar.tm_year + 1900;
        format!("{day:02} {month} {year} {}", self.time_of_day())
    }

    /// Such as `2026-12-21T14:05:09.123+01:00`.
    pub fn iso8601(&self) -> String {
        let day = self.calendar.tm_mday;
        let month = self.calendar.tm_mon + 1;
        let year = self.calendar.tm_year + 1900;
        let sign = if self.calendar.tm_gmtoff < 0 {
            '-'
        } else {
            '+'
        };
        let minutes = self.calendar.tm_gmtoff.abs() / 60;
        let zone = format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60);
        format!("{year}-{month:02}-{day:02}T{}{zone}", self.time_of_day())
    }

    fn time_of_day(&self) -> String {
        let libc::tm {
            tm_hour,
            tm_min,
            tm_sec,
            ..
        } = self.calendar;
        let millis = self.since_epoch.subsec_millis();
        format!("{tm_hour:02}:{tm_min:02}:{tm_sec:02}.{millis:03}")
    }
}
