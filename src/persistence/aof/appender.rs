//! Appends to one increment, and knows how much of it has reached the disk.
//!
//! Offsets are those of the stream of commands, which runs on from one file to the next.

use std::io;
use std::sync::Arc;

use crate::sys::disk::{File, FileId, Metadata};
use crate::sys::worker::{Task, Worker};

pub struct Appender {
    file: Arc<dyn File>,
    id: FileId,
    len: u64,
    /// Part of a failed write may lie beyond `len`.
    has_torn_tail: bool,
    written: u64,
    synced: u64,
    /// Will tell the offset that a background fsync has reached.
    pending_sync: Option<Task<io::Result<u64>>>,
    last_timestamp: Option<i64>,
}

impl Appender {
    /// The end of `file` is at `offset` in the stream.
    pub fn new(file: Box<dyn File>, offset: u64) -> io::Result<Self> {
        let Metadata { id, len, .. } = file.metadata()?;
        Ok(Self {
            file: file.into(),
            id,
            len,
            has_torn_tail: false,
            written: offset,
            synced: offset,
            pending_sync: None,
            last_timestamp: None,
        })
    }

    pub fn written(&self) -> u64 {
        self.written
    }

    pub fn synced(&self) -> u64 {
        self.synced
    }

    pub fn is_syncing(&self) -> bool {
        self.pending_sync.is_some()
    }

    /// Whether `file` is ours, with the length that we gave it.
    pub fn is_appending_to(&self, file: &Metadata) -> bool {
        file.id == self.id && (file.len == self.len || (self.has_torn_tail && file.len > self.len))
    }

    /// Appends all of `bytes` or nothing, and gives the file's growth. With `syncs`, all that came
    /// before must be synced already.
    ///
    /// After an error the same bytes can be offered again. They are then written again too, since
    /// the kernel drops pages that it failed to sync, and a second fsync alone would prove nothing.
    pub fn append(&mut self, bytes: &[u8], timestamp: Option<i64>, syncs: bool) -> io::Result<u64> {
        let is_new = |seconds: &i64| self.last_timestamp.is_none_or(|last| last < *seconds);
        let annotation = timestamp
            .filter(is_new)
            .map(super::timestamp)
            .unwrap_or_default();
        self.cut_torn_tail()?;
        if let Err(error) = self.write(annotation.as_bytes(), bytes, syncs) {
            self.has_torn_tail = true;
            let _ = self.cut_torn_tail();
            return Err(error);
        }
        let growth = (annotation.len() + bytes.len()) as u64;
        self.len += growth;
        self.written += bytes.len() as u64;
        self.last_timestamp = self.last_timestamp.max(timestamp);
        if syncs {
            self.synced = self.written;
        }
        Ok(growth)
    }

    fn write(&self, annotation: &[u8], bytes: &[u8], syncs: bool) -> io::Result<()> {
        if !annotation.is_empty() {
            self.file.append(annotation)?;
        }
        self.file.append(bytes)?;
        if syncs { self.file.sync_data() } else { Ok(()) }
    }

    fn cut_torn_tail(&mut self) -> io::Result<()> {
        if self.has_torn_tail {
            self.file.set_len(self.len)?;
            self.has_torn_tail = false;
        }
        Ok(())
    }

    /// After an error, here or from `poll_sync`, the file may have holes and must be given up.
    /// `worker` is the one that `start_sync` was given.
    pub fn sync(&mut self, worker: &mut Worker) -> io::Result<()> {
        if let Some(task) = self.pending_sync.take() {
            self.synced = worker.wait(task)?;
        }
        if self.synced < self.written {
            self.file.sync_data()?;
            self.synced = self.written;
        }
        Ok(())
    }

    pub fn start_sync(&mut self, worker: &mut Worker) {
        let file = Arc::clone(&self.file);
        let offset = self.written;
        self.pending_sync = Some(worker.start(move || file.sync_data().map(|()| offset)));
    }

    /// Takes note of a background fsync that has ended.
    pub fn poll_sync(&mut self) -> io::Result<()> {
        if let Some(outcome) = self.pending_sync.as_ref().and_then(Task::poll) {
            self.pending_sync = None;
            self.synced = outcome?;
        }
        Ok(())
    }
}
