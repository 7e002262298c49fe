//! Frees large values on a helper thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Entry;
use crate::sys::worker::Worker;
use crate::types::Object;

/// Up to this many allocations, handing a value over costs more than freeing it.
const MAX_INLINE_EFFORT: usize = 64;

/// A place in the queue of what is to be freed.
#[derive(Clone, Copy)]
pub struct FreeMark(u64);

pub struct BackgroundFreer {
    worker: Worker,
    queued: u64,
    freed: Arc<AtomicU64>,
    freed_at_reset: u64,
}

impl BackgroundFreer {
    pub fn new(worker: Worker) -> Self {
        Self {
            worker,
            queued: 0,
            freed: Arc::default(),
            freed_at_reset: 0,
        }
    }

    /// Drops `garbage`, in the background if `lazily` is set and its `effort` is large.
    #[inline]
    pub fn free(&mut self, garbage: impl Send + 'static, effort: usize, lazily: bool) {
        if lazily && effort > MAX_INLINE_EFFORT {
            self.free_in_background(garbage, 1);
        }
    }

    pub fn free_entry(&mut self, entry: Entry, lazily: bool) {
        let effort = entry.object().map_or(0, Object::free_effort);
        self.free(entry, effort, lazily);
    }

    /// Drops `garbage` in the background, and counts it as so many objects.
    pub fn free_in_background(&mut self, garbage: impl Send + 'static, objects: usize) {
        self.queued += objects as u64;
        let freed = Arc::clone(&self.freed);
        self.worker.run(move || {
            drop(garbage);
            crate::sys::alloc::publish();
            freed.fetch_add(objects as u64, Relaxed);
        });
    }

    pub fn mark(&self) -> FreeMark {
        FreeMark(self.queued)
    }

    pub fn has_passed(&self, mark: FreeMark) -> bool {
        self.freed.load(Relaxed) >= mark.0
    }

    pub fn pending(&self) -> u64 {
        self.queued - self.freed.load(Relaxed)
    }

    pub fn freed(&self) -> u64 {
        self.freed.load(Relaxed) - self.freed_at_reset
    }

    pub fn reset_count(&mut self) {
        self.freed_at_reset = self.freed.load(Relaxed);
    }
}
