//! The server as the host of a load.

use std::{io, mem};

use crate::config::Config;
use crate::engine::clients::{Role, Session};
use crate::engine::command::flags::NOT_QUEUED;
use crate::engine::command::{CommandRef, CommandTable};
use crate::engine::{Core, Error, ErrorKind, Outcome, Targets};
use crate::keyspace::{Database, Keyspace};
use crate::persistence::load::{self, Failure, FailureKind, Host};
use crate::persistence::rdb::LoadOptions;
use crate::persistence::{Env, Persistence};
use crate::resp::{ReplyBuffer, Request};
use crate::scripting::Libraries;
use crate::sys::clock::Clock;

/// Nobody reads the replies to the AOF's commands.
const MAX_REPLY: usize = 64 << 10;

impl Core<'_> {
    /// Loads the data at start-up. An error stops the server.
    pub fn load_data(&mut self) -> Result<(), String> {
        load::load_at_start(self)
    }

    /// Loads `dbfilename` again: beside the present data, or in its place if that succeeds.
    pub fn reload_snapshot(
        &mut self,
        options: LoadOptions,
        keeps_data: bool,
    ) -> Result<(), String> {
        load::reload_snapshot(self, options, keeps_data)
    }

    /// Replaces the data with what the AOF holds, if that loads.
    pub fn reload_aof(&mut self) -> Result<(), String> {
        load::reload_aof(self)
    }

    /// Adds a snapshot's keys and libraries to the data.
    #[cfg(fuzzing)]
    pub fn load_snapshot(
        &mut self,
        source: impl io::Read,
        options: LoadOptions,
    ) -> Result<(), String> {
        load::load_snapshot(self, source, options)?;
        Ok(())
    }

    /// Gives the database that the primary's stream has selected.
    pub fn load_incoming_file(&mut self) -> Result<usize, String> {
        load::load_incoming_file(self)
    }

    /// Gives the database that the primary's stream has selected.
    pub fn load_from_link(
        &mut self,
        total_bytes: Option<u64>,
        keeps_serving: bool,
    ) -> Result<usize, String> {
        load::load_from_link(self, total_bytes, keeps_serving)
    }
}

/// The client as which the commands of an AOF file run.
pub struct AofClient {
    session: Session,
    reply: ReplyBuffer,
}

impl Default for AofClient {
    fn default() -> Self {
        let mut session = Session::stand_in(Role::Aof);
        session.propagate_to = Targets::empty();
        Self {
            session,
            reply: ReplyBuffer::new(),
        }
    }
}

impl Host for Core<'_> {
    type Libraries = Libraries;
    type StandIn = AofClient;

    fn config(&self) -> &Config {
        &self.engine.config
    }

    fn clock(&mut self) -> &mut Clock {
        &mut self.engine.clock
    }

    fn keyspace(&mut self) -> &mut Keyspace {
        self.db
    }

    fn persistence(&mut self) -> &mut Persistence {
        &mut self.engine.persistence
    }

    fn with_env<T>(&mut self, call: impl FnOnce(&mut Persistence, &mut Env) -> T) -> T {
        self.with_persistence(call)
    }

    fn serve_others(&mut self) {
        self.serve_while_busy();
    }

    fn is_shut_down(&self) -> bool {
        self.engine.shutdown.is_done()
    }

    fn install_database(&mut self, db: usize, contents: Database, frees_lazily: bool) {
        self.replace_database(db, contents, frees_lazily);
    }

    fn has_libraries(&self) -> bool {
        !self.engine.scripts.library_sources().is_empty()
    }

    fn swap_libraries(&mut self, libraries: Libraries) -> Libraries {
        mem::replace(self.engine.scripts.libraries_mut(), libraries)
    }

    fn add_libraries(&mut self, sources: &[Vec<u8>], may_replace: bool) -> Result<(), String> {
        let limits = self.engine.library_limits(true);
        let libraries = self.engine.scripts.libraries_mut();
        let outcome = libraries.restore(sources, may_replace, limits);
        outcome.map_err(library_failure)
    }

    fn check_libraries(&self, sources: &[Vec<u8>]) -> Result<(), String> {
        let limits = self.engine.library_limits(true);
        let outcome = Libraries::default().restore(sources, false, limits);
        outcome.map_err(library_failure)
    }

    fn replay_command(
        &mut self,
        client: &mut AofClient,
        request: Request,
        checks_syntax: bool,
    ) -> Result<Vec<Failure>, String> {
        let command = find_command(&self.engine.commands, request, checks_syntax)
            .map_err(|error| error.to_string())?;
        let mut cx = self.as_client(&mut client.session, &mut client.reply);
        let start = cx.reply.defer();
        cx.reply.chunks.set_limit(Some(MAX_REPLY));
        if cx.session.transaction.is_some() && !command.has(NOT_QUEUED) {
            cx.queue(command, request);
        } else {
            cx.run(command, request);
        }
        cx.reply.take_back_excess(&start);

        let mut failures = Vec::new();
        for error in cx.take_replay_errors() {
            failures.push(Failure {
                command: cx.engine.commands.name(command).into(),
                error: error.to_string(),
                kind: failure_kind(&error),
            });
        }
        Ok(failures)
    }

    fn read_from_primary(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_snapshot_from_link(buffer)
    }

    fn before_discarding_data(&mut self) {
        self.engine.forget_replicated_data();
        self.engine.invalidate_everything();
    }
}

fn find_command(
    table: &CommandTable,
    request: Request,
    checks_syntax: bool,
) -> Outcome<CommandRef> {
    let understood = table.understand(None, request);
    if understood.is_err()
        && !checks_syntax
        && let Some(command) = table.resolve_original(request)
        && command.accepts(request.len())
    {
        return Ok(command);
    }
    understood
}

fn failure_kind(error: &Error) -> FailureKind {
    match error.kind() {
        ErrorKind::Other | ErrorKind::Conflict => FailureKind::Ordinary,
        ErrorKind::NoSuchDatabase => FailureKind::NoSuchDatabase,
        ErrorKind::Unsupported | ErrorKind::TooLarge => FailureKind::BeyondThisServer,
    }
}

fn library_failure(error: impl Into<Error>) -> String {
    format!("Failed loading a library: {}", error.into())
}
