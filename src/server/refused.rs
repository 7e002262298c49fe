//! TLS connections that were not admitted. They stay for a handshake, so that the client can read why.

use std::io;
use std::net::{Shutdown, SocketAddr};
use std::os::fd::RawFd;
use std::time::Duration;

use super::connection::{Connection, Received};
use super::handshake_log::HandshakeLog;
use crate::resp::ReplyBuffer;
use crate::sys::clock::Instant;

const TIMEOUT: Duration = Duration::from_secs(5);
const READ_SIZE: usize = 16 * 1024;
/// A peer that has sent more than these reads take is not waiting for an answer.
const READS_PER_TURN: usize = 16;

struct Refused {
    connection: Connection,
    peer: SocketAddr,
    deadline: Instant,
    is_told: bool,
}

/// They share one token, and are all tried when it fires.
#[derive(Default)]
pub struct RefusedConnections {
    open: Vec<Refused>,
    pub has_event: bool,
}

impl RefusedConnections {
    /// Takes a registered connection, and the error to send it. The oldest make way beyond `capacity`.
    pub fn add(
        &mut self,
        mut connection: Connection,
        peer: SocketAddr,
        error: &mut ReplyBuffer,
        capacity: usize,
        now: Instant,
    ) -> io::Result<()> {
        // Their shared token does not tell which of them has hung up or sent an urgent byte.
        connection.reads_until_blocked = true;
        // The session holds the error until the handshake has ended.
        connection.send(error)?;
        self.open.push(Refused {
            connection,
            peer,
            deadline: now + TIMEOUT,
            is_told: false,
        });
        self.open.drain(..self.open.len().saturating_sub(capacity));
        Ok(())
    }

    pub fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.open
            .iter()
            .map(|refused| refused.connection.descriptor())
    }

    #[inline]
    pub fn serve(&mut self, log: &mut HandshakeLog, now: Instant) {
        if self.open.is_empty() {
            return;
        }
        self.open.retain(|refused| now < refused.deadline);
        if !self.has_event {
            return;
        }
        self.has_event = false;
        self.open.retain_mut(|refused| match refused.advance() {
            Ok(is_waiting) => is_waiting,
            Err(error) => {
                if refused.connection.is_handshaking() {
                    log.accept_failed(refused.peer, &error, now);
                }
                false
            }
        });
    }
}

impl Refused {
    /// Says whether to go on waiting for the peer. It is left to hang up first, because closing a
    /// socket with unread requests resets the connection, and the error could be lost.
    fn advance(&mut self) -> io::Result<bool> {
        let connection = &mut self.connection;
        connection.is_writable = true;
        connection.flush()?;
        let mut discarded = Vec::with_capacity(READ_SIZE);
        connection.is_readable = true;
        for _ in 0..READS_PER_TURN {
            discarded.clear();
            if matches!(connection.receive(&mut discarded)?, Received::End) {
                return Ok(false);
            }
            if !connection.is_readable {
                break;
            }
        }
        let is_established = connection
            .tls()
            .is_some_and(|session| session.is_established());
        if !self.is_told && is_established && connection.is_flushed() {
            connection.close_tls();
            connection.socket.shutdown(Shutdown::Write)?;
            self.is_told = true;
        }
        Ok(!connection.is_readable)
    }
}
