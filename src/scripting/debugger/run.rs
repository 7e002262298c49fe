//! A run of a script under the debugger. It stands between the script and its usual host.

use std::rc::Rc;
use std::time::Duration;

use super::terminal::{Connection, DebugMode, Terminal};
use super::{Console, Debugger};
use crate::resp::{OwnedRequest, ReplyBuffer, Request};
use crate::scripting::{ErrorText, Host, Server};
use crate::sys::clock::Instant;

/// How often a child that is running its script looks whether anybody still waits for it.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
const CLIENT_LOST: &str = "ERR The debugger's client has gone.";
const WOULD_MIGRATE: &[u8] =
    b"ERR MIGRATE is not allowed in a forked debugging session, which could not take it back";

/// What the debugger needs of a script's host, beyond what the script itself does.
pub trait DebugHost: Host + Server {
    /// Like [`Server::call`], but gives the error of a command that was not allowed to run.
    fn call_or_refuse(
        &mut self,
        request: Request,
        reply: &mut ReplyBuffer,
    ) -> Result<bool, ErrorText>;

    /// Whether the request is `MIGRATE`, under whatever name that has been given.
    fn is_migrate(&self, request: Request) -> bool;

    /// `busy-reply-threshold`, where zero means none.
    fn busy_threshold(&self) -> Duration;

    fn connection(&mut self) -> &mut dyn Connection;
}

pub struct DebuggedRun<'a> {
    host: &'a mut dyn DebugHost,
    debugger: Rc<Debugger>,
    terminal: &'a mut Terminal,
    last_command_at: Instant,
    last_check_at: Instant,
}

impl<'a> DebuggedRun<'a> {
    pub fn new(
        host: &'a mut dyn DebugHost,
        debugger: Rc<Debugger>,
        terminal: &'a mut Terminal,
    ) -> Self {
        let now = host.connection().now();
        Self {
            host,
            debugger,
            terminal,
            last_command_at: now,
            last_check_at: now,
        }
    }

    /// Without its client, a child has no purpose. The server itself finishes the script, to keep
    /// it atomic.
    fn check_client(&self) -> Result<(), &'static str> {
        if self.terminal.mode() == DebugMode::Forked && self.terminal.is_lost() {
            return Err(CLIENT_LOST);
        }
        Ok(())
    }
}

impl Host for DebuggedRun<'_> {
    fn poll(&mut self) -> Result<(), &'static str> {
        let now = self.host.connection().now();
        let threshold = self.host.busy_threshold();
        let elapsed = now - self.last_command_at;
        if !threshold.is_zero() && elapsed >= threshold {
            self.debugger.interrupt()?;
        }
        match self.terminal.mode() {
            DebugMode::Forked if now - self.last_check_at >= CHECK_INTERVAL => {
                self.last_check_at = now;
                self.terminal.check(self.host.connection());
                self.check_client()
            }
            // It has lost its client, or reaches no line to stop at, so it is a slow script like
            // any other.
            DebugMode::Synchronous if elapsed / 2 >= threshold => self.host.poll(),
            _ => Ok(()),
        }
    }

    fn server(&mut self) -> Option<&mut dyn Server> {
        Some(self)
    }

    fn console(&mut self) -> Option<&mut dyn Console> {
        Some(self)
    }
}

impl Console for DebuggedRun<'_> {
    fn debugger(&self) -> Rc<Debugger> {
        self.debugger.clone()
    }

    fn prompt(&mut self, mut log: ReplyBuffer) -> Result<Option<OwnedRequest>, &'static str> {
        let connection = self.host.connection();
        self.terminal.send(connection, &mut log);
        let command = self.terminal.receive(connection)?;
        self.last_command_at = connection.now();
        self.check_client()?;
        Ok(command)
    }
}

impl Server for DebuggedRun<'_> {
    fn call(&mut self, request: Request, reply: &mut ReplyBuffer) -> bool {
        if self.terminal.mode() == DebugMode::Forked && self.host.is_migrate(request) {
            reply.error(WOULD_MIGRATE);
            self.debugger.note_refusal(request, WOULD_MIGRATE);
            return false;
        }
        match self.host.call_or_refuse(request, reply) {
            Ok(succeeded) => {
                self.debugger.note_call(request, reply);
                succeeded
            }
            Err(refusal) => {
                self.debugger.note_refusal(request, &refusal);
                false
            }
        }
    }

    fn permits(&self, request: Request) -> Option<bool> {
        self.host.permits(request)
    }

    fn set_propagation(&mut self, targets: u8) {
        self.host.set_propagation(targets);
    }

    fn reply(&mut self) -> &mut ReplyBuffer {
        self.host.reply()
    }

    fn reply_with_error(&mut self, text: &[u8]) {
        self.host.reply_with_error(text);
    }
}
