//! The connection to a debugger's client, with a bound on every wait and on its input.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use super::DebugMode;
use crate::engine::{Context, DirectIo};
use crate::resp::{OwnedRequest, ReplyBuffer, RequestParser};
use crate::sys::describe;

/// How long a client may take over a command or a reply, unless `timeout` is less.
const FORKED_TIMEOUT: Duration = Duration::from_secs(3600);
const SYNCHRONOUS_TIMEOUT: Duration = Duration::from_secs(300);
/// How often a wait is broken to look for a shutdown.
const WAIT_SLICE: Duration = Duration::from_millis(50);
const MAX_INPUT: usize = 1 << 20;
const READ_SIZE: usize = 16 * 1024;

pub struct Terminal {
    pub mode: DebugMode,
    timeout: Duration,
    input: RequestParser,
    is_lost: bool,
}

impl Terminal {
    pub fn new(cx: &Context, mode: DebugMode) -> Self {
        let most = if mode == DebugMode::Forked {
            FORKED_TIMEOUT
        } else {
            SYNCHRONOUS_TIMEOUT
        };
        let timeout = match cx.engine.config.timeout {
            0 => most,
            seconds => most.min(Duration::from_secs(seconds)),
        };
        Self {
            mode,
            timeout,
            input: RequestParser::new(),
            is_lost: false,
        }
    }

    /// Whether the client has gone, or has been given up on.
    pub fn is_lost(&self) -> bool {
        self.is_lost
    }

    pub fn send(&mut self, cx: &mut Context, output: &mut ReplyBuffer) {
        let (client, deadline) = (cx.session.handle, Instant::now() + self.timeout);
        while self.attempt(cx, deadline, |io| io.send(client, output, WAIT_SLICE)) == Some(false) {}
    }

    /// The next command, or `None` if the client is lost.
    pub fn receive(&mut self, cx: &mut Context) -> Result<Option<OwnedRequest>, &'static str> {
        let deadline = Instant::now() + self.timeout;
        while !self.is_lost {
            if self.input.backlog() > MAX_INPUT {
                return Err("ERR max client buffer reached");
            }
            if let Some(command) = self
                .input
                .next_request()
                .map_err(|_| "ERR protocol error")?
            {
                let command = command.into();
                self.input.finish_request();
                return Ok(Some(command));
            }
            self.read(cx, deadline, WAIT_SLICE);
        }
        Ok(None)
    }

    /// Finds out, without waiting, whether the client has hung up or sends without end.
    pub fn check(&mut self, cx: &mut Context) {
        self.read(cx, Instant::now() + self.timeout, Duration::ZERO);
        self.is_lost |= self.input.backlog() > MAX_INPUT;
    }

    fn read(&mut self, cx: &mut Context, deadline: Instant, timeout: Duration) {
        let (client, mut bytes) = (cx.session.handle, Vec::with_capacity(READ_SIZE));
        self.attempt(cx, deadline, |io| io.receive(client, &mut bytes, timeout));
        self.input.feed(&bytes);
    }

    /// Does one read or write, unless the client is lost.
    fn attempt<R>(
        &mut self,
        cx: &mut Context,
        deadline: Instant,
        work: impl FnOnce(&mut dyn DirectIo) -> io::Result<R>,
    ) -> Option<R> {
        if self.is_lost {
            return None;
        }
        let outcome = cx.io.direct().and_then(|io| {
            if Instant::now() >= deadline {
                Err(ErrorKind::TimedOut.into())
            } else if self.mode == DebugMode::Synchronous && io.is_told_to_stop() {
                Err(io::Error::other("the server is shutting down"))
            } else {
                work(io)
            }
        });
        self.is_lost = outcome.is_err();
        if let Err(error) = &outcome {
            log::info!("Closing the debugger's client: {}", describe(error));
        }
        outcome.ok()
    }
}
