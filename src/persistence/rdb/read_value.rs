//! Reads a value of any layout that Redis or Valkey has ever written, and checks it in depth.

use std::io::Read;

use bytes::Bytes;

use super::format::{Version, layout};
use super::input::Input;
use super::{legacy, stream};
use crate::collections::intset::Intset;
use crate::collections::listpack::{Element, Listpack};
use crate::config::Config;
use crate::keyspace::{Entry, Payload};
use crate::persistence::Fault;
use crate::persistence::fault::ensure;
use crate::sys::clock::UnixMillis;
use crate::text::{Blob, number::parse_f64};
use crate::types::hash::{Hash, MAX_DEADLINE};
use crate::types::list::{End, List};
use crate::types::set::Set;
use crate::types::sorted_set::SortedSet;
use crate::types::{Expiry, Object};

/// A longer string keeps the buffer that it was read into, instead of being copied.
const MAX_COPIED_LEN: usize = 64 * 1024;
/// How many elements a collection may claim and have room made for.
const MAX_RESERVED: u64 = 1 << 16;
const BAD_DEADLINE: &str = "Invalid expiry of a hash field";

/// The nine characters that a module's id encodes, above ten bits of version.
pub fn module_name(id: u64) -> String {
    const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..9)
        .map(|index| char::from(ALPHABET[(id >> (58 - 6 * index)) as usize & 63]))
        .collect()
}

/// How a hash that is not packed gives its fields' deadlines.
#[derive(Clone, Copy)]
enum Deadlines {
    Absent,
    /// Before each field, counted from this time. Zero means none.
    Before(UnixMillis),
    /// After each value. -1 means none.
    After,
}

pub struct Values<'c, R> {
    pub input: Input<R>,
    pub version: Version,
    config: &'c Config,
    name: Vec<u8>,
    value: Vec<u8>,
}

impl<'c, R: Read> Values<'c, R> {
    pub fn new(input: Input<R>, version: Version, config: &'c Config) -> Self {
        Self {
            input,
            version,
            config,
            name: Vec::new(),
            value: Vec::new(),
        }
    }

    /// `None` for a collection without elements.
    #[inline]
    pub fn read(
        &mut self,
        layout: u8,
        key: &[u8],
        expiry: Option<UnixMillis>,
    ) -> Result<Option<Entry>, Fault> {
        if layout != layout::STRING {
            return self.collection(layout, key, expiry);
        }
        self.input.string_into(&mut self.value)?;
        Ok(Some(if self.value.len() <= MAX_COPIED_LEN {
            Entry::new(key, expiry, Payload::text(Blob::Plain(&self.value)))
        } else {
            let text = Bytes::from(std::mem::take(&mut self.value).into_boxed_slice());
            Entry::new(key, expiry, Payload::text(Blob::Shared(&text)))
        }))
    }

    fn collection(
        &mut self,
        layout: u8,
        key: &[u8],
        expiry: Option<UnixMillis>,
    ) -> Result<Option<Entry>, Fault> {
        use layout::*;
        fn entry(key: &[u8], expiry: Option<UnixMillis>, value: impl Object) -> Option<Entry> {
            (!value.is_empty()).then(|| Entry::from_value(key, expiry, value))
        }
        let is_redis = !self.version.is_valkey();
        Ok(match layout {
            LIST | LIST_ZIPLIST | LIST_OF_ZIPLISTS | LIST_OF_NODES => {
                entry(key, expiry, self.list(layout)?)
            }
            SET => entry(key, expiry, self.set()?),
            SET_INTSET | SET_LISTPACK => entry(key, expiry, self.packed_set(layout)?),
            SORTED_SET | SORTED_SET_TEXT_SCORES => entry(key, expiry, self.sorted_set(layout)?),
            SORTED_SET_ZIPLIST | SORTED_SET_LISTPACK => {
                entry(key, expiry, self.packed_sorted_set(layout)?)
            }
            HASH => entry(key, expiry, self.hash(Deadlines::Absent)?),
            HASH_ZIPMAP | HASH_ZIPLIST | HASH_LISTPACK => {
                entry(key, expiry, self.packed_hash(layout)?)
            }
            STREAM_1 | STREAM_2 | STREAM_3 => {
                entry(key, expiry, stream::read(&mut self.input, layout)?)
            }
            VALKEY_EXPIRING_HASH if !is_redis => entry(key, expiry, self.hash(Deadlines::After)?),
            EXPIRING_HASH_DRAFT => entry(key, expiry, self.hash(Deadlines::Before(0))?),
            EXPIRING_HASH if is_redis => {
                let origin = self.input.millis()?.checked_sub(1).ok_or(BAD_DEADLINE)?;
                entry(key, expiry, self.hash(Deadlines::Before(origin))?)
            }
            EXPIRING_HASH_LISTPACK_DRAFT | EXPIRING_HASH_LISTPACK if is_redis => {
                entry(key, expiry, self.packed_expiring_hash(layout)?)
            }
            MODULE_1 | MODULE_2 => {
                let (name, version) = (module_name(self.input.length()?), self.version);
                return Err(format!(
                    "respd has no modules, but found type {layout} of {version}, from '{name}'"
                )
                .into());
            }
            _ => return Err(format!("Unknown value type {layout} in {}", self.version).into()),
        })
    }

