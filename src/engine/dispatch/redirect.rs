//! Sends clients on from a replica to its primary, if they have said `CLIENT CAPA redirect`.

use super::checks::Verdict;
use crate::engine::clients::Mode;
use crate::engine::command::CommandRef;
use crate::engine::command::flags::{Flags, READONLY, RUNS_QUEUE, WRITE};
use crate::engine::{Context, Error};
use crate::replication::Address;

impl Context<'_> {
    /// The error that names our primary, if a command with these flags belongs there.
    pub fn redirection(&self, flags: Flags) -> Option<Error> {
        let mode = self.session.mode;
        if !mode.contains(Mode::TAKES_REDIRECTS) || self.session.is_from_primary_or_aof() {
            return None;
        }
        let Address { host, port } = self.engine.replication.primary_address()?;
        let redirected = if mode.contains(Mode::READS_REPLICAS) {
            WRITE
        } else {
            WRITE | READONLY
        };
        flags
            .intersects(redirected)
            .then(|| format!("REDIRECT {host}:{port}").into())
    }

    #[cold]
    pub(super) fn check_redirection(&self, flags: Flags) -> Option<Verdict> {
        let error = self.redirection(flags)?;
        // Until our successor has taken over, it would send the client straight back.
        if self.engine.replication.is_failing_over() {
            return Some(Verdict::Postpone);
        }
        Some(Verdict::Redirect(error))
    }

    /// Unlike other refusals of `EXEC`, this one keeps its own code, on which the client acts.
    #[cold]
    pub(super) fn redirect(&mut self, command: CommandRef, error: Error) {
        if command.has(RUNS_QUEUE) {
            self.engine.observe.stats.commands[command.id].rejected += 1;
            self.discard_transaction();
            self.fail(&error);
        } else {
            self.refuse(Some(command), error);
        }
    }
}
