//! Running a command that has passed its checks: the handler, and the bookkeeping after it.

use std::collections::BTreeSet;

use super::record::Measures;
use crate::engine::clients::{InputUsage, Mode, Role};
use crate::engine::command::CommandRef;
use crate::engine::command::flags::*;
use crate::engine::{Args, Context, Error, Outcome, Targets};
use crate::keyspace::{Access, Expired};
use crate::resp::Request;
use crate::sys::clock::Elapsed;
use crate::sys::connection::{Endpoints, Handle};

/// What a [`Context`] knows of the commands that run in it.
pub struct CallState {
    /// The connected client behind them, even if a script makes the call.
    pub(super) caller: Handle,
    /// That client's query buffer, which is out of reach meanwhile.
    pub(super) input_usage: InputUsage,
    /// A script's effects go to no more targets than its caller's.
    pub(super) allowed_targets: Targets,
    /// Whether the command is a blocked one's second try.
    pub(super) is_retry: bool,
    /// The errors of the AOF's command, or of its transaction's.
    pub(super) replay_errors: Vec<Error>,
    secrets: Option<Box<Secrets>>,
}

/// The indexes of the running command's arguments that others must not see.
#[derive(Default)]
struct Secrets(BTreeSet<usize>);

impl CallState {
    #[inline]
    pub fn new(caller: Handle, allowed_targets: Targets) -> Self {
        Self {
            caller,
            input_usage: InputUsage::default(),
            allowed_targets,
            is_retry: false,
            replay_errors: Vec::new(),
            secrets: None,
        }
    }

    /// The arguments as they may be shown to others.
    pub(super) fn disclose<'r>(
        &self,
        request: Request<'r>,
    ) -> impl ExactSizeIterator<Item = &'r [u8]> {
        request
            .iter()
            .enumerate()
            .map(|(index, argument)| match &self.secrets {
                Some(secrets) if secrets.0.contains(&index) => b"(redacted)",
                _ => argument,
            })
    }
}

