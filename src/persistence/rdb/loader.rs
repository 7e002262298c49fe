//! Puts a snapshot's records into databases, in slices between which the caller can serve clients.

use std::io::Read;

use super::{Reader, Record, ReplicationPoint};
use crate::codec::{Damage, Fault};
use crate::collections::table::Item;
use crate::config::Config;
use crate::keyspace::{Entry, LoadTarget, UsagePolicy};
use crate::persistence::key_delay::KeyDelay;
use crate::sys::clock::UnixMillis;
use crate::text::{lossy, number::parse_digits};

/// Keys are inserted this many at a time, so that their cache misses overlap.
const BATCH: usize = 32;
/// Size hints are believed up to one key for this many bytes of the file.
const BYTES_PER_HINTED_KEY: u64 = 8;
/// A file can hold any number of things to remark on, and must not fill the log.
const MAX_REMARKS: usize = 32;

#[derive(Clone, Copy, Default)]
pub struct LoadOptions {
    /// The snapshot's real size, or zero if that is unknown.
    pub size: u64,
    /// It is set for a replica or an AOF's base, where later commands may still refer to such keys.
    pub keeps_expired: bool,
    /// Lets a key replace one of the same name, which otherwise is damage.
    pub merges: bool,
}

/// What a snapshot held besides its keys.
#[derive(Default)]
pub struct Loaded {
    pub keys: u64,
    pub expired_keys: u64,
    /// Their databases and names, as far as replicas that continue from the snapshot could be told.
    pub expired_names: Vec<(usize, Vec<u8>)>,
    pub empty_keys: u64,
    /// The bytes read.
    pub len: u64,
    pub libraries: Vec<Vec<u8>>,
    /// Whether they may replace others of the same name, as [`LoadOptions::merges`] lets keys do.
    pub merges: bool,
    /// The memory that the data took when it was saved.
    pub used_memory: u64,
    /// Lines for the log.
    pub remarks: Vec<String>,
    stream_id: Option<String>,
    stream_offset: Option<u64>,
    stream_db: Option<u64>,
}

impl Loaded {
    pub fn replication_point(&self) -> Option<ReplicationPoint> {
        let db = self.stream_db.unwrap_or(0).try_into().ok()?;
        Some(ReplicationPoint {
            id: self.stream_id.clone()?,
            offset: self.stream_offset?,
            db,
        })
    }

    fn remark(&mut self, text: String) {
        if self.remarks.len() < MAX_REMARKS {
            self.remarks.push(text);
        }
    }

    fn note_aux(&mut self, name: &[u8], value: &[u8]) {
        match name {
            b"redis-ver" | b"valkey-ver" => {
                self.remark(format!(
                    "Loading RDB produced by version {}",
                    value.escape_ascii()
                ));
            }
            b"used-mem" => self.used_memory = parse_digits(value).unwrap_or(0),
            b"repl-id" if value.len() == 40 && value.iter().all(u8::is_ascii_hexdigit) => {
                self.stream_id = Some(lossy(value).into());
            }
            b"repl-offset" => {
                self.stream_offset = parse_digits(value).filter(|&offset| offset < 1 << 63);
            }
            b"repl-stream-db" => self.stream_db = parse_digits(value),
            _ => {}
        }
    }
}

pub struct Loader<'c, R> {
    pub reader: Reader<'c, R>,
    pub loaded: Loaded,
    pub key_delay: Option<KeyDelay>,
    options: LoadOptions,
    now: UnixMillis,
    usage_policy: UsagePolicy,
    db: usize,
    batch: Vec<Entry>,
    believable_keys: u64,
    room_for_names: usize,
}

