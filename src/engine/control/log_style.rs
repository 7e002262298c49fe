//! How log lines are laid out. Like the log level, this belongs to the whole process.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::config::{Choice, Config, LogFormat, LogTimestampFormat};

// A lock could be held by a helper thread at the moment of a fork, and the child would never get it.
static FORMAT: AtomicUsize = AtomicUsize::new(0);
static TIMESTAMP_FORMAT: AtomicUsize = AtomicUsize::new(0);

pub struct LogStyle {
    pub format: LogFormat,
    pub timestamp_format: LogTimestampFormat,
}

impl LogStyle {
    pub fn configure(config: &Config) {
        FORMAT.store(config.log_format as usize, Ordering::Relaxed);
        TIMESTAMP_FORMAT.store(config.log_timestamp_format as usize, Ordering::Relaxed);
    }

    pub fn current() -> Self {
        Self {
            format: load(&FORMAT),
            timestamp_format: load(&TIMESTAMP_FORMAT),
        }
    }
}

fn load<T: Choice>(index: &AtomicUsize) -> T {
    let (_, choice) = T::CHOICES[index.load(Ordering::Relaxed)];
    choice
}
