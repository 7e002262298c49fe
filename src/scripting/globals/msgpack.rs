//! `cmsgpack`: MessagePack as Redis speaks it, without the binary and extension types.

use super::{define, define_text};
use crate::scripting::arguments::truncate;
use crate::scripting::vm::{Fault, Kind, Outcome, Returns, Slot, Stack};

/// Deeper tables are packed as nil, which is how a cycle ends.
const MAX_PACKED_DEPTH: usize = 16;

const NIL: u8 = 0xc0;
const FALSE: u8 = 0xc2;
const TRUE: u8 = 0xc3;
const FLOAT: u8 = 0xca;
const DOUBLE: u8 = 0xcb;
/// Each of these starts a run of markers, for numbers or lengths of twice the size of the one before.
const UINT_8: u8 = 0xcc;
const INT_8: u8 = 0xd0;
const STRING_8: u8 = 0xd9;
const ARRAY_16: u8 = 0xdc;
const MAP_16: u8 = 0xde;
/// These hold a short length in their low bits.
const SHORT_MAP: u8 = 0x80;
const SHORT_ARRAY: u8 = 0x90;
const SHORT_STRING: u8 = 0xa0;

pub fn install(lua: &mut Stack, library: Slot) -> Outcome {
    define_text(lua, library, "_NAME", "cmsgpack")?;
    define_text(lua, library, "_VERSION", "lua-cmsgpack 0.4.0")?;
    let functions: [(_, super::Native); _] = [
        ("pack", pack),
        ("unpack", |lua| unpack(lua, 0, 0)),
        ("unpack_one", |lua| {
            unpack(lua, 1, lua.optional_integer(2)?.unwrap_or(0))
        }),
        ("unpack_limit", |lua| {
            unpack(
                lua,
                lua.integer_argument(2)?,
                lua.optional_integer(3)?.unwrap_or(0),
            )
        }),
    ];
    define(lua, library, &functions)
}

fn pack(lua: &mut Stack) -> Outcome<Returns> {
    if lua.argument_count() == 0 {
        return Err(Fault::argument(0, "MessagePack pack needs input."));
    }
    let mut packer = Packer(Vec::new());
    for slot in 1..=lua.argument_count() {
        packer.value(lua, slot, 0)?;
    }
    lua.return_bytes(packer.0)
}

struct Packer(Vec<u8>);

impl Packer {
    fn value(&mut self, lua: &mut Stack, slot: Slot, depth: usize) -> Outcome {
        match lua.kind(slot) {
            Kind::Boolean => self.0.push(if lua.is_true(slot) { TRUE } else { FALSE }),
            Kind::Number => self.number(lua.number(slot).unwrap_or_default()),
            Kind::String => {
                let bytes = lua.bytes(slot).unwrap_or_default();
                match bytes.len() {
                    len @ ..32 => self.0.push(SHORT_STRING | len as u8),
                    len => self.unsigned(STRING_8, 1, len as u64),
                }
                lua.append(&mut self.0, bytes)?;
            }
            Kind::Table if depth < MAX_PACKED_DEPTH => self.table(lua, slot, depth + 1)?,
            _ => self.0.push(NIL),
        }
        lua.make_room(&mut self.0, 0)
    }

    fn number(&mut self, number: f64) {
        match truncate(number) {
            whole if whole as f64 != number && f64::from(number as f32) == number => {
                self.marked(FLOAT, 4, (number as f32).to_bits().into());
            }
            whole if whole as f64 != number => self.marked(DOUBLE, 8, number.to_bits()),
            whole @ -32..128 => self.0.push(whole as u8),
            whole @ 0.. => self.unsigned(UINT_8, 1, whole.cast_unsigned()),
            whole => {
                let step = (0..3)
                    .take_while(|step| whole < -1 << ((8 << step) - 1))
                    .count();
                self.marked(INT_8 + step as u8, 1 << step, whole.cast_unsigned());
            }
        }
    }

    /// Uses the first marker of a run, starting at `size` bytes, whose size holds the number.
    fn unsigned(&mut self, mut marker: u8, mut size: usize, number: u64) {
        while size < 8 && number >> (8 * size) != 0 {
            marker += 1;
            size *= 2;
        }
        self.marked(marker, size, number);
    }

    fn marked(&mut self, marker: u8, size: usize, bits: u64) {
        self.0.push(marker);
        self.0.extend_from_slice(&bits.to_be_bytes()[8 - size..]);
    }

