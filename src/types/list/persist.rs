//! The saved forms of a list. Its nodes are written as they are in memory.

use super::segment::Segment;
use super::{Block, End, List, node};
use crate::codec::{CommandWriter, Digest, Fault, Output, Version, ensure};
use crate::collections::parts::Part;
use crate::types::{Load, Outline, Payload, Persist, Source};

const LIST: u8 = 1;
const LIST_ZIPLIST: u8 = 10;
const LIST_OF_ZIPLISTS: u8 = 14;
const LIST_OF_NODES: u8 = 18;

// The two forms of a node in `LIST_OF_NODES`.
const PLAIN_NODE: u64 = 1;
const PACKED_NODE: u64 = 2;

/// A part is a block.
struct ListOutline {
    blocks: usize,
}

impl<'a> Block<'a> {
    /// The number is the size of the listpack, and the bytes are fewer if they are compressed.
    pub(super) fn as_part(&self) -> Part<'a> {
        let (value, size) = match *self {
            Self::Plain(element) => (element, None),
            Self::Packed(listpack) => (listpack, Some(listpack.len())),
            Self::Compressed { lzf, size } => (lzf, Some(size)),
        };
        Part {
            name: &[],
            value,
            number: size.map(|size| size as i64),
        }
    }

    fn from_part(Part { value, number, .. }: Part<'a>) -> Self {
        match number.map(|size| size as usize) {
            None => Self::Plain(value),
            Some(size) if size == value.len() => Self::Packed(value),
            Some(size) => Self::Compressed { lzf: value, size },
        }
    }
}

impl Persist for List {
    fn outline(&self) -> Box<dyn Outline> {
        Box::new(ListOutline {
            blocks: self.blocks().len(),
        })
    }

    fn for_each_part(&self, visit: &mut dyn FnMut(Part)) {
        for block in self.blocks() {
            visit(block.as_part());
        }
    }

    fn digest(&self, digest: &mut Digest) {
        self.for_each(0..self.len(), |element| digest.add_ordered(element));
    }
}

impl Outline for ListOutline {
    fn rdb_type(&self, _: Version) -> Result<u8, &'static str> {
        Ok(LIST_OF_NODES)
    }

    fn save_start(&mut self, out: &mut Output, _: u8) {
        out.count(self.blocks);
    }

    fn save_part(&mut self, out: &mut Output, _: u8, part: Part) {
        match Block::from_part(part) {
            Block::Plain(element) => {
                out.length(PLAIN_NODE);
                out.string(element);
            }
            Block::Packed(listpack) => {
                out.length(PACKED_NODE);
                out.string(listpack);
            }
            Block::Compressed { lzf, size } => {
                out.length(PACKED_NODE);
                out.compressed_string(lzf, size);
            }
        }
    }

    fn write_part_commands(&mut self, out: &mut CommandWriter, key: &[u8], part: Part) {
        let segment = match Block::from_part(part) {
            Block::Plain(element) => {
                out.item(b"RPUSH", key, &[element]);
                return;
            }
            Block::Packed(listpack) => Segment::from_trusted(listpack.to_vec()),
            Block::Compressed { lzf, size } => node::inflate(lzf, size as u32),
        };
        for element in segment.elements(0..segment.len()) {
            out.item(b"RPUSH", key, &[&element.bytes()]);
        }
    }

    fn is_complete(&self, parts: usize) -> bool {
        parts == self.blocks
    }
}

impl Load for List {
    const DIGEST_TAG: u32 = 1;

    fn can_load(rdb_type: u8, _: Version) -> bool {
        matches!(
            rdb_type,
            LIST | LIST_ZIPLIST | LIST_OF_ZIPLISTS | LIST_OF_NODES
        )
    }

    fn load(mut source: Source<'_>, rdb_type: u8) -> Result<Option<Payload<'_>>, Fault> {
        let parts = match rdb_type {
            LIST_ZIPLIST => 1,
            _ => source.input.length()?,
        };
        let mut list = Self::default();
        for _ in 0..parts {
            match rdb_type {
                LIST => {
                    source.read_value()?;
                    list.push(End::Back, &source.scratch.value, source.config);
                }
                LIST_OF_NODES => load_node(&mut source, &mut list)?,
                _ => list.append_listpack(source.read_ziplist("List")?, source.config),
            }
        }
        Ok(source.finish(list))
    }
}

fn load_node(source: &mut Source, list: &mut List) -> Result<(), Fault> {
    match source.input.length()? {
        PLAIN_NODE => {
            source.read_value()?;
            let element = &source.scratch.value;
            ensure(!element.is_empty(), "A list has an empty node")?;
            list.push(End::Back, element, source.config);
        }
        PACKED_NODE => list.append_listpack(source.read_listpack("List")?, source.config),
        _ => return Err("Quicklist integrity check failed".into()),
    }
    Ok(())
}
