//! Pipes from a child process, and their like from a helper thread.

use std::io::{self, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};

use rustix::buffer::spare_capacity;

use super::gauge::{Charge, Gauge};

/// A channel's unread bytes go down by whole chunks, so small ones show that a slow reader is alive.
const MAX_CHUNK_LEN: usize = 64 << 10;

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

/// Writing never blocks, so whoever feeds the writer must watch how much is unread.
pub struct ChannelWriter {
    chunks: Sender<(Vec<u8>, Charge)>,
    unread: Gauge,
}

pub struct ChannelReader {
    chunks: Receiver<(Vec<u8>, Charge)>,
    /// The chunk that is being read, and how much of it has been.
    current: Option<(Vec<u8>, Charge)>,
    offset: usize,
}

/// A pipe within the process. It has no descriptor, so the reader must be polled.
pub fn channel() -> (ChannelReader, ChannelWriter) {
    let (sender, receiver) = mpsc::channel();
    let reader = ChannelReader {
        chunks: receiver,
        current: None,
        offset: 0,
    };
    let writer = ChannelWriter {
        chunks: sender,
        unread: Gauge::default(),
    };
    (reader, writer)
}

impl ChannelWriter {
    pub fn unread(&self) -> &Gauge {
        &self.unread
    }
}

impl Write for ChannelWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(MAX_CHUNK_LEN)];
        if !bytes.is_empty() {
            let chunk = (bytes.to_vec(), self.unread.charge(bytes.len()));
            let sent = self.chunks.send(chunk);
            sent.map_err(|_| io::ErrorKind::BrokenPipe)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl PipeReader for ChannelReader {
    fn read_into(&mut self, buffer: &mut Vec<u8>) -> io::Result<usize> {
        let start = buffer.len();
        while buffer.len() < buffer.capacity() {
            let (chunk, _) = match &mut self.current {
                Some(current) => current,
                empty => match self.chunks.try_recv() {
                    Ok(next) => empty.insert(next),
                    Err(TryRecvError::Empty) if buffer.len() == start => {
                        return Err(io::ErrorKind::WouldBlock.into());
                    }
                    Err(_) => break,
                },
            };
            let rest = &chunk[self.offset..];
            let count = rest.len().min(buffer.capacity() - buffer.len());
            buffer.extend_from_slice(&rest[..count]);
            self.offset += count;
            if self.offset == chunk.len() {
                self.current = None;
                self.offset = 0;
            }
        }
        Ok(buffer.len() - start)
    }

    fn descriptor(&self) -> Option<RawFd> {
        None
    }
}
