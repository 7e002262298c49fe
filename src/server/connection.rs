//! One socket, plain or encrypted.

use std::io::{self, ErrorKind, IoSlice};
use std::os::fd::{AsFd, AsRawFd, RawFd};

use rustix::buffer::spare_capacity;
use rustix::io::Errno;
use rustix::net::RecvFlags;
use socket2::Socket;

use super::tls;
use crate::resp::ReplyBuffer;
use crate::sys::socket::{POLLS_URGENT_DATA, RAW_SEND_FLAGS, SEND_FLAGS, receive_unix};

const SLICES_PER_WRITE: usize = 64;
/// How much is encrypted for one connection before the others have their turn.
const ENCRYPTED_PER_TURN: usize = 1 << 20;

pub enum Transport {
    Tcp,
    Unix,
    Tls(Box<tls::Session>),
}

/// Readiness is edge-triggered, so it is remembered here until a call uses it up.
pub struct Connection {
    pub socket: Socket,
    transport: Transport,
    pub is_readable: bool,
    pub is_writable: bool,
    /// The peer will send no more, so reading must go on until it finds the end.
    pub has_hung_up: bool,
    /// A short read does not prove that the socket is empty, as when it stops at an urgent byte.
    pub reads_until_blocked: bool,
    /// Whether it is on the reactor's ready list.
    pub is_listed: bool,
}

pub enum Received {
    Bytes(usize),
    Nothing,
    End,
}

impl Connection {
    pub fn new(socket: Socket, transport: Transport) -> Self {
        Self {
            socket,
            transport,
            is_readable: false,
            is_writable: true,
            has_hung_up: false,
            reads_until_blocked: !POLLS_URGENT_DATA,
            is_listed: false,
        }
    }

