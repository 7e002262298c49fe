//! The saved forms of a hash. Redis and Valkey each have their own for fields that expire.

use super::{Hash, MAX_DEADLINE, template};
use crate::codec::{CommandWriter, Digest, Fault, Output, Version, ensure, legacy};
use crate::collections::listpack::{Element, Listpack};
use crate::collections::parts::Part;
use crate::config::Config;
use crate::sys::clock::UnixMillis;
use crate::text::number::Numeral;
use crate::types::load::{believable, integrity};
use crate::types::{Expiry, Load, Object, Outline, Packing, Payload, Persist, Source};

const HASH: u8 = 4;
const HASH_ZIPMAP: u8 = 9;
const HASH_ZIPLIST: u8 = 13;
const HASH_LISTPACK: u8 = 16;

// From here on, Redis and Valkey give the same numbers different meanings.
const VALKEY_EXPIRING_HASH: u8 = 22;
const EXPIRING_HASH_DRAFT: u8 = 22;
const EXPIRING_HASH_LISTPACK_DRAFT: u8 = 23;
const EXPIRING_HASH: u8 = 24;
const EXPIRING_HASH_LISTPACK: u8 = 25;

const BAD_DEADLINE: &str = "Invalid expiry of a hash field";
const CANNOT_HOLD_DEADLINES: &str =
    "a hash has fields that expire, which the pinned rdb-version cannot hold";

/// How a hash that is not packed gives its fields' deadlines.
#[derive(Clone, Copy)]
enum Deadlines {
    Absent,
    /// Each comes before its field, counted from this time. Zero means none.
    Before(UnixMillis),
    /// Each comes after its value, and -1 means none.
    After,
}

/// A part is a field, and its number is the deadline.
struct HashOutline {
    len: usize,
    earliest_deadline: Option<UnixMillis>,
}

impl Persist for Hash {
    fn outline(&self) -> Box<dyn Outline> {
        Box::new(HashOutline {
            len: self.len(),
            earliest_deadline: self.next_member_expiry(),
        })
    }

    fn for_each_part(&self, visit: &mut dyn FnMut(Part)) {
        for field in self.iter() {
            visit(Part {
                name: &field.name,
                value: &field.value,
                number: field.deadline,
            });
        }
    }

    fn digest(&self, digest: &mut Digest) {
        for field in self.iter() {
            let mut pair = Digest::of_pair(&field.name, &field.value);
            if field.deadline.is_some() {
                pair.add_unordered(b"!!hexpire!!");
            }
            digest.add_unordered(&pair.0);
        }
    }
}

impl Outline for HashOutline {
    fn lowest_version(&self) -> Version {
        match self.earliest_deadline {
            Some(_) => Version::V12,
            None => Version::V10,
        }
    }

    fn rdb_type(&self, version: Version) -> Result<u8, &'static str> {
        if self.earliest_deadline.is_none() {
            Ok(HASH)
        } else if version.is_valkey() {
            Ok(VALKEY_EXPIRING_HASH)
        } else if version >= Version::V12 {
            Ok(EXPIRING_HASH)
        } else {
            Err(CANNOT_HOLD_DEADLINES)
        }
    }

    fn save_start(&mut self, out: &mut Output, rdb_type: u8) {
        if rdb_type == EXPIRING_HASH
            && let Some(earliest) = self.earliest_deadline
        {
            out.millis(earliest);
        }
        out.count(self.len);
    }

    fn save_part(&mut self, out: &mut Output, rdb_type: u8, field: Part) {
        if rdb_type == EXPIRING_HASH
            && let Some(earliest) = self.earliest_deadline
        {
            out.length(field.number.map_or(0, |at| at.abs_diff(earliest) + 1));
        }
        out.string(field.name);
        out.string(field.value);
        if rdb_type == VALKEY_EXPIRING_HASH {
            out.millis(field.number.unwrap_or(-1));
        }
    }

    fn write_part_commands(&mut self, out: &mut CommandWriter, key: &[u8], field: Part) {
        out.item(b"HMSET", key, &[field.name, field.value]);
        if let Some(at) = field.number {
            let at = Numeral::integer(at);
            out.command(&[b"HPEXPIREAT", key, &at, b"FIELDS", b"1", field.name]);
        }
    }

    fn is_complete(&self, parts: usize) -> bool {
        parts == self.len
    }
}

impl Load for Hash {
    const DIGEST_TAG: u32 = 4;

