//! What running Lua code needs of its surroundings.

use std::time::{Duration, Instant};

use super::debugger::Console;
use super::libraries::Registrations;
use super::vm::MemoryLimit;
use crate::resp::{ReplyBuffer, Request};

const COMPILE_TIME: Duration = Duration::from_secs(5);
/// In bytes. A longer source gets more time, at a rate far below the parser's.
const COMPILED_PER_SECOND: usize = 2 << 20;

/// Whoever runs Lua code: the server for a script, or a loader for a library's own code.
pub trait Host {
    /// Called every few microseconds of work. An error ends the code, and no `pcall` can catch it.
    fn poll(&mut self) -> Result<(), &'static str>;

    fn server(&mut self) -> Option<&mut dyn Server> {
        None
    }

    /// The client that is debugging the code, if one is.
    fn console(&mut self) -> Option<&mut dyn Console> {
        None
    }

    /// Where `redis.register_function` puts its functions, if it may be called.
    fn registrations(&mut self) -> Option<&mut Registrations> {
        None
    }
}

/// The server, as one run of a script sees it.
pub trait Server {
    /// Runs a command, and says whether it succeeded. Either way it writes one reply.
    fn call(&mut self, request: Request, reply: &mut ReplyBuffer) -> bool;
    /// Whether the caller's user may make this request; `None` if there is no such command.
    fn permits(&self, request: Request) -> Option<bool>;
    /// Chooses who gets the effects of later calls, by the bits of `redis.set_repl`.
    fn set_propagation(&mut self, targets: u8);
    /// The caller's replies.
    fn reply(&mut self) -> &mut ReplyBuffer;
    /// Adds an error to the caller's reply as one of its elements, and counts it.
    fn reply_with_error(&mut self, text: &[u8]);
}

/// The host while code is compiled or a library loaded, when nobody else is served.
pub(super) struct Loader {
    deadline: Option<Instant>,
    timeout_error: &'static str,
    pub registrations: Registrations,
}

impl Loader {
    pub fn new(timeout: Duration, timeout_error: &'static str) -> Self {
        Self {
            deadline: Instant::now().checked_add(timeout),
            timeout_error,
            registrations: Registrations::default(),
        }
    }

    /// Only a source that takes the parser quadratic time runs out of this time. One that comes without a
    /// memory limit has been accepted elsewhere, and gets all the time that it needs.
    pub fn for_compiling(source: &[u8], memory_limit: Option<MemoryLimit>) -> Self {
        let timeout = match memory_limit {
            Some(_) => {
                COMPILE_TIME + Duration::from_secs((source.len() / COMPILED_PER_SECOND) as u64)
            }
            None => Duration::MAX,
        };
        Self::new(timeout, "ERR compiling took too long")
    }
}

impl Host for Loader {
    fn poll(&mut self) -> Result<(), &'static str> {
        if self
            .deadline
            .is_some_and(|deadline| Instant::now() >= deadline)
        {
            return Err(self.timeout_error);
        }
        Ok(())
    }

    fn registrations(&mut self) -> Option<&mut Registrations> {
        Some(&mut self.registrations)
    }
}
