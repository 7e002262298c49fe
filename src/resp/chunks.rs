//! Bytes waiting for a socket: a fixed 16 KB buffer, and a list of chunks for what overflows it.

use std::collections::VecDeque;
use std::io::IoSlice;
use std::mem;

use bytes::Bytes;

pub const BUFFER_SIZE: usize = 16 * 1024;
/// Room for a marker, any 64-bit number and a line end.
pub const MAX_HEADER: usize = 24;

enum Chunk {
    Owned(Vec<u8>),
    Shared(Bytes),
}

impl Chunk {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Owned(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }
}

/// A place in the queue. It is valid until bytes are consumed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Position {
    chunk: usize,
    offset: usize,
}

/// Past a limit, further bytes are dropped.
#[derive(Default, Clone, Copy)]
enum Limit {
    #[default]
    None,
    /// Nobody will read the rest, so the work that writes it carries on.
    Output(usize),
    /// There is no memory for more. The reply can be taken back, and an error put in its place.
    Memory(usize),
}

/// Writes always go to `buffer`. When it is full, its contents join `overflow`, which is sent first.
#[derive(Default)]
pub struct Chunks {
    buffer: Vec<u8>,
    overflow: VecDeque<Chunk>,
    overflow_len: usize,
    /// How much of the first chunk, or else of the buffer, has been sent.
    sent: usize,
    limit: Limit,
    exceeded: bool,
}

impl Chunks {
    #[inline]
    pub fn len(&self) -> usize {
        self.overflow_len + self.buffer.len() - self.sent
    }

    pub fn set_limit(&mut self, limit: Option<usize>) {
        self.limit = limit.map_or(Limit::None, Limit::Output);
    }

    #[inline]
    pub fn set_memory_limit(&mut self, limit: usize) {
        self.limit = Limit::Memory(limit);
    }

    /// Lets `room` more bytes in, if memory is what limits them.
    #[inline]
    pub fn update_memory_limit(&mut self, room: usize) {
        if let Limit::Memory(_) = self.limit {
            self.limit = Limit::Memory(self.len().saturating_add(room));
        }
    }

    #[inline]
    pub fn is_out_of_memory(&self) -> bool {
        self.exceeded && matches!(self.limit, Limit::Memory(_))
    }

    #[inline]
    pub fn exceeded_limit(&self) -> bool {
        self.exceeded
    }

