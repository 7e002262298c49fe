//! Keeps each replica's output buffer topped up: from a file, a pipe or the backlog.

use std::io::{self, ErrorKind, Read};
use std::time::Duration;

use bytes::Bytes;

use super::Primary;
use super::replica::{Replica, Stage};
use super::snapshot::{Snapshot, Transfer};
use crate::config::Config;
use crate::replication::action::{Action, Actions};
use crate::replication::backlog::Backlog;
use crate::replication::history::History;
use crate::resp::ReplyBuffer;
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;
use crate::text::Blob;

/// How much is queued for a replica at a time.
const WINDOW: usize = 512 * 1024;
/// How much of a snapshot is read at a time.
const PIECE: usize = 256 * 1024;
/// How often to ask whether a job that has closed its pipe has ended.
const JOB_POLL_INTERVAL: Duration = Duration::from_millis(1);

/// The replicas' output buffers. Writing to them directly lets all share the backlog's blocks.
pub trait Outputs {
    /// `None` while the replica's own command is running.
    fn buffer(&mut self, replica: Handle) -> Option<&mut ReplyBuffer>;
}

impl Primary {
    pub fn fill_outputs(
        &mut self,
        outputs: &mut impl Outputs,
        history: &mut History,
        now: Instant,
        actions: &mut Actions,
    ) {
        history.flush_stream();
        let Some(backlog) = history.backlog() else {
            return;
        };
        if let Err(error) = self.advance_transfer(outputs, now) {
            log::warn!(
                "Full sync failed: the snapshot cannot be read from the job's pipe: {error}"
            );
            self.drop_where(Replica::reads_pipe, now, actions);
        }

        let mut failed = Vec::new();
        for replica in &mut self.replicas {
            let Some(output) = outputs.buffer(replica.handle) else {
                continue;
            };
            match replica.top_up(output, backlog) {
                Ok(()) => actions.push_back(Action::FlushReplica {
                    replica: replica.handle,
                    owed: replica.owed(output, backlog),
                    is_finished: replica.options.wants_snapshot_only && replica.is_online(),
                }),
                Err(error) => {
                    log::warn!(
                        "Full sync of a replica failed: the snapshot file cannot be read: {error}"
                    );
                    failed.push(replica.handle);
                }
            }
        }
        self.disconnect(failed, now, actions);
    }

    /// The backlog keeps its configured size, and beyond that whatever a replica still needs.
    pub fn trim_backlog(&self, history: &mut History, config: &Config) {
        if let Some(backlog) = history.backlog_mut() {
            let cursors = self.replicas.iter().filter_map(|replica| replica.cursor);
            backlog.trim(config.repl_backlog_size, cursors.min().unwrap_or(u64::MAX));
        }
    }

    pub fn output_sent(&mut self, handle: Handle, stream_end: u64, now: Instant) {
        let Some(replica) = self.find(handle) else {
            return;
        };
        // Taking its snapshot is the only sign of life that it can give.
        if !replica.is_online() {
            replica.heard_at = now;
        }
        if !replica.is_streaming() || replica.cursor != Some(stream_end) {
            self.next_deadline = Some(now);
        }
    }

    /// All replicas of a transfer get the same pieces, so it goes at the pace of the slowest.
    fn advance_transfer(&mut self, outputs: &mut impl Outputs, now: Instant) -> io::Result<()> {
        let Some(Snapshot::Pipe(transfer)) = &mut self.snapshot else {
            return Ok(());
        };
        let replicas = self.replicas.iter_mut();
        let mut receivers: Vec<_> = replicas.filter(|replica| replica.reads_pipe()).collect();

        let mut most_unsent = 0;
        for replica in &mut receivers {
            let output = outputs.buffer(replica.handle);
            let unsent = output.map_or(0, |output| output.len());
            if unsent == 0 {
                // It is not this replica that holds things up.
                replica.heard_at = now;
            }
            most_unsent = most_unsent.max(unsent);
        }
        transfer.read_pipe(WINDOW.saturating_sub(most_unsent), &mut receivers)?;

        if !transfer.is_drained {
            return Ok(());
        }
        if !transfer.has_job_succeeded {
            self.next_deadline = Some(now + JOB_POLL_INTERVAL);
            return Ok(());
        }
        for replica in receivers {
            log::info!(
                "Full sync of replica {}: the last of the diskless snapshot is on its way",
                replica.address
            );
            replica.queue(transfer.mark.clone());
            replica.stage = Stage::AwaitingAck;
            replica.heard_at = now;
        }
        self.snapshot = None;
        Ok(())
    }
}

impl Transfer {
    /// Queues pieces for the `receivers`, until they fill `room` or the pipe is empty.
    fn read_pipe(&mut self, mut room: usize, receivers: &mut [&mut Replica]) -> io::Result<()> {
        while room > 0 && !self.is_drained {
            let mut piece = Vec::with_capacity(PIECE);
            match self.pipe.read_into(&mut piece) {
                Ok(0) => {
                    self.is_drained = true;
                    log::info!(
                        "Diskless rdb transfer, done reading from pipe, {} replicas still up.",
                        receivers.len()
                    );
                }
                Ok(count) => {
                    room = room.saturating_sub(count);
                    let piece = Bytes::from(piece);
                    for replica in &mut *receivers {
                        replica.queue(piece.clone());
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

impl Replica {
    fn top_up(&mut self, output: &mut ReplyBuffer, backlog: &Backlog) -> io::Result<()> {
        // While its socket is full, the stream stays in the backlog, where it is shared.
        let is_congested = self.is_online() && !output.is_empty();
        for bytes in self.preamble.drain(..) {
            output.shared_raw(&bytes);
        }
        if !is_congested {
            self.send_file(output)?;
            self.send_stream(output, backlog);
        }
        Ok(())
    }

    fn send_file(&mut self, output: &mut ReplyBuffer) -> io::Result<()> {
        let Stage::SendingFile { file, left } = &mut self.stage else {
            return Ok(());
        };
        while output.len() < WINDOW {
            if *left == 0 {
                log::info!(
                    "Full sync of replica {}: the last of the snapshot file is on its way",
                    self.address
                );
                self.stage = Stage::Online;
                break;
            }
            let mut piece = vec![0; (*left).min(PIECE as u64) as usize];
            file.read_exact(&mut piece)?;
            *left -= piece.len() as u64;
            output.shared_raw(&piece.into());
        }
        Ok(())
    }

    fn send_stream(&mut self, output: &mut ReplyBuffer, backlog: &Backlog) {
        if !self.is_streaming() || self.options.wants_snapshot_only {
            return;
        }
        let Some(cursor) = &mut self.cursor else {
            return;
        };
        while *cursor < backlog.end() && output.len() < WINDOW {
            *cursor = backlog.read(*cursor, |bytes| match bytes {
                Blob::Shared(block) => output.shared_raw(block),
                Blob::Plain(tail) => output.raw(tail),
            });
        }
    }

    /// How much of the stream it has yet to be sent.
    fn owed(&self, output: &ReplyBuffer, backlog: &Backlog) -> usize {
        let in_backlog = self.cursor.map_or(0, |cursor| backlog.end() - cursor) as usize;
        // What is queued of a snapshot says nothing of how far behind the replica is.
        if !self.is_streaming() {
            return in_backlog;
        }
        // The end of the snapshot may still be queued, before the first acknowledgement.
        let covered = self.acknowledged.max(self.snapshot_offset);
        let unacknowledged = backlog.end().saturating_sub(covered) as usize;
        in_backlog + output.len().min(unacknowledged)
    }
}
