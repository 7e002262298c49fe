//! The checks between a request and its handler, in Redis's order.

use crate::config::Enabled;
use crate::engine::clients::{Mode, Role};
use crate::engine::command::CommandRef;
use crate::engine::command::flags::*;
use crate::engine::{Context, Error, Outcome};
use crate::resp::Request;

const DEBUG_DISABLED: &str = "ERR DEBUG command not allowed. Start the server with \
    enable-debug-command set to yes, or to local for connections from this machine only.";

pub(super) enum Verdict {
    Run,
    Queue,
    Postpone,
    Redirect(Error),
}

impl Context<'_> {
    #[inline]
    pub(super) fn check(&mut self, command: CommandRef, request: Request) -> Outcome<Verdict> {
        if !command.accepts(request.len()) {
            return Err(Error::wrong_arity(self.engine.commands.name(command)));
        }
        if command.has(PROTECTED) && !self.is_enabled(self.engine.config.enable_debug_command) {
            return Err(DEBUG_DISABLED.into());
        }
        if !self.engine.is_authenticated(self.session) && !command.has(NO_AUTH) {
            return Err(Error::NO_AUTH);
        }

        let own_flags = match command.flags_for {
            Some(flags_for) => flags_for(self.engine, request, command.flags),
            None => command.flags,
        };
        let mut flags = FlagSummary::of(own_flags);
        if let Some(transaction) = &self.session.transaction {
            if command.has(NO_MULTI) {
                return Err("ERR Command not allowed inside a transaction".into());
            }
            if command.has(RUNS_QUEUE) {
                flags = flags.with(transaction.flags());
            } else if !command.has(NOT_QUEUED) {
                // The queue takes memory, whatever the command.
                flags.any |= DENY_OOM;
            }
        }

        self.check_permission(command, request)?;
        if self.session.mode.contains(Mode::TAKES_REDIRECTS)
            && let Some(verdict) = self.check_redirection(flags.any)
        {
            return Ok(verdict);
        }
        self.check_writes(flags.any)?;
        if self.session.role == Role::Primary
            && flags.any.intersects(WRITE)
            && let Some(error) = self.refusal_by_disk()
        {
            self.check_replica_disk(error)?;
        }
        self.check_availability(command, flags)?;

        if self.engine.clients.pause.holds(flags.any) && self.session.role != Role::Replica {
            return Ok(Verdict::Postpone);
        }
        if let Some(transaction) = &mut self.session.transaction
            && !command.has(NOT_QUEUED)
        {
            transaction.note_flags(own_flags);
            return Ok(Verdict::Queue);
        }
        if self.db.keyspace().is_snapshot_behind() && self.waits_for_snapshot(flags.any) {
            self.engine.clients.pause.begin_wait_for_snapshot();
            return Ok(Verdict::Postpone);
        }
        Ok(Verdict::Run)
    }

    /// Writes wait, and so do scripts that may write. A load has no one to wait.
    #[cold]
    fn waits_for_snapshot(&self, flags: Flags) -> bool {
        let may_write = flags.intersects(WRITE) || flags.contains(MAY_REPLICATE | NO_SCRIPT);
        may_write && matches!(self.session.role, Role::Client | Role::Primary)
    }

    /// Whether a command with these flags may change data now.
    #[inline(always)]
    pub fn check_writes(&self, flags: Flags) -> Outcome {
        let is_concerned = flags.intersects(WRITE | DENY_OOM | HEALTH_CHECK);
        if !is_concerned || self.session.is_from_primary_or_aof() {
            return Ok(());
        }
        let engine = &*self.engine;
        if engine.memory.is_out_of_memory() && flags.intersects(DENY_OOM) {
            return Err(Error::OUT_OF_MEMORY);
        }
        if flags.intersects(WRITE | HEALTH_CHECK)
            && let Some(error) = self.refusal_by_disk()
        {
            return Err(error);
        }
        if !flags.intersects(WRITE) {
            return Ok(());
        }
        let replication = &engine.replication;
        if replication.has_too_few_replicas(&engine.config, engine.clock.now()) {
            return Err(Error::NO_REPLICAS);
        }
        if replication.is_replica() && engine.config.replica_read_only {
            return Err(Error::READ_ONLY);
        }
        Ok(())
    }

    #[inline]
    fn refusal_by_disk(&self) -> Option<Error> {
        if !self.engine.persistence.refuses_writes(&self.engine.config) {
            return None;
        }
        self.engine.disk_error()
    }

    #[inline]
    fn check_availability(&self, command: CommandRef, flags: FlagSummary) -> Outcome {
        let engine = &*self.engine;
        let is_resp2_subscriber = self.session.subscriptions.is_some() && !self.reply.is_resp3();
        if is_resp2_subscriber && !command.has(SUBSCRIBER) {
            return Err(not_for_subscribers(engine.commands.name(command)));
        }
        if !engine.config.replica_serve_stale_data
            && engine.replication.is_link_down()
            && !flags.all.intersects(STALE)
        {
            return Err(Error::PRIMARY_DOWN);
        }
        if engine.persistence.is_loading() && !flags.all.intersects(LOADING) {
            return Err(Error::LOADING);
        }
        if flags.any.intersects(NO_ASYNC_LOADING) && engine.persistence.is_loading_async() {
            return Err(Error::LOADING);
        }
        if engine.scripts.is_busy()
            && !command.has(ALLOW_BUSY)
            && let Some(busy) = engine.busy_error()
        {
            return Err(busy);
        }
        let only_listens =
            self.session.role == Role::Replica || self.session.mode.contains(Mode::MONITOR);
        if only_listens && flags.any.intersects(WRITE | READONLY | MAY_REPLICATE) {
            return Err("ERR Replica can't interact with the keyspace".into());
        }
        Ok(())
    }

    /// Whether an `enable-*` directive lets this client through.
    pub fn is_enabled(&self, setting: Enabled) -> bool {
        match setting {
            Enabled::Yes => true,
            Enabled::Local => self.session.is_local(),
            Enabled::No => false,
        }
    }
}

#[cold]
fn not_for_subscribers(command: &str) -> Error {
    let allowed = "(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET";
    format!("ERR Can't execute '{command}': only {allowed} are allowed in this context").into()
}
