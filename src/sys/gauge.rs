//! A count of bytes to which many holders add, each for as long as it lives.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

/// The sum of its charges. Clones share it.
#[derive(Clone, Default)]
pub struct Gauge(Arc<AtomicUsize>);

/// One holder's share of a gauge, which is taken off again when it is dropped.
pub struct Charge {
    gauge: Gauge,
    bytes: usize,
}

impl Gauge {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.0.load(Acquire)
    }

    pub fn charge(&self, bytes: usize) -> Charge {
        self.0.fetch_add(bytes, Release);
        Charge {
            gauge: self.clone(),
            bytes,
        }
    }
}

impl Charge {
    #[inline]
    pub fn set(&mut self, bytes: usize) {
        if bytes != self.bytes {
            // The sum wraps around to the right value.
            let change = bytes.wrapping_sub(self.bytes);
            self.gauge.0.fetch_add(change, Release);
            self.bytes = bytes;
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}
