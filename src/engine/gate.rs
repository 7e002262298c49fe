//! The checks between a request and its handler, in Redis's order.

use super::command::CommandRef;
use super::command::flags::*;
use super::session::{Mode, Role};
use super::{Context, Error, Outcome};
use crate::config::Enabled;
use crate::resp::Request;

/// The conditions under which commands are refused. Each subsystem keeps its own fields current.
#[derive(Default)]
pub struct Status {
    pub loading: bool,
    /// A replica is loading new data beside the old, which it still serves.
    pub async_loading: bool,
    /// The error for others while a script has run for too long.
    pub busy: Option<Error>,
    /// The error for writes while they cannot be made durable.
    pub disk_error: Option<Error>,
    pub too_few_replicas: bool,
    pub is_replica: bool,
    /// A replica whose link to its primary is down.
    pub is_stale: bool,
    /// Memory was above `maxmemory` when the running command began, and eviction did not help.
    pub out_of_memory: bool,
    /// A forked child shares our pages, so needless writes to them cost memory.
    pub has_child: bool,
}

pub(super) enum Verdict {
    Run,
    Queue,
    Postpone,
}

impl Context<'_> {
    #[inline]
    pub(super) fn judge(&mut self, command: CommandRef, request: Request) -> Outcome<Verdict> {
        if !command.accepts(request.len()) {
            return Err(Error::wrong_arity(self.engine.commands.name(command)));
        }
        if command.has(PROTECTED) && !self.is_enabled(self.engine.config.enable_debug_command) {
            return Err(DEBUG_DISABLED.into());
        }
        if !self.engine.is_authenticated(self.session) && !command.has(NO_AUTH) {
            return Err(Error::NO_AUTH);
        }
        // `any` has the flags that some command to be run has, and `all` those that each has.
        let own = command.flags_for.map_or(command.flags, |flags_for| {
            flags_for(self.engine, request, command.flags)
        });
        let (mut any, mut all) = (own, own);
        if let Some(transaction) = &self.session.transaction {
            if command.has(NO_MULTI) {
                return Err("ERR Command not allowed inside a transaction".into());
            }
            if command.has(RUNS_QUEUE) {
                (any, all) = (any | transaction.any_flags, all & transaction.all_flags);
            } else if !command.has(NOT_QUEUED) {
                any |= DENY_OOM;
            }
        }
        self.check_permission(command, request)?;
        self.check_writes(any)?;
        if self.session.role == Role::Primary
            && any.intersects(WRITE)
            && let Some(error) = &self.engine.status.disk_error
        {
            self.check_replica_disk(error.clone())?;
        }
        self.check_availability(command, any, all)?;
        Ok(
            if self.engine.pause.holds(any) && self.session.role != Role::Replica {
                Verdict::Postpone
            } else if self.session.transaction.is_some() && !command.has(NOT_QUEUED) {
                if let Some(transaction) = &mut self.session.transaction {
                    transaction.note_flags(own);
                }
                Verdict::Queue
            } else {
                Verdict::Run
            },
        )
    }

    /// Whether a command with these flags may change data now.
    #[inline]
    pub fn check_writes(&self, flags: Flags) -> Outcome {
        let status = &self.engine.status;
        if !flags.intersects(WRITE | DENY_OOM | HEALTH_CHECK)
            || self.session.is_from_primary_or_aof()
        {
            return Ok(());
        }
        if status.out_of_memory && flags.intersects(DENY_OOM) {
            return Err(Error::OUT_OF_MEMORY);
        }
        match &status.disk_error {
            Some(error) if flags.intersects(WRITE | HEALTH_CHECK) => Err(error.clone()),
            _ if !flags.intersects(WRITE) => Ok(()),
            _ if status.too_few_replicas => Err(Error::NO_REPLICAS),
            _ if status.is_replica && self.engine.config.replica_read_only => Err(Error::READ_ONLY),
            _ => Ok(()),
        }
    }

    #[inline]
    fn check_availability(&self, command: CommandRef, any: Flags, all: Flags) -> Outcome {
        let status = &self.engine.status;
        if self.session.subscriptions.is_some()
            && !self.reply.is_resp3()
            && !command.has(SUBSCRIBER)
        {
            return Err(not_for_subscribers(self.engine.commands.name(command)));
        }
        if status.is_stale && !self.engine.config.replica_serve_stale_data && !all.intersects(STALE)
        {
            return Err(Error::PRIMARY_DOWN);
        }
        if (status.loading && !all.intersects(LOADING))
            || (status.async_loading && any.intersects(NO_ASYNC_LOADING))
        {
            return Err(Error::LOADING);
        }
        if let Some(busy) = status.busy.as_ref().filter(|_| !command.has(ALLOW_BUSY)) {
            return Err(busy.clone());
        }
        let only_listens =
            self.session.role == Role::Replica || self.session.mode.contains(Mode::MONITOR);
        if only_listens && any.intersects(WRITE | READONLY | MAY_REPLICATE) {
            return Err("ERR Replica can't interact with the keyspace".into());
        }
        Ok(())
    }

    /// Whether an `enable-*` directive lets this client through.
    pub fn is_enabled(&self, setting: Enabled) -> bool {
        setting == Enabled::Yes || (setting == Enabled::Local && self.session.is_local())
    }
}

fn not_for_subscribers(command: &str) -> Error {
    let allowed = "(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET";
    format!("ERR Can't execute '{command}': only {allowed} are allowed in this context").into()
}

const DEBUG_DISABLED: &str = "ERR DEBUG command not allowed. Start the server with enable-debug-command \
    set to yes, or to local for connections from this machine only.";
