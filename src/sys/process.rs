//! The process as its output shows it, and its signal settings.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::time::{SystemTime, UNIX_EPOCH};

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
        let mut none = std::mem::MaybeUninit::uninit();
        libc::sigemptyset(none.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, none.as_ptr(), std::ptr::null_mut());
    }
}

/// Such as `21 Dec 2026 14:05:09.123`.
pub fn local_time() -> String {
    const MONTHS: [&str; 12] = [
        "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
    ];
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    // SAFETY: all zeros is a valid `tm`, and both pointers are good for the call.
    let time = unsafe {
        let mut time: libc::tm = std::mem::zeroed();
        libc::localtime_r(&(now.as_secs() as _), &mut time);
        time
    };
    let date = format!(
        "{:02} {} {}",
        time.tm_mday,
        MONTHS[time.tm_mon as usize % 12],
        time.tm_year + 1900
    );
    format!(
        "{date} {:02}:{:02}:{:02}.{:03}",
        time.tm_hour,
        time.tm_min,
        time.tm_sec,
        now.subsec_millis()
    )
}
