//! Pipes from a child process.

use std::io::{self, Write};
use std::os::fd::{AsRawFd, RawFd};

use rustix::buffer::spare_capacity;

pub trait PipeReader {
    /// Reads into the spare capacity of `buffer`. It gives zero once every writer has gone, and
    /// `WouldBlock` while the pipe is only empty.
    fn read_into(&mut self, buffer: &mut Vec<u8>) -> io::Result<usize>;

    /// What the child must close, and the loop may wait on.
    fn descriptor(&self) -> Option<RawFd>;
}

/// Writing blocks while the pipe is full, and fails once the reader has gone.
pub trait PipeWriter: Write {
    /// Makes a write to a full pipe fail instead.
    fn set_nonblocking(&mut self) -> io::Result<()>;
}

pub(super) fn open(capacity: usize) -> io::Result<(io::PipeReader, io::PipeWriter)> {
    let (reader, writer) = io::pipe()?;
    request_capacity(&reader, capacity);
    rustix::io::ioctl_fionbio(&reader, true)?;
    Ok((reader, writer))
}

impl PipeReader for io::PipeReader {
    fn read_into(&mut self, buffer: &mut Vec<u8>) -> io::Result<usize> {
        Ok(rustix::io::read(self, spare_capacity(buffer))?)
    }

    fn descriptor(&self) -> Option<RawFd> {
        Some(self.as_raw_fd())
    }
}

impl PipeWriter for io::PipeWriter {
    fn set_nonblocking(&mut self) -> io::Result<()> {
        Ok(rustix::io::ioctl_fionbio(self, true)?)
    }
}

/// A pipe that stays smaller is only slower, so a refusal is ignored.
#[cfg(linux_api)]
fn request_capacity(pipe: &io::PipeReader, size: usize) {
    let _ = rustix::pipe::fcntl_setpipe_size(pipe, size);
}

/// Other systems choose a pipe's size themselves.
#[cfg(not(linux_api))]
fn request_capacity(_pipe: &io::PipeReader, _size: usize) {}
