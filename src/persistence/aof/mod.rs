//! The append-only file, in Redis 7's layout: a folder with a base, increments and their manifest.

mod appender;
pub mod commands;
mod folder;
mod lock;
mod manifest;
mod reader;

pub use appender::Appender;
pub use folder::{Folder, Sequel};
pub use lock::lock_owner_of;
pub use manifest::Manifest;
pub use reader::{Item, Reader, starts_with_snapshot};

use crate::sys::disk::Location;

/// The annotation that says when the commands after it were written.
fn timestamp(unix_seconds: i64) -> String {
    format!("#TS:{unix_seconds}\r\n")
}

/// Whether an increment may be cut, given those that follow it. After a manifest has failed to sync, we go
/// on with the increment that we had, though the one on disk may list another, empty one.
pub fn ends_the_data(later_files: &[Location]) -> bool {
    let is_empty = |file: &Location| file.metadata().is_ok_and(|found| found.len == 0);
    later_files.iter().all(is_empty)
}
