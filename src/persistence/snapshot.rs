//! What a snapshot holds, and the writer that every method of taking one uses.

use std::io::{self, Write};

use super::aof::commands::CommandsWriter;
use super::rdb::{RdbWriter, ReplicationPoint};
use crate::config::{Config, RdbVersion};
use crate::keyspace::{Database, SavedKey, Sink};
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

/// Gives some of a snapshot's keys to a sink.
pub type Feed<'a> = &'a mut dyn FnMut(&mut dyn Sink) -> io::Result<()>;

/// Encodes one snapshot. Each call must be given the same target, and none may follow an error.
pub trait Writer: Send {
    fn write(&mut self, target: &mut dyn Target, feed: Feed) -> io::Result<()>;

    fn finish(&mut self, target: &mut dyn Target) -> io::Result<()>;
}

/// Where a snapshot's bytes go.
pub trait Target: Write {
    /// Corrects the header. A pipe cannot, but replication never leaves its version open.
    fn overwrite_start(&mut self, _bytes: &[u8]) -> io::Result<()> {
        Err(io::Error::other("its version was chosen too low"))
    }
}

impl Target for Vec<u8> {
    fn overwrite_start(&mut self, bytes: &[u8]) -> io::Result<()> {
        self[..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }
}

impl Snapshot<'_> {
    /// A writer that has all but the keys, and borrows nothing.
    pub fn writer(&self) -> Box<dyn Writer> {
        if self.is_aof_base && !self.config.aof_use_rdb_preamble {
            Box::new(CommandsWriter::new(self))
        } else {
            Box::new(RdbWriter::new(self))
        }
    }

    /// Writes all of it in one go, and calls `after_key` once for each key.
    pub fn write(&self, target: &mut dyn Target, after_key: &mut dyn FnMut()) -> io::Result<()> {
        let mut writer = self.writer();
        writer.write(target, &mut |sink| {
            for (db, database) in self.databases.iter().enumerate() {
                for entry in database.iter() {
                    sink.add_key(SavedKey::of(db, entry), entry.any_value())?;
                    after_key();
                }
            }
            Ok(())
        })?;
        writer.finish(target)
    }

    pub fn library_copies(&self) -> Vec<Vec<u8>> {
        self.libraries
            .iter()
            .map(|source| source.to_vec())
            .collect()
    }
}
