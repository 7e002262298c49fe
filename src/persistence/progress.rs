//! The state of loading: whether a load is in progress, and what the last one found.

use super::Persistence;
use super::rdb::{Loaded, ReplicationPoint};
use super::status::LoadProgress;

#[derive(Default)]
pub(super) struct Loads {
    pub current: Option<LoadProgress>,
    pub last_keys: u64,
    pub last_expired_keys: u64,
    pub startup_point: StartupPoint,
    /// `DEBUG SET-SKIP-CHECKSUM-VALIDATION 1`.
    skips_checksums: bool,
}

/// What replication needs to know of the snapshot that was loaded at start-up.
#[derive(Default)]
pub struct StartupPoint {
    /// Where it stood in a stream, if that stream can be continued.
    pub point: Option<ReplicationPoint>,
    /// The databases and names of the keys that the load dropped, which replicas still have.
    pub expired_keys: Vec<(usize, Vec<u8>)>,
}

impl StartupPoint {
    pub(super) fn of(loaded: Loaded, databases: usize) -> Self {
        let knows_all_expired = loaded.expired_names.len() as u64 == loaded.expired_keys;
        let point = loaded.replication_point();
        Self {
            point: point.filter(|point| point.db < databases && knows_all_expired),
            expired_keys: loaded.expired_names,
        }
    }
}

impl Loads {
    pub fn set_total_bytes(&mut self, bytes: u64) {
        if let Some(progress) = &mut self.current {
            progress.total_bytes = bytes;
        }
    }

    pub fn set_loaded_bytes(&mut self, bytes: u64) {
        if let Some(progress) = &mut self.current {
            progress.loaded_bytes = bytes;
        }
    }

    pub fn set_used_memory(&mut self, bytes: u64) {
        if let Some(progress) = &mut self.current {
            progress.used_memory = bytes;
        }
    }
}

impl Persistence {
    /// Whether the data is incomplete, so that clients must be kept away from it.
    #[inline]
    pub fn is_loading(&self) -> bool {
        matches!(&self.loads.current, Some(progress) if !progress.is_async)
    }

    /// Whether a replica is reading new data beside the old, which it still serves.
    #[inline]
    pub fn is_loading_async(&self) -> bool {
        matches!(&self.loads.current, Some(progress) if progress.is_async)
    }

    pub fn skips_checksums(&self) -> bool {
        self.loads.skips_checksums
    }

    pub fn set_skips_checksums(&mut self, skips: bool) {
        self.loads.skips_checksums = skips;
    }

    pub fn take_startup_point(&mut self) -> StartupPoint {
        std::mem::take(&mut self.loads.startup_point)
    }
}
