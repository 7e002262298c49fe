//! A run of a script under the debugger.

use std::rc::Rc;

use super::DebugMode;
use super::terminal::Terminal;
use crate::engine::Error;
use crate::engine::scripts::run::Run;
use crate::resp::{OwnedRequest, ReplyBuffer, Request};
use crate::scripting::{Console, Debugger, Host, Server};

/// How often a child that is running its script looks whether anybody still waits for it.
const CHECK_EVERY_MILLIS: u64 = 100;
const CLIENT_LOST: &str = "ERR The debugger's client has gone.";
const WOULD_MIGRATE: Error = Error::new(
    "ERR MIGRATE is not allowed in a forked debugging session, which could not take it back",
);

pub struct DebuggedRun<'d, 'r, 'a> {
    run: &'d mut Run<'r, 'a>,
    debugger: Rc<Debugger>,
    terminal: &'d mut Terminal,
    /// When the client's last command came, in milliseconds of the engine's clock, as is the next.
    commanded_at: u64,
    checked_at: u64,
}

impl<'d, 'r, 'a> DebuggedRun<'d, 'r, 'a> {
    pub fn new(
        run: &'d mut Run<'r, 'a>,
        debugger: Rc<Debugger>,
        terminal: &'d mut Terminal,
    ) -> Self {
        let now = run.caller.engine.clock.millis();
        Self {
            run,
            debugger,
            terminal,
            commanded_at: now,
            checked_at: now,
        }
    }

    fn now(&mut self) -> u64 {
        self.run.caller.engine.clock.tick();
        self.run.caller.engine.clock.millis()
    }

    /// Without its client, a child has no purpose. The server finishes the script, to keep it atomic.
    fn check_purpose(&self) -> Result<(), &'static str> {
        if self.terminal.mode == DebugMode::Forked && self.terminal.is_lost() {
            Err(CLIENT_LOST)
        } else {
            Ok(())
        }
    }
}

impl Host for DebuggedRun<'_, '_, '_> {
    fn poll(&mut self) -> Result<(), &'static str> {
        let (now, threshold) = (
            self.now(),
            self.run.caller.engine.config.busy_reply_threshold,
        );
        let elapsed = now - self.commanded_at;
        if threshold != 0 && elapsed >= threshold {
            self.debugger.interrupt()?;
        }
        match self.terminal.mode {
            DebugMode::Forked if now - self.checked_at >= CHECK_EVERY_MILLIS => {
                self.checked_at = now;
                self.terminal.check(self.run.caller);
                self.check_purpose()
            }
            // It has lost its client, or reaches no line to stop at, so it is a slow script like any other.
            DebugMode::Synchronous if elapsed / 2 >= threshold => self.run.poll(),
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

impl Console for DebuggedRun<'_, '_, '_> {
    fn debugger(&self) -> Rc<Debugger> {
        self.debugger.clone()
    }

    fn prompt(&mut self, mut log: ReplyBuffer) -> Result<Option<OwnedRequest>, &'static str> {
        self.terminal.send(self.run.caller, &mut log);
        let command = self.terminal.receive(self.run.caller)?;
        self.commanded_at = self.now();
        self.check_purpose().and(Ok(command))
    }
}

impl Server for DebuggedRun<'_, '_, '_> {
    fn call(&mut self, request: Request, reply: &mut ReplyBuffer) -> bool {
        let is_forked = self.terminal.mode == DebugMode::Forked;
        let outcome = match self.run.resolve(request) {
            Some(command) if is_forked && command.name == "migrate" => {
                reply.error(WOULD_MIGRATE.as_bytes());
                Err(WOULD_MIGRATE)
            }
            _ => self.run.try_call(request, reply),
        };
        match &outcome {
            Ok(_) => self.debugger.note_call(request, reply),
            Err(refusal) => self.debugger.note_refusal(request, refusal.as_bytes()),
        }
        outcome.unwrap_or(false)
    }

    fn permits(&self, request: Request) -> Option<bool> {
        self.run.permits(request)
    }

    fn set_propagation(&mut self, targets: u8) {
        self.run.set_propagation(targets);
    }

    fn reply(&mut self) -> &mut ReplyBuffer {
        self.run.reply()
    }

    fn reply_with_error(&mut self, text: &[u8]) {
        self.run.reply_with_error(text);
    }
}
