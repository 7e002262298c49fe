//! The events and questions that concern our own primary.

use std::io;

use super::link::{Link, Verdict};
use super::own_keys::OwnKeys;
use super::{Action, AofProgress, FailedCommand, LinkFacts, LinkStep, Replication};
use crate::config::{Config, PropagationErrors};
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;

/// The connection, and the sync. Each step is answered by the event that its description names.
impl Replication {
    /// Whether we are a replica that is not getting its primary's stream.
    #[inline]
    pub fn is_link_down(&self) -> bool {
        self.link.as_ref().is_some_and(|link| !link.is_up())
    }

    /// Looks at what has arrived, and at the time. Call it until there is no further step.
    pub fn poll_link(
        &mut self,
        config: &Config,
        facts: LinkFacts,
        now: Instant,
    ) -> Option<LinkStep> {
        self.advance_handshake(config, now);
        self.link.as_mut()?.poll(
            &*self.world,
            config,
            facts,
            now,
            &mut self.history,
            &mut self.actions,
        )
    }

    fn advance_handshake(&mut self, config: &Config, now: Instant) {
        let is_failover = self.is_failing_over();
        let Some(link) = &mut self.link else { return };
        match link.advance_handshake(config, &self.history, is_failover, &mut self.actions) {
            Ok(None) => {}
            Ok(Some(Verdict::FullSync { id, offset })) => {
                link.expect_snapshot(id, offset);
                self.end_failover();
            }
            Ok(Some(Verdict::Continue { id })) => {
                link.continue_stream();
                self.end_failover();
                if let Some(id) = id
                    && id != self.history.id()
                {
                    // Our replicas learn the new id by reconnecting.
                    self.history.branch(id);
                    self.primary.drop_all(now, &mut self.actions);
                }
            }
            Err(cause) if is_failover => {
                log::warn!("{cause}");
                self.abort_failover(
                    "Failover target rejected psync request, or a step of the handshake before it",
                    now,
                );
            }
            Err(cause) => link.fail(&cause, now, &mut self.history, &mut self.actions),
        }
    }

    pub fn link_opened(&mut self, connection: io::Result<Handle>, now: Instant) {
        if let Some(link) = &mut self.link {
            link.opened(connection, now, &mut self.history, &mut self.actions);
        }
    }

    /// Takes the bytes out of `input`. They are looked at in the next poll.
    pub fn link_received(&mut self, connection: Handle, input: &mut Vec<u8>, now: Instant) {
        match &mut self.link {
            Some(link) if link.uses(connection) => link.receive(input, now),
            _ => input.clear(),
        }
    }

    /// The primary has closed the connection, or it has failed. What arrived before still counts.
    pub fn link_lost(&mut self, connection: Handle) {
        if let Some(link) = &mut self.link
            && link.uses(connection)
        {
            link.connection_lost();
        }
    }

    /// Reads the snapshot of a [`LinkStep::LoadFromLink`]. `None` means that more must arrive first,
    /// and zero that the snapshot is complete.
    pub fn read_snapshot(
        &mut self,
        buffer: &mut [u8],
        waiting_since: Instant,
        config: &Config,
        now: Instant,
    ) -> io::Result<Option<usize>> {
        let link = self.link.as_mut().ok_or(io::ErrorKind::ConnectionAborted)?;
        link.read_snapshot(buffer, now - waiting_since, config, &mut self.actions)
    }

    /// Our data is about to be replaced, so whatever followed it is cut off.
    pub fn forget_data(&mut self, now: Instant) {
        self.forget_history(now);
        self.own_keys.clear();
        if let Some(link) = &mut self.link {
            link.forget_checkpoints();
        }
    }

    /// The primary's snapshot is our data now, and its stream goes on in database `db`.
    pub fn snapshot_loaded(&mut self, db: usize) {
        if let Some(link) = &mut self.link {
            link.snapshot_loaded(db, &mut self.history);
        }
    }

    /// The primary's snapshot could not be stored or loaded.
    pub fn snapshot_failed(&mut self, cause: &str, is_shutting_down: bool, now: Instant) {
        let Some(link) = &mut self.link else { return };
        if is_shutting_down {
            link.transfer_cut_short(cause, now, &mut self.history, &mut self.actions);
        } else {
            link.snapshot_failed(cause, now, &mut self.history, &mut self.actions);
        }
    }
}