impl Context<'_> {
    /// Runs a command that no other encloses: the time stands still, and its effects form one unit.
    #[inline(always)]
    pub fn run(&mut self, command: CommandRef, request: Request) {
        // A touch writes to a page that a child would otherwise share with us.
        let no_touch =
            self.engine.persistence.has_child() || self.session.mode.contains(Mode::NO_TOUCH);
        self.db.access = Access {
            db: self.session.db,
            now: self.engine.clock.unix_millis(),
            expired: self.treatment_of_expired(command),
            no_touch,
        };
        // Any error is in the reply.
        let _ = self.call(command, request);

        let tracking = &mut self.engine.notify.tracking;
        if tracking.is_in_use()
            && !command.has(STEERS_TRACKING)
            && self.session.transaction.is_none()
        {
            tracking.end_reversal(self.session.handle);
        }
        // A replay propagates nothing, and may be running within another client's unit.
        if self.engine.is_propagating() && self.session.role != Role::Aof {
            self.end_unit(command);
        }
    }

    #[inline]
    fn treatment_of_expired(&self, command: CommandRef) -> Expired {
        if matches!(self.session.role, Role::Primary | Role::Aof) {
            return Expired::Visible;
        }
        let engine = &*self.engine;
        let is_importing = engine.is_importing();
        if is_importing && self.session.mode.contains(Mode::IMPORT_SOURCE) {
            return Expired::Visible;
        }
        // Another server decides when keys go, but one that is about to be written to must go now.
        let awaits_deletions = is_importing || engine.replication.is_replica();
        let only_reads = !command.has(WRITE);
        if (awaits_deletions && only_reads) || engine.clients.pause.is_on() || engine.is_nested() {
            Expired::Hidden
        } else {
            Expired::Removed
        }
    }

    /// Runs a command within a unit that `run` has begun. Its error, if it fails, is in the reply
    /// too.
    #[inline]
    pub fn call(&mut self, command: CommandRef, request: Request) -> Outcome {
        let started = self.engine.clock.now();
        let earlier_replies = self.reply.len();
        let dirty = self.db.keyspace().dirty();
        self.db.access.db = self.session.db;
        let is_listening = self.engine.is_listening();
        self.db.keyspace_mut().set_listening(is_listening);
        self.begin_effects();

        let outcome = self.run_handler(command, request);

        let duration = Elapsed::between(started, self.engine.clock.tick());
        let is_dirty = self.db.keyspace().dirty() != dirty;
        debug_assert!(
            outcome.is_err()
                || !is_dirty
                || self.engine.commands.check_grammar(command, request).is_ok(),
            "the syntax of '{}' must allow {request:?}",
            command.name
        );
        if self.db.keyspace().has_changes() {
            let keyspace = self.db.keyspace_mut();
            self.engine.spread_changes(keyspace, self.call.caller);
        }
        if self.engine.notify.tracking.is_in_use() {
            self.track_reads(command, request);
        }
        if self.engine.replication.is_replica()
            && command.has(WRITE)
            && !self.session.is_from_primary_or_aof()
        {
            self.note_own_write(command, request);
        }
        self.end_effects(request, is_dirty);

        if let Err(error) = &outcome {
            self.fail(error);
        }
        if self.session.role != Role::Aof {
            let measures = Measures {
                duration,
                reply_len: self.reply.len().saturating_sub(earlier_replies),
                failed: outcome.is_err(),
            };
            self.record(command, request, measures);
        }
        if self.call.secrets.is_some() {
            self.call.secrets = None;
        }
        outcome
    }

    #[inline(always)]
    fn run_handler(&mut self, command: CommandRef, request: Request) -> Outcome {
        let first_argument = self.engine.commands.first_argument(command);
        let mut args = Args::new(command, request, first_argument);
        let lookups = self.db.keyspace().lookups();
        let start = self.reply.defer();
        let mut outcome = (command.handler)(self, &mut args);
        if self.reply.is_out_of_memory() {
            outcome = Err(self.take_back_reply(&start, outcome));
        }
        if outcome.is_err() && self.db.keyspace().lookups() == lookups {
            // It failed before it looked at any key, so it would with any data.
            outcome = outcome.map_err(Error::assume_unsupported);
        }
        outcome
    }

    fn track_reads(&mut self, command: CommandRef, request: Request) {
        // A script's reads are tracked as it makes them, and not by the keys that it declares.
        let is_script = command.flags_for.is_some();
        let caller = self.call.caller;
        let tracking = &mut self.engine.notify.tracking;
        if command.has(READONLY) && !is_script && tracking.tracks_reads_of(caller) {
            command.for_each_key(request, &mut |index, _| {
                tracking.remember(caller, request.get(index).unwrap_or_default());
            });
        }
    }

    /// Calls report themselves when they end. A script does so itself, before the calls that it
    /// makes.
    pub fn show_to_monitors(&mut self, request: Request) {
        if self.engine.notify.monitors.is_empty() {
            return;
        }
        let config = &self.engine.config;
        let source = match (self.session.role, self.session.socket.endpoints) {
            (Role::Script, _) => "lua".into(),
            (_, Endpoints::Unix) => format!("unix:{}", config.unixsocket.escape_debug()),
            _ => self.session.addresses(config).0,
        };
        let unix_micros = self.engine.clock.unix_micros();
        let db = self.session.db;
        let arguments = self.call.disclose(request);
        self.engine.send_messages(|notify, recipients| {
            let monitors = &notify.monitors;
            monitors.show(unix_micros, db, &source, arguments, recipients);
        });
    }

    /// Hides an argument of the running command from `MONITOR` and the slow log.
    pub fn redact(&mut self, index: usize) {
        self.call.secrets.get_or_insert_default().0.insert(index);
    }

    /// The errors of the AOF's command that has just run, or of its transaction's.
    pub fn take_replay_errors(&mut self) -> Vec<Error> {
        std::mem::take(&mut self.call.replay_errors)
    }
}
