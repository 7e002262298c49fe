//! What the functions written in Rust keep for one Lua state.

use std::cell::Cell;

use super::Stack;
use crate::resp::{OwnedRequest, Protocol, ReplyBuffer};

#[derive(Default)]
pub struct Locals {
    /// The version in which the running script's calls are answered.
    pub protocol: Cell<Protocol>,
    /// The source and line of the error that is ending the running script.
    pub error_place: Cell<Option<String>>,
    pub has_touched_collector: Cell<bool>,
    pub call_buffers: Cell<Option<Box<CallBuffers>>>,
    pub random: Random,
}

impl Locals {
    /// Keeps one script's settings from the next.
    #[inline]
    pub(super) fn end_run(&self, lua: &Stack) {
        self.protocol.set(Protocol::default());
        self.error_place.set(None);
        if self.has_touched_collector.take() {
            lua.reset_collector();
        }
    }
}

/// Kept from call to call, so that a call allocates nothing.
#[derive(Default)]
pub struct CallBuffers {
    pub request: OwnedRequest,
    pub reply: ReplyBuffer,
}

/// POSIX's `lrand48`, so that a seed gives the numbers that it gives in Redis.
pub struct Random(Cell<u64>);

impl Default for Random {
    fn default() -> Self {
        Self(Cell::new(crate::sys::random::u64(..)))
    }
}

impl Random {
    pub fn seed(&self, seed: u32) {
        self.0.set(u64::from(seed) << 16 | 0x330e);
    }

    /// A number from 0 up to 1.
    pub fn fraction(&self) -> f64 {
        const MAX: u64 = i32::MAX as u64;
        self.0
            .set(self.0.get().wrapping_mul(0x5_deec_e66d).wrapping_add(11) % (1 << 48));
        ((self.0.get() >> 17) % MAX) as f64 / MAX as f64
    }
}
