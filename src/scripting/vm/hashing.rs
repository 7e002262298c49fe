//! The hashes of Lua's strings, which the build script makes Lua call. Both read the whole string.

use std::ffi::c_void;
use std::hash::BuildHasher;
use std::slice;

use super::monitor::Monitor;

/// Places a string in the table of all strings. No script sees that table's order, so this hash is
/// seeded, and collisions cannot be prepared.
///
/// # Safety
/// `monitor` must be the state's, and `bytes` must point to `len` bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn respd_lua_interning_hash(
    monitor: *const c_void,
    bytes: *const u8,
    len: usize,
) -> u32 {
    // Lua may pass a null pointer for an empty string.
    if len == 0 {
        return 0;
    }
    // SAFETY: by the contract.
    let monitor = unsafe { &*monitor.cast::<Monitor>() };
    // SAFETY: by the contract.
    let bytes = unsafe { slice::from_raw_parts(bytes, len) };
    monitor.string_hasher.hash_one(bytes) as u32
}

/// Places a string among a table's keys. That decides the order of `pairs` and of `cjson.encode`, on
/// which scripts come to depend, so this hash gives the order that Redis gives.
///
/// # Safety
/// `bytes` must point to `len` bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn respd_lua_key_hash(bytes: *const u8, len: usize) -> u32 {
    /// Lua takes zero for a hash that it has yet to compute. No table is large enough to use this bit.
    const IS_COMPUTED: u32 = 1 << 31;
    // SAFETY: by the contract.
    let bytes = unsafe { slice::from_raw_parts(bytes, len) };
    let mut hash = len as u32;
    for &byte in bytes.iter().rev() {
        hash ^= (hash << 5)
            .wrapping_add(hash >> 2)
            .wrapping_add(byte.into());
    }
    hash | IS_COMPUTED
}
