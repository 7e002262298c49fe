//! Writes a value. What is packed in memory is written as it is.

use super::format::{Version, layout};
use super::output::Output;
use super::stream;
use crate::keyspace::{Entry, View};
use crate::sys::clock::UnixMillis;
use crate::types::hash::Hash;
use crate::types::list::{Block, List};
use crate::types::{Kind, Object, Packing};

const NO_DEADLINES: &str =
    "a hash has fields that expire, which the pinned rdb-version cannot hold";

/// The oldest version that holds the entry's value without loss.
pub fn lowest_version(entry: &Entry) -> Version {
    match entry.object().map(|_| entry.view()) {
        Some(View::Hash(hash)) if earliest_deadline(&hash).is_some() => Version::V12,
        Some(View::Stream(stream)) if stream::has_activity_times(&stream) => Version::V11,
        _ => Version::V10,
    }
}

/// Writes the layout's number, the key if one is given, and the value.
#[inline]
pub fn write(
    out: &mut Output,
    entry: &Entry,
    key: Option<&[u8]>,
    version: Version,
) -> Result<(), &'static str> {
    if let Some((packing, bytes)) = entry.packed()
        && let Some(layout) = packed_layout(entry.kind(), packing, version)
    {
        begin(out, layout, key);
        out.string(bytes);
        return Ok(());
    }
    match entry.view() {
        View::Text(text) => {
            begin(out, layout::STRING, key);
            out.string(text);
        }
        View::List(list) => {
            begin(out, layout::LIST_OF_NODES, key);
            write_nodes(out, &list);
        }
        View::Set(set) => {
            begin(out, layout::SET, key);
            out.count(set.len());
            set.iter().for_each(|member| out.string(&member));
        }
        View::SortedSet(set) => {
            begin(out, layout::SORTED_SET, key);
            out.count(set.len());
            for (member, score) in set.iter() {
                out.string(&member);
                out.bytes(&score.to_le_bytes());
            }
        }
        View::Hash(hash) => write_hash(out, &hash, key, version)?,
        View::Stream(value) => {
            let layout = if version >= Version::V11 {
                layout::STREAM_3
            } else {
                layout::STREAM_2
            };
            begin(out, layout, key);
            stream::write(out, &value, layout);
        }
    }
    Ok(())
}

#[inline]
fn begin(out: &mut Output, layout: u8, key: Option<&[u8]>) {
    out.byte(layout);
    if let Some(key) = key {
        out.string(key);
    }
}

/// The layout that consists of just such a run of bytes, if the version has one.
#[inline]
fn packed_layout(kind: Kind, packing: Packing, version: Version) -> Option<u8> {
    match kind {
        Kind::String => Some(layout::STRING),
        Kind::Hash => Some(layout::HASH_LISTPACK),
        Kind::SortedSet => Some(layout::SORTED_SET_LISTPACK),
        Kind::Set if packing == Packing::Intset => Some(layout::SET_INTSET),
        Kind::Set if version >= Version::V11 => Some(layout::SET_LISTPACK),
        Kind::Set | Kind::List | Kind::Stream => None,
    }
}

fn write_nodes(out: &mut Output, list: &List) {
    out.count(list.blocks().len());
    for block in list.blocks() {
        out.length(if matches!(block, Block::Plain(_)) {
            layout::PLAIN_NODE
        } else {
            layout::PACKED_NODE
        });
        match block {
            Block::Packed(bytes) | Block::Plain(bytes) => out.string(bytes),
            Block::Compressed { lzf, size } => out.compressed_string(lzf, size),
        }
    }
}

fn earliest_deadline(hash: &Hash) -> Option<UnixMillis> {
    hash.next_member_expiry()
        .and_then(|_| hash.iter().filter_map(|field| field.deadline).min())
}

fn write_hash(
    out: &mut Output,
    hash: &Hash,
    key: Option<&[u8]>,
    version: Version,
) -> Result<(), &'static str> {
    let earliest = earliest_deadline(hash);
    let layout = match earliest {
        None => layout::HASH,
        Some(_) if version.is_valkey() => layout::VALKEY_EXPIRING_HASH,
        Some(_) if version >= Version::V12 => layout::EXPIRING_HASH,
        Some(_) => return Err(NO_DEADLINES),
    };
    begin(out, layout, key);
    let origin = earliest
        .filter(|_| layout == layout::EXPIRING_HASH)
        .inspect(|&origin| out.millis(origin));
    out.count(hash.len());
    for field in hash.iter() {
        if let Some(origin) = origin {
            out.length(field.deadline.map_or(0, |at| at.abs_diff(origin) + 1));
        }
        out.string(&field.name);
        out.string(&field.value);
        if layout == layout::VALKEY_EXPIRING_HASH {
            out.millis(field.deadline.unwrap_or(-1));
        }
    }
    Ok(())
}
