//! The queue between `MULTI` and `EXEC`.

use super::command::CommandRef;
use super::command::flags::{DENY_OOM, Flags, READONLY, WRITE};
use super::session::{Mode, Role};
use super::{Context, Error, ErrorKind, Outcome};
use crate::acl::Denial;
use crate::keyspace::Expired;
use crate::resp::{OwnedRequest, Request};

const NOT_RUN: Error = Error::too_large(
    "OOM command not run, as there was no memory for an earlier one of the transaction",
);

pub struct Transaction {
    queue: Vec<(CommandRef, OwnedRequest)>,
    /// A command was refused, so `EXEC` will be.
    is_doomed: bool,
    /// The flags that some queued command has, and those that every one has.
    pub any_flags: Flags,
    pub all_flags: Flags,
    /// The bytes of the queue, which count against the query buffer's limit.
    pub size: usize,
}

impl Transaction {
    pub fn new() -> Self {
        Self {
            queue: Vec::new(),
            is_doomed: false,
            any_flags: Flags::empty(),
            all_flags: Flags::all(),
            size: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub(super) fn doom(&mut self) {
        (self.is_doomed, self.queue, self.size) = (true, Vec::new(), 0);
    }

    pub(super) fn note_flags(&mut self, flags: Flags) {
        self.any_flags |= flags;
        self.all_flags &= flags;
    }
}

impl Context<'_> {
    /// Adds a command to the open transaction.
    pub fn queue(&mut self, command: CommandRef, request: Request) {
        if let Some(transaction) = self
            .session
            .transaction
            .as_mut()
            .filter(|transaction| !transaction.is_doomed)
        {
            let request = OwnedRequest::from(request);
            transaction.size += request.size() + size_of::<(CommandRef, OwnedRequest)>();
            transaction.queue.push((command, request));
        }
        self.reply.raw(b"+QUEUED\r\n");
    }

    pub fn discard_transaction(&mut self) {
        self.session.transaction = None;
        self.engine.watches.forget(self.session.handle);
    }

    pub fn run_transaction(&mut self) -> Outcome {
        let transaction = self
            .session
            .transaction
            .take()
            .ok_or("ERR EXEC without MULTI")?;
        let is_dirty = self
            .engine
            .watches
            .is_dirty(self.session.handle, self.db.now());
        self.discard_transaction();
        if transaction.is_doomed {
            return Err("EXECABORT Transaction discarded because of previous errors.".into());
        }
        if is_dirty {
            self.reply.null_array();
            return Ok(());
        }
        if self.db.access.expired == Expired::Hidden && transaction.any_flags.intersects(WRITE) {
            self.db.access.expired = Expired::Removed;
        }
        let could_block = !self.session.mode.contains(Mode::NO_BLOCKING);
        self.session.mode |= Mode::NO_BLOCKING;
        let outcome = self.run_queue(transaction.queue);
        self.session.mode.set(Mode::NO_BLOCKING, !could_block);
        outcome
    }

    /// Stops at a command for which there is no memory: those after it may remove the data that it
    /// was to deliver or to copy. Each request is freed once it has run.
    fn run_queue(&mut self, queue: Vec<(CommandRef, OwnedRequest)>) -> Outcome {
        let start = self.reply.defer();
        let dirty = self.db.keyspace().dirty();
        let mut has_other_effects = false;
        self.reply.array(queue.len());
        let mut queue = queue.into_iter();
        for (command, request) in queue.by_ref() {
            self.update_reply_limit();
            let outcome = self.run_queued(command, request.as_request());
            if self.session.role == Role::Primary && self.engine.is_replication_halted() {
                return Ok(());
            }
            has_other_effects |= !command.has(READONLY | WRITE);
            let Some(error) = outcome
                .err()
                .filter(|error| error.kind() == ErrorKind::TooLarge)
            else {
                continue;
            };
            if self.db.keyspace().dirty() == dirty && !has_other_effects {
                self.reply.abandon(start);
                self.engine.calls.is_error_counted = true;
                return Err(error);
            }
            break;
        }
        for _ in queue {
            self.update_reply_limit();
            self.fail(&NOT_RUN);
        }
        Ok(())
    }

    /// Its error, if it fails, is in the reply too.
    fn run_queued(&mut self, command: CommandRef, request: Request) -> Outcome {
        let mut permission = self
            .authorize(command, request, true)
            .map_err(no_longer_allowed);
        if permission.is_ok() && command.has(DENY_OOM) {
            permission = self.check_growth(0);
        }
        if let Err(error) = permission {
            self.fail(&error);
            return Err(error);
        }
        // The client has passed its output limit, so nobody will see what this reads.
        if self.reply.exceeded_limit() && command.has(READONLY) {
            return Ok(());
        }
        self.call(command, request)
    }
}

fn no_longer_allowed(denial: Denial) -> Error {
    let missing = match denial {
        Denial::Command => "execute the command or subcommand",
        Denial::Key(_) => "touch the specified keys",
        Denial::Channel(_) => "access one of the channels used as arguments",
    };
    Error::from(format!(
        "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. \
         The user now has no permission to {missing}"
    ))
}
