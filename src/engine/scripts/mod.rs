//! Runs scripts and functions for clients: the checks before one, and the state that outlasts it.

mod debugging;
mod run;

use std::time::Duration;

use super::command::flags::*;
use super::{Context, Engine, Error, Outcome};
use crate::keyspace::Expired;
use crate::resp::{OwnedRequest, Request};
use crate::scripting::{
    Cache, ErrorText, Libraries, LoadLimits, MemoryLimit, Origin, Program, ScriptFlags,
};
use crate::sys::alloc;
pub use debugging::DebugMode;
use run::Run;

/// How long a library's own code may run, with nobody served. Redis allows 500 ms, but looks less often.
const LOAD_TIME: Duration = Duration::from_secs(2);
const RESTORE_TIME: Duration = Duration::from_secs(60);
/// The same for a library that has been accepted before, and that a slow moment must not lose.
const RELOAD_TIME: Duration = Duration::from_secs(20);
/// With `lua-memory-limit 0`, a Lua state may take this much, and more in proportion to the data.
const LUA_MEMORY_WITHOUT_DATA: usize = 4 << 30;
const LUA_MEMORY_PER_BYTE_IN_USE: usize = 32;

#[derive(Default)]
pub struct Scripts {
    pub cache: Cache,
    pub libraries: Libraries,
    /// The script that has run past `busy-reply-threshold`. Nobody else sees one that has not.
    pub slow: Option<SlowScript>,
    /// When the running script began, which is the time throughout it.
    pub unix_micros: i64,
    /// `DEBUG SET-DISABLE-DENY-SCRIPTS 1`.
    pub allows_every_command: bool,
    pub debuggers: debugging::Children,
}

pub struct SlowScript {
    pub name: String,
    pub origin: Origin,
    pub request: OwnedRequest,
    /// In milliseconds of the engine's clock.
    pub started_at: u64,
    /// Why it cannot be killed.
    protection: Option<Error>,
    is_killed: bool,
}

pub fn busy_error(origin: Origin) -> Error {
    Error::new(match origin {
        Origin::Eval => {
            "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
        }
        Origin::Library => {
            "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
        }
    })
}

/// The flags by which a command is judged when it runs a script that has declared `declared`.
#[inline]
pub fn command_flags(own: Flags, declared: Option<ScriptFlags>) -> Flags {
    let Some(declared) = declared else { return own };
    let unless = |excuses, flags| {
        if declared.intersects(excuses) {
            Flags::empty()
        } else {
            flags
        }
    };
    let stale = if declared.contains(ScriptFlags::ALLOW_STALE) {
        STALE
    } else {
        Flags::empty()
    };
    own & !(STALE | MAY_REPLICATE)
        | unless(ScriptFlags::NO_WRITES, WRITE)
        | unless(ScriptFlags::NO_WRITES | ScriptFlags::ALLOW_OOM, DENY_OOM)
        | stale
}

impl Scripts {
    /// `SCRIPT KILL` and `FUNCTION KILL`, each of which ends only its own kind.
    pub fn kill(&mut self, origin: Origin) -> Outcome {
        let script = self
            .slow
            .as_mut()
            .ok_or("NOTBUSY No scripts in execution right now.")?;
        if let Some(protection) = &script.protection {
            return Err(protection.clone());
        } else if script.origin != origin {
            return Err(busy_error(script.origin));
        }
        script.is_killed = true;
        Ok(())
    }
}

impl Engine {
    /// `is_accepted` is for a library from a file or a primary.
    pub fn library_limits(&self, is_accepted: bool) -> LoadLimits {
        LoadLimits {
            time: if is_accepted { RELOAD_TIME } else { LOAD_TIME },
            total_time: if is_accepted {
                Duration::MAX
            } else {
                RESTORE_TIME
            },
            memory: self.lua_memory_limit(is_accepted),
        }
    }

    /// What has been accepted elsewhere must not fail here, and so gets no limit.
    #[inline]
    pub fn lua_memory_limit(&self, is_accepted: bool) -> Option<MemoryLimit> {
        if is_accepted {
            return None;
        }
        let state = match self.config.lua_memory_limit {
            0 => LUA_MEMORY_WITHOUT_DATA + LUA_MEMORY_PER_BYTE_IN_USE * alloc::used_memory(),
            limit => limit,
        };
        let in_lua =
            self.scripts.cache.vm_memory_usage() + self.scripts.libraries.vm_memory_usage();
        Some(MemoryLimit {
            state,
            growth: self.headroom.room_for_lua().saturating_sub(in_lua),
        })
    }

    fn refuses_stale_reads(&self) -> bool {
        self.status.is_stale && !self.config.replica_serve_stale_data
    }
}

/// One request to run a script.
pub struct Invocation<'a> {
    pub request: Request<'a>,
    pub keys: Request<'a>,
    pub arguments: Request<'a>,
    /// It came by one of the `_RO` commands.
    pub is_read_only: bool,
}

impl Context<'_> {
    pub fn run_script(&mut self, program: &Program, invocation: Invocation) -> Outcome {
        self.run_with(program, invocation, |run, keys, arguments, memory_limit| {
            program.run(keys, arguments, run, memory_limit)
        })
    }

    /// All that surrounds a run. `execute` is given the keys, the arguments and the memory limit.
    #[inline]
    fn run_with(
        &mut self,
        program: &Program,
        invocation: Invocation,
        execute: impl FnOnce(&mut Run, Request, Request, Option<MemoryLimit>) -> Result<(), ErrorText>,
    ) -> Outcome {
        self.check_script(program.flags, invocation.is_read_only)?;
        self.engine.scripts.unix_micros = self.engine.clock.unix_micros();
        let memory_limit = self
            .engine
            .lua_memory_limit(self.session.is_from_primary_or_aof());
        let (keys, arguments) = (invocation.keys, invocation.arguments);
        let mut run = Run::new(self, program, invocation);
        let outcome = execute(&mut run, keys, arguments, memory_limit);
        let outcome = run.finish(outcome);
        self.engine.effects.propagate_nothing();
        outcome
    }

    /// Repeats the checks of dispatch, since a transaction can change the script after it was queued.
    #[inline]
    fn check_script(&self, declared: Option<ScriptFlags>, is_read_only: bool) -> Outcome {
        let flags = command_flags(Flags::empty(), declared);
        if self.engine.refuses_stale_reads()
            && !flags.intersects(STALE)
            && !self.session.is_from_primary_or_aof()
        {
            return Err(Error::PRIMARY_DOWN);
        }
        if is_read_only && flags.intersects(WRITE) {
            return Err("ERR Can not execute a script with write flag using *_ro command.".into());
        }
        self.check_writes(flags)
    }

    /// What a script's call finds of expired keys. A writable replica removes those that it is to write to.
    #[inline]
    fn expiry_for_call(&self, of_script: Expired, flags: Flags) -> Expired {
        let removes =
            of_script == Expired::Hidden && flags.intersects(WRITE) && !self.engine.pause.is_on();
        if removes { Expired::Removed } else { of_script }
    }
}
