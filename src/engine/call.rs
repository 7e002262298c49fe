//! One command from request to reply: the checks, the handler, and the bookkeeping after it.

use super::clients::Handle;
use super::command::CommandRef;
use super::command::flags::*;
use super::description::InputUsage;
use super::gate::Verdict;
use super::session::{Mode, Role};
use super::{Args, Context, Core, Error, Outcome};
use crate::keyspace::{Access, Expired};
use crate::resp::{Deferred, Request};

/// The state of the calls in progress. `EXEC` and scripts make calls within theirs.
#[derive(Default)]
pub struct Calls {
    /// Commands in progress that have been set aside to answer other clients.
    suspended: usize,
    /// The indexes of the running command's arguments that are secret.
    pub(super) redacted: std::collections::BTreeSet<usize>,
    /// Whether the running command is a blocked one's second try.
    pub is_retry: bool,
    /// The next error is one that a script passes on from a call, where it was counted.
    pub(super) is_error_counted: bool,
    /// The errors of the AOF's running command, or of its transaction's.
    pub(super) replay_failures: Vec<Error>,
    /// The connected client behind the running command, even if a script makes the call.
    pub caller: Handle,
    /// That client's query buffer, which is out of reach meanwhile.
    pub(super) input: InputUsage,
}

impl Calls {
    pub(super) fn suspend(&mut self) -> Self {
        std::mem::replace(
            self,
            Self {
                suspended: self.suspended + 1,
                ..Self::default()
            },
        )
    }

    pub(super) fn resume(&mut self, suspended: Self) {
        *self = suspended;
    }

    /// Whether a load or a script is further up the stack, so that the data must be left alone.
    #[inline]
    pub fn is_nested(&self) -> bool {
        self.suspended > 0
    }
}

