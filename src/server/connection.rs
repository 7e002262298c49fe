//! One client's socket.

use std::io::{self, ErrorKind, IoSlice};
use std::os::fd::{AsRawFd, RawFd};

use rustix::buffer::spare_capacity;
use rustix::net::{RecvFlags, SendFlags};
use socket2::Socket;

use crate::engine::clients::Handle;
use crate::resp::ReplyBuffer;

const SLICES_PER_WRITE: usize = 64;

/// Readiness is edge-triggered, so it is remembered here until a call uses it up.
pub struct Connection {
    pub handle: Handle,
    socket: Socket,
    pub is_readable: bool,
    pub is_writable: bool,
    /// The peer will send no more, so reading must go on until it finds the end.
    pub has_hung_up: bool,
    /// Whether it is on the reactor's ready list.
    pub is_listed: bool,
}

pub enum Received {
    Bytes(usize),
    Nothing,
    End,
}

impl Connection {
    pub fn new(handle: Handle, socket: Socket) -> Self {
        Self { handle, socket, is_readable: false, is_writable: true, has_hung_up: false, is_listed: false }
    }

    pub fn descriptor(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    /// Reads once, into the spare capacity of `buffer`.
    #[inline]
    pub fn receive(&mut self, buffer: &mut Vec<u8>) -> io::Result<Received> {
        let room = buffer.capacity() - buffer.len();
        match rustix::net::recv(&self.socket, spare_capacity(buffer), RecvFlags::empty())
            .map_err(io::Error::from)
        {
            Ok((0, _)) => {
                self.is_readable = false;
                Ok(Received::End)
            }
            Ok((count, _)) => {
                // A short read has emptied the socket; another call would only say so.
                self.is_readable = count == room || self.has_hung_up;
                Ok(Received::Bytes(count))
            }
            Err(error) => retry_later(error, &mut self.is_readable).map(|()| Received::Nothing),
        }
    }

    /// Writes once, and returns how many bytes went.
    #[inline]
    pub fn send(&mut self, reply: &mut ReplyBuffer) -> io::Result<usize> {
        let (offered, outcome) = match reply.chunks.contiguous() {
            Some(bytes) => (
                bytes.len(),
                rustix::net::send(&self.socket, bytes, SendFlags::NOSIGNAL).map_err(io::Error::from),
            ),
            None => self.send_chunks(reply),
        };
        let sent = outcome.inspect(|&sent| self.is_writable = sent == offered);
        let sent = sent.or_else(|error| retry_later(error, &mut self.is_writable).map(|()| 0))?;
        reply.consume(sent);
        Ok(sent)
    }

    fn send_chunks(&self, reply: &ReplyBuffer) -> (usize, io::Result<usize>) {
        let mut slices = [IoSlice::new(&[]); SLICES_PER_WRITE];
        let count = slices.iter_mut().zip(reply.slices()).map(|(slot, slice)| *slot = slice).count();
        let offered = slices.iter().map(|slice| slice.len()).sum();
        (offered, self.socket.send_vectored_with_flags(&slices[..count], libc::MSG_NOSIGNAL))
    }
}

fn retry_later(error: io::Error, is_ready: &mut bool) -> io::Result<()> {
    match error.kind() {
        ErrorKind::WouldBlock => *is_ready = false,
        ErrorKind::Interrupted => {}
        _ => return Err(error),
    }
    Ok(())
}
