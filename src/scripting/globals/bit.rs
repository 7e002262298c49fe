//! `bit`: operations on 32-bit integers.

use super::{Native, define};
use crate::scripting::vm::{Outcome, Returns, Slot, Stack};

const FUNCTIONS: &[(&str, Native)] = &[
    ("tobit", |lua| unary(lua, |bits| bits)),
    ("bnot", |lua| unary(lua, |bits| !bits)),
    ("bswap", |lua| unary(lua, u32::swap_bytes)),
    ("band", |lua| fold(lua, |left, right| left & right)),
    ("bor", |lua| fold(lua, |left, right| left | right)),
    ("bxor", |lua| fold(lua, |left, right| left ^ right)),
    ("lshift", |lua| shift(lua, u32::wrapping_shl)),
    ("rshift", |lua| shift(lua, u32::wrapping_shr)),
    ("arshift", |lua| {
        shift(lua, |bits, count| {
            bits.cast_signed().wrapping_shr(count).cast_unsigned()
        })
    }),
    ("rol", |lua| shift(lua, u32::rotate_left)),
    ("ror", |lua| shift(lua, u32::rotate_right)),
    ("tohex", to_hex),
];

pub fn install(lua: &mut Stack, bit: Slot) -> Outcome {
    define(lua, bit, FUNCTIONS)
}

fn bits(lua: &Stack, slot: Slot) -> Outcome<u32> {
    /// Adding 2^52 + 2^51 rounds a number, and leaves it in the low bits of the sum.
    const ALIGNER: f64 = (3u64 << 51) as f64;
    Ok((lua.number_argument(slot)? + ALIGNER).to_bits() as u32)
}

fn unary(lua: &mut Stack, operation: fn(u32) -> u32) -> Outcome<Returns> {
    lua.return_number(operation(bits(lua, 1)?).cast_signed())
}

fn fold(lua: &mut Stack, operation: fn(u32, u32) -> u32) -> Outcome<Returns> {
    let mut result = bits(lua, 1)?;
    for slot in (2..=lua.argument_count()).rev() {
        result = operation(result, bits(lua, slot)?);
    }
    lua.return_number(result.cast_signed())
}

fn shift(lua: &mut Stack, operation: fn(u32, u32) -> u32) -> Outcome<Returns> {
    lua.return_number(operation(bits(lua, 1)?, bits(lua, 2)?).cast_signed())
}

/// A negative number of digits asks for upper case.
fn to_hex(lua: &mut Stack) -> Outcome<Returns> {
    let value = bits(lua, 1)?;
    let digits = if lua.argument_count() < 2 {
        8
    } else {
        bits(lua, 2)?.cast_signed()
    };
    let text = if digits < 0 {
        format!("{value:08X}")
    } else {
        format!("{value:08x}")
    };
    lua.return_bytes(&text[8 - digits.unsigned_abs().min(8) as usize..])
}
