//! The saved forms of a set.

use super::Set;
use crate::codec::{CommandWriter, Digest, Fault, Output, Version, ensure};
use crate::collections::intset::Intset;
use crate::collections::parts::Part;
use crate::types::load::{believable, integrity};
use crate::types::{Load, Outline, Packing, Payload, Persist, Source};

const SET: u8 = 2;
const SET_INTSET: u8 = 11;
const SET_LISTPACK: u8 = 20;

/// A part's name is a member.
struct SetOutline {
    len: usize,
}

impl Persist for Set {
    fn outline(&self) -> Box<dyn Outline> {
        Box::new(SetOutline { len: self.len() })
    }

    fn for_each_part(&self, visit: &mut dyn FnMut(Part)) {
        for member in self.iter() {
            visit(Part {
                name: &member,
                ..Part::default()
            });
        }
    }

    fn digest(&self, digest: &mut Digest) {
        for member in self.iter() {
            digest.add_unordered(&member);
        }
    }
}

impl Outline for SetOutline {
    fn rdb_type(&self, _: Version) -> Result<u8, &'static str> {
        Ok(SET)
    }

    fn save_start(&mut self, out: &mut Output, _: u8) {
        out.count(self.len);
    }

    fn save_part(&mut self, out: &mut Output, _: u8, member: Part) {
        out.string(member.name);
    }

    fn write_part_commands(&mut self, out: &mut CommandWriter, key: &[u8], member: Part) {
        out.item(b"SADD", key, &[member.name]);
    }

    fn is_complete(&self, parts: usize) -> bool {
        parts == self.len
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
