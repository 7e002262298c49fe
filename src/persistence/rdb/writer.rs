//! Writes a snapshot as an RDB file.

use std::io::{self, Write};

use super::format::opcode;
use crate::codec::{Checksum, Output, Version, VersionChoice};
use crate::collections::parts::Part;
use crate::config::EvictionPolicy;
use crate::keyspace::{Database, SavedKey, Sink, UsagePolicy};
use crate::persistence::snapshot::{Feed, Snapshot, Target, Writer};
use crate::sys::alloc;
use crate::sys::clock::UnixMillis;
use crate::types::{AnyValue, Outline, RdbValue};

pub struct RdbWriter {
    /// What comes before the keys, until it has been written.
    preamble: Option<Preamble>,
    compresses: bool,
    has_checksum: bool,
    checksum: Checksum,
    keys: Keys,
}

struct Preamble {
    aux_fields: Vec<(&'static str, String)>,
    libraries: Vec<Vec<u8>>,
}

struct Keys {
    version: VersionChoice,
    /// The newest version that any value has needed.
    needed: Version,
    eviction_policy: EvictionPolicy,
    usage_policy: UsagePolicy,
    now: UnixMillis,
    /// The numbers of keys and of expiries in each database, until it is first selected.
    sizes: Vec<Option<[usize; 2]>>,
    selected: Option<usize>,
    open: Option<RdbValue>,
}

struct RdbSink<'a> {
    out: Output<'a>,
    keys: &'a mut Keys,
}

impl RdbWriter {
    pub fn new(snapshot: &Snapshot) -> Self {
        let config = snapshot.config;
        let version = VersionChoice::new(snapshot.version, foreseen_version(snapshot.databases));
        let databases = snapshot.databases.iter();
        let sizes = databases.map(|database| Some([database.len(), database.expiring()]));
        Self {
            preamble: Some(Preamble {
                aux_fields: aux_fields(snapshot),
                libraries: snapshot.library_copies(),
            }),
            compresses: config.rdbcompression,
            has_checksum: config.rdbchecksum,
            checksum: Checksum::default(),
            keys: Keys {
                version,
                needed: version.lowest(),
                eviction_policy: config.maxmemory_policy,
                usage_policy: UsagePolicy::new(config),
                now: snapshot.now,
                sizes: sizes.collect(),
                selected: None,
                open: None,
            },
        }
    }

    fn resume<'a>(&'a mut self, target: &'a mut dyn Write) -> RdbSink<'a> {
        let mut out = Output::resume(target, self.compresses, self.checksum);
        if let Some(preamble) = self.preamble.take() {
            out.bytes(self.keys.version.lowest().header().as_bytes());
            for (name, value) in preamble.aux_fields {
                out.byte(opcode::AUX);
                out.string(name.as_bytes());
                out.string(value.as_bytes());
            }
            write_libraries(&mut out, &preamble.libraries);
        }
        RdbSink {
            out,
            keys: &mut self.keys,
        }
    }
}

impl Writer for RdbWriter {
    fn write(&mut self, target: &mut dyn Target, feed: Feed) -> io::Result<()> {
        let mut sink = self.resume(target);
        feed(&mut sink)?;
        self.checksum = sink.out.flush()?;
        Ok(())
    }

    fn finish(&mut self, target: &mut dyn Target) -> io::Result<()> {
        let mut out = self.resume(target).out;
        out.byte(opcode::END);
        let checksum = out.flush()?;
        let mut sum = checksum.value();
        // Every form of an older version is also one of the newer, so only the header is wrong.
        let (labelled, needed) = (self.keys.version.lowest(), self.keys.needed);
        if needed != labelled {
            target.overwrite_start(needed.header().as_bytes())?;
            sum = labelled.relabelled_checksum(needed, sum, checksum.covered());
        }
        let sum = if self.has_checksum { sum } else { 0 };
        target.write_all(&sum.to_le_bytes())
    }
}

/// A file has the oldest version that loses nothing, so that as many servers as possible can read
/// it. This is as much of that as can be known without looking at any key.
fn foreseen_version(databases: &[Database]) -> Version {
    if databases.iter().any(Database::has_idempotent_streams) {
        Version::V13
    } else if databases.iter().any(|db| db.with_expiring_members() > 0) {
        Version::V12
    } else {
        Version::V10
    }
}

fn aux_fields(snapshot: &Snapshot) -> Vec<(&'static str, String)> {
    let mut fields = vec![
        ("redis-ver", crate::REDIS_VERSION.to_owned()),
        ("respd-ver", crate::VERSION.to_owned()),
        ("redis-bits", usize::BITS.to_string()),
        ("ctime", (snapshot.now / 1000).to_string()),
        ("used-mem", alloc::used_memory().to_string()),
    ];
    if let Some(point) = &snapshot.replication_point {
        fields.push(("repl-stream-db", point.db.to_string()));
        fields.push(("repl-id", point.id.clone()));
        fields.push(("repl-offset", point.offset.to_string()));
    }
    fields.push(("aof-base", u8::from(snapshot.is_aof_base).to_string()));
    fields
}