impl Context<'_> {
    /// Answers a client's request. `command` is what the table resolved it to.
    #[inline]
    pub fn dispatch(&mut self, command: Option<CommandRef>, request: Request) {
        if self.session.role == Role::Primary {
            self.dispatch_from_primary(command, request);
        } else {
            self.answer(command, request);
        }
    }

    #[inline]
    pub(super) fn answer(&mut self, command: Option<CommandRef>, request: Request) {
        if self.engine.config.maxmemory != 0 {
            let db = self.session.db;
            self.core().make_room();
            self.core().make_room_in_table(db);
            // A client must hear of an eviction before it reads the key again, not after.
            self.engine.clients.collect_mail(self.session, self.reply);
        }
        let start = self.reply.defer();
        self.session.last_command = command;
        match command {
            None => self.refuse_unknown(request),
            Some(command) => match self.judge(command, request) {
                Ok(Verdict::Run) => self.run(command, request),
                Ok(Verdict::Queue) => self.queue(command, request),
                Ok(Verdict::Postpone) => return self.postpone(request),
                Err(error) => self.refuse(Some(command), error),
            },
        }
        if self.is_silenced() {
            self.drop_reply(start);
        }
        self.engine.clients.collect_mail(self.session, self.reply);
        if self.engine.blocking.has_ready_keys() {
            self.core().serve_ready_keys();
        }
    }

    fn drop_reply(&mut self, start: Deferred) {
        // A reply would land in the midst of its stream, and a real replica sends nothing that has one.
        if self.session.role == Role::Replica && self.reply.has_grown_since(&start) {
            let command = self
                .session
                .last_command
                .map_or("<unknown>", |command| self.engine.commands.name(command));
            log::warn!(
                "Replica generated a reply to command '{command}', disconnecting it: {}",
                self.describe_self()
            );
            self.engine.close(self.session.handle);
        }
        self.reply.abandon(start);
    }

    /// Whether the reply just written must be dropped.
    #[inline]
    fn is_silenced(&mut self) -> bool {
        const QUIET: Mode = Mode::REPLY_OFF
            .union(Mode::SKIP_NEXT_REPLY)
            .union(Mode::SKIP_REPLY);
        let mode = self.session.mode;
        if !mode.intersects(QUIET.union(Mode::PUSHING)) {
            return false;
        }
        self.session.mode -= Mode::SKIP_NEXT_REPLY | Mode::PUSHING;
        self.session
            .mode
            .set(Mode::SKIP_REPLY, mode.contains(Mode::SKIP_NEXT_REPLY));
        mode.intersects(QUIET) && !mode.contains(Mode::PUSHING)
    }

    /// Runs a command that no other encloses: the time stands still, and its effects form one unit.
    #[inline]
    pub fn run(&mut self, command: CommandRef, request: Request) {
        let status = &self.engine.status;
        let expired = match self.session.role {
            Role::Primary | Role::Aof => Expired::Visible,
            _ if status.is_replica && !command.has(WRITE) => Expired::Hidden,
            _ if self.engine.pause.is_on() || self.engine.calls.is_nested() => Expired::Hidden,
            _ => Expired::Removed,
        };
        let no_touch = status.has_child || self.session.mode.contains(Mode::NO_TOUCH);
        self.db.access = Access {
            db: self.session.db,
            now: self.engine.clock.unix_millis(),
            expired,
            no_touch,
        };
        self.engine.calls.caller = self.session.handle;
        // Any error is in the reply.
        let _ = self.call(command, request);
        if self.engine.tracking.is_in_use()
            && !command.has(STEERS_TRACKING)
            && self.session.transaction.is_none()
            && let Some(tracker) = self.engine.tracking.of_mut(self.session.handle)
        {
            tracker.is_reversed = false;
        }
        if self.engine.effects.is_propagating() {
            let before = self.engine.effects.offsets();
            self.engine.effects.end_unit(!command.has(ARBITRARY_KEYS));
            self.session.fed_up_to = self.engine.effects.offsets();
            if self.session.fed_up_to != before {
                self.session.wrote_up_to = self.session.fed_up_to;
            }
        }
    }

    /// Runs a command that has passed its checks, within a unit that `run` has begun. Its error, if
    /// it fails, is in the reply too.
    #[inline]
    pub fn call(&mut self, command: CommandRef, request: Request) -> Outcome {
        let (started, dirty) = (self.engine.clock.nanos(), self.db.keyspace().dirty());
        self.db.access.db = self.session.db;
        self.db
            .keyspace_mut()
            .set_listening(self.engine.is_listening());
        self.engine.effects.begin_call();
        let mut args = Args::new(
            command,
            request,
            self.engine.commands.first_argument(command),
        );
        let lookups = self.db.keyspace().lookups();
        let start = self.reply.defer();
        let mut outcome = (command.handler)(self, &mut args);
        if self.reply.is_out_of_memory() {
            outcome = Err(self.take_back_reply(&start, outcome));
        }
        if outcome.is_err() && self.db.keyspace().lookups() == lookups {
            // It failed before it looked at any key, so it would with any data.
            outcome = outcome.map_err(Error::unsupported_unless_too_large);
        }
        debug_assert!(
            outcome.is_err()
                || self.db.keyspace().dirty() == dirty
                || self.engine.commands.check_grammar(command, request).is_ok(),
            "the syntax of '{}' must allow {request:?}",
            command.name
        );
        let nanos = self.engine.clock.tick() - started;

        if self.db.keyspace().has_changes() {
            self.engine
                .spread_changes(self.db.keyspace_mut(), self.engine.calls.caller);
        }
        // A script's reads are tracked as it makes them, and not by the keys that it declares.
        if self.engine.tracking.is_in_use() && command.has(READONLY) && command.flags_for.is_none()
        {
            self.engine
                .tracking
                .remember(self.engine.calls.caller, command, request);
        }
        if self.engine.status.is_replica
            && command.has(WRITE)
            && !self.session.is_from_primary_or_aof()
        {
            self.note_own_write(command, request);
        }
        self.engine.effects.end_call(
            self.session.db,
            request,
            self.db.keyspace().dirty() != dirty,
        );
        if let Err(error) = &outcome {
            self.fail(error);
        }
        if self.session.role != Role::Aof {
            self.record(command, request, nanos, outcome.is_err());
        }
        if !self.engine.calls.redacted.is_empty() {
            self.engine.calls.redacted.clear();
        }
        outcome
    }

    #[inline]
    fn record(&mut self, command: CommandRef, request: Request, nanos: u64, failed: bool) {
        if !self.engine.monitors.is_empty()
            && !command.has(SKIP_MONITOR | ADMIN)
            && !self.engine.calls.is_retry
        {
            self.show_to_monitors(request);
        }
        // A command that waits counts once, when it ends.
        if let Some(wait) = &mut self.session.wait {
            wait.nanos_spent += nanos;
            return;
        }
        let config = &self.engine.config;
        self.engine
            .stats
            .count_call(command, nanos, failed, config.latency_tracking);
        if nanos / 1000 >= config.slowlog_log_slower_than as u64 && !command.has(SKIP_SLOWLOG) {
            self.log_slow(request, nanos);
        }
        if self.engine.config.latency_monitor_threshold != 0 {
            self.engine.note_latency(
                if command.has(FAST) {
                    "fast-command"
                } else {
                    "command"
                },
                nanos,
            );
        }
    }

    /// Replies with an error, and counts it.
    #[cold]
    pub fn fail(&mut self, error: &Error) {
        if !std::mem::take(&mut self.engine.calls.is_error_counted) {
            self.engine.stats.count_error(error.as_bytes());
        }
        self.reply.error(error.as_bytes());
        match self.session.role {
            Role::Primary => self.report_divergence(error),
            Role::Aof => self.engine.calls.replay_failures.push(error.clone()),
            Role::Replica => {
                log::warn!(
                    "== CRITICAL == A command from a replica failed on this primary: '{error}'"
                )
            }
            _ => {}
        }
    }

    /// Turns a request down before it has run.
    #[cold]
    pub fn refuse(&mut self, command: Option<CommandRef>, error: Error) {
        if let Some(command) = command {
            self.engine.stats.commands[command.id].rejected += 1;
        }
        let error = error.unsupported_unless_too_large();
        if command.is_some_and(|command| command.has(RUNS_QUEUE)) {
            self.discard_transaction();
            let cause = error
                .as_bytes()
                .strip_prefix(b"ERR ")
                .unwrap_or(error.as_bytes());
            let abort = Error::join(&[b"EXECABORT Transaction discarded because of: ", cause]);
            return self.fail(&abort.with_kind(error.kind()));
        }
        if let Some(transaction) = &mut self.session.transaction {
            transaction.doom();
        }
        self.fail(&error);
    }

    #[cold]
    fn refuse_unknown(&mut self, request: Request) {
        let name = request.get(0).unwrap_or_default();
        if name.eq_ignore_ascii_case(b"post") || name.eq_ignore_ascii_case(b"host:") {
            if self
                .engine
                .cron
                .may_warn_of_attack(self.engine.clock.millis())
            {
                let (address, _) = self.session.addresses(&self.engine.config);
                log::warn!(
                    "Closed the connection from {address}, which sent HTTP. A web page or a \
                    forged request may be attacking this port."
                );
            }
            return self.engine.close(self.session.handle);
        }
        self.refuse(None, self.engine.commands.unknown(request));
    }

    /// Hides an argument of the running command from `MONITOR` and the slow log.
    pub fn redact(&mut self, index: usize) {
        self.engine.calls.redacted.insert(index);
    }

    /// The arguments as they may be shown to others.
    pub(super) fn disclosed<'r>(&self, request: Request<'r>) -> impl Iterator<Item = &'r [u8]> {
        let is_secret = |index| self.engine.calls.redacted.contains(&index);
        request.iter().enumerate().map(move |(index, argument)| {
            if is_secret(index) {
                b"(redacted)"
            } else {
                argument
            }
        })
    }
}

impl Core<'_> {
    /// Lets `work` change the data outside any command, as expiry and eviction do.
    pub fn maintain<R>(
        &mut self,
        work: impl FnOnce(&mut crate::keyspace::Keyspace, i64) -> R,
    ) -> R {
        self.db.set_listening(self.engine.is_listening());
        let outcome = work(self.db, self.engine.clock.unix_millis());
        self.engine.spread_changes(self.db, Handle::NONE);
        self.engine.effects.end_unit(false);
        outcome
    }
}
