//! Keeps each replica's reply buffer topped up: from a file, a pipe or the backlog.

use std::io::{self, ErrorKind, Read};

use bytes::Bytes;
use rustix::buffer::spare_capacity;

use super::replicas::{Replica, Stage};
use crate::engine::Engine;
use crate::engine::session::Mode;
use crate::replication::Backlog;
use crate::resp::ReplyBuffer;
use crate::text::Blob;

/// How much is queued for a replica at a time.
const WINDOW: usize = 512 * 1024;
const PIECE: usize = 256 * 1024;
/// How often to ask whether a child that has closed its pipe has ended.
const CHILD_POLL_NANOS: u64 = 1_000_000;

impl Engine {
    pub(super) fn send_to_replicas(&mut self) {
        self.collect_feed();
        if let Err(error) = self.read_pipe() {
            log::warn!(
                "Full sync failed: the snapshot cannot be read from the child's pipe: {error}"
            );
            self.drop_replicas(|replica| matches!(replica.stage, Stage::SendingPipe));
        }
        // Backwards, because closing one removes it.
        for index in (0..self.replication.replicas.len()).rev() {
            self.send_to_replica(index);
        }
        self.trim_backlog();
    }

    pub(super) fn trim_backlog(&mut self) {
        let needed_from = self
            .replication
            .replicas
            .iter()
            .filter_map(|replica| replica.cursor)
            .min();
        if let Some(backlog) = &mut self.replication.history.backlog {
            backlog.trim(
                self.config.repl_backlog_size,
                needed_from.unwrap_or(u64::MAX),
            );
        }
    }

    /// Some of a replica's bytes have been sent, so there may be room for more.
    pub(in crate::engine) fn note_sent_to_replica(
        &mut self,
        handle: crate::engine::clients::Handle,
    ) {
        let end = self.replication.history.offset();
        for replica in self
            .replication
            .replicas
            .iter_mut()
            .filter(|replica| replica.handle == handle)
        {
            if !replica.is_online() {
                replica.heard_at = self.clock.millis();
            }
            if !matches!(replica.stage, Stage::Online) || replica.cursor != Some(end) {
                self.replication.wake_within = Some(0);
            }
        }
    }

    fn send_to_replica(&mut self, index: usize) {
        let (replica, Some(backlog)) = (
            &mut self.replication.replicas[index],
            &self.replication.history.backlog,
        ) else {
            return;
        };
        let handle = replica.handle;
        let Some((client, _, pool)) = self.clients.with_buffers(handle) else {
            return;
        };
        client.reply.chunks.borrow_buffer(pool);
        if let Err(error) = replica.top_up(&mut client.reply, backlog) {
            log::warn!("Full sync of a replica failed: the snapshot file cannot be read: {error}");
            return self.close(handle);
        }
        if replica.options.wants_snapshot_only && replica.is_online() {
            client.session.mode |= Mode::CLOSE_AFTER_REPLY;
        }
        // What is queued of a snapshot says nothing of how far behind the replica is.
        let queued = if matches!(replica.stage, Stage::Online) {
            client
                .reply
                .len()
                .min((backlog.end() - replica.acknowledged.min(backlog.end())) as usize)
        } else {
            0
        };
        client.stream_owed = queued
            + replica
                .cursor
                .map_or(0, |cursor| (backlog.end() - cursor) as usize);
        if client.is_over_output_limit(&self.config, self.clock.millis()) {
            self.close_for_output_limit(handle);
        } else {
            self.queue_write(handle);
        }
    }

    /// All replicas of a transfer get the same pieces, so it goes at the pace of the slowest.
    fn read_pipe(&mut self) -> io::Result<()> {
        let Some(snapshot) = &mut self.replication.snapshot else {
            return Ok(());
        };
        let Some(pipe) = &snapshot.pipe else {
            return Ok(());
        };
        let mut receivers: Vec<_> = self
            .replication
            .replicas
            .iter_mut()
            .filter(|replica| matches!(replica.stage, Stage::SendingPipe))
            .collect();
        let mut queued = 0;
        for replica in &mut receivers {
            let unsent = self
                .clients
                .get(replica.handle)
                .map_or(0, |client| client.reply.len());
            // It is not this replica that holds things up.
            replica.heard_at = if unsent == 0 {
                self.clock.millis()
            } else {
                replica.heard_at
            };
            queued = queued.max(unsent);
        }
        while queued < WINDOW && !snapshot.is_drained {
            let mut piece = Vec::with_capacity(PIECE);
            match rustix::io::read(pipe, spare_capacity(&mut piece)).map_err(io::Error::from) {
                Ok(count) => (snapshot.is_drained, queued) = (count == 0, queued + count),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
            if snapshot.is_drained {
                log::info!(
                    "Diskless rdb transfer, done reading from pipe, {} replicas still up.",
                    receivers.len()
                );
            }
            let piece = Bytes::from(piece);
            receivers
                .iter_mut()
                .for_each(|replica| replica.preamble.push(piece.clone()));
        }
        if snapshot.is_drained && snapshot.is_written {
            for replica in receivers {
                log::info!(
                    "Full sync of replica {}: the last of the diskless snapshot is on its way",
                    replica.name()
                );
                replica.preamble.push(snapshot.mark.clone().into());
                (replica.stage, replica.heard_at) = (Stage::AwaitingAck, self.clock.millis());
            }
            self.replication.snapshot = None;
        } else if snapshot.is_drained {
            self.replication.wake_within = Some(CHILD_POLL_NANOS);
        }
        Ok(())
    }
}

impl Replica {
    fn top_up(&mut self, reply: &mut ReplyBuffer, backlog: &Backlog) -> io::Result<()> {
        // While its socket is full, the stream stays in the backlog, where it is shared.
        let room = if reply.is_empty() || !self.is_online() {
            WINDOW
        } else {
            0
        };
        self.preamble
            .drain(..)
            .for_each(|bytes| reply.shared_raw(&bytes));
        while reply.len() < room {
            match (&mut self.stage, &mut self.cursor) {
                (Stage::SendingFile { left: 0, .. }, _) => {
                    log::info!(
                        "Full sync of replica {}: the last of the snapshot file is on its way",
                        self.name()
                    );
                    self.stage = Stage::Online;
                }
                (Stage::SendingFile { file, left }, _) => {
                    let mut piece = vec![0; (*left).min(PIECE as u64) as usize];
                    file.read_exact(&mut piece)?;
                    *left -= piece.len() as u64;
                    reply.shared_raw(&piece.into());
                }
                (Stage::Online, Some(cursor))
                    if *cursor < backlog.end() && !self.options.wants_snapshot_only =>
                {
                    *cursor = backlog.read(*cursor, |bytes| match bytes {
                        Blob::Shared(block) => reply.shared_raw(block),
                        Blob::Plain(tail) => reply.raw(tail),
                    });
                }
                _ => break,
            }
        }
        Ok(())
    }
}
