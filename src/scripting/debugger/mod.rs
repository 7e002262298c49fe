//! The debugger of `SCRIPT DEBUG`: when a script stops, and what is logged while it runs.
//!
//! The client and the debugger take turns. Each command is answered with the log since the last one, as
//! an array of lines; a command that lets the script go on is answered when that stops again.

mod children;
mod commands;
mod listing;
mod log;
mod replies;
mod run;
mod terminal;
mod values;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::ErrorText;
use super::cache::SOURCE_NAME;
use super::vm::{Frame, MemoryLimit, Outcome, Stack};
use crate::resp::{OwnedRequest, ReplyBuffer, Request};
use listing::Listing;
use log::Log;

pub use children::Children;
pub use run::{DebugHost, DebuggedRun};
pub use terminal::{Connection, DebugMode, Terminal};

const MAX_LOGGED_ARGUMENTS: usize = 10;
/// Stops a command of the debugger, and not the script.
const COMMAND_TIMEOUT: &str = "ERR The command ran past busy-reply-threshold.";

/// The client of a debugging session.
pub trait Console {
    fn debugger(&self) -> Rc<Debugger>;
    /// Sends a log, and waits for the next command. With `None` the script runs on without the debugger,
    /// and with an error it ends.
    fn prompt(&mut self, log: ReplyBuffer) -> Result<Option<OwnedRequest>, &'static str>;
}

#[derive(Clone, Copy, PartialEq, Eq, Default)]
enum Motion {
    /// To the next line.
    #[default]
    Stepping,
    /// To the next breakpoint.
    Running,
    Paused,
    /// The client has gone.
    Detached,
}

/// The state of one session. The host is polled in the midst of any work, so nothing here is borrowed for long.
#[derive(Default)]
pub struct Debugger {
    motion: Cell<Motion>,
    /// A reason to stop at the next line.
    interruption: Cell<Option<&'static str>>,
    listing: RefCell<Listing>,
    log: RefCell<Log>,
}

impl Debugger {
    pub fn set_source(
        &self,
        source: &[u8],
        memory_limit: Option<MemoryLimit>,
    ) -> Result<(), ErrorText> {
        if memory_limit
            .is_some_and(|limit| Listing::size_for(source) > limit.state.min(limit.growth))
        {
            return Err("ERR The script is too large to debug in the memory that is left".into());
        }
        self.listing.replace(Listing::new(source));
        Ok(())
    }

