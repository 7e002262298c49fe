//! The numbers that a file is made of. Those of values are with their types.

/// The first byte of a record that is not a key.
pub mod opcode {
    /// Redis's only, like the next: Valkey gives its new records the same numbers.
    pub const HASH_TEMPLATE: u8 = 242;
    pub const KEY_METADATA: u8 = 243;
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

/// Whether a file that starts with these bytes is meant to be an RDB file.
pub fn has_magic(start: &[u8]) -> bool {
    start.starts_with(b"REDIS") || start.starts_with(b"VALKEY")
}
