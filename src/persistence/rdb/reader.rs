//! Reads a snapshot, one record at a time.

use std::io::Read;

use super::format::{Version, opcode};
use super::input::Input;
use super::read_value::{Values, module_name};
use crate::config::Config;
use crate::keyspace::Entry;
use crate::persistence::fault::ensure;
use crate::persistence::{Damage, Fault};
use crate::sys::clock::UnixMillis;
use crate::text::quoting;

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
    /// A module's own data, which `rdb-skip-module-aux` let us pass over. This is its name.
    SkippedModule(String),
    Key {
        entry: Entry,
        idle_seconds: Option<u64>,
        frequency: Option<u8>,
    },
    /// A collection without elements, which old servers could write.
    EmptyKey(Vec<u8>),
    /// With whether a checksum confirmed the contents.
    End {
        is_verified: bool,
    },
}

pub struct Reader<'c, R> {
    values: Values<'c, R>,
    key: Vec<u8>,
    pub verifies_checksum: bool,
    skips_module_aux: bool,
    hides_keys: bool,
}

impl<'c, R: Read> Reader<'c, R> {
    /// Reads the header.
    pub fn new(source: R, config: &'c Config) -> Result<Self, Damage> {
        let mut input = Input::new(source, BUFFER_SIZE);
        let header = input.array().map_err(|fault| fault.at(0))?;
        let version = Version::from_header(&header)
            .ok_or_else(|| Fault::from("Wrong signature: this is not an RDB file").at(0))?;
        Ok(Self {
            values: Values::new(input, version, config),
            key: Vec::new(),
            verifies_checksum: config.rdbchecksum,
            skips_module_aux: config.rdb_skip_module_aux,
            hides_keys: config.hide_user_data_from_log,
        })
    }

    pub fn source(&mut self) -> &mut R {
        &mut self.values.input.source
    }

    pub fn version(&self) -> Version {
        self.values.version
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.values.input.offset()
    }

    /// After the end: the bytes that were taken from the source beyond it.
    pub fn surplus(&self) -> &[u8] {
        self.values.input.surplus()
    }

    /// A key as a message may show it.
    pub fn show(&self, key: &[u8]) -> String {
        if self.hides_keys {
            "*redacted*".into()
        } else {
            quoting::quote(&key[..key.len().min(SHOWN_KEY_LEN)])
        }
    }

    /// It must not be called again after the end or an error.
    #[inline]
    pub fn next_record(&mut self) -> Result<Record, Damage> {
        let mut is_in_value = false;
        self.read_record(&mut is_in_value).map_err(|fault| Damage {
            fault,
            offset: self.offset(),
            key: is_in_value.then(|| self.show(&self.key)),
        })
    }

    #[inline]
    fn read_record(&mut self, is_in_value: &mut bool) -> Result<Record, Fault> {
        let (mut expiry, mut idle_seconds, mut frequency) = (None, None, None);
        let input = &mut self.values.input;
        let layout = loop {
            match input.byte()? {
                layout @ ..opcode::FIRST => break layout,
                opcode::EXPIRY_MILLIS => expiry = Some(input.millis()?),
                opcode::EXPIRY_SECONDS => {
                    expiry = Some(UnixMillis::from(i32::from_le_bytes(input.array()?)) * 1000)
                }
                opcode::IDLE => idle_seconds = Some(input.length()?),
                opcode::FREQUENCY => frequency = Some(input.byte()?),
                opcode::SLOT_INFO => (0..3).try_for_each(|_| input.length().map(drop))?,
                other => return self.read_other(other),
            }
        };
        input.string_into(&mut self.key)?;
        *is_in_value = true;
        // Redis takes -1 for no expiry. Any other time before 1970 is simply past.
        let expiry = expiry.filter(|&at| at != -1).map(|at| at.max(0));
        Ok(match self.values.read(layout, &self.key, expiry)? {
            Some(entry) => Record::Key {
                entry,
                idle_seconds,
                frequency,
            },
            None => Record::EmptyKey(self.key.clone()),
        })
    }

    #[cold]
    fn read_other(&mut self, opcode: u8) -> Result<Record, Fault> {
        let input = &mut self.values.input;
        Ok(match opcode {
            opcode::AUX => Record::Aux {
                name: input.string()?,
                value: input.string()?,
            },
            opcode::SELECT => Record::Select(input.length()?),
            opcode::SIZE_HINT => {
                let (keys, _expiring) = (input.length()?, input.length()?);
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

    fn skip_module_aux(&mut self) -> Result<String, Fault> {
        let input = &mut self.values.input;
        let name = module_name(input.length()?);
        if !self.skips_module_aux {
            let advice = "respd has no modules; to load the rest, set rdb-skip-module-aux yes";
            return Err(format!("Found data of the module '{name}' ({advice})").into());
        }
        // The data is a series of tagged integers, floats, doubles and strings.
        loop {
            match input.length()? {
                0 => return Ok(name),
                1 | 2 => drop(input.length()?),
                3 => drop(input.array::<4>()?),
                4 => drop(input.array::<8>()?),
                5 => drop(input.string()?),
                tag => {
                    return Err(
                        format!("Unknown tag {tag} in the data of the module '{name}'").into(),
                    );
                }
            }
        }
    }

    fn read_checksum(&mut self) -> Result<bool, Fault> {
        if !self.version().has_checksum() {
            return Ok(false);
        }
        let (version, input) = (self.values.version, &mut self.values.input);
        let (computed, len, stored) = (
            input.checksum(),
            input.offset(),
            u64::from_le_bytes(input.array()?),
        );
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