impl<'c, R: Read> Loader<'c, R> {
    /// Reads the header.
    pub fn new(
        source: R,
        options: LoadOptions,
        config: &'c Config,
        now: UnixMillis,
    ) -> Result<Self, Damage> {
        Ok(Self {
            reader: Reader::new(source, config)?,
            loaded: Loaded {
                merges: options.merges,
                ..Loaded::default()
            },
            options,
            now,
            usage_policy: UsagePolicy::new(config),
            key_delay: None,
            db: 0,
            room_for_names: config.repl_backlog_size,
            batch: Vec::with_capacity(BATCH),
            believable_keys: options.size / BYTES_PER_HINTED_KEY,
        })
    }

    /// Loads about `bytes` more, and says whether that was all. After an error, the databases hold a
    /// part of the snapshot.
    pub fn advance(&mut self, mut target: LoadTarget, bytes: usize) -> Result<bool, Damage> {
        let target = &mut target;
        let goal = self.reader.offset().saturating_add(bytes as u64);
        let mut is_done = false;
        while !is_done && self.reader.offset() < goal {
            match self.reader.next_record()? {
                Record::Key {
                    entry,
                    idle_seconds,
                    frequency,
                } => self.add(entry, idle_seconds, frequency),
                Record::Select(db) => self.select(db, target)?,
                Record::SizeHint(keys) => {
                    let keys = keys.min(self.believable_keys);
                    self.believable_keys -= keys;
                    target.reserve(self.db, keys as usize);
                }
                Record::Aux { name, value } => self.loaded.note_aux(&name, &value),
                Record::Library(source) => self.loaded.libraries.push(source),
                Record::SkippedModule(record) if record.is_empty => {}
                Record::SkippedModule(record) => {
                    let name = record.name;
                    self.loaded
                        .remark(format!("Skipping the data of module '{name}'"));
                }
                Record::EmptyKey(key) => {
                    self.loaded.empty_keys += 1;
                    let shown = self.reader.show(&key);
                    self.loaded.remark(format!(
                        "The load is skipping empty key: {}",
                        shown.trim_matches('"')
                    ));
                }
                Record::End { .. } => is_done = true,
            }
            if self.batch.len() == BATCH {
                self.insert_batch(target)?;
            }
        }
        self.insert_batch(target)?;
        self.loaded.len = self.reader.offset();
        Ok(is_done)
    }

    #[inline]
    fn add(&mut self, mut entry: Entry, idle_seconds: Option<u64>, frequency: Option<u8>) {
        if let Some(delay) = &self.key_delay {
            delay.pause();
        }
        if !self.options.keeps_expired && entry.expiry().is_some_and(|at| at < self.now) {
            self.loaded.expired_keys += 1;
            self.room_for_names = self.room_for_names.saturating_sub(entry.key().len() + 1);
            if self.loaded.stream_id.is_some() && self.room_for_names > 0 {
                self.loaded
                    .expired_names
                    .push((self.db, entry.key().to_vec()));
            }
        } else {
            entry.set_usage(
                self.usage_policy
                    .restored(idle_seconds, frequency, self.now),
            );
            self.batch.push(entry);
        }
    }

    fn select(&mut self, db: u64, target: &mut LoadTarget) -> Result<(), Damage> {
        self.insert_batch(target)?;
        let count = target.databases().len();
        if db >= count as u64 {
            let fault = Fault::from(format!("Found database {db}, but 'databases' is {count}"));
            return Err(fault.at(self.reader.offset()));
        }
        self.db = db as usize;
        Ok(())
    }

    fn insert_batch(&mut self, target: &mut LoadTarget) -> Result<(), Damage> {
        target.databases()[self.db].prefetch_keys(self.batch.iter().map(Entry::key));
        self.loaded.keys += self.batch.len() as u64;
        for entry in self.batch.drain(..) {
            let replaced = target.insert(self.db, entry);
            if let Some(replaced) = replaced
                && !self.options.merges
            {
                let key = Some(self.reader.show(replaced.key()));
                return Err(Damage {
                    fault: "Duplicate key".into(),
                    offset: self.reader.offset(),
                    key,
                });
            }
        }
        Ok(())
    }
}
