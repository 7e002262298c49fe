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

/// The annotation that says when the commands after it were written.
fn timestamp(unix_seconds: i64) -> String {
    format!("#TS:{unix_seconds}\r\n")
}
