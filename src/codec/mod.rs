//! The pieces from which a data type builds its saved forms: the lengths and strings of RDB, the
//! commands of an AOF, and the mixing of a digest. It knows no type, and nothing of whole files.

mod commands;
mod digest;
mod fault;
mod input;
pub mod legacy;
mod long_string;
mod output;
mod version;

pub use commands::CommandWriter;
pub use digest::Digest;
pub use fault::{Damage, Fault, ensure};
pub use input::Input;
pub use long_string::LongString;
pub use output::{Checksum, Output};
pub use version::{Version, VersionChoice};

pub const CHECKSUM: crc_fast::CrcAlgorithm = crc_fast::CrcAlgorithm::Crc64Redis;

/// The first byte of a length, or of a string that has a special form in place of one.
mod prefix {
    pub const LENGTH_14: u8 = 0x40;
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INTEGER_8: u8 = 0xc0;
    pub const INTEGER_16: u8 = 0xc1;
    pub const INTEGER_32: u8 = 0xc2;
    pub const COMPRESSED: u8 = 0xc3;
}

/// The nine characters that a module's id encodes, above ten bits of version.
pub fn module_name(id: u64) -> String {
    const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..9)
        .map(|index| char::from(ALPHABET[(id >> (58 - 6 * index)) as usize & 63]))
        .collect()
}
