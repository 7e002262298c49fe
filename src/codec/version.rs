//! The versions of the RDB format.

use std::fmt;

use super::CHECKSUM;
use crate::config::RdbVersion;
use crate::text::number::parse_digits;

const HEADER_LEN: usize = 9;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    Redis(u16),
    /// It continues from Redis's 11.
    Valkey(u16),
}

/// Which version a value is written in.
#[derive(Clone, Copy)]
pub enum VersionChoice {
    Pinned(Version),
    /// This one, unless it would lose something of the value.
    AtLeast(Version),
}

impl VersionChoice {
    pub fn new(setting: RdbVersion, unless_pinned: Version) -> Self {
        match setting {
            RdbVersion::Auto => Self::AtLeast(unless_pinned),
            RdbVersion::V10 => Self::Pinned(Version::V10),
            RdbVersion::V11 => Self::Pinned(Version::V11),
            RdbVersion::V12 => Self::Pinned(Version::V12),
            RdbVersion::V13 => Self::Pinned(Version::V13),
            RdbVersion::Valkey80 => Self::Pinned(Version::VALKEY_80),
        }
    }

    #[inline]
    pub fn lowest(self) -> Version {
        let (Self::Pinned(version) | Self::AtLeast(version)) = self;
        version
    }

    /// `lossless` is the oldest version that holds all of the value.
    pub fn for_value(self, lossless: Version) -> Version {
        match self {
            Self::Pinned(version) => version,
            Self::AtLeast(version) => version.max(lossless),
        }
    }
}

impl Version {
    /// Redis 7.0 writes this, and it is the oldest that we write.
    pub const V10: Self = Self::Redis(10);
    /// Redis 7.2 added sets as listpacks, and the time when a stream's consumer last got an entry.
    pub const V11: Self = Self::Redis(11);
    /// Redis 7.4 added hash fields that expire.
    pub const V12: Self = Self::Redis(12);
    /// Redis 8.6 added a stream's idempotent producers.
    pub const V13: Self = Self::Redis(13);
    pub const VALKEY_80: Self = Self::Valkey(80);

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
        self <= Self::V13 || self == Self::VALKEY_80
    }

    /// What the checksum of `len` bytes would be if their header gave `other` instead.
    pub fn relabelled_checksum(self, other: Self, checksum: u64, len: u64) -> u64 {
        let of_header = |version: Self| crc_fast::checksum(CHECKSUM, version.header().as_bytes());
        // The checksum is linear: a change to the start changes it by what that change sums to.
        let change = of_header(self) ^ of_header(other);
        crc_fast::checksum_combine(CHECKSUM, change, checksum, len - HEADER_LEN as u64)
    }

    /// The same for each known version.
    pub fn relabelled_checksums(self, checksum: u64, len: u64) -> impl Iterator<Item = u64> {
        let known = (1..=Self::V13.number())
            .map(Self::Redis)
            .chain([Self::VALKEY_80]);
        known.map(move |other| self.relabelled_checksum(other, checksum, len))
    }

    pub fn has_checksum(self) -> bool {
        self >= Self::Redis(5)
    }
}

impl fmt::Display for Version {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let family = if self.is_valkey() { "Valkey " } else { "" };
        write!(out, "{family}RDB version {}", self.number())
    }
}
