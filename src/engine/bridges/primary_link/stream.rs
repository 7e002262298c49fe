//! The client that runs the primary's stream. It has no socket: the link hands it its input.

use crate::config::PropagationErrors;
use crate::engine::clients::{Mode, Role, Session};
use crate::engine::command::CommandRef;
use crate::engine::{Context, Core, Engine, Error, ErrorKind, Outcome};
use crate::replication::FailedCommand;
use crate::resp::Request;
use crate::sys::connection::{Handle, SocketInfo};

/// Whether all that the session has been given has taken effect.
#[inline]
fn is_between_units(session: &Session) -> bool {
    session.transaction.is_none() && session.wait.is_none()
}

impl Engine {
    pub(super) fn start_stream(&mut self, link: Handle, db: usize) {
        let now = self.clock.now();
        let mut session = Session::stand_in(Role::Primary);
        session.socket = self.links.socket(link).unwrap_or(SocketInfo::NONE);
        session.db = db;
        session.mode |= Mode::REPLY_OFF;
        session.connected_at = now;
        session.active_at = now;
        let client = self.clients.add(session);
        self.replication.stream_started(client, now);
    }

    /// The session has run a request of this length.
    #[inline]
    pub fn note_stream_request(&mut self, session: &Session, wire_len: usize) {
        // The primary must not be told that we have the request which stops us.
        if self.replication.stream_client() != Some(session.handle) || self.shutdown.has_failed() {
            return;
        }
        self.replication.stream_request_run(wire_len);
        if is_between_units(session) {
            self.replication.stream_applied(session.db);
        }
    }

    pub fn has_stream_backlog(&self) -> bool {
        let handle = self.replication.stream_client();
        let client = handle.and_then(|handle| self.clients.get(handle));
        client.is_some_and(|client| client.has_backlog())
    }

    pub fn commit_stream(&mut self) {
        self.replication.commit_stream();
    }
}

impl Core<'_> {
    pub(super) fn apply_stream(&mut self) {
        let engine = &mut *self.engine;
        let Some(handle) = engine.replication.stream_client() else {
            return;
        };
        let Some(client) = engine.clients.get_mut(handle) else {
            return;
        };
        // A command that a pause held back may have run since.
        if is_between_units(&client.session) {
            engine.replication.stream_applied(client.session.db);
        }
        if !client.has_backlog() {
            let input = engine.replication.take_stream_input();
            if !input.is_empty() {
                client.session.traffic.input_bytes += input.len() as u64;
                client.input.feed(input);
            }
        }
        if !client.input.is_drained() && self.run_client(handle) {
            self.engine.clients.schedule_run(handle);
        }
        self.engine.commit_stream();
    }
}

impl Context<'_> {
    /// Runs a request of the primary's stream, unless it is one that we do not understand.
    pub fn dispatch_from_primary(&mut self, command: Option<CommandRef>, request: Request) {
        let behavior = self.engine.config.propagation_error_behavior;
        let command = match self.understand(command, request) {
            Ok(command) => Some(command),
            Err(_) if behavior == PropagationErrors::Ignore => command,
            Err(error) => {
                self.session.last_command = command;
                self.refuse(command, error);
                return;
            }
        };
        let dirty = self.db.keyspace().dirty();
        self.answer(command, request);
        if self.engine.replication.is_halted() && self.db.keyspace().dirty() != dirty {
            let now = self.engine.clock.now();
            self.engine.replication.halted_midway(now);
            self.engine.run_replication_actions();
        }
    }

    /// A command that is queued gets every check now, while none of its transaction has been applied.
    fn understand(&self, command: Option<CommandRef>, request: Request) -> Outcome<CommandRef> {
        let commands = &self.engine.commands;
        let command = commands.understand(command, request)?;
        if self.session.transaction.is_some() {
            commands.precheck(command, request, &self.engine.config)?;
        }
        Ok(command)
    }

    /// A command from the primary has failed here.
    #[cold]
    pub fn report_divergence(&mut self, error: &Error) {
        let engine = &mut *self.engine;
        let command = self.session.last_command;
        let failure = FailedCommand {
            name: command.map(|command| engine.commands.name(command)),
            error: &error.to_string(),
            is_unsupported: !matches!(error.kind(), ErrorKind::Other | ErrorKind::Conflict)
                && !engine.shutdown.has_failed(),
        };
        engine
            .replication
            .command_failed(&failure, &engine.config, engine.clock.now());
        engine.run_replication_actions();
    }

    /// For a write from the primary that cannot be made durable, because of `error`.
    #[cold]
    pub fn check_replica_disk(&mut self, error: Error) -> Outcome {
        let engine = &mut *self.engine;
        let is_allowed = engine
            .replication
            .allow_write_despite_disk_error(&engine.config);
        engine.run_replication_actions();
        if is_allowed { Ok(()) } else { Err(error) }
    }
}
