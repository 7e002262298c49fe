//! The connections over which `MIGRATE` sends keys. They block, as the command does.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use crate::sys::socket::Stream;

const IDLE_MILLIS: u64 = 10_000;
const MAX_REPLY_LEN: u64 = 64 * 1024;

#[derive(PartialEq, Eq, Hash)]
pub struct Target {
    pub host: String,
    pub port: u16,
    pub uses_tls: bool,
}

impl Target {
    /// Opens a socket, on which `timeout` also limits each pause of a handshake.
    pub fn connect(&self, timeout: Duration) -> io::Result<TcpStream> {
        let mut outcome = Err(io::ErrorKind::NotFound.into());
        for address in (self.host.as_str(), self.port).to_socket_addrs()? {
            outcome = TcpStream::connect_timeout(&address, timeout);
            if outcome.is_ok() {
                break;
            }
        }
        let socket = outcome?;
        socket.set_nodelay(true)?;
        set_timeout(&socket, timeout)?;
        Ok(socket)
    }
}

fn set_timeout(socket: &TcpStream, timeout: Duration) -> io::Result<()> {
    socket.set_write_timeout(Some(timeout))?;
    socket.set_read_timeout(Some(timeout))
}

pub struct Link {
    stream: BufReader<Box<dyn Stream>>,
}

impl Link {
    pub fn new(stream: Box<dyn Stream>) -> Self {
        Self {
            stream: BufReader::new(stream),
        }
    }

    /// `timeout` limits each pause in the transfer, and in the replies that follow.
    pub fn send(&mut self, requests: &[u8], timeout: Duration) -> io::Result<()> {
        set_timeout(self.socket(), timeout)?;
        self.stream.get_mut().write_all(requests)
    }

    /// Reads a status or an error, which is all that the commands sent can answer.
    pub fn receive(&mut self) -> io::Result<Result<(), Vec<u8>>> {
        let mut line = Vec::new();
        self.stream
            .by_ref()
            .take(MAX_REPLY_LEN)
            .read_until(b'\n', &mut line)?;
        match line.strip_suffix(b"\r\n") {
            Some([b'+', ..]) => Ok(Ok(())),
            Some([b'-', error @ ..]) => Ok(Err(error.to_vec())),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }

    /// Whether the other side has neither closed the connection nor sent anything unasked.
    fn is_quiet(&mut self) -> bool {
        if self.socket().set_nonblocking(true).is_err() {
            return false;
        }
        let would_block = self
            .stream
            .fill_buf()
            .is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        self.socket().set_nonblocking(false).is_ok() && would_block
    }

    fn socket(&self) -> &TcpStream {
        self.stream.get_ref().socket()
    }
}

/// Links that are kept for a while, since keys are usually moved by many commands in a row.
#[derive(Default)]
pub struct Links(HashMap<Target, (Link, u64)>);

impl Links {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn take(&mut self, target: &Target) -> Option<Link> {
        let (mut link, _) = self.0.remove(target)?;
        link.is_quiet().then_some(link)
    }

    pub fn keep(&mut self, target: Target, link: Link, capacity: usize, millis: u64) {
        if self.0.len() < capacity {
            self.0.insert(target, (link, millis));
        }
    }

    pub fn close_idle(&mut self, millis: u64) {
        self.0
            .retain(|_, (_, used_at)| millis < *used_at + IDLE_MILLIS);
    }

    pub fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.0.values().map(|(link, _)| link.socket().as_raw_fd())
    }
}
