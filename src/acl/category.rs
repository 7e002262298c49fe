//! The classes of commands that ACL rules name with `@`.

pub type Categories = u32;

pub const KEYSPACE: Categories = 1;
pub const READ: Categories = 1 << 1;
pub const WRITE: Categories = 1 << 2;
pub const SET: Categories = 1 << 3;
pub const SORTED_SET: Categories = 1 << 4;
pub const LIST: Categories = 1 << 5;
pub const HASH: Categories = 1 << 6;
pub const STRING: Categories = 1 << 7;
pub const BITMAP: Categories = 1 << 8;
pub const HYPERLOGLOG: Categories = 1 << 9;
pub const GEO: Categories = 1 << 10;
pub const STREAM: Categories = 1 << 11;
pub const PUBSUB: Categories = 1 << 12;
pub const ADMIN: Categories = 1 << 13;
pub const FAST: Categories = 1 << 14;
pub const SLOW: Categories = 1 << 15;
pub const BLOCKING: Categories = 1 << 16;
pub const DANGEROUS: Categories = 1 << 17;
pub const CONNECTION: Categories = 1 << 18;
pub const TRANSACTION: Categories = 1 << 19;
pub const SCRIPTING: Categories = 1 << 20;

/// In the order of the bits.
pub const NAMES: [&str; 21] = [
    "keyspace",
    "read",
    "write",
    "set",
    "sortedset",
    "list",
    "hash",
    "string",
    "bitmap",
    "hyperloglog",
    "geo",
    "stream",
    "pubsub",
    "admin",
    "fast",
    "slow",
    "blocking",
    "dangerous",
    "connection",
    "transaction",
    "scripting",
];

pub fn find(name: &[u8]) -> Option<Categories> {
    NAMES
        .iter()
        .position(|known| name.eq_ignore_ascii_case(known.as_bytes()))
        .map(|bit| 1 << bit)
}
