//! The saved forms of a list. Its nodes are written as they are in memory.

use super::{Block, End, List};
use crate::codec::{CommandWriter, Digest, Fault, Output, Version, ensure};
use crate::types::{Load, Payload, Persist, Source};

const LIST: u8 = 1;
const LIST_ZIPLIST: u8 = 10;
const LIST_OF_ZIPLISTS: u8 = 14;
const LIST_OF_NODES: u8 = 18;

// The two forms of a node in `LIST_OF_NODES`.
const PLAIN_NODE: u64 = 1;
const PACKED_NODE: u64 = 2;

impl Persist for List {
    fn rdb_type(&self, _: Version) -> Result<u8, &'static str> {
        Ok(LIST_OF_NODES)
    }

    fn save(&self, out: &mut Output, _: u8) {
        out.count(self.blocks().len());
        for block in self.blocks() {
            match block {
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
    }

    fn digest(&self, digest: &mut Digest) {
        self.for_each(0..self.len(), |element| digest.add_ordered(element));
    }

    fn write_commands(&self, out: &mut CommandWriter, key: &[u8]) {
        self.for_each(0..self.len(), |element| out.item(b"RPUSH", key, &[element]));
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
