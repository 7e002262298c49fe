//! Writes a snapshot.

use std::io::{self, Write};

use super::ReplicationPoint;
use super::format::opcode;
use crate::codec::{Output, Version};
use crate::collections::table::Item;
use crate::config::{Config, RdbVersion};
use crate::keyspace::{Database, Entry, UsagePolicy};
use crate::sys::alloc;
use crate::sys::clock::UnixMillis;

/// Everything that gets saved.
pub struct Snapshot<'a> {
    pub databases: &'a [Database],
    /// The sources of the libraries of functions.
    pub libraries: Vec<&'a [u8]>,
    pub config: &'a Config,
    /// The version to write, whatever `config` says. `Auto` picks the oldest that loses nothing.
    pub version: RdbVersion,
    pub now: UnixMillis,
    pub replication_point: Option<ReplicationPoint>,
    pub is_aof_base: bool,
}

impl Snapshot<'_> {
    /// Calls `after_key` once for each key.
    pub fn write(&self, target: &mut dyn Write, after_key: &mut dyn FnMut()) -> io::Result<()> {
        let version = Version::pinned(self.version).unwrap_or_else(|| self.lowest_version());
        let mut out = Output::new(target, self.config.rdbcompression);
        out.bytes(version.header().as_bytes());
        self.write_aux_fields(&mut out);
        write_libraries(&mut out, &self.libraries);
        for (index, database) in self.databases.iter().enumerate() {
            if database.is_empty() {
                continue;
            }
            out.byte(opcode::SELECT);
            out.count(index);
            out.byte(opcode::SIZE_HINT);
            out.count(database.len());
            out.count(database.expiring());
            for entry in database.iter() {
                self.write_attributes(&mut out, entry);
                entry
                    .any_value()
                    .save(&mut out, Some(entry.key()), version)
                    .map_err(io::Error::other)?;
                out.check()?;
                after_key();
            }
        }
        out.byte(opcode::END);
        let checksum = out.flush()?;
        let checksum = if self.config.rdbchecksum { checksum } else { 0 };
        target.write_all(&checksum.to_le_bytes())
    }

    /// The oldest version that loses nothing, so that as many servers as possible can read it.
    fn lowest_version(&self) -> Version {
        let may_need_more = |db: &&Database| db.may_need_newer_rdb();
        let entries = self
            .databases
            .iter()
            .filter(may_need_more)
            .flat_map(|db| db.iter());
        entries
            .map(|entry| entry.any_value().lowest_version())
            .max()
            .unwrap_or(Version::V10)
    }

    fn write_aux_fields(&self, out: &mut Output) {
        let mut aux = |name: &str, value: &dyn ToString| {
            out.byte(opcode::AUX);
            out.string(name.as_bytes());
            out.string(value.to_string().as_bytes());
        };
        aux("redis-ver", &crate::REDIS_VERSION);
        aux("respd-ver", &crate::VERSION);
        aux("redis-bits", &usize::BITS);
        aux("ctime", &(self.now / 1000));
        aux("used-mem", &alloc::used_memory());
        if let Some(point) = &self.replication_point {
            aux("repl-stream-db", &point.db);
            aux("repl-id", &point.id);
            aux("repl-offset", &point.offset);
        }
        aux("aof-base", &u8::from(self.is_aof_base));
    }

    #[inline]
    fn write_attributes(&self, out: &mut Output, entry: &Entry) {
        if let Some(at) = entry.expiry() {
            out.byte(opcode::EXPIRY_MILLIS);
            out.millis(at);
        }
        let policy = self.config.maxmemory_policy;
        let usage = UsagePolicy::new(self.config);
        if policy.is_lru() || policy.is_lrm() {
            out.byte(opcode::IDLE);
            out.length(usage.idle_millis(entry.usage(), self.now) / 1000);
        } else if policy.is_lfu() {
            out.bytes(&[opcode::FREQUENCY, usage.frequency(entry.usage(), self.now)]);
        }
    }
}

pub(super) fn write_libraries(out: &mut Output, sources: &[&[u8]]) {
    for source in sources {
        out.byte(opcode::FUNCTION);
        out.string(source);
    }
}
