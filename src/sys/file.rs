//! What writing large files needs beyond `std`.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Starts writing `range` to the disk, and waits for everything before it. It promises nothing
/// about durability, but keeps the amount of dirty memory small.
#[cfg(target_os = "linux")]
pub fn write_back(file: &File, range: Range<u64>) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    let request = |start: u64, end: u64, flags| {
        // SAFETY: the call touches none of our memory.
        let failed = start < end
            && unsafe { libc::sync_file_range(file.as_raw_fd(), start as _, (end - start) as _, flags) } != 0;
        if failed { Err(io::Error::last_os_error()) } else { Ok(()) }
    };
    let outcome = request(range.start, range.end, libc::SYNC_FILE_RANGE_WRITE)
        .and_then(|()| request(0, range.start, libc::SYNC_FILE_RANGE_WAIT_BEFORE));
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::Unsupported => file.sync_data(),
        outcome => outcome,
    }
}

#[cfg(not(target_os = "linux"))]
pub fn write_back(file: &File, _range: Range<u64>) -> io::Result<()> {
    file.sync_data()
}

/// Runs `work`. SIGINT meanwhile removes the file at `draft`, and ends the process with status 1.
pub fn abandon_on_interrupt<T>(draft: &Path, work: impl FnOnce() -> T) -> T {
    let draft = CString::new(draft.as_os_str().as_bytes()).unwrap_or_default();
    // SAFETY: the handler makes only two calls, and both are async-signal-safe.
    let handler = unsafe {
        signal_hook::low_level::register(libc::SIGINT, move || {
            libc::unlink(draft.as_ptr());
            libc::_exit(1)
        })
    };
    let outcome = work();
    let _ = handler.map(signal_hook::low_level::unregister);
    outcome
}
