//! A replica applies its primary's stream, and tells the primary how far it has come.

use std::collections::VecDeque;

use super::link::{Link, READ_SIZE};
use crate::engine::session::Session;
use crate::engine::{Context, Core, Engine, Error, Outcome};
use crate::resp::encode_request;

/// With `appendfsync no`, nothing ever takes checkpoints off the list.
const MAX_CHECKPOINTS: usize = 64;

#[derive(Default)]
pub(super) struct Intake {
    /// What has gone to the parser and is not yet in the backlog. Of that, how much has been run,
    /// and how much has been applied: a transaction counts only once it is complete.
    pending: Vec<u8>,
    run: usize,
    applied: usize,
    pub owes_ack: bool,
    /// Offsets of the AOF with those of the stream that they hold, oldest first.
    checkpoints: VecDeque<(u64, u64)>,
    /// How much of the stream is durable in our AOF, and how much of that the primary has asked after.
    synced: Option<u64>,
    sync_awaited: u64,
}

impl Intake {
    /// The next link gets those bytes again.
    pub fn drop_unapplied(&mut self) {
        (self.pending, self.run) = (Vec::new(), 0);
    }

    /// Counts what has been run as applied, unless the primary's client is in the middle of something.
    #[inline]
    fn settle(&mut self, session: &Session, stream_db: &mut usize) {
        if session.transaction.is_none() && session.wait.is_none() {
            (self.applied, *stream_db) = (self.run, session.db);
        }
    }
}

impl Link {
    /// The bytes of the stream that have arrived and are not applied.
    pub fn unapplied(&self) -> usize {
        if self.is_up() {
            self.intake.pending.len() + self.inbox.len()
        } else {
            0
        }
    }

    pub(in crate::engine) fn release_spare_memory(&mut self) {
        if self.is_up() && self.unapplied() == 0 {
            (self.inbox, self.intake.pending) = (Vec::new(), Vec::new());
        }
    }

    /// The primary has asked how far we are.
    pub fn request_ack(&mut self, offset: u64) {
        (self.intake.owes_ack, self.intake.sync_awaited) = (true, offset + self.intake.run as u64);
    }

    /// What we knew of the old stream's durability says nothing of a new one.
    pub(super) fn forget_checkpoints(&mut self) {
        (
            self.intake.checkpoints,
            self.intake.synced,
            self.intake.sync_awaited,
        ) = (VecDeque::new(), None, 0);
    }
}

impl Engine {
    /// The primary's client has run a request of this length.
    #[inline]
    pub(in crate::engine) fn note_stream_request(&mut self, session: &Session, wire_len: usize) {
        if let Some(link) = self.replication.link.as_mut().filter(|link| link.client == Some(session.handle))
            // The primary must not be told that we have the request which stops us.
            && self.shutdown.failure.is_none()
            && link.is_up()
        {
            link.intake.run += wire_len;
            link.intake.settle(session, &mut self.replication.stream_db);
        }
    }

    /// Passes on to the backlog, and so to our own replicas, exactly the bytes that were applied.
    pub(in crate::engine) fn commit_stream(&mut self) {
        if let Some((link, backlog)) = self
            .replication
            .link
            .as_mut()
            .zip(self.replication.history.backlog.as_mut())
        {
            backlog.append(link.intake.pending.drain(..link.intake.applied).as_slice());
            link.intake.run -= std::mem::take(&mut link.intake.applied);
            if link.intake.pending.is_empty() {
                link.intake.pending.shrink_to(2 * READ_SIZE);
            }
        }
    }

    /// Tells the primary how much we have applied, and how much of that is durable.
    #[inline]
    pub(super) fn acknowledge_stream(&mut self) {
        let Some(link) = self.replication.link.as_mut().filter(|link| link.is_up()) else {
            return;
        };
        let (offset, logged) = (
            self.replication.history.offset(),
            self.effects.offsets().aof,
        );
        let intake = &mut link.intake;
        let was_awaited = intake
            .synced
            .is_none_or(|synced| synced < intake.sync_awaited);
        match self.storage.log.synced_offset() {
            Some(durable) => {
                intake.checkpoints.truncate(MAX_CHECKPOINTS);
                intake.checkpoints.pop_back_if(|last| last.0 == logged);
                intake.checkpoints.push_back((logged, offset));
                while let Some((_, offset)) =
                    intake.checkpoints.pop_front_if(|first| first.0 <= durable)
                {
                    intake.owes_ack |= intake.synced.replace(offset) != Some(offset) && was_awaited;
                }
            }
            None => (intake.synced, intake.checkpoints) = (None, VecDeque::new()),
        }
        if std::mem::take(&mut intake.owes_ack) {
            let mut words = vec!["REPLCONF".into(), "ACK".into(), offset.to_string()];
            words.extend(
                intake
                    .synced
                    .iter()
                    .flat_map(|synced| ["FACK".into(), synced.to_string()]),
            );
            let mut request = Vec::new();
            encode_request(&mut request, words.iter());
            self.send_to_primary(request);
        }
    }
}

impl Core<'_> {
    pub(super) fn apply_stream(&mut self) {
        let engine = &mut *self.engine;
        let Some(link) = &mut engine.replication.link else {
            return;
        };
        let Some((handle, client)) = link
            .client
            .and_then(|handle| Some((handle, engine.clients.get_mut(handle)?)))
        else {
            return;
        };
        // A command that a pause held back may have run since.
        link.intake
            .settle(&client.session, &mut engine.replication.stream_db);
        if !link.inbox.is_empty() {
            client.input.feed(&link.inbox);
            link.intake.pending.append(&mut link.inbox);
            link.inbox.shrink_to(2 * READ_SIZE);
        }
        if !client.input.is_drained() && self.run_client(handle) {
            self.engine.clients.to_run.push(handle);
        }
        self.engine.commit_stream();
    }
}

impl Context<'_> {
    /// A write from the primary cannot be refused, so one that cannot be made durable stops us.
    #[cold]
    pub(in crate::engine) fn check_replica_disk(&mut self, error: Error) -> Outcome {
        if self.engine.config.replica_ignore_disk_write_errors {
            return Ok(());
        }
        self.engine.shutdown.fail(
            "Stopping, as this replica cannot persist the primary's writes. To carry on in \
            that case, set replica-ignore-disk-write-errors yes.",
        );
        Err(error)
    }
}
