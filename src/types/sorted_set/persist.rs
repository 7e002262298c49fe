//! The saved forms of a sorted set.

use super::{SortedSet, score_text};
use crate::codec::{CommandWriter, Digest, Fault, Output, Version, ensure};
use crate::collections::parts::Part;
use crate::collections::ranked::score_in;
use crate::text::number::{Numeral, parse_f64};
use crate::types::load::{believable, integrity};
use crate::types::{Load, Outline, Packing, Payload, Persist, Source};

const ZSET_TEXT_SCORES: u8 = 3;
const ZSET: u8 = 5;
const ZSET_ZIPLIST: u8 = 12;
const ZSET_LISTPACK: u8 = 17;

/// A part's name is a member, and its value is the score.
struct SortedSetOutline {
    len: usize,
}

impl Persist for SortedSet {
    fn outline(&self) -> Box<dyn Outline> {
        Box::new(SortedSetOutline { len: self.len() })
    }

    fn for_each_part(&self, visit: &mut dyn FnMut(Part)) {
        for (member, score) in self.iter() {
            visit(Part {
                name: &member,
                value: &score.to_ne_bytes(),
                number: None,
            });
        }
    }

    fn digest(&self, digest: &mut Digest) {
        for (member, score) in self.iter() {
            let pair = Digest::of_pair(&member, &score_text::text(score));
            digest.add_unordered(&pair.0);
        }
    }
}

impl Outline for SortedSetOutline {
    fn rdb_type(&self, _: Version) -> Result<u8, &'static str> {
        Ok(ZSET)
    }

    fn save_start(&mut self, out: &mut Output, _: u8) {
        out.count(self.len);
    }

    fn save_part(&mut self, out: &mut Output, _: u8, member: Part) {
        out.string(member.name);
        out.bytes(&score_in(member.value).to_le_bytes());
    }

    fn write_part_commands(&mut self, out: &mut CommandWriter, key: &[u8], member: Part) {
        let score = Numeral::double(score_in(member.value));
        out.item(b"ZADD", key, &[&score, member.name]);
    }

    fn is_complete(&self, parts: usize) -> bool {
        parts == self.len
    }
}

impl Load for SortedSet {
    const DIGEST_TAG: u32 = 3;

    fn can_load(rdb_type: u8, _: Version) -> bool {
        matches!(
            rdb_type,
            ZSET_TEXT_SCORES | ZSET | ZSET_ZIPLIST | ZSET_LISTPACK
        )
    }

    fn load(mut source: Source<'_>, rdb_type: u8) -> Result<Option<Payload<'_>>, Fault> {
        let config = source.config;
        let set = match rdb_type {
            ZSET_ZIPLIST => Self::from_listpack(source.read_ziplist("Zset")?, config)
                .ok_or_else(|| integrity("Zset", "ziplist"))?,
            ZSET_LISTPACK => Self::from_listpack(source.read_listpack("Zset")?, config)
                .ok_or_else(|| integrity("Zset", "listpack"))?,
            _ => load_members(&mut source, rdb_type)?,
        };
        Ok(source.finish(set))
    }

    fn packed_rdb_type(_: Packing, _: Version) -> Option<u8> {
        Some(ZSET_LISTPACK)
    }
}

fn load_members(source: &mut Source, rdb_type: u8) -> Result<SortedSet, Fault> {
    let count = source.input.length()?;
    let mut set = SortedSet::default();
    set.reserve(believable(count), source.config);
    for _ in 0..count {
        source.read_name()?;
        let score = match rdb_type {
            ZSET_TEXT_SCORES => load_text_score(source)?,
            _ => f64::from_le_bytes(source.input.array()?),
        };
        ensure(!score.is_nan(), "Zset with NAN score detected")?;
        let is_new = set.insert(&source.scratch.name, score, source.config);
        ensure(is_new, "Duplicate zset fields detected")?;
    }
    Ok(set)
}

/// The first byte is the length of the text, or stands for a score that has no digits.
fn load_text_score(source: &mut Source) -> Result<f64, Fault> {
    match source.input.byte()? {
        253 => Ok(f64::NAN),
        254 => Ok(f64::INFINITY),
        255 => Ok(f64::NEG_INFINITY),
        len => {
            let text = &mut source.scratch.value;
            source.input.bytes_into(len.into(), text)?;
            Ok(parse_f64(text).unwrap_or(f64::NAN))
        }
    }
}