    fn can_load(rdb_type: u8, version: Version) -> bool {
        match rdb_type {
            HASH | HASH_ZIPMAP | HASH_ZIPLIST | HASH_LISTPACK => true,
            _ if version.is_valkey() => rdb_type == VALKEY_EXPIRING_HASH,
            EXPIRING_HASH_DRAFT..=EXPIRING_HASH_LISTPACK => true,
            _ => template::is_templated(rdb_type),
        }
    }

    fn load(mut source: Source<'_>, rdb_type: u8) -> Result<Option<Payload<'_>>, Fault> {
        let config = source.config;
        let hash = match rdb_type {
            HASH_ZIPMAP => {
                source.read_value()?;
                let pack = legacy::zipmap(&source.scratch.value);
                from_pairs(
                    pack.ok_or("Zipmap integrity check failed")?,
                    "zipmap",
                    config,
                )?
            }
            HASH_ZIPLIST => from_pairs(source.read_ziplist("Hash")?, "ziplist", config)?,
            HASH_LISTPACK => from_pairs(source.read_listpack("Hash")?, "listpack", config)?,
            VALKEY_EXPIRING_HASH if source.version.is_valkey() => {
                load_fields(&mut source, Deadlines::After)?
            }
            EXPIRING_HASH_DRAFT => load_fields(&mut source, Deadlines::Before(0))?,
            EXPIRING_HASH => {
                let origin = source.input.millis()?.checked_sub(1).ok_or(BAD_DEADLINE)?;
                load_fields(&mut source, Deadlines::Before(origin))?
            }
            EXPIRING_HASH_LISTPACK_DRAFT => from_triples(&source.read_listpack("Hash")?, config)?,
            EXPIRING_HASH_LISTPACK => {
                let _earliest_deadline = source.input.millis()?;
                from_triples(&source.read_listpack("Hash")?, config)?
            }
            HASH => load_fields(&mut source, Deadlines::Absent)?,
            _ => template::load(&mut source, rdb_type)?,
        };
        Ok(source.finish(hash))
    }

    fn packed_rdb_type(_: Packing, _: Version) -> Option<u8> {
        Some(HASH_LISTPACK)
    }
}

fn load_fields(source: &mut Source, deadlines: Deadlines) -> Result<Hash, Fault> {
    let count = source.input.length()?;
    let mut hash = Hash::default();
    hash.reserve(believable(count), source.config);
    for _ in 0..count {
        let mut deadline = None;
        if let Deadlines::Before(origin) = deadlines {
            let delay = source.input.length()?;
            deadline = (delay != 0).then(|| origin.saturating_add_unsigned(delay));
        }
        source.read_name()?;
        source.read_value()?;
        if let Deadlines::After = deadlines {
            // Valkey's deadlines can be later than Redis's last, which is in the year 10889.
            let at = source.input.millis()?;
            deadline = (at != -1).then(|| at.min(MAX_DEADLINE));
        }
        let scratch = &source.scratch;
        add_field(
            &mut hash,
            &scratch.name,
            &scratch.value,
            deadline,
            source.config,
        )?;
    }
    Ok(hash)
}

/// Takes names and values in turn. `encoding` is what the file had, for the error.
fn from_pairs(pack: Listpack, encoding: &str, config: &Config) -> Result<Hash, Fault> {
    Hash::from_listpack(pack, config).ok_or_else(|| integrity("Hash", encoding))
}

/// Takes names, values and deadlines in turn. A deadline of zero means none.
fn from_triples(pack: &Listpack, config: &Config) -> Result<Hash, Fault> {
    let mut hash = Hash::default();
    let mut elements = pack.iter();
    while let Some(name) = elements.next() {
        let (Some(value), Some(Element::Integer(at))) = (elements.next(), elements.next()) else {
            return Err(integrity("Hash", "listpack"));
        };
        let deadline = (at != 0).then_some(at);
        add_field(&mut hash, &name.bytes(), &value.bytes(), deadline, config)?;
    }
    Ok(hash)
}

fn add_field(
    hash: &mut Hash,
    name: &[u8],
    value: &[u8],
    deadline: Option<UnixMillis>,
    config: &Config,
) -> Result<(), Fault> {
    let expiry = match deadline {
        None => Expiry::Never,
        Some(at @ 0..=MAX_DEADLINE) => Expiry::At(at),
        Some(_) => return Err(BAD_DEADLINE.into()),
    };
    let is_new = hash.insert(name, value, expiry, config);
    ensure(is_new, "Duplicate hash fields detected")
}
