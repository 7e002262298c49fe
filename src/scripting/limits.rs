//! How much time and memory Lua code may take.

use std::time::Duration;

use super::{MemoryLimit, Scripts};
use crate::sys::alloc;

/// How long a library's own code may run, with nobody served. Redis allows 500 ms, but looks less
/// often.
const LOAD_TIME: Duration = Duration::from_secs(2);
const RESTORE_TIME: Duration = Duration::from_secs(60);
/// The same for a library that has been accepted before, and that a slow moment must not lose.
const RELOAD_TIME: Duration = Duration::from_secs(20);

/// With `lua-memory-limit 0`, a Lua state may take this much, and more in proportion to the data.
const MEMORY_WITHOUT_DATA: usize = 4 << 30;
const MEMORY_PER_BYTE_IN_USE: usize = 32;

/// What a library's own code may take.
#[derive(Clone, Copy)]
pub struct LoadLimits {
    pub time: Duration,
    /// For all the libraries that are restored at once.
    pub total_time: Duration,
    pub memory: Option<MemoryLimit>,
}

impl LoadLimits {
    /// For a library from a file or a primary. What has been accepted there must not fail here.
    pub const ACCEPTED: Self = Self {
        time: RELOAD_TIME,
        total_time: Duration::MAX,
        memory: None,
    };

    pub fn for_client(memory: MemoryLimit) -> Self {
        Self {
            time: LOAD_TIME,
            total_time: RESTORE_TIME,
            memory: Some(memory),
        }
    }
}

impl Scripts {
    /// The limit on a client's code, given `lua-memory-limit` and the room that the process has for
    /// both Lua states.
    #[inline]
    pub fn memory_limit(&self, configured: usize, room: usize) -> MemoryLimit {
        let state = match configured {
            0 => MEMORY_WITHOUT_DATA + MEMORY_PER_BYTE_IN_USE * alloc::used_memory(),
            limit => limit,
        };
        MemoryLimit {
            state,
            growth: room.saturating_sub(self.vm_memory_usage()),
        }
    }
}
