//! The recent part of the replication stream. It is also the one buffer that all replicas send from:
//! each has only an offset into it.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::text::Blob;

const BLOCK: usize = 16 * 1024;

/// An offset counts the bytes of the stream before it.
pub struct Backlog {
    start: u64,
    full: VecDeque<Bytes>,
    tail: Vec<u8>,
}

impl Backlog {
    pub fn starting_at(offset: u64) -> Self {
        Self {
            start: offset,
            full: VecDeque::new(),
            tail: Vec::new(),
        }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    pub fn end(&self) -> u64 {
        self.start + self.len() as u64
    }

    pub fn len(&self) -> usize {
        self.full.len() * BLOCK + self.tail.len()
    }

    pub fn memory_usage(&self) -> usize {
        self.full.len() * (BLOCK + size_of::<Bytes>())
            + self.full.capacity() * size_of::<Bytes>()
            + self.tail.capacity()
    }

    pub fn append(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let room = BLOCK - self.tail.len();
            self.tail.reserve_exact(room);
            let (fitting, rest) = bytes.split_at(room.min(bytes.len()));
            self.tail.extend_from_slice(fitting);
            bytes = rest;
            if self.tail.len() == BLOCK {
                self.full.push_back(std::mem::take(&mut self.tail).into());
            }
        }
    }

    /// Gives `take` the bytes from `offset` to the end of their block, and returns the offset after them.
    pub fn read(&self, offset: u64, take: impl FnOnce(Blob)) -> u64 {
        let position = (offset - self.start) as usize;
        match self.full.get(position / BLOCK) {
            Some(block) => take(Blob::Shared(&block.slice(position % BLOCK..))),
            None => take(Blob::Plain(&self.tail[position % BLOCK..])),
        }
        self.end().min(offset + (BLOCK - position % BLOCK) as u64)
    }

    /// Drops the blocks that are neither among the last `size` bytes nor needed from `needed_from`.
    pub fn trim(&mut self, size: usize, needed_from: u64) {
        let kept_from = needed_from.min(self.end().saturating_sub(size.max(BLOCK) as u64));
        let count = kept_from.saturating_sub(self.start) as usize / BLOCK;
        self.full.drain(..count);
        if self.full.capacity() > 4 * self.full.len() + 16 {
            self.full.shrink_to_fit();
        }
        self.start += (count * BLOCK) as u64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_gets_every_byte_however_far_behind() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut backlog = Backlog::starting_at(7);
        let mut written = Vec::new();
        let mut read = Vec::new();
        for step in 0..500 {
            let bytes = vec![step as u8; random.choice([0, 1, 500, BLOCK, 3 * BLOCK + 1]).unwrap()];
            backlog.append(&bytes);
            written.extend(bytes);
            for _ in 0..random.usize(..4) {
                let next = backlog.read(7 + read.len() as u64, |bytes| {
                    read.extend_from_slice(&bytes);
                });
                assert_eq!(next, 7 + read.len() as u64);
            }
            backlog.trim(40_000, 7 + read.len() as u64);
            let needed = (written.len() - read.len()).max(40_000.min(written.len()));
            assert!((needed..needed + BLOCK).contains(&backlog.len()));
        }
        assert!(written.starts_with(&read) && read.len() > written.len() / 2);
    }
}
