//! A replica that cannot follow its primary says so, and never claims to have what it dropped.

use super::link::Stage;
use crate::config::PropagationErrors;
use crate::engine::command::CommandRef;
use crate::engine::{Context, Engine, Error, ErrorKind};
use crate::replication::History;
use crate::resp::Request;

const FIRST_RETRY_MILLIS: u64 = 1000;
const LONGEST_RETRY_MILLIS: u64 = 10 * 60 * 1000;

/// Why the link is down, where connecting again does not help.
pub struct Obstacle {
    /// It has none of the user's data.
    pub summary: &'static str,
    pub detail: String,
}

impl Context<'_> {
    /// Runs a request of the primary's stream, unless it is one that we do not understand.
    pub(in crate::engine) fn dispatch_from_primary(
        &mut self,
        command: Option<CommandRef>,
        request: Request,
    ) {
        let command = match self.understand(command, request) {
            Ok(command) => Some(command),
            Err(_)
                if self.engine.config.propagation_error_behavior == PropagationErrors::Ignore =>
            {
                command
            }
            Err(error) => {
                self.session.last_command = command;
                return self.refuse(command, error);
            }
        };
        let dirty = self.db.keyspace().dirty();
        self.answer(command, request);
        if self.engine.is_replication_halted() && self.db.keyspace().dirty() != dirty {
            log::warn!(
                "Part of that transaction or script was applied, so the next sync must be a full one"
            );
            self.engine.forget_history();
        }
    }

    /// A command that is queued gets every check now, while none of its transaction has been applied.
    fn understand(
        &self,
        command: Option<CommandRef>,
        request: Request,
    ) -> Result<CommandRef, Error> {
        let commands = &self.engine.commands;
        let command = commands.understand(command, request)?;
        if self.session.transaction.is_some() {
            commands.precheck(command, request, &self.engine.config)?;
        }
        Ok(command)
    }

    /// A command from the primary has failed here, so our data may no longer be the same as its.
    #[cold]
    pub(in crate::engine) fn report_divergence(&mut self, error: &Error) {
        let engine = &mut *self.engine;
        let command = self
            .session
            .last_command
            .map_or("<unknown>", |command| engine.commands.name(command));
        let text = if engine.config.hide_user_data_from_log {
            "(redacted)".into()
        } else {
            error.to_string()
        };
        log::warn!(
            "== CRITICAL == The primary's command '{command}' failed on this replica, so \
            their data may differ: '{text}'"
        );
        let detail = if self.session.last_command.is_some() {
            format!("{command}: {text}")
        } else {
            text
        };
        engine.stats.unexpected_errors += 1;
        match engine.config.propagation_error_behavior {
            PropagationErrors::Ignore => {}
            // A writable replica is allowed to differ from its primary.
            PropagationErrors::Panic | PropagationErrors::PanicOnReplicas
                if engine.config.replica_read_only =>
            {
                engine
                    .shutdown
                    .fail("Stopping, as propagation-error-behavior demands.");
            }
            _ if error.kind() != ErrorKind::Other => engine.halt_replication(detail),
            _ => {}
        }
    }
}

impl Engine {
    pub fn replication_obstacle(&self) -> Option<&Obstacle> {
        self.replication.link.as_ref()?.obstacle.as_ref()
    }

    #[inline]
    pub(in crate::engine) fn is_replication_halted(&self) -> bool {
        self.replication
            .link
            .as_ref()
            .is_some_and(|link| matches!(link.stage, Stage::Halted))
    }

    /// Leaves the stream just before the running unit, and does not connect again.
    fn halt_replication(&mut self, detail: String) {
        let Some(link) = &mut self.replication.link else {
            return;
        };
        let obstacle = Obstacle::new(
            "replication has stopped at a command that respd cannot apply",
            &detail,
        );
        log::warn!(
            "{obstacle}. Nothing from there on is applied or acknowledged. REPLICAOF starts a full sync, and \
            'propagation-error-behavior ignore' skips such commands."
        );
        link.obstacle = Some(obstacle);
        link.stage = Stage::Halted;
        link.down_since = Some(self.clock.millis());
        self.status.is_stale = true;
        if let Some(client) = link.client {
            self.close(client);
        }
    }

    /// Carries on from where the stream was left, once the operator has chosen to skip such commands.
    pub(super) fn resume_if_errors_are_ignored(&mut self) {
        if self.config.propagation_error_behavior == PropagationErrors::Ignore
            && let Some(link) = &mut self.replication.link
        {
            link.stage = Stage::Waiting(0);
        }
    }

    /// Each try costs the primary a whole snapshot, so they come further and further apart.
    pub(super) fn note_unloadable_snapshot(&mut self, cause: &str) {
        let Some(link) = &mut self.replication.link else {
            return;
        };
        let delay = (FIRST_RETRY_MILLIS << link.failed_loads.min(20)).min(LONGEST_RETRY_MILLIS);
        let obstacle = Obstacle::new("the primary's snapshot cannot be loaded", cause);
        log::warn!(
            "Full sync failed: {obstacle}. The next try is in {} s.",
            delay / 1000
        );
        link.failed_loads += 1;
        link.obstacle = Some(obstacle);
        link.stage = Stage::Waiting(self.clock.millis() + delay);
        if let Some(client) = link.client.take() {
            self.close(client);
        }
    }

    /// Our data is at no point of any stream, so neither we nor our replicas may continue one.
    pub(super) fn forget_history(&mut self) {
        self.commit_stream();
        self.drop_replicas(|_| true);
        self.replication.history = History::new(self.replication.history.offset());
    }
}

impl Obstacle {
    /// The detail must fit on one line of `INFO`.
    fn new(summary: &'static str, detail: &str) -> Self {
        let printable = detail
            .chars()
            .map(|letter| if letter.is_control() { ' ' } else { letter });
        Self {
            summary,
            detail: printable.take(512).collect(),
        }
    }
}

impl std::fmt::Display for Obstacle {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} ({})", self.summary, self.detail)
    }
}
