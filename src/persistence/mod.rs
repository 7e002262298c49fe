//! Redis's file formats, and the steps that put files on disk safely. Nothing here decides when.

pub mod aof;
pub mod digest;
pub mod files;
pub mod migration;
pub mod rdb;

pub use crate::codec::{Damage, Fault};

/// Slows a save or a load down for a test: by `micros` a key, or if that is negative, by one
/// microsecond for that many keys.
#[inline]
pub fn pause_for_key(micros: i64) {
    if micros > 0 || (micros < 0 && fastrand::i64(micros..0) == -1) {
        std::thread::sleep(std::time::Duration::from_micros(
            micros.max(1).unsigned_abs(),
        ));
    }
}
