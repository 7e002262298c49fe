//! Tells the primary how much of its stream we have applied, and how much of that is durable.

use std::collections::VecDeque;
use std::mem;

use crate::replication::protocol::{self, AofProgress};

/// With `appendfsync no`, nothing ever takes checkpoints off the list.
const MAX_CHECKPOINTS: usize = 64;

/// Once our AOF is durable up to `aof_offset`, so is the stream up to `stream_offset`.
struct Checkpoint {
    aof_offset: u64,
    stream_offset: u64,
}

#[derive(Default)]
pub struct Acks {
    is_due: bool,
    /// Oldest first.
    checkpoints: VecDeque<Checkpoint>,
    /// How much of the stream is durable in our AOF.
    synced: Option<u64>,
    /// How much the primary has asked after. Until that is durable, it hears of each step at once.
    awaited: u64,
}

impl Acks {
    pub fn send_soon(&mut self) {
        self.is_due = true;
    }

    pub fn requested(&mut self, offset: u64) {
        self.is_due = true;
        self.awaited = offset;
    }

    /// Returns the acknowledgement of `offset`, if one is due.
    pub fn poll(&mut self, offset: u64, aof: AofProgress) -> Option<Vec<u8>> {
        match aof.synced {
            Some(durable) => {
                self.add_checkpoint(aof.written, offset);
                self.pass_checkpoints(durable);
            }
            None => {
                self.synced = None;
                self.checkpoints.clear();
            }
        }
        if !mem::take(&mut self.is_due) {
            return None;
        }
        let offset = offset.to_string();
        Some(match self.synced {
            Some(synced) => {
                protocol::request(&["REPLCONF", "ACK", &offset, "FACK", &synced.to_string()])
            }
            None => protocol::request(&["REPLCONF", "ACK", &offset]),
        })
    }

    fn add_checkpoint(&mut self, aof_offset: u64, stream_offset: u64) {
        self.checkpoints.truncate(MAX_CHECKPOINTS);
        // A ping, say, moves the stream on and not the AOF.
        self.checkpoints
            .pop_back_if(|last| last.aof_offset == aof_offset);
        self.checkpoints.push_back(Checkpoint {
            aof_offset,
            stream_offset,
        });
    }

    fn pass_checkpoints(&mut self, durable: u64) {
        let before = self.synced;
        while let Some(checkpoint) = self
            .checkpoints
            .pop_front_if(|first| first.aof_offset <= durable)
        {
            self.synced = Some(checkpoint.stream_offset);
        }
        let was_awaited = before.is_none_or(|synced| synced < self.awaited);
        if was_awaited && self.synced != before {
            self.is_due = true;
        }
    }
}
