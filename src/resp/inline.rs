//! Requests typed as a line of words.

use super::ProtocolError;
use crate::text::{number, quoting};

/// The commands whose last argument was a byte count before Redis 1.2.
const LEGACY_BULK_COMMANDS: [&str; 30] = [
    "set",
    "setnx",
    "setex",
    "append",
    "getset",
    "mset",
    "msetnx",
    "echo",
    "rpush",
    "lpush",
    "lset",
    "lrem",
    "sadd",
    "srem",
    "smove",
    "sismember",
    "zadd",
    "zincrby",
    "zrem",
    "zscore",
    "zrank",
    "zrevrank",
    "hset",
    "hsetnx",
    "hget",
    "hmset",
    "hmget",
    "hdel",
    "hexists",
    "publish",
];

pub struct Inline {
    pub words: Vec<Vec<u8>>,
    /// In the legacy form, the claimed length of a last argument that follows the line.
    pub bulk_len: Option<i64>,
}

pub fn parse(line: &[u8], legacy_bulk: bool) -> Result<Inline, ProtocolError> {
    let line = line.strip_suffix(b"\r").unwrap_or(line);
    let mut words = quoting::split(line).ok_or(ProtocolError::UnbalancedQuotes)?;
    let takes_bulk = |name: &[u8]| {
        LEGACY_BULK_COMMANDS
            .iter()
            .any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
    };
    let bulk_len = match &words[..] {
        [name, .., count] if legacy_bulk && takes_bulk(name) => {
            Some(number::parse_i64(count).ok_or(ProtocolError::InvalidLength)?)
        }
        _ => None,
    };
    if bulk_len.is_some() {
        words.pop();
    }
    Ok(Inline { words, bulk_len })
}