/// The primary's stream. A client of its own runs it, and these events say how far that has come.
impl Replication {
    pub fn stream_started(&mut self, client: Handle, now: Instant) {
        if let Some(link) = &mut self.link {
            link.stream_started(client, now);
        }
    }

    /// The client that runs the stream, while the link is up.
    #[inline]
    pub fn stream_client(&self) -> Option<Handle> {
        self.link.as_ref()?.stream_client()
    }

    /// The next piece of the bytes that the client has not been given.
    pub fn take_stream_input(&mut self) -> &[u8] {
        match self.link.as_mut().and_then(Link::intake) {
            Some(intake) => intake.take_input(),
            None => &[],
        }
    }

    /// The client has run, queued or put off a request of this length.
    #[inline]
    pub fn stream_request_run(&mut self, wire_len: usize) {
        if let Some(intake) = self.link.as_mut().and_then(Link::intake) {
            intake.count_as_run(wire_len);
        }
    }

    /// Every request that the client has run has taken effect, and it has `db` selected.
    #[inline]
    pub fn stream_applied(&mut self, db: usize) {
        if let Some(intake) = self.link.as_mut().and_then(Link::intake) {
            intake.count_as_applied();
            self.history.select_db(db);
        }
    }

    /// Passes on to the backlog, and so to our own replicas, exactly the bytes that were applied.
    pub fn commit_stream(&mut self) {
        if let Some(intake) = self.link.as_mut().and_then(Link::intake) {
            intake.commit(&mut self.history);
        }
    }

    pub fn stream_client_closed(&mut self, client: Handle, now: Instant) {
        if let Some(link) = &mut self.link
            && link.stream_client() == Some(client)
        {
            link.retry(now, &mut self.history, &mut self.actions);
        }
    }

    /// The primary has asked how far we are.
    pub fn ack_requested(&mut self) {
        if let Some(link) = &mut self.link {
            link.ack_requested(self.history.offset());
        }
    }

    /// Tells the primary how far we are, if that is due. It must follow the AOF's write.
    pub fn acknowledge_stream(&mut self, aof: AofProgress) {
        if let Some(link) = &mut self.link {
            link.acknowledge(self.history.offset(), aof, &mut self.actions);
        }
    }

    pub fn own_keys(&mut self) -> &mut OwnKeys {
        &mut self.own_keys
    }
}

/// A replica that cannot follow its primary says so, and never claims to have what it dropped.
impl Replication {
    /// Whether we have stopped at a command that we cannot apply.
    #[inline]
    pub fn is_halted(&self) -> bool {
        self.link.as_ref().is_some_and(Link::is_halted)
    }

    /// Why the link is down, where connecting again does not help. It has none of the user's data.
    pub fn obstacle_summary(&self) -> Option<&'static str> {
        Some(self.link.as_ref()?.obstacle()?.summary())
    }

    /// A command from the primary has failed here, so our data may no longer be the same as its.
    pub fn command_failed(&mut self, failure: &FailedCommand, config: &Config, now: Instant) {
        failure.log(config);
        self.unexpected_errors += 1;
        match config.propagation_error_behavior {
            PropagationErrors::Ignore => {}
            // A writable replica is allowed to differ from its primary.
            PropagationErrors::Panic | PropagationErrors::PanicOnReplicas
                if config.replica_read_only =>
            {
                let cause = "Stopping, as propagation-error-behavior demands.";
                self.actions.push_back(Action::Exit(cause));
            }
            _ => {
                if failure.is_unsupported
                    && let Some(link) = &mut self.link
                {
                    let detail = failure.detail(config);
                    link.halt(&detail, now, &mut self.history, &mut self.actions);
                }
            }
        }
    }

    /// The request at which we have halted had already changed some data.
    pub fn halted_midway(&mut self, now: Instant) {
        log::warn!(
            "Part of that transaction or script was applied, so the next sync must be a full one"
        );
        self.forget_history(now);
    }

    /// A write from the primary cannot be refused, so one that cannot be made durable stops us.
    /// Says whether it may run all the same.
    pub fn allow_write_despite_disk_error(&mut self, config: &Config) -> bool {
        if config.replica_ignore_disk_write_errors {
            return true;
        }
        self.actions.push_back(Action::Exit(
            "Stopping, as this replica cannot persist the primary's writes. To carry on in \
             that case, set replica-ignore-disk-write-errors yes.",
        ));
        false
    }
}
