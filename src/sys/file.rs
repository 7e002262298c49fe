//! What files need beyond `std`.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Starts writing `range` to the disk, and waits for everything before it. It promises nothing
/// about durability, but keeps the amount of dirty memory small.
#[cfg(linux_api)]
pub fn write_back(file: &File, range: Range<u64>) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    let request = |start: u64, end: u64, flags| {
        if start >= end {
            return Ok(());
        }
        let len = end - start;
        // SAFETY: the call touches none of our memory.
        let status =
            unsafe { libc::sync_file_range(file.as_raw_fd(), start as _, len as _, flags) };
        if status != 0 {
            return Err(io::Error::last_os_error());
        }
        Ok(())
    };
    let outcome = request(range.start, range.end, libc::SYNC_FILE_RANGE_WRITE)
        .and_then(|()| request(0, range.start, libc::SYNC_FILE_RANGE_WAIT_BEFORE));
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::Unsupported => file.sync_data(),
        outcome => outcome,
    }
}

#[cfg(not(linux_api))]
pub fn write_back(file: &File, _range: Range<u64>) -> io::Result<()> {
    file.sync_data()
}

/// Locks `key` until the last copy of the descriptor is closed, or fails with `WouldBlock`.
///
/// Each key has a byte of the directory. Only shared locks can be had on a directory's bytes, so we
/// take one and then look for anyone else's. Of two that race, both may fail, but never both succeed.
#[cfg(linux_api)]
pub fn lock_directory(directory: BorrowedFd, key: &str) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    // Every release must choose the same byte.
    let byte = crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, key.as_bytes()) >> 33;
    let request = |command, kind: libc::c_int| {
        // SAFETY: all zeros is a valid `flock`.
        let mut range: libc::flock = unsafe { std::mem::zeroed() };
        range.l_type = kind as _;
        range.l_start = byte as _;
        range.l_len = 1;
        // SAFETY: both commands take a pointer to a `flock`, which is good for the call.
        let failed = unsafe { libc::fcntl(directory.as_raw_fd(), command, &raw mut range) } != 0;
        if failed {
            Err(io::Error::last_os_error())
        } else {
            Ok(libc::c_int::from(range.l_type))
        }
    };
    request(libc::F_OFD_SETLK, libc::F_RDLCK)?;
    match request(libc::F_OFD_GETLK, libc::F_WRLCK)? {
        libc::F_UNLCK => Ok(()),
        _ => Err(io::ErrorKind::WouldBlock.into()),
    }
}

/// Here all keys share one lock.
#[cfg(not(linux_api))]
pub fn lock_directory(directory: BorrowedFd, _key: &str) -> io::Result<()> {
    Ok(rustix::fs::flock(
        directory,
        rustix::fs::FlockOperation::NonBlockingLockExclusive,
    )?)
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
    if let Ok(handler) = handler {
        signal_hook::low_level::unregister(handler);
    }
    outcome
}
