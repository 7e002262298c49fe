//! Registers of six bits each, lowest bits first, so that four fill three bytes.

use super::{REGISTERS, Registers};

pub const BYTES: usize = REGISTERS / 4 * 3;

#[inline]
fn unpack([a, b, c]: [u8; 3]) -> [u8; 4] {
    let word = u32::from_le_bytes([a, b, c, 0]);
    [0, 6, 12, 18].map(|shift| (word >> shift) as u8 & 0x3f)
}

#[inline]
fn pack(values: [u8; 4]) -> [u8; 3] {
    let [a, b, c, _] = values
        .iter()
        .rfold(0, |word, &value| word << 6 | u32::from(value))
        .to_le_bytes();
    [a, b, c]
}

pub fn encode(registers: &Registers) -> impl Iterator<Item = u8> {
    registers
        .as_chunks()
        .0
        .iter()
        .flat_map(|values| pack(*values))
}

pub fn merge_into(body: &[u8], registers: &mut Registers) {
    for (group, values) in body
        .as_chunks()
        .0
        .iter()
        .zip(registers.as_chunks_mut::<4>().0)
    {
        for (value, own) in values.iter_mut().zip(unpack(*group)) {
            *value = own.max(*value);
        }
    }
}

/// Says whether the register was lower.
#[inline]
pub fn raise(body: &mut [u8], index: usize, value: u8) -> bool {
    let group = &mut body.as_chunks_mut().0[index / 4];
    let mut values = unpack(*group);
    if values[index % 4] >= value {
        return false;
    }
    values[index % 4] = value;
    *group = pack(values);
    true
}
