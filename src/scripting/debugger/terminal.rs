//! The connection to a debugger's client, with a bound on every wait and on its input.

use std::io::{self, ErrorKind};
use std::time::Duration;

use crate::resp::{OwnedRequest, ReplyBuffer, RequestParser};
use crate::sys::clock::Instant;
use crate::sys::describe;

/// How long a client may take over a command or a reply, unless `timeout` is less.
const FORKED_TIMEOUT: Duration = Duration::from_secs(3600);
const SYNCHRONOUS_TIMEOUT: Duration = Duration::from_secs(300);
/// How often a wait is broken to look for a shutdown.
const WAIT_SLICE: Duration = Duration::from_millis(50);
const MAX_INPUT: usize = 1 << 20;
const READ_SIZE: usize = 16 * 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DebugMode {
    /// In a child, whose changes end with it.
    Forked,
    /// In the server itself, which serves nobody else meanwhile.
    Synchronous,
}

/// The client's socket, apart from the event loop.
pub trait Connection {
    /// Takes a new reading of the clock.
    fn now(&mut self) -> Instant;

    /// Sends what it can within `timeout`, and says whether all has gone.
    fn send(&mut self, output: &mut ReplyBuffer, timeout: Duration) -> io::Result<bool>;

    /// Reads what comes within `timeout` into the spare capacity of `input`. The end is an error.
    fn receive(&mut self, input: &mut Vec<u8>, timeout: Duration) -> io::Result<()>;

    /// Whether a shutdown has been asked for. Not for a child, which would take its parent's
    /// signals.
    fn is_told_to_stop(&mut self) -> bool;
}

pub struct Terminal {
    mode: DebugMode,
    timeout: Duration,
    input: RequestParser,
    is_lost: bool,
}

impl Terminal {
    /// `client_timeout` is the `timeout` directive, where zero means none.
    pub fn new(mode: DebugMode, client_timeout: Duration) -> Self {
        let mut timeout = match mode {
            DebugMode::Forked => FORKED_TIMEOUT,
            DebugMode::Synchronous => SYNCHRONOUS_TIMEOUT,
        };
        if !client_timeout.is_zero() {
            timeout = timeout.min(client_timeout);
        }
        Self {
            mode,
            timeout,
            input: RequestParser::new(),
            is_lost: false,
        }
    }

    pub(super) fn mode(&self) -> DebugMode {
        self.mode
    }

    /// Whether the client has gone, or has been given up on.
    pub fn is_lost(&self) -> bool {
        self.is_lost
    }

    pub fn send(&mut self, connection: &mut dyn Connection, output: &mut ReplyBuffer) {
        let deadline = connection.now() + self.timeout;
        while !self.is_lost {
            let outcome = self
                .check_deadline(connection, deadline)
                .and_then(|()| connection.send(output, WAIT_SLICE));
            match outcome {
                Ok(true) => return,
                Ok(false) => {}
                Err(error) => self.give_up(&error),
            }
        }
    }

    /// The next command, or `None` if the client is lost.
    pub(super) fn receive(
        &mut self,
        connection: &mut dyn Connection,
    ) -> Result<Option<OwnedRequest>, &'static str> {
        let deadline = connection.now() + self.timeout;
        while !self.is_lost {
            if self.input.backlog() > MAX_INPUT {
                return Err("ERR max client buffer reached");
            }
            match self.input.next_request() {
                Ok(Some(command)) => {
                    let command = OwnedRequest::from(command);
                    self.input.finish_request();
                    return Ok(Some(command));
                }
                Ok(None) => self.read(connection, deadline, WAIT_SLICE),
                Err(_) => return Err("ERR protocol error"),
            }
        }
        Ok(None)
    }

    /// Finds out, without waiting, whether the client has hung up or sends without end.
    pub(super) fn check(&mut self, connection: &mut dyn Connection) {
        if self.is_lost {
            return;
        }
        self.read(connection, Instant::NEVER, Duration::ZERO);
        if self.input.backlog() > MAX_INPUT {
            self.is_lost = true;
        }
    }

    fn read(&mut self, connection: &mut dyn Connection, deadline: Instant, timeout: Duration) {
        let mut bytes = Vec::with_capacity(READ_SIZE);
        let outcome = self
            .check_deadline(connection, deadline)
            .and_then(|()| connection.receive(&mut bytes, timeout));
        if let Err(error) = outcome {
            self.give_up(&error);
        }
        self.input.feed(&bytes);
    }

    fn check_deadline(&self, connection: &mut dyn Connection, deadline: Instant) -> io::Result<()> {
        if connection.now() >= deadline {
            return Err(ErrorKind::TimedOut.into());
        }
        if self.mode == DebugMode::Synchronous && connection.is_told_to_stop() {
            return Err(io::Error::other("the server is shutting down"));
        }
        Ok(())
    }

    fn give_up(&mut self, error: &io::Error) {
        log::info!("Closing the debugger's client: {}", describe(error));
        self.is_lost = true;
    }
}
