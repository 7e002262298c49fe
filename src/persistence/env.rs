//! What persistence is lent of the server, and what it tells the server in return.

use std::time::Duration;

use super::rdb::Snapshot;
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::sys::clock::Clock;

pub struct Env<'a> {
    pub config: &'a Config,
    pub clock: &'a mut Clock,
    pub keyspace: &'a Keyspace,
    /// Lists the sources of the libraries of functions. Only a snapshot needs them.
    pub libraries: &'a dyn Fn() -> Vec<&'a [u8]>,
    pub is_replica: bool,
}

pub enum Event {
    /// A sample for the latency monitor.
    Latency(&'static str, Duration),
    /// A child that wrote a snapshot, to a file or to a pipe, is gone.
    SnapshotChildEnded { succeeded: bool },
    /// The AOF may never hold the commands beyond this offset, so no reply may vouch for them.
    WritesLost { safe_offset: u64 },
}

impl<'a> Env<'a> {
    /// All the data, in the configured version and at no point of a replication stream.
    pub(super) fn snapshot(&self) -> Snapshot<'a> {
        Snapshot {
            databases: self.keyspace.databases(),
            libraries: (self.libraries)(),
            config: self.config,
            version: self.config.rdb_version,
            now: self.clock.unix_millis(),
            replication_point: None,
            is_aof_base: false,
        }
    }
}