    pub fn descriptor(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    #[inline]
    pub fn tls(&self) -> Option<&tls::Session> {
        match &self.transport {
            Transport::Tls(session) => Some(session),
            Transport::Tcp | Transport::Unix => None,
        }
    }

    #[inline]
    pub fn tls_mut(&mut self) -> Option<&mut tls::Session> {
        match &mut self.transport {
            Transport::Tls(session) => Some(session),
            Transport::Tcp | Transport::Unix => None,
        }
    }

    pub fn is_handshaking(&self) -> bool {
        self.tls().is_some_and(tls::Session::is_handshaking)
    }

    /// Keeps TLS from saying goodbye, which would break the stream that a child carries on.
    pub fn forget_tls(&mut self) {
        if self.tls().is_some() {
            self.transport = Transport::Tcp;
        }
    }

    /// Whether everything that `send` took has reached the kernel.
    #[inline]
    pub fn is_flushed(&self) -> bool {
        self.tls().is_none_or(|session| session.output().is_empty())
    }

    /// Reads once, into the spare capacity of `buffer`.
    #[inline]
    pub fn receive(&mut self, buffer: &mut Vec<u8>) -> io::Result<Received> {
        let room = buffer.capacity() - buffer.len();
        let outcome = match self.transport {
            Transport::Tcp => receive_tcp(&self.socket, buffer).map(|count| (count, count == room)),
            Transport::Unix => receive_unix(self.socket.as_fd(), buffer)
                .map(|read| (read.count, read.count == room || read.had_descriptors)),
            Transport::Tls(_) => return self.receive_encrypted(buffer),
        };
        match outcome {
            Ok((0, _)) => {
                self.is_readable = false;
                Ok(Received::End)
            }
            Ok((count, was_cut_short)) => {
                // Otherwise the read has emptied the socket, and another call would only say so.
                self.is_readable = was_cut_short || self.has_hung_up || self.reads_until_blocked;
                Ok(Received::Bytes(count))
            }
            Err(error) => {
                retry_later(error, &mut self.is_readable)?;
                Ok(Received::Nothing)
            }
        }
    }

    fn receive_encrypted(&mut self, buffer: &mut Vec<u8>) -> io::Result<Received> {
        let Transport::Tls(session) = &mut self.transport else {
            return Ok(Received::Nothing);
        };
        let mut is_at_end = session.is_closed_by_peer();
        if !is_at_end && !session.has_input() {
            let input = session.input_buffer();
            let room = input.capacity() - input.len();
            match receive_tcp(&self.socket, input) {
                // Requests carry their own lengths, so a missing close_notify hides no truncation.
                Ok(0) => is_at_end = true,
                Ok(count) => {
                    self.is_readable =
                        count == room || self.has_hung_up || self.reads_until_blocked;
                }
                Err(error) => retry_later(error, &mut self.is_readable)?,
            }
        }
        let count = session.decrypt(buffer)?;
        if is_at_end {
            if session.is_handshaking() {
                return Err(io::Error::other(
                    "the peer hung up during the TLS handshake",
                ));
            }
            self.is_readable = false;
            return Ok(Received::End);
        }
        // No event will announce what has already left the socket.
        self.is_readable |= session.has_input() || session.is_closed_by_peer();
        self.flush()?;
        if count == 0 {
            return Ok(Received::Nothing);
        }
        Ok(Received::Bytes(count))
    }

    /// Sends what one turn allows, and returns how many bytes of `reply` that took.
    #[inline]
    pub fn send(&mut self, reply: &mut ReplyBuffer) -> io::Result<usize> {
        if self.tls().is_some() {
            return self.send_encrypted(reply);
        }
        let (outcome, offered) = match reply.chunks.contiguous() {
            Some(bytes) => {
                let outcome = rustix::net::send(&self.socket, bytes, SEND_FLAGS);
                (outcome.map_err(io::Error::from), bytes.len())
            }
            None => with_slices(reply, |slices| {
                let outcome = self.socket.send_vectored_with_flags(slices, RAW_SEND_FLAGS);
                (outcome, slices.iter().map(|slice| slice.len()).sum())
            }),
        };
        match outcome {
            Ok(sent) => {
                self.is_writable = sent == offered;
                reply.consume(sent);
                Ok(sent)
            }
            Err(error) => {
                retry_later(error, &mut self.is_writable)?;
                Ok(0)
            }
        }
    }

    fn send_encrypted(&mut self, reply: &mut ReplyBuffer) -> io::Result<usize> {
        // Nothing more is encrypted until the last batch has gone, so that output limits see the rest.
        self.flush()?;
        let mut sent = 0;
        while self.is_writable
            && !reply.is_empty()
            && sent < ENCRYPTED_PER_TURN
            && let Transport::Tls(session) = &mut self.transport
        {
            let count = match reply.chunks.contiguous() {
                Some(bytes) => session.encrypt(&[IoSlice::new(bytes)])?,
                None => with_slices(reply, |slices| session.encrypt(slices))?,
            };
            reply.consume(count);
            sent += count;
            self.flush()?;
        }
        Ok(sent)
    }

    /// Sends what TLS has ready: encrypted replies, or its handshake.
    #[inline]
    pub fn flush(&mut self) -> io::Result<()> {
        let Transport::Tls(session) = &mut self.transport else {
            return Ok(());
        };
        while self.is_writable && !session.output().is_empty() {
            match rustix::net::send(&self.socket, session.output(), SEND_FLAGS) {
                Ok(sent) => session.consume_output(sent),
                Err(Errno::INTR) => {}
                Err(Errno::AGAIN) => self.is_writable = false,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    /// Tells a TLS peer that we will send no more, or why the handshake failed, if the socket takes it.
    pub fn close_tls(&mut self) {
        if let Transport::Tls(session) = &mut self.transport {
            session.close();
            let _ = self.flush();
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.close_tls();
    }
}

#[inline]
fn receive_tcp(socket: &Socket, buffer: &mut Vec<u8>) -> io::Result<usize> {
    let (count, _) = rustix::net::recv(socket, spare_capacity(buffer), RecvFlags::empty())?;
    Ok(count)
}

/// Gives `write` as much of `reply` as one vectored call takes.
fn with_slices<T>(reply: &ReplyBuffer, write: impl FnOnce(&[IoSlice]) -> T) -> T {
    let mut slices = [IoSlice::new(&[]); SLICES_PER_WRITE];
    let mut count = 0;
    for slice in reply.slices().take(SLICES_PER_WRITE) {
        slices[count] = slice;
        count += 1;
    }
    write(&slices[..count])
}

fn retry_later(error: io::Error, is_ready: &mut bool) -> io::Result<()> {
    match error.kind() {
        ErrorKind::WouldBlock => *is_ready = false,
        ErrorKind::Interrupted => {}
        _ => return Err(error),
    }
    Ok(())
}
