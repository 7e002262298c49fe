//! Runs scripts and functions for clients.

mod checks;
mod run;

use crate::engine::{Context, Engine, Error, ErrorKind, Outcome};
use crate::scripting::{
    DebugHost, ErrorText, Invocation, LoadError, LoadLimits, MemoryLimit, Program,
};
use run::Run;

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Invalid(text) => text.into(),
            LoadError::NameTaken(text) => Self::from(text).with_kind(ErrorKind::Conflict),
        }
    }
}

impl Engine {
    /// The error for other clients while a script has run for too long.
    #[inline]
    pub fn busy_error(&self) -> Option<Error> {
        let origin = self.scripts.busy_origin()?;
        Some(Error::new(origin.busy_error()))
    }

    /// `is_accepted` is for a library from a file or a primary.
    pub fn library_limits(&self, is_accepted: bool) -> LoadLimits {
        if is_accepted {
            LoadLimits::ACCEPTED
        } else {
            LoadLimits::for_client(self.lua_memory_limit())
        }
    }

    #[inline]
    fn lua_memory_limit(&self) -> MemoryLimit {
        let room = self.clients.headroom.room_for_lua();
        self.scripts
            .memory_limit(self.config.lua_memory_limit, room)
    }
}

impl Context<'_> {
    /// What has been accepted elsewhere must not fail here, and so gets no limit.
    #[inline]
    pub fn lua_memory_limit(&self) -> Option<MemoryLimit> {
        if self.session.is_from_primary_or_aof() {
            return None;
        }
        Some(self.engine.lua_memory_limit())
    }

    pub fn run_script(&mut self, program: &Program, invocation: Invocation) -> Outcome {
        self.host_script(program, invocation, |host, memory_limit| {
            program.run(invocation.keys, invocation.arguments, host, memory_limit)
        })
    }

    /// Does all that surrounds a run of `program`, which is left to `execute`.
    #[inline]
    pub(in crate::engine) fn host_script(
        &mut self,
        program: &Program,
        invocation: Invocation,
        execute: impl FnOnce(&mut dyn DebugHost, Option<MemoryLimit>) -> Result<(), ErrorText>,
    ) -> Outcome {
        self.check_script(program.flags, invocation.is_read_only)?;
        let memory_limit = self.lua_memory_limit();
        let mut run = Run::begin(self, program, invocation);
        let outcome = execute(&mut run, memory_limit);
        run.finish(outcome)
    }
}