    /// The last command has run for too long. If it is one that resumed the script, that stops at its next
    /// line. Any other must be ended with the error.
    fn interrupt(&self) -> Result<(), &'static str> {
        self.interruption
            .set(Some("timeout reached, as set by busy-reply-threshold"));
        if self.motion.get() == Motion::Paused {
            Err(COMMAND_TIMEOUT)
        } else {
            Ok(())
        }
    }

    /// Logs a command that has run, and its reply.
    fn note_call(&self, request: Request, reply: &ReplyBuffer) {
        if self.note_request(request) {
            let mut log = self.log.borrow_mut();
            if let Some(error @ [b'-', ..]) = reply.chunks.contiguous() {
                log.add_error(error.trim_ascii_end());
            }
            log.add_trimmed("<reply> ", &replies::describe(reply));
        }
    }

    /// Logs a command that has not been allowed to run.
    fn note_refusal(&self, request: Request, error: &[u8]) {
        if self.note_request(request) {
            self.log.borrow_mut().add_error(error);
        }
    }

    /// The last log, which the script's own reply must follow.
    pub fn end(&self) -> ReplyBuffer {
        self.say("<endsession>");
        self.log.borrow_mut().take()
    }

    /// Says whether calls are being logged.
    fn note_request(&self, request: Request) -> bool {
        if self.motion.get() != Motion::Stepping {
            return false;
        }
        let mut line = log::Line::default();
        line.push("<redis>");
        for argument in request.iter().take(MAX_LOGGED_ARGUMENTS) {
            line.push(" ");
            line.push(argument);
        }
        if request.len() > MAX_LOGGED_ARGUMENTS {
            line.push(format!(
                " ... ({} more)",
                request.len() - MAX_LOGGED_ARGUMENTS
            ));
        }
        self.say(line);
        true
    }

    fn say(&self, line: impl AsRef<[u8]>) {
        self.log.borrow_mut().add(line.as_ref());
    }

    fn show_line(&self, number: usize) {
        self.say(self.listing.borrow().render(number));
    }

    fn reason_to_stop(&self, line: usize) -> Option<&'static str> {
        let motion = self.motion.get();
        if motion == Motion::Detached {
            return None;
        }
        let at_breakpoint = self
            .listing
            .borrow()
            .breakpoints
            .contains(&line)
            .then_some("break point");
        self.interruption
            .get()
            .or(at_breakpoint)
            .or((motion == Motion::Stepping).then_some("step over"))
    }

    /// Runs the client's commands until it lets the script go on.
    fn pause(&self, lua: &mut Stack) -> Outcome {
        self.motion.set(Motion::Paused);
        while self.motion.get() == Motion::Paused {
            let log = self.log.borrow_mut().take();
            match lua
                .with_host(|host| Some(host.console()?.prompt(log)))
                .unwrap_or(Ok(None))
            {
                Ok(Some(command)) => self.run_command(lua, command.as_request())?,
                Ok(None) => self.motion.set(Motion::Detached),
                Err(reason) => return Err(lua.stop_with(reason)),
            }
        }
        self.interruption.take();
        Ok(())
    }

    /// Only what would end the script anyway is an error here.
    fn run_command(&self, lua: &mut Stack, command: Request) -> Outcome {
        let top = lua.top();
        if let Err(fault) = commands::run(self, lua, command)
            && lua.stop().is_none_or(|reason| reason == COMMAND_TIMEOUT)
        {
            self.log
                .borrow_mut()
                .add_error(&super::program::error_text(lua, fault));
        }
        lua.truncate(top);
        lua.cancel_stop(COMMAND_TIMEOUT);
        lua.locals().error_place.take();
        lua.spend(0)
    }
}

fn of(lua: &Stack) -> Option<Rc<Debugger>> {
    lua.with_host(|host| Some(host.console()?.debugger()))
}

/// Code from `loadstring` is not in the listing, and neither are the sandbox's own helpers.
fn is_in_script(frame: &Frame) -> bool {
    frame.is_named_source && SOURCE_NAME.strip_prefix('@') == Some(&frame.source)
}

pub(super) fn before_line(lua: &mut Stack, line: usize) -> Outcome {
    if let Some(debugger) = of(lua)
        && let Some(reason) = debugger.reason_to_stop(line)
        && lua.frame(0).is_some_and(|frame| is_in_script(&frame))
    {
        debugger.listing.borrow_mut().current = line;
        debugger.say(format!("* Stopped at {line}, stop reason = {reason}"));
        debugger.show_line(line);
        debugger.pause(lua)?;
    }
    Ok(())
}

/// `redis.breakpoint`. Says whether there is a debugger.
pub(super) fn break_at_next_line(lua: &Stack) -> bool {
    let Some(debugger) = of(lua) else {
        return false;
    };
    debugger.interruption.set(Some("redis.breakpoint() called"));
    true
}

/// `redis.debug`.
pub(super) fn log_arguments(lua: &mut Stack) -> Outcome {
    let Some(debugger) = of(lua) else {
        return Ok(());
    };
    let caller = lua
        .frame(1)
        .filter(is_in_script)
        .and_then(|frame| frame.line);
    let mut line = log::Line::default();
    line.push(format!(
        "<debug> line {}: ",
        caller.unwrap_or(debugger.listing.borrow().current)
    ));
    for slot in 1..=lua.argument_count() {
        line.push(if slot > 1 { ", " } else { "" });
        values::describe(lua, slot, &mut line)?;
    }
    debugger.say(line);
    Ok(())
}
