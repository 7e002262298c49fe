//! Strings as arrays of bits. Bit zero is the most significant of the first byte.

mod bitfield;
mod combine;
mod field;
mod search;

use super::prelude::*;
use super::string::check_padding;
use crate::text::number::parse_i64;
use crate::types::Text;

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "bitmap", categories: category::BITMAP, commands: &[
    Command::new("getbit", 3, getbit).flags(&[READONLY, FAST]).keys(&[key(1, &[RO, ACCESS])])
        .doc("2.2.0", "key offset:int", "Reads one bit."),
    Command::new("setbit", 4, setbit).flags(&[WRITE, DENY_OOM]).keys(&[key(1, &[RW, ACCESS, UPDATE])])
        .doc("2.2.0", "key offset:int bit:int", "Writes one bit, and gives what it was."),
    Command::new("bitcount", -2, search::bitcount).flags(&[READONLY]).keys(&[key(1, &[RO, ACCESS])])
        .doc("2.6.0", "key [start:int end:int [BYTE | BIT]]", "Counts the bits that are set."),
    Command::new("bitpos", -3, search::bitpos).flags(&[READONLY]).keys(&[key(1, &[RO, ACCESS])])
        .doc("2.8.7", "key bit:int [start:int [end:int [BYTE | BIT]]]", "Finds the first bit with a value."),
    Command::new("bitop", -4, combine::bitop).flags(&[WRITE, DENY_OOM])
        .keys(&[key(2, &[OW, UPDATE]), key_range(3, -1, 1, &[RO, ACCESS])])
        .doc("2.6.0", "(AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE) destination:key key...",
              "Combines strings bit by bit."),
    Command::new("bitfield", -2, bitfield::bitfield).flags(&[WRITE, DENY_OOM])
        .keys(&[key(1, &[RW, ACCESS, UPDATE, VARIABLE_FLAGS])]).key_finder(bitfield::keys)
        .doc("3.2.0", "key [GET encoding offset:int | [OVERFLOW (WRAP | SAT | FAIL)] \
            (SET encoding offset:int value:int | INCRBY encoding offset:int increment:int)]...",
            "Reads and changes integers of any width within a string."),
    Command::new("bitfield_ro", -2, bitfield::bitfield).flags(&[READONLY, FAST]).keys(&[key(1, &[RO, ACCESS])])
        .doc("6.0.0", "key [GET encoding offset:int]...", "Reads integers of any width within a string."),
]};

/// A bit's index, given in units of `width` bits.
fn parse_offset(cx: &Context, argument: &[u8], width: usize) -> Outcome<usize> {
    let mut max_len = cx.engine.config.proto_max_bulk_len;
    if cx.session.is_from_primary_or_aof() {
        // The server that accepted the command may have had a higher limit.
        max_len = max_len.max(u32::MAX as usize);
    }
    parse_i64(argument)
        .and_then(|index| index.checked_mul(width as i64))
        .and_then(|offset| usize::try_from(offset).ok())
        .filter(|offset| offset / 8 < max_len)
        .ok_or("ERR bit offset is not an integer or out of range".into())
}

/// Selects a bit within its byte.
fn bit_mask(offset: usize) -> u8 {
    0x80 >> (offset % 8)
}

fn bit_at(bytes: &[u8], offset: usize) -> bool {
    bytes
        .get(offset / 8)
        .is_some_and(|byte| byte & bit_mask(offset) != 0)
}

fn getbit(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let offset = parse_offset(cx, args.bytes()?, 1)?;
    let text = cx.db.read_text(key)?;
    cx.reply
        .flag(text.is_some_and(|text| bit_at(&text, offset)));
    Ok(())
}

fn setbit(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let offset = parse_offset(cx, args.bytes()?, 1)?;
    let bit = args.integer_or(0..=1, "ERR bit is not an integer or out of range")? == 1;
    check_padding(cx, key, offset / 8)?;
    let mut text = cx.db.edit_or_new::<Text>(key)?;
    let old = bit_at(&text, offset);
    let len = offset / 8 + 1;
    if old != bit || text.len() < len {
        text.modify(Some(len - 1..len), |bytes| {
            if bit {
                bytes[offset / 8] |= bit_mask(offset);
            } else {
                bytes[offset / 8] &= !bit_mask(offset);
            }
        });
        text.changed("setbit", 1);
    }
    cx.reply.flag(old);
    Ok(())
}
