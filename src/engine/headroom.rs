//! How much memory one request may ask for.
//!
//! A few bytes can name one value a million times, or pad a string to 512 MB. No fixed limit suits
//! both a small container and a large data set, so these follow the memory that is in use and left.

use super::{Context, Engine, Error, Outcome};
use crate::resp::Deferred;
use crate::sys::{alloc, usage};

/// However little is left, a request may have this much.
const LEAST_ROOM: usize = 64 << 20;
/// However little data there is, a reply may be this long, if that much is left.
const ROOM_WITHOUT_DATA: usize = 1 << 30;
/// Small items take a few times as many bytes in a reply as in memory.
const ROOM_PER_BYTE_IN_USE: usize = 4;
/// A container's limit can change while we run.
const MEASURE_EVERY_MILLIS: u64 = 10_000;

const REPLY_TOO_LARGE: Error =
    Error::new("OOM the command ran, but its reply is too large for the server's memory");
const GROWTH_TOO_LARGE: Error =
    Error::new("OOM command not allowed, as it would take too much memory at once");

pub struct Headroom {
    /// The most that the process can get.
    capacity: usize,
    /// In milliseconds of the engine's clock.
    next_measure: u64,
    /// What was in use when the running client's turn began.
    used: usize,
}

impl Default for Headroom {
    fn default() -> Self {
        Self { capacity: usize::MAX, next_measure: 0, used: 0 }
    }
}

impl Headroom {
    pub(super) fn measure_if_due(&mut self, millis: u64) {
        if millis >= self.next_measure {
            (self.capacity, self.next_measure) = (usage::obtainable_memory(), millis + MEASURE_EVERY_MILLIS);
        }
    }

    #[inline]
    pub(super) fn begin_turn(&mut self) {
        self.used = alloc::used_memory();
    }

    /// Only half, so that any number of greedy clients leave something for the next.
    #[inline]
    fn share_of_rest(&self) -> usize {
        self.capacity.saturating_sub(self.used) / 2
    }

    /// The bytes that a Lua state may take. A string is built in a buffer of up to twice its size first.
    #[inline]
    pub fn room_for_lua(&self) -> usize {
        (self.share_of_rest() / 3 * 2).max(LEAST_ROOM)
    }

    /// The bytes that a reply, or the work towards one, may take.
    #[inline]
    pub fn room(&self) -> usize {
        (ROOM_WITHOUT_DATA + ROOM_PER_BYTE_IN_USE * self.used).min(self.share_of_rest()).max(LEAST_ROOM)
    }
}

impl Engine {
    /// By how much the data may grow in one client's turn.
    fn allowed_growth(&self) -> usize {
        let limit = if self.config.maxmemory == 0 { usize::MAX } else { self.config.maxmemory };
        self.headroom.share_of_rest().min(limit).max(LEAST_ROOM)
    }
}

impl Context<'_> {
    /// As [`Headroom::room`]. What has already happened elsewhere must happen here too.
    pub fn room(&self) -> usize {
        if self.session.is_obeyed() { usize::MAX } else { self.engine.headroom.room() }
    }

    /// Refuses to store `bytes` that the client did not have to send, or to go on with a transaction
    /// or a script that has stored too many. `maxmemory` alone cannot, since it is checked between requests.
    pub fn check_growth(&self, bytes: usize) -> Outcome {
        let before = self.engine.headroom.used + self.reply.chunks.memory_usage();
        let growth = alloc::used_memory().saturating_sub(before).saturating_add(bytes);
        if growth > self.engine.allowed_growth() && !self.session.is_obeyed() {
            return Err(GROWTH_TOO_LARGE);
        }
        Ok(())
    }

    /// Puts an error in the place of a reply that has outgrown its room. Where the operator has set
    /// an output limit, the client is closed instead, as in Redis.
    #[cold]
    pub(super) fn refuse_large_reply(&mut self, start: &Deferred) {
        let limit = self.engine.config.client_output_buffer_limit[self.session.class() as usize];
        if limit.hard == 0 && self.reply.take_back_excess(start) {
            self.fail(&REPLY_TOO_LARGE);
        }
    }
}
