//! What becomes of one request: it runs, is queued, is held back or is refused.

use super::checks::Verdict;
use crate::engine::clients::Role;
use crate::engine::command::CommandRef;
use crate::engine::command::flags::RUNS_QUEUE;
use crate::engine::{Context, Error};
use crate::resp::{Deferred, Request};

impl Context<'_> {
    /// Deals with a client's request. `command` is what the table resolved it to.
    #[inline]
    pub fn dispatch(&mut self, command: Option<CommandRef>, request: Request) {
        if self.session.role == Role::Primary {
            self.dispatch_from_primary(command, request);
        } else {
            self.answer(command, request);
        }
    }

    #[inline]
    pub fn answer(&mut self, command: Option<CommandRef>, request: Request) {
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
            Some(command) => match self.check(command, request) {
                Ok(Verdict::Run) => self.run(command, request),
                Ok(Verdict::Queue) => self.queue(command, request),
                Ok(Verdict::Postpone) => {
                    self.postpone(request);
                    return;
                }
                Ok(Verdict::Redirect(error)) => self.redirect(command, error),
                Err(error) => self.refuse(Some(command), error),
            },
        }
        if self.session.take_silence() {
            self.drop_reply(start);
        }
        self.engine.clients.collect_mail(self.session, self.reply);
        if self.engine.clients.blocking.has_ready_keys() {
            self.core().serve_ready_keys();
        }
    }

    fn drop_reply(&mut self, start: Deferred) {
        // A reply would land in the midst of its stream, and a real replica sends nothing that has
        // one.
        if self.session.role == Role::Replica && self.reply.has_grown_since(&start) {
            let command = match self.session.last_command {
                Some(command) => self.engine.commands.name(command),
                None => "<unknown>",
            };
            log::warn!(
                "Replica generated a reply to command '{command}', disconnecting it: {}",
                self.describe_self()
            );
            self.engine.close(self.session.handle);
        }
        self.reply.abandon(start);
    }

    /// Replies with an error, and counts it.
    #[cold]
    pub fn fail(&mut self, error: &Error) {
        if !error.is_counted() {
            self.engine.observe.stats.count_error(error.as_bytes());
        }
        self.reply.error(error.as_bytes());
        match self.session.role {
            Role::Primary => self.report_divergence(error),
            Role::Aof => self.call.replay_errors.push(error.clone()),
            Role::Replica => {
                log::warn!(
                    "== CRITICAL == A command from a replica failed on this primary: '{error}'"
                );
            }
            Role::Client | Role::Script => {}
        }
    }

    /// Turns a request down before it has run.
    #[cold]
    pub fn refuse(&mut self, command: Option<CommandRef>, error: Error) {
        if let Some(command) = command {
            self.engine.observe.stats.commands[command.id].rejected += 1;
        }
        let error = error.assume_unsupported();
        if command.is_some_and(|command| command.has(RUNS_QUEUE)) {
            self.discard_transaction();
            let text = error.as_bytes();
            let cause = text.strip_prefix(b"ERR ").unwrap_or(text);
            let abort = Error::join(&[b"EXECABORT Transaction discarded because of: ", cause]);
            self.fail(&abort.with_kind(error.kind()));
            return;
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
            self.close_for_http();
        } else {
            self.refuse(None, self.engine.commands.unknown(request));
        }
    }

    /// The body of an HTTP request could hold commands.
    fn close_for_http(&mut self) {
        if self.engine.cron.may_warn_of_attack(self.engine.clock.now()) {
            let (address, _) = self.session.addresses(&self.engine.config);
            log::warn!(
                "Closed the connection from {address}, which sent HTTP. A web page or a forged \
                 request may be attacking this port."
            );
        }
        self.engine.close(self.session.handle);
    }
}
