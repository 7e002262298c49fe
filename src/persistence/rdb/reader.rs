//! Reads a snapshot, one record at a time.

use std::io::Read;

use super::format::opcode;
use super::modules::{self, ModuleRecord};
use crate::codec::{Damage, Fault, Input, Version, ensure};
use crate::config::Config;
use crate::keyspace::Entry;
use crate::sys::clock::UnixMillis;
use crate::text::quoting;
use crate::types::{Scratch, Source};

const BUFFER_SIZE: usize = 256 * 1024;
/// How much of a key a message repeats.
const SHOWN_KEY_LEN: usize = 256;

pub enum Record {
    Aux {
        name: Vec<u8>,
        value: Vec<u8>,
    },
    /// The keys that follow belong to this database.
    Select(u64),
    /// How many keys the database claims to have.
    SizeHint(u64),
    /// The source of a library of functions.
    Library(Vec<u8>),
    /// A module's own record, which holds nothing or which `rdb-skip-module-aux` let us pass over.
    SkippedModule(ModuleRecord),
    Key {
        entry: Entry,
        idle_seconds: Option<u64>,
        frequency: Option<u8>,
    },
    /// A collection without elements, which old servers could write.
    EmptyKey(Vec<u8>),
    /// The end of the snapshot, and whether a checksum confirmed the contents.
    End {
        is_verified: bool,
    },
}

pub struct Reader<'c, R> {
    input: Input<R>,
    version: Version,
    config: &'c Config,
    scratch: Scratch,
    key: Vec<u8>,
    /// Whether the value of `key` is being read, so that a fault can name the key.
    is_in_value: bool,
    pub verifies_checksum: bool,
}

impl<'c, R: Read> Reader<'c, R> {
    /// Reads the header.
    pub fn new(source: R, config: &'c Config) -> Result<Self, Damage> {
        let mut input = Input::new(source, BUFFER_SIZE);
        let header = input.array().map_err(|fault| fault.at(0))?;
        let version = Version::from_header(&header)
            .ok_or_else(|| Fault::from("Wrong signature: this is not an RDB file").at(0))?;
        Ok(Self {
            input,
            version,
            config,
            scratch: Scratch::default(),
            is_in_value: false,
            key: Vec::new(),
            verifies_checksum: config.rdbchecksum,
        })
    }

    pub fn source(&mut self) -> &mut R {
        &mut self.input.source
    }

    pub fn version(&self) -> Version {
        self.version
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.input.offset()
    }

    /// The bytes that were taken from the source beyond the end of the snapshot.
    pub fn surplus(&self) -> &[u8] {
        self.input.surplus()
    }

    /// A key as a message may show it.
    pub fn show(&self, key: &[u8]) -> String {
        if self.config.hide_user_data_from_log {
            "*redacted*".into()
        } else {
            quoting::quote(&key[..key.len().min(SHOWN_KEY_LEN)])
        }
    }

    /// It must not be called again after the end or an error.
    #[inline]
    pub fn next_record(&mut self) -> Result<Record, Damage> {
        self.is_in_value = false;
        self.read_record().map_err(|fault| Damage {
            fault,
            offset: self.offset(),
            key: self.is_in_value.then(|| self.show(&self.key)),
        })
    }

    #[inline]
    fn read_record(&mut self) -> Result<Record, Fault> {
        let mut expiry = None;
        let mut idle_seconds = None;
        let mut frequency = None;
        let mut refusal = None;
        let is_redis = !self.version.is_valkey();
        let input = &mut self.input;
        let rdb_type = loop {
            match input.byte()? {
                rdb_type @ ..opcode::FIRST => break rdb_type,
                opcode::EXPIRY_MILLIS => expiry = Some(input.millis()?),
                opcode::EXPIRY_SECONDS => {
                    let seconds = i32::from_le_bytes(input.array()?);
                    expiry = Some(UnixMillis::from(seconds) * 1000);
                }
                opcode::IDLE => idle_seconds = Some(input.length()?),
                opcode::FREQUENCY => frequency = Some(input.byte()?),
                opcode::SLOT_INFO => {
                    let _slot = input.length()?;
                    let _keys = input.length()?;
                    let _expiring = input.length()?;
                }
                opcode::KEY_METADATA if is_redis => {
                    refusal = refusal.or(modules::skip_key_metadata(input)?);
                }
                opcode::HASH_TEMPLATE if is_redis => self.scratch.templates.read(input)?,
                other => return self.read_other(other),
            }
        };
        input.string_into(&mut self.key)?;
        self.is_in_value = true;
        if let Some(fault) = refusal {
            return Err(fault);
        }
        let source = Source {
            input,
            version: self.version,
            config: self.config,
            scratch: &mut self.scratch,
        };
        let Some(payload) = source.load(rdb_type)? else {
            return Ok(Record::EmptyKey(self.key.clone()));
        };
        // Redis takes -1 for no expiry. Any other time before 1970 is simply past.
        let expiry = expiry.filter(|&at| at != -1).map(|at| at.max(0));
        Ok(Record::Key {
            entry: Entry::new(&self.key, expiry, payload),
            idle_seconds,
            frequency,
        })
    }

    #[cold]
    fn read_other(&mut self, opcode: u8) -> Result<Record, Fault> {
        let input = &mut self.input;
        Ok(match opcode {
            opcode::AUX => Record::Aux {
                name: input.string()?,
                value: input.string()?,
            },
            opcode::SELECT => Record::Select(input.length()?),
            opcode::SIZE_HINT => {
                let keys = input.length()?;
                let _expiring = input.length()?;
                Record::SizeHint(keys)
            }
            opcode::FUNCTION => Record::Library(input.string()?),
            opcode::MODULE_AUX => Record::SkippedModule(self.skip_module_aux()?),
            opcode::END => Record::End {
                is_verified: self.read_checksum()?,
            },
            _ => return Err(format!("Unknown record type {opcode} in {}", self.version()).into()),
        })
    }

    fn skip_module_aux(&mut self) -> Result<ModuleRecord, Fault> {
        let record = modules::skip_aux(&mut self.input)?;
        if !record.is_empty && !self.config.rdb_skip_module_aux {
            let advice = "respd lacks it; to load the rest, set rdb-skip-module-aux yes";
            return Err(format!("Found data of the module '{}' ({advice})", record.name).into());
        }
        Ok(record)
    }

    fn read_checksum(&mut self) -> Result<bool, Fault> {
        if !self.version().has_checksum() {
            return Ok(false);
        }
        let version = self.version;
        let computed = self.input.checksum();
        let len = self.input.offset();
        let stored = u64::from_le_bytes(self.input.array()?);
        let is_checked = self.verifies_checksum && stored != 0;
        // A newer number may have been put on an older file, whose records are then still proven whole.
        let is_relabelled = || {
            !version.is_known()
                && version
                    .relabelled_checksums(computed, len)
                    .any(|sum| sum == stored)
        };
        ensure(
            !is_checked || stored == computed || is_relabelled(),
            "RDB CRC error: the checksum does not match the contents",
        )?;
        Ok(is_checked)
    }
}
