//! The connections over which `MIGRATE` sends keys. They block, as the command does.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

const MAX_LINKS: usize = 64;
const IDLE_MILLIS: u64 = 10_000;
const MAX_REPLY_LEN: u64 = 64 * 1024;

/// A host and a port.
pub type Target = (String, u16);

pub struct Link {
    socket: BufReader<TcpStream>,
}

impl Link {
    pub fn connect((host, port): &Target, timeout: Duration) -> io::Result<Self> {
        let mut outcome = Err(io::ErrorKind::NotFound.into());
        for address in (host.as_str(), *port).to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, timeout));
        }
        let socket = outcome?;
        socket.set_nodelay(true)?;
        Ok(Self { socket: BufReader::new(socket) })
    }

    /// `timeout` limits each pause in the transfer, and in the replies that follow.
    pub fn send(&mut self, requests: &[u8], timeout: Duration) -> io::Result<()> {
        let socket = self.socket.get_mut();
        socket.set_write_timeout(Some(timeout))?;
        socket.set_read_timeout(Some(timeout))?;
        socket.write_all(requests)
    }

    /// Reads a status or an error, which is all that the commands sent can answer.
    pub fn receive(&mut self) -> io::Result<Result<(), Vec<u8>>> {
        let mut line = Vec::new();
        self.socket.by_ref().take(MAX_REPLY_LEN).read_until(b'\n', &mut line)?;
        match line.strip_suffix(b"\r\n") {
            Some([b'+', ..]) => Ok(Ok(())),
            Some([b'-', error @ ..]) => Ok(Err(error.to_vec())),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }

    /// Whether the other side has neither closed the connection nor sent anything unasked.
    fn is_quiet(&self) -> bool {
        let socket = self.socket.get_ref();
        self.socket.buffer().is_empty()
            && socket.set_nonblocking(true).is_ok()
            && socket.peek(&mut [0]).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
            && socket.set_nonblocking(false).is_ok()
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
        self.0.remove(target).map(|(link, _)| link).filter(Link::is_quiet)
    }

    pub fn keep(&mut self, target: Target, link: Link, millis: u64) {
        if self.0.len() < MAX_LINKS {
            self.0.insert(target, (link, millis));
        }
    }

    pub fn close_idle(&mut self, millis: u64) {
        self.0.retain(|_, (_, used_at)| millis < *used_at + IDLE_MILLIS);
    }

    pub fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.0.values().map(|(link, _)| link.socket.get_ref().as_raw_fd())
    }
}