    /// A table is an array if its keys are exactly 1 to n.
    fn table(&mut self, lua: &mut Stack, table: Slot, depth: usize) -> Outcome {
        let mut len = 0;
        let mut highest = 0.0f64;
        lua.traverse(table, |lua, key, _| {
            let index = lua
                .number(key)
                .filter(|index| *index >= 1.0 && index.fract() == 0.0);
            len += 1;
            highest = highest.max(index.unwrap_or(f64::INFINITY));
            Ok(true)
        })?;
        let is_array = highest == f64::from(len);
        let (short, long) = if is_array {
            (SHORT_ARRAY, ARRAY_16)
        } else {
            (SHORT_MAP, MAP_16)
        };
        if len < 16 {
            self.0.push(short | len as u8);
        } else {
            self.unsigned(long, 2, len as u64);
        }
        if !is_array {
            return lua.traverse(table, |lua, key, value| {
                self.value(lua, key, depth)?;
                self.value(lua, value, depth)?;
                Ok(true)
            });
        }
        for index in 1..=len {
            lua.push_element(table, index)?;
            self.value(lua, lua.top(), depth)?;
            lua.pop();
        }
        Ok(())
    }
}

/// With a limit or an offset, the first result is the offset to go on from, or -1 at the end.
fn unpack(lua: &mut Stack, limit: i64, offset: i64) -> Outcome<Returns> {
    let input = lua.string_argument(1)?;
    let len = input.len();
    if offset < 0 || limit < 0 {
        return Err(format!(
            "Invalid request to unpack with offset of {offset} and limit of {len}."
        )
        .into());
    }
    let rest = input.get(offset as usize..);
    let mut unpacker = Unpacker(
        rest.ok_or_else(|| format!("Start offset {offset} greater than input length {len}."))?,
    );
    let takes_all = limit == 0 && offset == 0;
    let mut count = 0;
    while !unpacker.0.is_empty() && (takes_all || i64::from(count) < limit) {
        unpacker.value(lua)?;
        count += 1;
    }
    if !takes_all {
        lua.push_number(if unpacker.0.is_empty() {
            -1.0
        } else {
            (len - unpacker.0.len()) as f64
        })?;
        lua.sink_below(count);
    }
    lua.pushed_values()
}

fn push_nested_table(lua: &mut Stack) -> Outcome<Slot> {
    if !lua.can_nest(2) {
        return Err("Too many nested data structures in input.".into());
    }
    lua.push_table(0)
}

struct Unpacker<'a>(&'a [u8]);

impl<'a> Unpacker<'a> {
    fn value(&mut self, lua: &mut Stack) -> Outcome {
        match self.take(1)?[0] {
            marker @ SHORT_MAP..SHORT_ARRAY => self.map(lua, (marker - SHORT_MAP).into()),
            marker @ SHORT_ARRAY..SHORT_STRING => self.array(lua, (marker - SHORT_ARRAY).into()),
            marker @ ARRAY_16..MAP_16 => {
                let len = self.bits(2 << (marker - ARRAY_16))?;
                self.array(lua, len)
            }
            marker @ MAP_16..0xe0 => {
                let len = self.bits(2 << (marker - MAP_16))?;
                self.map(lua, len)
            }
            marker => self.scalar(lua, marker),
        }
    }

    fn scalar(&mut self, lua: &mut Stack, marker: u8) -> Outcome {
        match marker {
            marker @ (..0x80 | 0xe0..) => lua.push_number(marker.cast_signed().into()),
            marker @ SHORT_STRING..NIL => {
                lua.push_bytes(self.take((marker - SHORT_STRING).into())?)
            }
            NIL => lua.push_nil(),
            marker @ (FALSE | TRUE) => lua.push_boolean(marker == TRUE),
            FLOAT => lua.push_number(f32::from_bits(self.bits(4)? as u32).into()),
            DOUBLE => lua.push_number(f64::from_bits(self.bits(8)?)),
            // As in Redis, the upper half of the 64-bit range reads as negative.
            marker @ UINT_8..INT_8 => {
                lua.push_number(self.bits(1 << (marker - UINT_8))?.cast_signed() as f64)
            }
            marker @ INT_8..=0xd3 => {
                let size = 1 << (marker - INT_8);
                let unused = 64 - 8 * size;
                lua.push_number(((self.bits(size)? << unused).cast_signed() >> unused) as f64)
            }
            marker @ STRING_8..ARRAY_16 => {
                let len = self.bits(1 << (marker - STRING_8))?;
                lua.push_bytes(self.take(len as usize)?)
            }
            _ => Err("Bad data format in input.".into()),
        }
    }

    fn array(&mut self, lua: &mut Stack, len: u64) -> Outcome {
        let table = push_nested_table(lua)?;
        for index in 1..=len {
            self.value(lua)?;
            lua.set_element(table, index as i32)?;
        }
        Ok(())
    }

    fn map(&mut self, lua: &mut Stack, len: u64) -> Outcome {
        let table = push_nested_table(lua)?;
        for _ in 0..len {
            self.value(lua)?;
            self.value(lua)?;
            lua.set(table)?;
        }
        Ok(())
    }

    fn take(&mut self, len: usize) -> Outcome<&'a [u8]> {
        self.0
            .split_off(..len)
            .ok_or_else(|| "Missing bytes in input.".into())
    }

    fn bits(&mut self, size: usize) -> Outcome<u64> {
        Ok(self
            .take(size)?
            .iter()
            .fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
    }
}
