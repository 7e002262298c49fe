//! The saved forms of a set.

use super::Set;
use crate::codec::{CommandWriter, Digest, Fault, Output, Version, ensure};
use crate::collections::intset::Intset;
use crate::types::load::{believable, integrity};
use crate::types::{Load, Packing, Payload, Persist, Source};

const SET: u8 = 2;
const SET_INTSET: u8 = 11;
const SET_LISTPACK: u8 = 20;

impl Persist for Set {
    fn rdb_type(&self, _: Version) -> Result<u8, &'static str> {
        Ok(SET)
    }

    fn save(&self, out: &mut Output, _: u8) {
        out.count(self.len());
        for member in self.iter() {
            out.string(&member);
        }
    }

    fn digest(&self, digest: &mut Digest) {
        for member in self.iter() {
            digest.add_unordered(&member);
        }
    }

    fn write_commands(&self, out: &mut CommandWriter, key: &[u8]) {
        for member in self.iter() {
            out.item(b"SADD", key, &[&member]);
        }
    }
}

impl Load for Set {
    const DIGEST_TAG: u32 = 2;

    fn can_load(rdb_type: u8, _: Version) -> bool {
        matches!(rdb_type, SET | SET_INTSET | SET_LISTPACK)
    }

    fn load(mut source: Source<'_>, rdb_type: u8) -> Result<Option<Payload<'_>>, Fault> {
        let set = match rdb_type {
            SET_INTSET => {
                let bytes = source.input.string()?;
                let integers = Intset::validated(bytes).ok_or("Intset integrity check failed")?;
                Self::from_intset(integers, source.config)
            }
            SET_LISTPACK => {
                let pack = source.read_listpack("Set")?;
                Self::from_listpack(pack, source.config)
                    .ok_or_else(|| integrity("Set", "listpack"))?
            }
            _ => load_members(&mut source)?,
        };
        Ok(source.finish(set))
    }

    fn packed_rdb_type(packing: Packing, version: Version) -> Option<u8> {
        match packing {
            Packing::Intset => Some(SET_INTSET),
            Packing::Listpack if version >= Version::V11 => Some(SET_LISTPACK),
            _ => None,
        }
    }
}

fn load_members(source: &mut Source) -> Result<Set, Fault> {
    let count = source.input.length()?;
    let mut set = Set::default();
    // A smaller set finds its form by itself, and could be an intset.
    if count > source.config.set_max_intset_entries as u64 {
        set.reserve(believable(count), source.config);
    }
    for _ in 0..count {
        source.read_name()?;
        let is_new = set.insert(&source.scratch.name, source.config);
        ensure(is_new, "Duplicate set members detected")?;
    }
    Ok(set)
}