    fn list(&mut self, layout: u8) -> Result<List, Fault> {
        let mut list = List::default();
        for _ in 0..if layout == layout::LIST_ZIPLIST {
            1
        } else {
            self.input.length()?
        } {
            let form = if layout == layout::LIST_OF_NODES {
                Some(self.input.length()?)
            } else {
                None
            };
            match (layout, form) {
                (layout::LIST, _) | (_, Some(layout::PLAIN_NODE)) => {
                    self.input.string_into(&mut self.value)?;
                    ensure(
                        form.is_none() || !self.value.is_empty(),
                        "A list has an empty node",
                    )?;
                    list.push(End::Back, &self.value, self.config);
                }
                (_, Some(layout::PACKED_NODE)) => {
                    list.append_listpack(self.listpack("List")?, self.config)
                }
                (_, None) => list.append_listpack(self.ziplist("List")?, self.config),
                _ => return Err("Quicklist integrity check failed".into()),
            }
        }
        Ok(list)
    }

    fn set(&mut self) -> Result<Set, Fault> {
        let (mut set, count) = (Set::default(), self.input.length()?);
        // A smaller set finds its form by itself, and could be an intset.
        if count > self.config.set_max_intset_entries as u64 {
            set.reserve(count.min(MAX_RESERVED) as usize, self.config);
        }
        for _ in 0..count {
            self.input.string_into(&mut self.name)?;
            ensure(
                set.insert(&self.name, self.config),
                "Duplicate set members detected",
            )?;
        }
        Ok(set)
    }

    fn packed_set(&mut self, layout: u8) -> Result<Set, Fault> {
        Ok(if layout == layout::SET_INTSET {
            let integers =
                Intset::validated(self.input.string()?).ok_or("Intset integrity check failed")?;
            Set::from_intset(integers, self.config)
        } else {
            Set::from_listpack(self.listpack("Set")?, self.config)
                .ok_or_else(|| integrity("Set", "listpack"))?
        })
    }

    fn sorted_set(&mut self, layout: u8) -> Result<SortedSet, Fault> {
        let (mut set, count) = (SortedSet::default(), self.input.length()?);
        set.reserve(count.min(MAX_RESERVED) as usize, self.config);
        for _ in 0..count {
            self.input.string_into(&mut self.name)?;
            let score = if layout == layout::SORTED_SET {
                f64::from_le_bytes(self.input.array()?)
            } else {
                self.text_score()?
            };
            ensure(!score.is_nan(), "Zset with NAN score detected")?;
            ensure(
                set.insert(&self.name, score, self.config),
                "Duplicate zset fields detected",
            )?;
        }
        Ok(set)
    }

    fn text_score(&mut self) -> Result<f64, Fault> {
        Ok(match self.input.byte()? {
            253 => f64::NAN,
            254 => f64::INFINITY,
            255 => f64::NEG_INFINITY,
            len => {
                self.input.bytes_into(len.into(), &mut self.value)?;
                parse_f64(&self.value).unwrap_or(f64::NAN)
            }
        })
    }

