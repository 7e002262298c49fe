//! RDB: snapshots of all data, and the `DUMP` payloads of single values.

mod format;
mod loader;
mod modules;
pub mod payload;
mod reader;
mod writer;

pub use format::has_magic;
pub use loader::{LoadOptions, Loaded, Loader};
pub use reader::{Reader, Record};
pub use writer::RdbWriter;

/// Where a snapshot stands in a replication stream.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ReplicationPoint {
    pub id: String,
    pub offset: u64,
    /// The database that the stream has selected there.
    pub db: usize,
}
