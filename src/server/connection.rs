//! One client's socket.

use std::io::{self, ErrorKind, IoSlice};
use std::os::fd::{AsRawFd, RawFd};

use rustix::buffer::spare_capacity;
use rustix::net::{RecvFlags, SendFlags};
use socket2::Socket;

use super::tls;
use crate::engine::clients::Handle;
use crate::resp::ReplyBuffer;

const SLICES_PER_WRITE: usize = 64;

/// Readiness is edge-triggered, so it is remembered here until a call uses it up.
pub struct Connection {
    pub handle: Handle,
    pub socket: Socket,
    tls: Option<Box<tls::Session>>,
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
    pub fn new(handle: Handle, socket: Socket, tls: Option<Box<tls::Session>>) -> Self {
        Self {
            handle,
            socket,
            tls,
            is_readable: false,
            is_writable: true,
            has_hung_up: false,
            is_listed: false,
        }
    }

    pub fn descriptor(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    /// Keeps TLS from saying goodbye, which would break the stream that a child carries on.
    pub fn forget_tls(&mut self) {
        self.tls = None;
    }

    /// Whether everything that `send` took has reached the kernel.
    #[inline]
    pub fn is_flushed(&self) -> bool {
        self.tls.as_ref().is_none_or(|tls| !tls.has_unsent())
    }

    /// Reads once, into the spare capacity of `buffer`.
    #[inline]
    pub fn receive(&mut self, buffer: &mut Vec<u8>) -> io::Result<Received> {
        let outcome = match &mut self.tls {
            Some(tls) => tls.receive(&self.socket, buffer),
            None => self.receive_plain(buffer),
        };
        let received =
            outcome.or_else(|error| retry_later(error, &mut self.is_readable).map(|()| Received::Nothing))?;
        self.is_readable &= !matches!(received, Received::End);
        self.flush()?;
        Ok(received)
    }

    #[inline]
    fn receive_plain(&mut self, buffer: &mut Vec<u8>) -> io::Result<Received> {
        let room = buffer.capacity() - buffer.len();
        let (count, _) = rustix::net::recv(&self.socket, spare_capacity(buffer), RecvFlags::empty())?;
        // A short read has emptied the socket; another call would only say so.
        self.is_readable = count == room || self.has_hung_up;
        Ok(if count == 0 { Received::End } else { Received::Bytes(count) })
    }

    /// Writes once, and returns how many bytes went.
    #[inline]
    pub fn send(&mut self, reply: &mut ReplyBuffer) -> io::Result<usize> {
        let outcome = match reply.chunks.contiguous().filter(|_| self.tls.is_none()) {
            Some(bytes) => {
                let sent = rustix::net::send(&self.socket, bytes, SendFlags::NOSIGNAL);
                sent.inspect(|&sent| self.is_writable = sent == bytes.len()).map_err(io::Error::from)
            }
            None => self.send_chunks(reply),
        };
        let sent = outcome.or_else(|error| retry_later(error, &mut self.is_writable).map(|()| 0))?;
        reply.consume(sent);
        self.flush()?;
        Ok(sent)
    }

    fn send_chunks(&mut self, reply: &ReplyBuffer) -> io::Result<usize> {
        let mut slices = [IoSlice::new(&[]); SLICES_PER_WRITE];
        let count = slices.iter_mut().zip(reply.slices()).map(|(slot, slice)| *slot = slice).count();
        if let Some(tls) = &mut self.tls {
            return tls.encrypt(&slices[..count]);
        }
        let sent = self.socket.send_vectored_with_flags(&slices[..count], libc::MSG_NOSIGNAL)?;
        self.is_writable = sent == slices.iter().map(|slice| slice.len()).sum();
        Ok(sent)
    }

    /// Sends what TLS has ready: encrypted replies, or its handshake.
    #[inline]
    pub fn flush(&mut self) -> io::Result<()> {
        match &mut self.tls {
            Some(tls) if self.is_writable => {
                tls.flush(&self.socket).or_else(|error| retry_later(error, &mut self.is_writable))
            }
            _ => Ok(()),
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.tls.iter_mut().for_each(|tls| tls.close(&self.socket));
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