    fn packed_sorted_set(&mut self, layout: u8) -> Result<SortedSet, Fault> {
        let (pack, form) = match layout {
            layout::SORTED_SET_ZIPLIST => (self.ziplist("Zset")?, "ziplist"),
            _ => (self.listpack("Zset")?, "listpack"),
        };
        SortedSet::from_listpack(pack, self.config).ok_or_else(|| integrity("Zset", form))
    }

    fn hash(&mut self, deadlines: Deadlines) -> Result<Hash, Fault> {
        let (mut hash, count) = (Hash::default(), self.input.length()?);
        hash.reserve(count.min(MAX_RESERVED) as usize, self.config);
        for _ in 0..count {
            let mut deadline = None;
            if let Deadlines::Before(origin) = deadlines {
                let delay = Some(self.input.length()?).filter(|&delay| delay != 0);
                deadline = delay.map(|delay| origin.saturating_add_unsigned(delay));
            }
            self.input.string_into(&mut self.name)?;
            self.input.string_into(&mut self.value)?;
            if let Deadlines::After = deadlines {
                // Valkey's deadlines can be later than Redis's last, which is in the year 10889.
                deadline = Some(self.input.millis()?)
                    .filter(|&at| at != -1)
                    .map(|at| at.min(MAX_DEADLINE));
            }
            add_field(&mut hash, &self.name, &self.value, deadline, self.config)?;
        }
        Ok(hash)
    }

    fn packed_hash(&mut self, layout: u8) -> Result<Hash, Fault> {
        let (pack, form) = match layout {
            layout::HASH_ZIPMAP => {
                self.input.string_into(&mut self.value)?;
                (
                    legacy::zipmap(&self.value).ok_or("Zipmap integrity check failed")?,
                    "zipmap",
                )
            }
            layout::HASH_ZIPLIST => (self.ziplist("Hash")?, "ziplist"),
            _ => (self.listpack("Hash")?, "listpack"),
        };
        Hash::from_listpack(pack, self.config).ok_or_else(|| integrity("Hash", form))
    }

    fn packed_expiring_hash(&mut self, layout: u8) -> Result<Hash, Fault> {
        if layout == layout::EXPIRING_HASH_LISTPACK {
            let _earliest_deadline = self.input.millis()?;
        }
        let (mut hash, pack) = (Hash::default(), self.listpack("Hash")?);
        let mut elements = pack.iter();
        while let Some(name) = elements.next() {
            let (Some(value), Some(Element::Integer(at))) = (elements.next(), elements.next())
            else {
                return Err(integrity("Hash", "listpack"));
            };
            add_field(
                &mut hash,
                &name.bytes(),
                &value.bytes(),
                (at != 0).then_some(at),
                self.config,
            )?;
        }
        Ok(hash)
    }

    fn listpack(&mut self, kind: &str) -> Result<Listpack, Fault> {
        read_listpack(&mut self.input, kind)
    }

    fn ziplist(&mut self, kind: &str) -> Result<Listpack, Fault> {
        self.input.string_into(&mut self.value)?;
        legacy::ziplist(&self.value).ok_or_else(|| integrity(kind, "ziplist"))
    }
}

pub(super) fn read_listpack(input: &mut Input<impl Read>, kind: &str) -> Result<Listpack, Fault> {
    Listpack::validated(input.string()?).ok_or_else(|| integrity(kind, "listpack"))
}

fn add_field(
    hash: &mut Hash,
    name: &[u8],
    value: &[u8],
    deadline: Option<UnixMillis>,
    config: &Config,
) -> Result<(), Fault> {
    ensure(
        deadline.is_none_or(|at| (0..=MAX_DEADLINE).contains(&at)),
        BAD_DEADLINE,
    )?;
    let is_new = hash.insert(
        name,
        value,
        deadline.map_or(Expiry::Never, Expiry::At),
        config,
    );
    ensure(is_new, "Duplicate hash fields detected")
}

#[cold]
fn integrity(kind: &str, form: &str) -> Fault {
    format!("{kind} {form} integrity check failed").into()
}
