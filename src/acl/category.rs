//! The classes of commands that ACL rules name with `@`.

bitflags::bitflags! {
    /// A set of categories.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Categories: u32 {
        const KEYSPACE = 1 << 0;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTED_SET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
    }
}

pub const KEYSPACE: Categories = Categories::KEYSPACE;
pub const READ: Categories = Categories::READ;
pub const WRITE: Categories = Categories::WRITE;
pub const SET: Categories = Categories::SET;
pub const SORTED_SET: Categories = Categories::SORTED_SET;
pub const LIST: Categories = Categories::LIST;
pub const HASH: Categories = Categories::HASH;
pub const STRING: Categories = Categories::STRING;
pub const BITMAP: Categories = Categories::BITMAP;
pub const HYPERLOGLOG: Categories = Categories::HYPERLOGLOG;
pub const GEO: Categories = Categories::GEO;
pub const STREAM: Categories = Categories::STREAM;
pub const PUBSUB: Categories = Categories::PUBSUB;
pub const ADMIN: Categories = Categories::ADMIN;
pub const FAST: Categories = Categories::FAST;
pub const SLOW: Categories = Categories::SLOW;
pub const BLOCKING: Categories = Categories::BLOCKING;
pub const DANGEROUS: Categories = Categories::DANGEROUS;
pub const CONNECTION: Categories = Categories::CONNECTION;
pub const TRANSACTION: Categories = Categories::TRANSACTION;
pub const SCRIPTING: Categories = Categories::SCRIPTING;

/// In the order in which `ACL CAT` and `COMMAND` list them.
const NAMES: &[(Categories, &str)] = &[
    (KEYSPACE, "keyspace"),
    (READ, "read"),
    (WRITE, "write"),
    (SET, "set"),
    (SORTED_SET, "sortedset"),
    (LIST, "list"),
    (HASH, "hash"),
    (STRING, "string"),
    (BITMAP, "bitmap"),
    (HYPERLOGLOG, "hyperloglog"),
    (GEO, "geo"),
    (STREAM, "stream"),
    (PUBSUB, "pubsub"),
    (ADMIN, "admin"),
    (FAST, "fast"),
    (SLOW, "slow"),
    (BLOCKING, "blocking"),
    (DANGEROUS, "dangerous"),
    (CONNECTION, "connection"),
    (TRANSACTION, "transaction"),
    (SCRIPTING, "scripting"),
];

impl Categories {
    /// The union of these, for constants, in which `|` is not available.
    pub const fn of(mut parts: &[Self]) -> Self {
        let mut union = Self::empty();
        while let [first, rest @ ..] = parts {
            union = union.union(*first);
            parts = rest;
        }
        union
    }

    /// Their names, without the `@`.
    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        NAMES
            .iter()
            .filter(move |(flag, _)| self.contains(*flag))
            .map(|(_, name)| *name)
    }
}

/// The category of this name, in any case.
pub fn find(name: &[u8]) -> Option<Categories> {
    NAMES
        .iter()
        .find(|(_, known)| name.eq_ignore_ascii_case(known.as_bytes()))
        .map(|(category, _)| *category)
}
