//! Joins replication's link to the engine: the connection to our primary, and the full sync.

mod own_keys;
mod stream;

use std::io;
use std::time::Duration;

use crate::engine::{Core, Engine};
use crate::replication::{LinkFacts, LinkStep};
use crate::sys::connection::Handle;

/// How long a load that waits for the primary sleeps between looks at the time.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

impl Engine {
    /// This may come within a load or a script, so the bytes are only taken in.
    pub fn primary_link_received(&mut self, link: Handle) {
        if let Some(input) = self.links.input(link) {
            self.replication
                .link_received(link, input, self.clock.now());
        }
    }

    pub fn primary_link_lost(&mut self, link: Handle) {
        self.primary_link_received(link);
        self.replication.link_lost(link);
    }

    /// Must come just before the primary's snapshot replaces our data.
    pub fn forget_replicated_data(&mut self) {
        self.replication.forget_data(self.clock.now());
        self.run_replication_actions();
    }
}

impl Core<'_> {
    pub fn advance_primary_link(&mut self) {
        while let Some(step) = self.next_link_step() {
            let outcome = self.take_link_step(step);
            let engine = &mut *self.engine;
            let is_shutting_down = engine.shutdown.is_done();
            if let Err(cause) = outcome {
                let now = engine.clock.now();
                engine
                    .replication
                    .snapshot_failed(&cause, is_shutting_down, now);
            }
            engine.run_replication_actions();
            if is_shutting_down {
                return;
            }
        }
        self.apply_stream();
        self.expire_own_keys();
    }

    fn next_link_step(&mut self) -> Option<LinkStep> {
        let engine = &mut *self.engine;
        let facts = LinkFacts {
            may_use_disk: engine.process.hosting().may_sync_on_disk(&engine.config),
            has_keys: self.db.key_count() > 0,
            has_stream_backlog: engine.has_stream_backlog(),
        };
        let step = engine
            .replication
            .poll_link(&engine.config, facts, engine.clock.now());
        engine.run_replication_actions();
        step
    }

    /// An error says why the primary's snapshot cannot be stored or loaded.
    fn take_link_step(&mut self, step: LinkStep) -> Result<(), String> {
        match step {
            LinkStep::Connect(address) => {
                let link = self.open_primary_link(address);
                let now = self.engine.clock.now();
                self.engine.replication.link_opened(link, now);
            }
            LinkStep::CreateFile => {
                let engine = &mut *self.engine;
                engine
                    .persistence
                    .begin_incoming(&engine.config, &engine.clock)?;
            }
            LinkStep::AppendToFile(bytes) => self.engine.persistence.append_incoming(&bytes)?,
            LinkStep::LoadFile => {
                let db = self.load_incoming_file()?;
                self.engine.replication.snapshot_loaded(db);
            }
            LinkStep::LoadFromLink {
                total,
                keeps_serving,
            } => {
                let db = self.load_from_link(total, keeps_serving)?;
                self.engine.replication.snapshot_loaded(db);
            }
            LinkStep::StartStream { link, db } => self.engine.start_stream(link, db),
        }
        Ok(())
    }

    /// Reads the primary's snapshot as it arrives. While it waits, other clients are served.
    pub fn read_snapshot_from_link(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = self.engine.clock.tick();
        loop {
            let engine = &mut *self.engine;
            if engine.shutdown.is_done() {
                return Err(io::ErrorKind::ConnectionAborted.into());
            }
            let now = engine.clock.now();
            let outcome = engine
                .replication
                .read_snapshot(buffer, started, &engine.config, now);
            engine.run_replication_actions();
            if let Some(count) = outcome? {
                return Ok(count);
            }
            self.serve_while_waiting(POLL_INTERVAL);
        }
    }
}
