//! Strings.

mod compare;
mod counter;
mod lcs;
mod range;
mod read;
mod write;

pub use range::clamped_range;

use super::prelude::*;
use crate::engine::command::keys::{Begin, Extent, KeySpec};

const READ: &[KeySpec] = &[key(1, &[RO, ACCESS])];
const CHANGE: &[KeySpec] = &[key(1, &[RW, ACCESS, UPDATE])];

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "string", categories: category::STRING, commands: &[
    Command::new("get", 2, read::get).flags(&[READONLY, FAST]).keys(READ)
        .doc("1.0.0", "key", "Reads a string."),
    Command::new("mget", -2, read::mget).flags(&[READONLY, FAST]).keys(&[key_range(1, -1, 1, &[RO, ACCESS])])
        .doc("1.0.0", "key...", "Reads several strings at once.").tips("request_policy:multi_shard"),
    Command::new("strlen", 2, read::strlen).flags(&[READONLY, FAST]).keys(&[key(1, &[RO])])
        .doc("2.2.0", "key", "Gives a string's length in bytes."),
    Command::new("getdel", 2, read::getdel).flags(&[WRITE, FAST]).keys(&[key(1, &[RW, ACCESS, DELETE])])
        .doc("6.2.0", "key", "Reads a string and deletes it."),
    Command::new("getex", -2, read::getex).flags(&[WRITE, FAST]).keys(CHANGE)
        .doc("6.2.0", "key [EX seconds:int | PX milliseconds:int | EXAT unix-seconds:time \
            | PXAT unix-milliseconds:time | PERSIST]", "Reads a string and changes its expiry."),
    Command::new("set", -3, write::set).flags(&[WRITE, DENY_OOM])
        .keys(&[key(1, &[RW, ACCESS, UPDATE, VARIABLE_FLAGS])]).key_finder(write::set_keys)
        .doc("1.0.0", "key value [NX | XX | IFEQ current | IFNE current | IFDEQ digest | IFDNE digest] [GET] \
              [EX seconds:int | PX milliseconds:int \
            | EXAT unix-seconds:time | PXAT unix-milliseconds:time | KEEPTTL]",
            "Stores a string in place of whatever the key held."),
    Command::new("setnx", 3, write::setnx).flags(&[WRITE, DENY_OOM, FAST]).keys(&[key(1, &[OW, INSERT])])
        .doc("1.0.0", "key value", "Stores a string unless the key exists.").deprecated("2.6.12", "SET with NX"),
    Command::new("setex", 4, write::setex).flags(&[WRITE, DENY_OOM]).keys(&[key(1, &[OW, UPDATE])])
        .doc("2.0.0", "key seconds:int value", "Stores a string for some seconds.")
        .deprecated("2.6.12", "SET with EX"),
    Command::new("psetex", 4, write::psetex).flags(&[WRITE, DENY_OOM]).keys(&[key(1, &[OW, UPDATE])])
        .doc("2.6.0", "key milliseconds:int value", "Stores a string for some milliseconds.")
        .deprecated("2.6.12", "SET with PX"),
    Command::new("getset", 3, write::getset).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE)
        .doc("1.0.0", "key value", "Stores a string and gives the old one.").deprecated("6.2.0", "SET with GET"),
    Command::new("mset", -3, write::mset).flags(&[WRITE, DENY_OOM]).keys(&[key_range(1, -1, 2, &[OW, UPDATE])])
        .doc("1.0.1", "(key value)...", "Stores several strings at once.")
        .tips("request_policy:multi_shard response_policy:all_succeeded"),
    Command::new("msetnx", -3, write::msetnx).flags(&[WRITE, DENY_OOM]).keys(&[key_range(1, -1, 2, &[OW, INSERT])])
        .doc("1.0.1", "(key value)...", "Stores several strings, provided that none of the keys exists."),
    Command::new("msetex", -4, write::msetex).flags(&[WRITE, DENY_OOM])
        .tips("request_policy:multi_shard response_policy:all_succeeded")
        .keys(&[KeySpec { flags: KeyFlags::of(&[OW, UPDATE]), begin: Begin::Index(1), extent: Extent::Counted { step: 2 } }])
        .doc("8.4.0", "numkeys:int (key value)... [NX | XX] [EX seconds:int | PX milliseconds:int \
            | EXAT unix-seconds:time | PXAT unix-milliseconds:time | KEEPTTL]",
            "Stores several strings with one expiry."),
    Command::new("digest", 2, compare::digest).flags(&[READONLY, FAST]).keys(READ)
        .doc("8.4.0", "key", "Gives a string's XXH3 hash, for IFDEQ and IFDNE."),
    Command::new("delex", -2, compare::delex).flags(&[WRITE, FAST])
        .keys(&[key(1, &[RW, DELETE, VARIABLE_FLAGS])]).key_finder(compare::delex_keys)
        .doc("8.4.0", "key [IFEQ current | IFNE current | IFDEQ digest | IFDNE digest]",
             "Deletes a key, or a string that passes a comparison."),
    Command::new("delifeq", 3, compare::delifeq).flags(&[WRITE, FAST]).keys(&[key(1, &[RM, DELETE])])
        .doc("9.0.0", "key value", "Deletes a string if it has the given value."),
    Command::new("append", 3, range::append).flags(&[WRITE, DENY_OOM, FAST]).keys(&[key(1, &[RW, INSERT])])
        .doc("2.0.0", "key value", "Adds bytes to the end of a string."),
    Command::new("setrange", 4, range::setrange).flags(&[WRITE, DENY_OOM]).keys(&[key(1, &[RW, UPDATE])])
        .doc("2.2.0", "key offset:int value", "Overwrites part of a string, padding it with zeros if need be."),
    Command::new("getrange", 4, range::getrange).flags(&[READONLY]).keys(READ)
        .doc("2.4.0", "key start:int end:int", "Reads part of a string."),
    Command::new("substr", 4, range::getrange).flags(&[READONLY]).keys(READ)
        .doc("1.0.0", "key start:int end:int", "Reads part of a string.").deprecated("2.0.0", "GETRANGE"),
    Command::new("incr", 2, counter::incr).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE)
        .doc("1.0.0", "key", "Adds one to a counter."),
    Command::new("decr", 2, counter::decr).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE)
        .doc("1.0.0", "key", "Takes one from a counter."),
    Command::new("incrby", 3, counter::incrby).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE)
        .doc("1.0.0", "key increment:int", "Adds an integer to a counter."),
    Command::new("decrby", 3, counter::decrby).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE)
        .doc("1.0.0", "key decrement:int", "Takes an integer from a counter."),
    Command::new("incrbyfloat", 3, counter::incrbyfloat).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE)
        .doc("2.6.0", "key increment:double", "Adds a decimal number to a counter."),
    Command::new("lcs", -3, lcs::lcs).flags(&[READONLY]).keys(&[key_range(1, 1, 1, &[RO, ACCESS])])
        .doc("7.0.0", "key1:key key2:key [LEN] [IDX] [MINMATCHLEN length:int] [WITHMATCHLEN]",
            "Finds what two strings have in common, in order."),
]};

/// Refuses to let a string grow to `len` if no client could have sent one that long.
pub fn check_length(cx: &Context, len: usize) -> Outcome {
    if len > cx.engine.config.proto_max_bulk_len && !cx.session.is_from_primary_or_aof() {
        Err(Error::STRING_TOO_LONG)
    } else {
        Ok(())
    }
}

/// Refuses to lengthen a string to `len` if there is no memory for that.
#[inline]
pub fn check_padding(cx: &mut Context, key: &[u8], len: usize) -> Outcome {
    const HARMLESS: usize = 1 << 20;
    if len <= HARMLESS {
        return Ok(());
    }
    let current_len = range::length_of(cx, key)?.unwrap_or(0);
    if len.saturating_sub(current_len) <= HARMLESS {
        return Ok(());
    }
    // The string moves to a new block, and the old one is freed only afterwards.
    cx.check_growth(len)
}
