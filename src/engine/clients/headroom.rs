//! How much memory one client's requests may take.
//!
//! A few bytes can name one value a million times, or pad a string to 512 MB. Redis tries, and is
//! killed if the memory runs out. We do all that fits, and refuse the rest.

use std::time::Duration;

use crate::engine::{Error, Outcome};
use crate::resp::ReplyBuffer;
use crate::sys::alloc;
use crate::sys::clock::Instant;
use crate::sys::usage::MemoryLimits;

/// However little seems to be left, a client may have this much.
const LEAST_ROOM: usize = 8 << 20;
/// The part of the memory that is kept for the allocator's overhead and for other clients.
const RESERVE_DIVISOR: usize = 16;
/// From this size, the allocator is asked as well.
const LARGE_BLOCK: usize = 16 << 20;
/// A container's limit, and the rest of the machine, can change while we run.
const MEASURE_INTERVAL: Duration = Duration::from_secs(10);

const NOTHING_CHANGED: Error =
    Error::too_large("OOM the reply is too large for the server's memory, so nothing was changed");

pub struct Headroom {
    /// The most that can be allocated.
    capacity: usize,
    /// The resident memory beyond the allocated, at the last measure.
    overhead: usize,
    next_measure: Instant,
    /// The most that may be allocated during the running client's turn.
    ceiling: usize,
}

impl Default for Headroom {
    fn default() -> Self {
        Self {
            capacity: usize::MAX,
            overhead: 0,
            next_measure: Instant::START,
            ceiling: usize::MAX,
        }
    }
}

impl Headroom {
    pub fn is_measure_due(&self, now: Instant) -> bool {
        now >= self.next_measure
    }

    pub fn note_limits(&mut self, limits: MemoryLimits, now: Instant) {
        let overhead = limits.resident_now.saturating_sub(alloc::used_memory());
        // Memory that was freed a moment ago is still resident, but can be used again.
        let lasting_overhead = overhead.min(self.overhead);
        let resident = limits.resident.saturating_sub(lasting_overhead);
        self.capacity = limits.mapped.min(resident);
        self.overhead = overhead;
        self.next_measure = now + MEASURE_INTERVAL;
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

    /// Whether the running client may allocate `bytes` at once.
    #[inline]
    pub fn fits(&self, bytes: usize) -> bool {
        bytes < self.room() && (bytes < LARGE_BLOCK || alloc::can_allocate(bytes))
    }

    /// The bytes that the next reply may take.
    #[inline]
    pub fn room_for_reply(&self) -> usize {
        self.room().max(LEAST_ROOM)
    }

    /// The bytes that a Lua state may take.
    #[inline]
    pub fn room_for_lua(&self) -> usize {
        self.room().max(LEAST_ROOM)
    }

    /// Whether messages have piled up so far that their client must go.
    #[inline]
    pub(super) fn is_too_much_unread(&self, unread: usize) -> bool {
        let without_reserve = self.capacity - self.capacity / RESERVE_DIVISOR;
        unread > LEAST_ROOM && alloc::used_memory() > without_reserve
    }
}

/// Must come between replying with data and removing it.
#[inline]
pub fn check_delivery(reply: &ReplyBuffer) -> Outcome {
    if reply.is_out_of_memory() {
        return Err(NOTHING_CHANGED);
    }
    Ok(())
}
