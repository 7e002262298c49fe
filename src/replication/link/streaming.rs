//! The link while it is up.

use std::mem;

use super::acks::Acks;
use super::intake::Intake;
use super::{Link, Stage};
use crate::replication::action::Actions;
use crate::replication::protocol::AofProgress;
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;

impl Link {
    pub fn continue_stream(&mut self) {
        log::info!("Successful partial resynchronization: the stream continues from our offset");
        self.stage = Stage::Synced;
    }

    pub fn stream_started(&mut self, client: Handle, now: Instant) {
        self.stage = Stage::Streaming(Intake::new(client, mem::take(&mut self.inbox)));
        self.heard_at = now;
        self.down_since = None;
        self.outages.note_up(now);
        self.obstacle = None;
        self.failed_loads = 0;
        // The next attempt takes the same address, which has just worked.
        self.next_address -= 1;
        self.acks.send_soon();
    }

    #[inline]
    pub fn intake(&mut self) -> Option<&mut Intake> {
        match &mut self.stage {
            Stage::Streaming(intake) => Some(intake),
            _ => None,
        }
    }

    #[inline]
    pub fn stream_client(&self) -> Option<Handle> {
        match &self.stage {
            Stage::Streaming(intake) => Some(intake.client()),
            _ => None,
        }
    }

    /// Whether the next turn has something to do even if nothing more arrives.
    #[inline]
    pub fn has_work_left(&self) -> bool {
        match &self.stage {
            Stage::Streaming(intake) => intake.has_input() || self.connection.is_none(),
            _ => false,
        }
    }

    /// The bytes of the stream that have arrived and are not applied.
    pub fn unapplied(&self) -> usize {
        match &self.stage {
            Stage::Streaming(intake) => intake.uncommitted(),
            _ => 0,
        }
    }

    pub fn release_spare_memory(&mut self) {
        if let Some(intake) = self.intake() {
            intake.release_spare_memory();
        }
    }

    /// The question comes within the stream, after requests that may not be in `offset` yet.
    pub fn ack_requested(&mut self, offset: u64) {
        let run = self.intake().map_or(0, |intake| intake.run_since_commit());
        self.acks.requested(offset + run as u64);
    }

    pub fn acknowledge(&mut self, offset: u64, aof: AofProgress, actions: &mut Actions) {
        if self.is_up()
            && let Some(ack) = self.acks.poll(offset, aof)
        {
            self.send(ack, actions);
        }
    }

    /// What we knew of the old stream's durability says nothing of a new one.
    pub fn forget_checkpoints(&mut self) {
        self.acks = Acks::default();
    }
}