impl RdbSink<'_> {
    /// Writes what comes before a key's type.
    #[inline]
    fn introduce(&mut self, key: SavedKey) {
        let Self { out, keys } = self;
        if keys.selected != Some(key.db) {
            keys.selected = Some(key.db);
            out.byte(opcode::SELECT);
            out.count(key.db);
            if let Some([len, expiring]) = keys.sizes[key.db].take() {
                out.byte(opcode::SIZE_HINT);
                out.count(len);
                out.count(expiring);
            }
        }
        if let Some(at) = key.expiry {
            out.byte(opcode::EXPIRY_MILLIS);
            out.millis(at);
        }
        if keys.eviction_policy.is_lru() || keys.eviction_policy.is_lrm() {
            out.byte(opcode::IDLE);
            out.length(keys.usage_policy.idle_millis(key.usage, keys.now) / 1000);
        } else if keys.eviction_policy.is_lfu() {
            let frequency = keys.usage_policy.frequency(key.usage, keys.now);
            out.bytes(&[opcode::FREQUENCY, frequency]);
        }
    }

    #[inline]
    fn conclude(&mut self, saved: Result<Version, &'static str>) -> io::Result<()> {
        self.keys.needed = self.keys.needed.max(saved.map_err(io::Error::other)?);
        self.out.check()
    }
}

impl Sink for RdbSink<'_> {
    fn add_key(&mut self, key: SavedKey, value: AnyValue) -> io::Result<()> {
        self.introduce(key);
        let saved = value.save(&mut self.out, Some(key.name), self.keys.version);
        self.conclude(saved)
    }

    fn start_key(&mut self, key: SavedKey, outline: Box<dyn Outline>) -> io::Result<()> {
        self.introduce(key);
        let value = RdbValue::start(outline, &mut self.out, Some(key.name), self.keys.version);
        self.keys.open = Some(value.map_err(io::Error::other)?);
        Ok(())
    }

    fn add_part(&mut self, part: Part) {
        if let Some(value) = &mut self.keys.open {
            value.add(&mut self.out, part);
        }
    }

    fn end_key(&mut self) -> io::Result<()> {
        let value = self.keys.open.take().expect("a key ends after its start");
        let saved = value.end(&mut self.out);
        self.conclude(saved)
    }
}

pub(super) fn write_libraries(out: &mut Output, sources: &[impl AsRef<[u8]>]) {
    for source in sources {
        out.byte(opcode::FUNCTION);
        out.string(source.as_ref());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Config, RdbVersion};
    use crate::keyspace::{Entry, LoadTarget};
    use crate::persistence::rdb::{Reader, Record};
    use crate::types::stream::{Group, Stream, StreamId};

    /// A file with one stream, whose consumer was last seen at the time 5.
    fn file_with_consumer(active_at: Option<UnixMillis>, version: RdbVersion) -> Vec<u8> {
        let mut group = Group::new(StreamId::MIN, None);
        group.add_consumer(b"c", 5, active_at);
        let mut stream = Stream::default();
        stream.groups.insert(b"g"[..].into(), group);
        let mut databases = [Database::default()];
        LoadTarget::new(&mut databases).insert(0, Entry::from_value(b"k", None, stream));
        let snapshot = Snapshot {
            databases: &databases,
            libraries: Vec::new(),
            config: &Config::default(),
            version,
            now: 10,
            replication_point: None,
            is_aof_base: false,
        };
        let mut file = Vec::new();
        snapshot.write(&mut file, &mut || ()).unwrap();
        file
    }

    #[test]
    fn the_header_is_raised_for_a_value_that_needs_it_and_the_checksum_follows() {
        let config = Config::default();
        for (active_at, version, header) in [
            (Some(5), RdbVersion::Auto, b"REDIS0010"),
            (None, RdbVersion::Auto, b"REDIS0011"),
            (None, RdbVersion::V10, b"REDIS0010"),
        ] {
            let file = file_with_consumer(active_at, version);
            assert!(file.starts_with(header));
            let (body, sum) = file.split_last_chunk().unwrap();
            let expected = crc_fast::checksum(crate::codec::CHECKSUM, body);
            assert_eq!(u64::from_le_bytes(*sum), expected);

            let mut reader = Reader::new(&file[..], &config).unwrap();
            while !matches!(reader.next_record().unwrap(), Record::End { .. }) {}
            assert_eq!(reader.offset(), file.len() as u64);
        }
    }
}