    /// The buffer, if `count` more bytes fit in it.
    #[inline]
    pub fn room(&mut self, count: usize) -> Option<&mut Vec<u8>> {
        (self.buffer.capacity() - self.buffer.len() >= count).then_some(&mut self.buffer)
    }

    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        match self.room(bytes.len()) {
            Some(buffer) => buffer.extend_from_slice(bytes),
            None => self.push_overflowing(bytes),
        }
    }

    #[cold]
    fn push_overflowing(&mut self, mut bytes: &[u8]) {
        // A message may go to thousands of clients at once, and is mostly only a few bytes.
        if self.buffer.capacity() < BUFFER_SIZE && self.overflow.is_empty() {
            let wanted = (2 * (self.buffer.len() + bytes.len()))
                .next_power_of_two()
                .clamp(256, BUFFER_SIZE);
            self.buffer.reserve_exact(wanted - self.buffer.len());
        }
        while !bytes.is_empty() && !self.exceeded {
            if self.buffer.len() == self.buffer.capacity() {
                self.seal();
                self.renew_buffer();
            }
            let room = self.buffer.capacity() - self.buffer.len();
            let (fitting, rest) = bytes.split_at(bytes.len().min(room));
            self.buffer.extend_from_slice(fitting);
            bytes = rest;
        }
    }

    /// The limit is only an estimate of the memory left, so the allocator may refuse first.
    fn renew_buffer(&mut self) {
        match self.limit {
            Limit::Memory(_) => {
                if self.buffer.try_reserve_exact(BUFFER_SIZE).is_err() {
                    self.exceeded = true;
                }
            }
            Limit::Output(_) | Limit::None => self.buffer.reserve_exact(BUFFER_SIZE),
        }
    }

    pub fn push_shared(&mut self, bytes: Bytes) {
        self.seal();
        self.append(Chunk::Shared(bytes));
    }

    /// Moves the buffer's contents to the list. A few bytes are copied, so as to keep the buffer.
    fn seal(&mut self) {
        let contents = match self.buffer.len() {
            0 => return,
            1..4096 => self.buffer.drain(..).as_slice().to_vec(),
            _ => mem::take(&mut self.buffer),
        };
        self.append(Chunk::Owned(contents));
    }

    fn append(&mut self, chunk: Chunk) {
        if !self.exceeded {
            self.overflow_len += chunk.bytes().len();
            self.overflow.push_back(chunk);
            if let Limit::Output(limit) | Limit::Memory(limit) = self.limit {
                self.exceeded = self.len() >= limit;
            }
        }
    }

    #[inline]
    pub fn position(&self) -> Position {
        Position {
            chunk: self.overflow.len(),
            offset: self.buffer.len(),
        }
    }

    pub fn insert(&mut self, at: Position, bytes: &[u8]) {
        if self.exceeded {
            return;
        }
        if at.chunk == self.overflow.len()
            && self.room(bytes.len()).is_none()
            && !self.buffer.is_empty()
        {
            self.seal();
        }
        if at.chunk < self.overflow.len() {
            self.overflow_len += bytes.len();
        }
        let target = match self.overflow.get_mut(at.chunk) {
            Some(Chunk::Shared(_)) => {
                self.overflow.insert(at.chunk, Chunk::Owned(bytes.to_vec()));
                return;
            }
            Some(Chunk::Owned(chunk)) => chunk,
            None => &mut self.buffer,
        };
        target.reserve_exact(bytes.len());
        target.extend_from_slice(bytes);
        target[at.offset..].rotate_right(bytes.len());
    }

    /// Drops everything written since `at`.
    pub fn truncate(&mut self, at: Position) {
        while self.overflow.len() > at.chunk {
            let Some(chunk) = self.overflow.pop_back() else {
                break;
            };
            self.overflow_len -= chunk.bytes().len();
            if let Chunk::Owned(bytes) = chunk {
                self.buffer = bytes;
            }
        }
        self.buffer.truncate(at.offset);
    }

    /// Like `truncate`, and takes bytes again. None may have been dropped before `at`.
    pub fn take_back_excess(&mut self, at: Position) {
        self.truncate(at);
        self.exceeded = false;
    }

    /// The unsent bytes, if they are all in the buffer.
    #[inline]
    pub fn contiguous(&self) -> Option<&[u8]> {
        self.overflow.is_empty().then(|| &self.buffer[self.sent..])
    }

    pub fn slices(&self) -> impl Iterator<Item = IoSlice<'_>> {
        let mut skip = self.sent;
        let parts = self
            .overflow
            .iter()
            .map(Chunk::bytes)
            .chain([&self.buffer[..]]);
        // Only the first part can have been partly sent.
        parts.map(move |part| IoSlice::new(&part[mem::take(&mut skip)..]))
    }

    #[inline]
    pub fn consume(&mut self, count: usize) {
        self.sent += count.min(self.len());
        while let Some(chunk) = self.overflow.front() {
            let len = chunk.bytes().len();
            if self.sent < len {
                return;
            }
            self.overflow.pop_front();
            self.overflow_len -= len;
            self.sent -= len;
        }
        if self.sent == self.buffer.len() {
            self.buffer.clear();
            self.sent = 0;
        }
    }

    /// Takes a buffer from `pool` if this queue has none.
    #[inline]
    pub fn borrow_buffer(&mut self, pool: &mut Vec<Vec<u8>>) {
        if self.buffer.capacity() == 0 {
            self.buffer = pool.pop().unwrap_or_default();
        }
    }

    /// Like `borrow_buffer`, but makes one if the pool is empty. That is how the pool fills.
    #[inline]
    pub fn ensure_buffer(&mut self, pool: &mut Vec<Vec<u8>>) {
        if self.buffer.capacity() == 0 {
            self.buffer = pool
                .pop()
                .unwrap_or_else(|| Vec::with_capacity(BUFFER_SIZE));
        }
    }

    /// Gives up the memory of an empty queue; the buffer goes to `pool` while that has capacity.
    #[inline]
    pub fn release_buffer(&mut self, pool: &mut Vec<Vec<u8>>) {
        if self.len() == 0 {
            let buffer = mem::take(&mut self.buffer);
            if buffer.capacity() == BUFFER_SIZE && pool.len() < pool.capacity() {
                pool.push(buffer);
            }
            if self.overflow.capacity() > 8 {
                self.overflow = VecDeque::new();
            }
        }
    }

    /// The unsent bytes, once they no longer fit in the buffer. Output limits apply to this.
    pub fn excess(&self) -> usize {
        if self.overflow.is_empty() {
            0
        } else {
            self.len()
        }
    }

    pub fn memory_usage(&self) -> usize {
        self.buffer.capacity() + self.overflow_len + self.overflow.capacity() * size_of::<Chunk>()
    }

    /// The bytes in the buffer, its capacity, and the number of chunks.
    pub fn shape(&self) -> (usize, usize, usize) {
        (
            self.buffer.len(),
            self.buffer.capacity(),
            self.overflow.len(),
        )
    }
}

/// Appends `<marker><number>\r\n`.
#[inline(always)]
pub fn push_header(out: &mut Vec<u8>, marker: u8, number: usize) {
    let digit = |value: usize| b'0' + value as u8;
    match number {
        0..10 => out.extend_from_slice(&[marker, digit(number), b'\r', b'\n']),
        10..100 => {
            out.extend_from_slice(&[marker, digit(number / 10), digit(number % 10), b'\r', b'\n']);
        }
        _ => {
            out.push(marker);
            out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
            out.extend_from_slice(b"\r\n");
        }
    }
}
