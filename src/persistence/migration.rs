//! The connections over which `MIGRATE` sends keys. They block, as the command does.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use crate::sys::clock::Instant;
use crate::sys::socket::Stream;

const IDLE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY_LEN: u64 = 64 * 1024;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Target {
    pub host: String,
    pub port: u16,
    pub uses_tls: bool,
}

/// All that the commands sent can answer.
pub enum Reply {
    Status,
    Error(Vec<u8>),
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
        self.socket().set_write_timeout(Some(timeout))?;
        self.socket().set_read_timeout(Some(timeout))?;
        self.stream.get_mut().write_all(requests)
    }

    pub fn receive(&mut self) -> io::Result<Reply> {
        let mut line = Vec::new();
        let mut limited = self.stream.by_ref().take(MAX_REPLY_LEN);
        limited.read_until(b'\n', &mut line)?;
        match line.strip_suffix(b"\r\n") {
            Some([b'+', ..]) => Ok(Reply::Status),
            Some([b'-', error @ ..]) => Ok(Reply::Error(error.to_vec())),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }

    /// Whether the other side has neither closed the connection nor sent anything unasked.
    fn is_quiet(&mut self) -> bool {
        if self.socket().set_nonblocking(true).is_err() {
            return false;
        }
        let received = self.stream.fill_buf();
        let would_block = received.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        self.socket().set_nonblocking(false).is_ok() && would_block
    }

    fn socket(&self) -> &TcpStream {
        self.stream.get_ref().socket()
    }
}

struct IdleLink {
    link: Link,
    closes_at: Instant,
}

/// Links that are kept for a while, since keys are usually moved by many commands in a row.
#[derive(Default)]
pub struct Links(BTreeMap<Target, IdleLink>);

impl Links {
    /// A link that was kept, if it is still fit for use.
    pub fn take(&mut self, target: &Target) -> Option<Link> {
        let mut link = self.0.remove(target)?.link;
        link.is_quiet().then_some(link)
    }

    /// Closes the link instead if `capacity` of them are kept already.
    pub fn keep(&mut self, target: Target, link: Link, capacity: usize, now: Instant) {
        if self.0.len() < capacity {
            let closes_at = now + IDLE_TIMEOUT;
            self.0.insert(target, IdleLink { link, closes_at });
        }
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn close_idle(&mut self, now: Instant) {
        self.0.retain(|_, idle| now < idle.closes_at);
    }

    pub(super) fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.0.values().map(|idle| idle.link.socket().as_raw_fd())
    }
}
