//! Frees large values on a helper thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::sys::worker::Worker;

/// Below this many allocations, handing a value over costs more than freeing it.
const WORTH_A_THREAD: usize = 64;

pub struct BackgroundFreer {
    worker: Worker,
    handed_over: u64,
    freed: Arc<AtomicU64>,
    freed_at_reset: u64,
}

impl Default for BackgroundFreer {
    fn default() -> Self {
        Self {
            worker: Worker::new("respd-free"),
            handed_over: 0,
            freed: Arc::default(),
            freed_at_reset: 0,
        }
    }
}

impl BackgroundFreer {
    /// Drops `garbage`: in the background if that is `allowed` and its `effort` is large.
    #[inline]
    pub fn free(&mut self, garbage: impl Send + 'static, effort: usize, allowed: bool) {
        if allowed && effort > WORTH_A_THREAD {
            self.free_in_background(garbage, 1);
        }
    }

    /// Drops `garbage` in the background, and counts it as so many objects.
    pub fn free_in_background(&mut self, garbage: impl Send + 'static, objects: usize) {
        self.handed_over += objects as u64;
        let freed = Arc::clone(&self.freed);
        self.worker.run(move || {
            drop(garbage);
            crate::sys::alloc::publish();
            freed.fetch_add(objects as u64, Relaxed);
        });
    }

    pub fn pending(&self) -> u64 {
        self.handed_over - self.freed.load(Relaxed)
    }

    pub fn freed(&self) -> u64 {
        self.freed.load(Relaxed) - self.freed_at_reset
    }

    pub fn reset_count(&mut self) {
        self.freed_at_reset = self.freed.load(Relaxed);
    }
}
