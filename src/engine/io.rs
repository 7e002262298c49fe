//! What the engine needs of whoever holds the sockets.

use std::io;
use std::net::SocketAddr;
use std::os::fd::RawFd;
use std::time::Duration;

use super::{Engine, Owner, Refusal};
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::resp::ReplyBuffer;
use crate::sys::clock::Instant;
use crate::sys::connection::{Handle, SocketInfo};
use crate::sys::socket::Stream;

/// The reactor, or a test's stand-in. The provided methods suit one that has no real sockets.
pub trait Io {
    /// Takes one turn of the loop, waiting for no longer than `timeout`. Call it through
    /// [`super::Core::serve_while_busy`].
    fn serve(&mut self, db: &mut Keyspace, engine: &mut Engine, timeout: Duration);

    /// Starts connecting to another server. A failure may show only when the connection is used.
    fn connect(
        &mut self,
        owner: Owner,
        peer: SocketAddr,
        uses_tls: bool,
        engine: &mut Engine,
    ) -> io::Result<SocketInfo>;

    /// Opens a connection on which every call blocks, for no longer than `timeout`.
    fn connect_blocking(
        &mut self,
        _host: &str,
        _port: u16,
        _uses_tls: bool,
        _timeout: Duration,
        _now: Instant,
    ) -> io::Result<Box<dyn Stream>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Applies changed listener directives, and reads the certificates again if told to.
    fn reconfigure(
        &mut self,
        _old: &Config,
        _new: &Config,
        _reload_tls: bool,
    ) -> Result<(), Refusal> {
        Ok(())
    }

    /// The descriptors that a forked child must close, so as not to keep ports and clients alive.
    fn descriptors(&self) -> Vec<RawFd> {
        Vec::new()
    }

    /// Closes the sockets of closed connections now, instead of at the end of the turn.
    fn hang_up(&mut self, _engine: &mut Engine) {}

    /// Lets the kernel hold small writes to a client back, to fill its packets.
    fn allow_delay(&mut self, _client: Handle) {}

    /// Makes the loop take a turn whenever there is something new to read, until the descriptor
    /// closes.
    fn wake_when_readable(&mut self, _descriptor: RawFd) -> io::Result<()> {
        Ok(())
    }

    /// Reaches clients apart from the loop, where that can be done.
    fn direct(&mut self) -> io::Result<&mut dyn DirectIo> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// Talks to one client apart from the loop, as the debugger must while a script is stopped.
///
/// A forked child may use this, except where it says otherwise: it leaves the loop's descriptors
/// alone.
pub trait DirectIo {
    /// Sends what it can, waiting for no longer than `timeout`. Says whether all has gone.
    fn send(
        &mut self,
        client: Handle,
        output: &mut ReplyBuffer,
        timeout: Duration,
    ) -> io::Result<bool>;

    /// Reads into the spare capacity of `input`, waiting for no longer than `timeout`. The end of
    /// the input is an error.
    fn receive(&mut self, client: Handle, input: &mut Vec<u8>, timeout: Duration)
    -> io::Result<()>;

    /// Whether a signal or the host has asked for a shutdown. Not for a child, which would take its
    /// parent's signals.
    fn is_told_to_stop(&mut self) -> bool;

    /// In a child: ends a connection in good order.
    fn close(&mut self, client: Handle);

    /// In a parent: drops a connection without a word to the peer, since a child has taken it over.
    fn disown(&mut self, client: Handle);
}
