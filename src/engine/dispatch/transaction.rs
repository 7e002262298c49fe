//! Queueing commands after `MULTI`, and running them at `EXEC`.

use super::Origin;
use crate::acl::Denial;
use crate::engine::clients::{Mode, Role};
use crate::engine::command::flags::{DENY_OOM, READONLY, WRITE};
use crate::engine::command::{CommandRef, Databases};
use crate::engine::{Context, Error, ErrorKind, Outcome};
use crate::keyspace::Expired;
use crate::resp::{OwnedRequest, Request};

const NOT_RUN: Error = Error::too_large(
    "OOM command not run, as there was no memory for an earlier one of the transaction",
);

impl Context<'_> {
    /// Adds a command to the open transaction.
    pub fn queue(&mut self, command: CommandRef, request: Request) {
        if let Some(transaction) = &mut self.session.transaction {
            transaction.push(command, request);
            if command.databases == Databases::Selects
                && let Some(db) = self.engine.database_at(request, 1)
            {
                transaction.note_select(db);
            }
        }
        self.reply.raw(b"+QUEUED\r\n");
    }

    pub fn discard_transaction(&mut self) {
        self.session.transaction = None;
        self.engine.notify.watches.forget(self.session.handle);
    }

    pub fn run_transaction(&mut self) -> Outcome {
        let Some(transaction) = self.session.transaction.take() else {
            return Err("ERR EXEC without MULTI".into());
        };
        let watches = &self.engine.notify.watches;
        let is_dirty = watches.is_dirty(self.session.handle, self.db.now());
        self.discard_transaction();
        if transaction.is_doomed() {
            return Err("EXECABORT Transaction discarded because of previous errors.".into());
        }
        if is_dirty {
            self.reply.null_array();
            return Ok(());
        }
        // A writable replica removes the expired keys that it is to write to.
        if self.db.access.expired == Expired::Hidden && transaction.flags().any.intersects(WRITE) {
            self.db.access.expired = Expired::Removed;
        }
        self.session.mode |= Mode::NO_BLOCKING;
        let outcome = self.run_queue(transaction.into_queue());
        // The other roles never block.
        if self.session.role == Role::Client {
            self.session.mode -= Mode::NO_BLOCKING;
        }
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
            if self.session.role == Role::Primary && self.engine.replication.is_halted() {
                return Ok(());
            }
            has_other_effects |= !command.has(READONLY | WRITE);
            if let Err(error) = outcome
                && error.kind() == ErrorKind::TooLarge
            {
                if self.db.keyspace().dirty() == dirty && !has_other_effects {
                    self.reply.abandon(start);
                    return Err(error.counted());
                }
                break;
            }
        }
        for _ in queue {
            self.update_reply_limit();
            self.fail(&NOT_RUN);
        }
        Ok(())
    }

    /// Its error, if it fails, is in the reply too.
    fn run_queued(&mut self, command: CommandRef, request: Request) -> Outcome {
        if let Err(error) = self.check_queued(command, request) {
            self.fail(&error);
            return Err(error);
        }
        // The client has passed its output limit, so nobody will see what this reads.
        if self.reply.exceeded_limit() && command.has(READONLY) {
            return Ok(());
        }
        self.call(command, request)
    }

    /// Repeats the checks whose result may have changed since the command was queued.
    fn check_queued(&mut self, command: CommandRef, request: Request) -> Outcome {
        self.authorize(command, request, Origin::Transaction)
            .map_err(no_longer_allowed)?;
        if command.has(DENY_OOM) {
            self.check_growth(0)?;
        }
        Ok(())
    }
}

fn no_longer_allowed(denial: Denial) -> Error {
    let missing = match denial {
        Denial::Command => "execute the command or subcommand",
        Denial::Database(_) => "access one of the databases",
        Denial::Key(_) => "touch the specified keys",
        Denial::Channel(_) => "access one of the channels used as arguments",
    };
    Error::from(format!(
        "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC \
         call. The user now has no permission to {missing}"
    ))
}
