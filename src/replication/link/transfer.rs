//! A full sync: the primary's snapshot goes to a file that is loaded later, or straight to the loader.

use std::io::{self, Cursor, ErrorKind, Read};
use std::mem;
use std::time::Duration;

use super::framing::Deframer;
use super::{Link, LinkFacts, LinkStep, Stage};
use crate::config::{Config, DisklessLoad};
use crate::replication::action::Actions;
use crate::replication::history::History;
use crate::replication::protocol::Point;
use crate::sys::clock::Instant;

#[derive(Clone, Copy, Default)]
pub struct TransferProgress {
    /// The snapshot's length, if it was announced.
    pub total: Option<u64>,
    pub received: u64,
}

#[derive(Default)]
pub(super) struct Transfer {
    /// Where the snapshot was taken.
    id: String,
    offset: u64,
    /// `None` until the snapshot has been announced.
    deframer: Option<Deframer>,
    has_file: bool,
    /// What a load from the link has yet to read of the latest piece.
    piece: Cursor<Vec<u8>>,
}

impl Transfer {
    pub fn has_file(&self) -> bool {
        self.has_file
    }
}

fn is_diskless(config: &Config, facts: LinkFacts) -> bool {
    if !facts.may_use_disk {
        return true;
    }
    match config.repl_diskless_load {
        DisklessLoad::Disabled => false,
        DisklessLoad::OnEmptyDb => !facts.has_keys,
        DisklessLoad::SwapDb => true,
    }
}

impl Link {
    pub fn expect_snapshot(&mut self, id: String, offset: u64) {
        log::info!(
            "Full sync: the primary will send a snapshot of history {id} at offset {offset}"
        );
        self.stage = Stage::Transfer(Transfer {
            id,
            offset,
            ..Transfer::default()
        });
    }

    /// `None` unless a full sync is under way. Once the load has begun, it shows its own progress.
    pub fn transfer_progress(&self) -> Option<TransferProgress> {
        match &self.stage {
            Stage::Transfer(Transfer {
                deframer: Some(deframer),
                ..
            }) => Some(TransferProgress {
                total: deframer.total(),
                received: deframer.taken(),
            }),
            Stage::Transfer(_) | Stage::Loading(_) => Some(TransferProgress::default()),
            _ => None,
        }
    }

    pub(super) fn poll_transfer(
        &mut self,
        config: &Config,
        facts: LinkFacts,
        history: &History,
    ) -> Result<Option<LinkStep>, String> {
        let Stage::Transfer(transfer) = &mut self.stage else {
            return Ok(None);
        };
        if let Some(deframer) = &mut transfer.deframer {
            let piece = deframer.take(&mut self.inbox);
            if !piece.is_empty() {
                return Ok(Some(LinkStep::AppendToFile(piece)));
            }
            if !deframer.is_complete() {
                return Ok(None);
            }
            self.stage = Stage::Loading(mem::take(transfer));
            return Ok(Some(LinkStep::LoadFile));
        }

        let Some(deframer) = Deframer::open(&mut self.inbox)? else {
            return Ok(None);
        };
        let total = deframer.total();
        transfer.deframer = Some(deframer);
        if !is_diskless(config, facts) {
            log::info!("Full sync: receiving the snapshot into a temporary file");
            transfer.has_file = true;
            return Ok(Some(LinkStep::CreateFile));
        }
        log::info!("Full sync: receiving the snapshot into memory");
        let keeps_serving =
            config.repl_diskless_load == DisklessLoad::SwapDb && history.id() == transfer.id;
        self.stage = Stage::Loading(mem::take(transfer));
        Ok(Some(LinkStep::LoadFromLink {
            total,
            keeps_serving,
        }))
    }

    /// `waited` is how long the loader has been waiting for these bytes.
    pub fn read_snapshot(
        &mut self,
        buffer: &mut [u8],
        waited: Duration,
        config: &Config,
        actions: &mut Actions,
    ) -> io::Result<Option<usize>> {
        let Stage::Loading(Transfer {
            deframer: Some(deframer),
            piece,
            ..
        }) = &mut self.stage
        else {
            return Err(ErrorKind::ConnectionAborted.into());
        };
        if piece.position() == piece.get_ref().len() as u64 {
            *piece = Cursor::new(deframer.take(&mut self.inbox));
        }
        if !piece.get_ref().is_empty() || deframer.is_complete() {
            return piece.read(buffer).map(Some);
        }
        if self.connection.is_none() {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        if waited.as_secs() > config.repl_timeout {
            self.close_connection(actions);
            return Err(ErrorKind::TimedOut.into());
        }
        Ok(None)
    }

    pub fn snapshot_loaded(&mut self, db: usize, history: &mut History) {
        let Stage::Loading(transfer) = &mut self.stage else {
            return;
        };
        *history = History::following(Point {
            id: mem::take(&mut transfer.id),
            offset: transfer.offset,
            db,
        });
        log::info!("Full sync: Finished with success, and the primary's stream follows");
        self.stage = Stage::Synced;
    }

    /// A failure of the connection is worth trying again soon. Any other would only happen again.
    pub fn snapshot_failed(
        &mut self,
        cause: &str,
        now: Instant,
        history: &mut History,
        actions: &mut Actions,
    ) {
        if self.connection.is_none() {
            self.transfer_cut_short(cause, now, history, actions);
        } else {
            self.back_off(cause, now, history, actions);
        }
    }

    pub fn transfer_cut_short(
        &mut self,
        cause: &str,
        now: Instant,
        history: &mut History,
        actions: &mut Actions,
    ) {
        let cause = format!("Full sync failed: the transfer was cut short ({cause})");
        self.fail(&cause, now, history, actions);
    }
}
