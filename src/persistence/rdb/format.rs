//! The numbers that the format is made of.

use std::fmt;

use crate::config::RdbVersion;
use crate::text::number::parse_digits;

pub const HEADER_LEN: usize = 9;
pub const CHECKSUM: crc_fast::CrcAlgorithm = crc_fast::CrcAlgorithm::Crc64Redis;

/// The first byte of a record that is not a key.
pub mod opcode {
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const SIZE_HINT: u8 = 251;
    pub const EXPIRY_MILLIS: u8 = 252;
    pub const EXPIRY_SECONDS: u8 = 253;
    pub const SELECT: u8 = 254;
    pub const END: u8 = 255;
    /// Bytes from here up have never been types.
    pub const FIRST: u8 = 240;
}

/// The first byte of a key's record, or of a payload.
pub mod layout {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const SORTED_SET_TEXT_SCORES: u8 = 3;
    pub const HASH: u8 = 4;
    pub const SORTED_SET: u8 = 5;
    pub const MODULE_1: u8 = 6;
    pub const MODULE_2: u8 = 7;
    pub const HASH_ZIPMAP: u8 = 9;
    pub const LIST_ZIPLIST: u8 = 10;
    pub const SET_INTSET: u8 = 11;
    pub const SORTED_SET_ZIPLIST: u8 = 12;
    pub const HASH_ZIPLIST: u8 = 13;
    pub const LIST_OF_ZIPLISTS: u8 = 14;
    pub const STREAM_1: u8 = 15;
    pub const HASH_LISTPACK: u8 = 16;
    pub const SORTED_SET_LISTPACK: u8 = 17;
    pub const LIST_OF_NODES: u8 = 18;
    pub const STREAM_2: u8 = 19;
    pub const SET_LISTPACK: u8 = 20;
    pub const STREAM_3: u8 = 21;

    // From here on, Redis and Valkey give the same numbers different meanings.
    pub const VALKEY_EXPIRING_HASH: u8 = 22;
    pub const EXPIRING_HASH_DRAFT: u8 = 22;
    pub const EXPIRING_HASH_LISTPACK_DRAFT: u8 = 23;
    pub const EXPIRING_HASH: u8 = 24;
    pub const EXPIRING_HASH_LISTPACK: u8 = 25;

    /// The two forms of a node in `LIST_OF_NODES`.
    pub const PLAIN_NODE: u64 = 1;
    pub const PACKED_NODE: u64 = 2;
}

/// The first byte of a length, or of a string that has a special form in place of one.
pub mod prefix {
    pub const LENGTH_14: u8 = 0x40;
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INTEGER_8: u8 = 0xc0;
    pub const INTEGER_16: u8 = 0xc1;
    pub const INTEGER_32: u8 = 0xc2;
    pub const COMPRESSED: u8 = 0xc3;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    Redis(u16),
    /// It continues from Redis's 11.
    Valkey(u16),
}

/// Whether a file that starts with these bytes is meant to be an RDB file.
pub fn has_magic(start: &[u8]) -> bool {
    start.starts_with(b"REDIS") || start.starts_with(b"VALKEY")
}

impl Version {
    /// Redis 7.0's, and the oldest that we write.
    pub const V10: Self = Self::Redis(10);
    /// Redis 7.2's: sets as listpacks, and the time when a stream's consumer last got an entry.
    pub const V11: Self = Self::Redis(11);
    /// Redis 7.4's: hash fields that expire.
    pub const V12: Self = Self::Redis(12);
    pub const VALKEY_80: Self = Self::Valkey(80);

    pub fn pinned(setting: RdbVersion) -> Option<Self> {
        match setting {
            RdbVersion::Auto => None,
            RdbVersion::V10 => Some(Self::V10),
            RdbVersion::V11 => Some(Self::V11),
            RdbVersion::V12 => Some(Self::V12),
            RdbVersion::Valkey80 => Some(Self::VALKEY_80),
        }
    }

    pub fn from_header(header: &[u8; HEADER_LEN]) -> Option<Self> {
        let number = |magic: &[u8]| {
            Some(parse_digits(header.strip_prefix(magic)?).filter(|&n| n > 0)? as u16)
        };
        number(b"REDIS")
            .map(Self::Redis)
            .or_else(|| number(b"VALKEY").map(Self::Valkey))
    }

    /// A payload has no magic, so the number has to tell: Valkey starts at 80 to stay clear of Redis.
    pub fn from_payload(number: u16) -> Self {
        if number < Self::VALKEY_80.number() {
            Self::Redis(number)
        } else {
            Self::Valkey(number)
        }
    }

    pub fn header(self) -> String {
        match self {
            Self::Redis(number) => format!("REDIS{number:04}"),
            Self::Valkey(number) => format!("VALKEY{number:03}"),
        }
    }

    pub fn number(self) -> u16 {
        let (Self::Redis(number) | Self::Valkey(number)) = self;
        number
    }

    pub fn is_valkey(self) -> bool {
        matches!(self, Self::Valkey(_))
    }

    pub fn is_known(self) -> bool {
        self <= Self::V12 || self == Self::VALKEY_80
    }

    /// What the checksum of `len` bytes would be if their header gave each known version instead.
    pub fn relabelled_checksums(self, checksum: u64, len: u64) -> impl Iterator<Item = u64> {
        let of_header = |version: Self| crc_fast::checksum(CHECKSUM, version.header().as_bytes());
        let known = (1..=Self::V12.number())
            .map(Self::Redis)
            .chain([Self::VALKEY_80]);
        // The checksum is linear: a change to the start changes it by what that change sums to.
        known.map(move |other| {
            let change = of_header(self) ^ of_header(other);
            crc_fast::checksum_combine(CHECKSUM, change, checksum, len - HEADER_LEN as u64)
        })
    }

    pub fn has_checksum(self) -> bool {
        self >= Self::Redis(5)
    }
}

impl fmt::Display for Version {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "{}RDB version {}",
            if self.is_valkey() { "Valkey " } else { "" },
            self.number()
        )
    }
}
