//! The process title, which is what `ps` shows. It is set by overwriting the command line, whose
//! place in memory Linux tells us.
#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::OnceLock;
use std::{env, fs};

struct TitleSpace {
    /// The memory that the kernel shows as our command line.
    addresses: Range<usize>,
    /// The name that we were started by.
    program_name: String,
}

static TITLE_SPACE: OnceLock<TitleSpace> = OnceLock::new();

/// Makes [`set_title`] work, by moving the environment out of its way. No other thread may have
/// been started, and `std::env::args` gives nonsense afterwards.
pub fn reserve_title_space() {
    let Some(addresses) = find_start_up_strings() else {
        return;
    };
    if addresses.is_empty() || !is_command_line_ours() {
        return;
    }
    for (name, value) in env::vars_os() {
        if !name.is_empty() && !name.as_encoded_bytes().contains(&b'=') {
            // SAFETY: no other thread can be reading the environment.
            unsafe { env::set_var(name, value) };
        }
    }
    let program_name = env::args_os().next().unwrap_or_default();
    let _ = TITLE_SPACE.set(TitleSpace {
        addresses,
        program_name: program_name.to_string_lossy().into_owned(),
    });
}

/// The addresses of the arguments, and of the environment if it follows them directly.
fn find_start_up_strings() -> Option<Range<usize>> {
    /// The position of `arg_start` among the fields that follow the program's name.
    const ARG_START: usize = 45;
    if !super::HAS_LINUX_API {
        return None;
    }
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    let (_, after_name) = stat.rsplit_once(") ")?;
    let mut fields = after_name.split(' ').skip(ARG_START);
    let mut next_address = || fields.next()?.parse::<usize>().ok();
    let arguments = next_address()?..next_address()?;
    let environment = next_address()?..next_address()?;
    if arguments.start == 0 {
        None
    } else if environment.start == arguments.end {
        Some(arguments.start..environment.end)
    } else {
        Some(arguments)
    }
}

/// Under an emulator or valgrind, the kernel's command line is not the one that we were given.
fn is_command_line_ours() -> bool {
    let Ok(line) = fs::read("/proc/self/cmdline") else {
        return false;
    };
    line.split(|&byte| byte == 0).count() == env::args_os().count() + 1
}

/// Sets the title to the text that `make_title` makes of the program's name.
pub fn set_title(make_title: impl FnOnce(&str) -> String) {
    let Some(space) = TITLE_SPACE.get() else {
        return;
    };
    let title = make_title(&space.program_name);
    let start = std::ptr::with_exposed_provenance_mut::<u8>(space.addresses.start);
    let capacity = space.addresses.len();
    // SAFETY: the range is our writable start-up strings, which `reserve_title_space` has vacated.
    // It is not empty.
    unsafe {
        start.write_bytes(0, capacity);
        start.copy_from_nonoverlapping(title.as_ptr(), title.len().min(capacity - 1));
    }
}
