//! Clients that are replicas, and the snapshots that are made for them.

use std::io;

use crate::engine::clients::{Clients, Mode, Role};
use crate::engine::{Context, Core, Engine, Outcome};
use crate::replication::{Outputs, ResumeRequest, SnapshotFacts, SnapshotStep};
use crate::resp::ReplyBuffer;
use crate::sys::connection::Handle;

impl Outputs for Clients {
    fn buffer(&mut self, replica: Handle) -> Option<&mut ReplyBuffer> {
        Some(&mut self.get_with_buffer(replica)?.reply)
    }
}

impl Context<'_> {
    /// Makes this connection a replica. It came with `SYNC` if there is no `request`.
    pub fn become_replica(&mut self, request: Option<ResumeRequest>) -> Outcome {
        self.engine.replication.check_sync()?;
        let session = &mut *self.session;
        let options = session.replica_options.take().unwrap_or_default();
        self.engine.replication.add_replica(
            session.handle,
            session.socket.endpoints,
            *options,
            request,
            self.engine.clock.now(),
        );

        self.engine.reset_modes(session);
        session.role = Role::Replica;
        session.mode = Mode::AUTHENTICATED | Mode::NO_BLOCKING | Mode::REPLY_OFF;
        self.reply.chunks.set_limit(None);
        if self.engine.config.repl_disable_tcp_nodelay {
            self.io.allow_delay(session.handle);
        }
        Ok(())
    }
}

impl Engine {
    pub fn hear_replica(&mut self, replica: Handle) {
        self.replication.replica_heard(replica, self.clock.now());
    }

    pub fn replica_output_sent(&mut self, replica: Handle) {
        self.replication
            .replica_output_sent(replica, self.clock.now());
    }

    pub(super) fn flush_replica(&mut self, replica: Handle, owed: usize, is_finished: bool) {
        let Some(client) = self.clients.get_mut(replica) else {
            return;
        };
        if is_finished {
            client.session.mode |= Mode::CLOSE_AFTER_REPLY;
        }
        client.set_stream_owed(owed);
        self.enforce_output_limit(replica);
    }
}

impl Core<'_> {
    pub(super) fn advance_replica_snapshot(&mut self) {
        if self.engine.replication.awaits_snapshot_job() {
            self.poll_job();
        }
        while let Some(step) = self.next_snapshot_step() {
            if let Err(error) = self.take_snapshot_step(step) {
                let now = self.engine.clock.now();
                self.engine.replication.snapshot_not_started(&error, now);
            }
            self.engine.run_replication_actions();
        }
    }

    fn next_snapshot_step(&mut self) -> Option<SnapshotStep> {
        let engine = &mut *self.engine;
        let mut databases = self.db.databases().iter();
        let facts = SnapshotFacts {
            may_use_disk: engine.process.hosting().may_sync_on_disk(&engine.config),
            has_job: engine.persistence.has_job(),
            has_child: engine.persistence.has_child(),
            has_idempotent_streams: databases
                .clone()
                .any(|database| database.has_idempotent_streams()),
            has_expiring_fields: databases.any(|database| database.with_expiring_members() > 0),
        };
        engine
            .replication
            .poll_snapshot(&engine.config, facts, engine.clock.now())
    }

    fn take_snapshot_step(&mut self, step: SnapshotStep) -> io::Result<()> {
        match step {
            SnapshotStep::MakeInMemory {
                replica,
                point,
                version,
                with_keys,
                with_functions,
            } => {
                let snapshot = self.snapshot_in_memory(
                    point.clone().into(),
                    version,
                    with_keys,
                    with_functions,
                )?;
                self.engine
                    .replication
                    .snapshot_made(replica, &point, snapshot);
            }
            SnapshotStep::StartFile { point, version } => {
                self.start_snapshot_file(point.clone().into(), version)?;
                self.engine.replication.snapshot_file_started(point);
            }
            SnapshotStep::StartTransfer { point, version } => {
                let pipe = self.start_snapshot_transfer(point.clone().into(), version)?;
                if let Some(descriptor) = pipe.descriptor() {
                    self.io.wake_when_readable(descriptor)?;
                }
                let now = self.engine.clock.now();
                self.engine
                    .replication
                    .snapshot_transfer_started(&point, pipe, now);
            }
            SnapshotStep::CancelJob => self.cancel_snapshot_job(),
        }
        Ok(())
    }

    /// It must follow the job's end at once: any later save would put other data in the file's place.
    pub fn snapshot_job_ended(&mut self, succeeded: bool) {
        let engine = &mut *self.engine;
        let now = engine.clock.now();
        if let Some(count) = engine.replication.snapshot_job_ended(succeeded, now) {
            let files = engine.open_snapshot_for_replicas(count);
            engine.replication.snapshot_file_opened(files, now);
        }
        engine.run_replication_actions();
    }
}
