//! How much memory one client's requests may take.
//!
//! A few bytes can name one value a million times, or pad a string to 512 MB. Redis tries, and is
//! killed if the memory runs out. We do all that fits, and refuse the rest.

use super::{Context, Error, Outcome};
use crate::resp::{Deferred, ReplyBuffer};
use crate::sys::alloc;
use crate::sys::usage::MemoryLimits;

/// However little seems to be left, a client may have this much.
const LEAST_ROOM: usize = 8 << 20;
/// The part of the memory that is kept for the allocator's overhead and for other clients.
const RESERVE_DIVISOR: usize = 16;
/// From this size, the allocator is asked as well.
const LARGE_BLOCK: usize = 16 << 20;
/// A container's limit, and the rest of the machine, can change while we run.
const MEASURE_EVERY_MILLIS: u64 = 10_000;

const REPLY_LOST: Error =
    Error::too_large("OOM the command ran, but its reply is too large for the server's memory");
const NOTHING_CHANGED: Error =
    Error::too_large("OOM the reply is too large for the server's memory, so nothing was changed");
const GROWTH_TOO_LARGE: Error =
    Error::too_large("OOM command not allowed, as it would take too much memory at once");

pub struct Headroom {
    /// The most that can be allocated.
    capacity: usize,
    /// The resident memory beyond the allocated, at the last measure.
    overhead: usize,
    /// In milliseconds of the engine's clock.
    next_measure: u64,
    /// The most that may be allocated during the running client's turn.
    ceiling: usize,
}

impl Default for Headroom {
    fn default() -> Self {
        Self {
            capacity: usize::MAX,
            overhead: 0,
            next_measure: 0,
            ceiling: usize::MAX,
        }
    }
}

impl Headroom {
    pub(super) fn measure_if_due(&mut self, millis: u64) {
        if millis < self.next_measure {
            return;
        }
        let limits = MemoryLimits::measure();
        let overhead = limits.resident_now.saturating_sub(alloc::used_memory());
        // Memory that was freed a moment ago is still resident, but can be used again.
        let lasting_overhead = overhead.min(self.overhead);
        self.capacity = limits
            .mapped
            .min(limits.resident.saturating_sub(lasting_overhead));
        self.overhead = overhead;
        self.next_measure = millis + MEASURE_EVERY_MILLIS;
    }

    /// Within the reserve a client gets half of what is left, so that there is some for the next.
    #[inline]
    pub(super) fn begin_turn(&mut self) {
        let used = alloc::used_memory();
        let left = self.capacity.saturating_sub(used);
        let reserve = (self.capacity / RESERVE_DIVISOR).min(left / 2);
        self.ceiling = used + (left - reserve).max(LEAST_ROOM);
    }

    /// The bytes that the running client may still take.
    #[inline]
    pub fn room(&self) -> usize {
        self.ceiling.saturating_sub(alloc::used_memory())
    }

    /// The bytes that a Lua state may take.
    #[inline]
    pub fn room_for_lua(&self) -> usize {
        self.room().max(LEAST_ROOM)
    }

    /// Whether messages have piled up so far that their client must go.
    #[inline]
    pub(super) fn is_too_much_unread(&self, unread: usize) -> bool {
        unread > LEAST_ROOM
            && alloc::used_memory() > self.capacity - self.capacity / RESERVE_DIVISOR
    }
}

/// Must come between replying with data and removing it.
#[inline]
pub fn check_delivery(reply: &ReplyBuffer) -> Outcome {
    if reply.is_out_of_memory() {
        Err(NOTHING_CHANGED)
    } else {
        Ok(())
    }
}

impl Context<'_> {
    /// As [`Headroom::room`]. What has already happened elsewhere must happen here too.
    pub fn room(&self) -> usize {
        if self.session.is_from_primary_or_aof() {
            usize::MAX
        } else {
            self.engine.headroom.room()
        }
    }

    /// Refuses to allocate `bytes` that the client did not have to send. With none, it stops a
    /// transaction or a script that has used the memory up.
    pub fn check_growth(&self, bytes: usize) -> Outcome {
        let fits = bytes < self.room() && (bytes < LARGE_BLOCK || alloc::can_allocate(bytes));
        if fits || self.session.is_from_primary_or_aof() {
            Ok(())
        } else {
            Err(GROWTH_TOO_LARGE)
        }
    }

    /// Lets the reply use memory that has been freed since the client's turn began.
    #[inline]
    pub(super) fn update_reply_limit(&mut self) {
        self.reply
            .chunks
            .update_memory_limit(self.engine.headroom.room().max(LEAST_ROOM));
    }

    /// Takes back a reply that has outgrown the memory, and gives the error for its place.
    #[cold]
    pub(super) fn take_back_reply(&mut self, start: &Deferred, outcome: Outcome) -> Error {
        self.reply.take_back_excess(start);
        self.update_reply_limit();
        outcome.err().unwrap_or(REPLY_LOST)
    }
}
