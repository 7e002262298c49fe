//! What persistence is lent of the server, and what it tells the server in return.

use std::time::Duration;

use super::Snapshot;
use super::rdb::ReplicationPoint;
use crate::config::{Config, RdbVersion};
use crate::keyspace::Keyspace;
use crate::sys::clock::{Clock, UnixMillis};

pub struct Env<'a> {
    pub config: &'a Config,
    pub clock: &'a mut Clock,
    pub keyspace: &'a mut Keyspace,
    /// Lists the sources of the libraries of functions. Only a snapshot needs them.
    pub libraries: &'a dyn Fn() -> Vec<&'a [u8]>,
    pub is_replica: bool,
}

pub enum Event {
    /// A sample for the latency monitor.
    Latency(&'static str, Duration),
    /// A job that wrote a snapshot, to a file or to a pipe, is over.
    SnapshotEnded { succeeded: bool },
    /// The AOF may never hold the commands beyond this offset, so no reply may vouch for them.
    WritesLost { safe_offset: u64 },
}

/// What a snapshot of all the data is for.
pub(super) enum Subject {
    Rdb {
        point: Option<ReplicationPoint>,
        version: RdbVersion,
    },
    AofBase,
}

impl Subject {
    pub fn snapshot<'a>(
        self,
        keyspace: &'a Keyspace,
        libraries: Vec<&'a [u8]>,
        config: &'a Config,
        now: UnixMillis,
    ) -> Snapshot<'a> {
        let is_aof_base = matches!(self, Self::AofBase);
        let (replication_point, version) = match self {
            Self::Rdb { point, version } => (point, version),
            Self::AofBase => (None, config.rdb_version),
        };
        Snapshot {
            databases: keyspace.databases(),
            libraries,
            config,
            version,
            now,
            replication_point,
            is_aof_base,
        }
    }
}

impl Env<'_> {
    pub(super) fn snapshot(&self, subject: Subject) -> Snapshot<'_> {
        let now = self.clock.unix_millis();
        subject.snapshot(self.keyspace, (self.libraries)(), self.config, now)
    }
}
