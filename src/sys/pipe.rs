//! What pipes need beyond `std`.

use std::os::fd::AsFd;

/// Asks for a pipe that holds `size` bytes. A pipe that stays smaller is only slower, so a refusal
/// is ignored.
#[cfg(linux_api)]
pub fn request_capacity(pipe: impl AsFd, size: usize) {
    let _ = rustix::pipe::fcntl_setpipe_size(pipe, size);
}

/// Other systems choose a pipe's size themselves.
#[cfg(not(linux_api))]
pub fn request_capacity(_pipe: impl AsFd, _size: usize) {}
