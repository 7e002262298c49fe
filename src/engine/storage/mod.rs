//! Decides when data is loaded and saved. The files themselves are the business of `persistence`.

use super::Core;
use crate::config::{Config, ShutdownFlags};
use crate::sys::clock::Clock;

pub struct Storage;

impl Storage {
    pub fn new(_config: &Config, _clock: &Clock) -> Self {
        Self
    }
}

impl Core<'_> {
    /// Loads the data at start-up. An error stops the server.
    pub fn load_data(&mut self) -> Result<(), String> {
        Ok(())
    }

    pub(super) fn storage_tick(&mut self) {}

    pub(super) fn storage_before_replies(&mut self) {}

    pub(super) fn storage_reconfigure(&mut self, _old: &Config) -> Result<(), String> {
        Ok(())
    }

    /// Says whether the server may exit.
    pub(super) fn storage_before_exit(&mut self, _flags: ShutdownFlags) -> bool {
        true
    }
}
