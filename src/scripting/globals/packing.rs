//! `struct`: values to and from the bytes of C structures.

use super::define;
use crate::scripting::arguments::truncate;
use crate::scripting::vm::{Fault, Kind, Outcome, Returns, Slot, Stack};
use crate::text::until_nul;

const MAX_INTEGER_SIZE: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

pub fn install(lua: &mut Stack, library: Slot) -> Outcome {
    define(
        lua,
        library,
        &[("pack", pack), ("unpack", unpack), ("size", size)],
    )
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Field {
    Signed,
    Unsigned,
    Float,
    Double,
    Padding,
    /// With a size of zero, as long as the string, or as the number before it says.
    Characters,
    Terminated,
}

struct Format<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
    alignment: usize,
}

impl<'a> Format<'a> {
    fn of_call(lua: &mut Stack<'a>) -> Outcome<Self> {
        let rest = until_nul(lua.string_argument(1)?);
        lua.spend(rest.len())?;
        Ok(Self {
            rest,
            is_big_endian: cfg!(target_endian = "big"),
            alignment: 1,
        })
    }

    /// The next field and its size.
    fn next(&mut self) -> Outcome<Option<(Field, usize)>> {
        while let Some(&option) = self.rest.split_off_first() {
            let integer = if option.is_ascii_lowercase() {
                Field::Signed
            } else {
                Field::Unsigned
            };
            return Ok(Some(match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => match self.number()?.unwrap_or(4) {
                    size @ ..=MAX_INTEGER_SIZE => (integer, size),
                    size => {
                        return Err(format!(
                            "integral size {size} is larger than limit of {MAX_INTEGER_SIZE}"
                        )
                        .into());
                    }
                },
                b'f' => (Field::Float, 4),
                b'd' => (Field::Double, 8),
                b'x' => (Field::Padding, 1),
                b'c' => (Field::Characters, self.number()?.unwrap_or(1)),
                b's' => (Field::Terminated, 0),
                _ => {
                    self.apply_setting(option)?;
                    continue;
                }
            }));
        }
        Ok(None)
    }

    fn apply_setting(&mut self, option: u8) -> Outcome {
        match option {
            b' ' => {}
            b'<' | b'>' => self.is_big_endian = option == b'>',
            b'!' => self.alignment = self.number()?.unwrap_or(NATIVE_ALIGNMENT),
            _ => {
                return Err(Fault::argument(
                    1,
                    format!("invalid format option '{}'", char::from(option)),
                ));
            }
        }
        if !self.alignment.is_power_of_two() {
            return Err(format!("alignment {} is not a power of 2", self.alignment).into());
        }
        Ok(())
    }

    fn number(&mut self) -> Outcome<Option<usize>> {
        let len = self
            .rest
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        if len == 0 {
            return Ok(None);
        }
        let (digits, rest) = self.rest.split_at(len);
        self.rest = rest;
        let number = digits.iter().try_fold(0i32, |sum, digit| {
            sum.checked_mul(10)?.checked_add((digit - b'0').into())
        });
        Ok(Some(number.ok_or("integral size overflow")? as usize))
    }

    /// Where a field starts, if the one before it ends at `offset`.
    fn align(&self, offset: usize, field: Field, size: usize) -> usize {
        let mask = if field == Field::Characters {
            0
        } else {
            size.min(self.alignment).saturating_sub(1)
        };
        offset + ((mask + 1 - (offset & mask)) & mask)
    }

    /// Turns a number's bytes from little-endian into the format's order, or back.
    fn reorder(&self, bytes: &mut [u8]) {
        if self.is_big_endian {
            bytes.reverse();
        }
    }
}

fn pack(lua: &mut Stack) -> Outcome<Returns> {
    let mut format = Format::of_call(lua)?;
    let mut out = Vec::new();
    let mut slot = 1;
    while let Some((field, size)) = format.next()? {
        out.resize(format.align(out.len(), field, size), 0);
        if field == Field::Padding {
            lua.append(&mut out, &[0])?;
            continue;
        }
        slot += 1;
        let is_text = matches!(field, Field::Characters | Field::Terminated);
        if slot > lua.argument_count() {
            let expected = if is_text { Kind::String } else { Kind::Number };
            return Err(Fault::argument(
                slot,
                format!("{} expected, got nil", expected.name()),
            ));
        }
        if is_text {
            let text = lua.string_argument(slot)?;
            let text = if size == 0 {
                Some(text)
            } else {
                text.get(..size)
            };
            lua.append(
                &mut out,
                text.ok_or_else(|| Fault::argument(slot + 1, "string too short"))?,
            )?;
            if field == Field::Terminated {
                out.push(0);
            }
            continue;
        }
        let bits = match (field, lua.number_argument(slot)?) {
            (Field::Float, number) => (number as f32).to_bits().into(),
            (Field::Double, number) => number.to_bits(),
            (_, number) if number < 0.0 || number.is_nan() => truncate(number).cast_unsigned(),
            (_, number) => u64::try_from(number as u128).unwrap_or(0),
        };
        let mut bytes = [0; MAX_INTEGER_SIZE];
        bytes[..8].copy_from_slice(&bits.to_le_bytes());
        format.reorder(&mut bytes[..size]);
        lua.append(&mut out, &bytes[..size])?;
    }
    lua.return_bytes(out)
}

fn unpack(lua: &mut Stack) -> Outcome<Returns> {
    let mut format = Format::of_call(lua)?;
    let data = lua.string_argument(2)?;
    let too_short = || Fault::argument(2, "data string too short");
    let mut offset = match lua.optional_integer(3)?.unwrap_or(1) {
        0 => return Err(Fault::argument(3, "offset must be 1 or greater")),
        position => usize::try_from(position).map_err(|_| too_short())? - 1,
    };
    while let Some((field, mut size)) = format.next()? {
        offset = format.align(offset, field, size);
        let rest = data.get(offset..).ok_or_else(too_short)?;
        if field == Field::Terminated {
            size = memchr::memchr(0, rest).ok_or("unfinished string in data")? + 1;
        } else if field == Field::Characters && size == 0 {
            let previous = lua
                .to_number(lua.top())
                .filter(|_| lua.top() > lua.argument_count());
            let previous = previous.ok_or("format 'c0' needs a previous size")?;
            size = if previous < 0.0 {
                usize::MAX
            } else {
                previous as usize
            };
            lua.pop();
        }
        let bytes = rest.get(..size).ok_or_else(too_short)?;
        match field {
            Field::Padding => lua.spend(1)?,
            Field::Characters => lua.push_bytes(bytes)?,
            Field::Terminated => lua.push_bytes(until_nul(bytes))?,
            _ => lua.push_number(read_number(&format, field, bytes))?,
        }
        offset += size;
    }
    lua.push_number((offset + 1) as f64)?;
    lua.pushed_values()
}

fn read_number(format: &Format, field: Field, encoded: &[u8]) -> f64 {
    let mut bytes = [0; MAX_INTEGER_SIZE];
    bytes[..encoded.len()].copy_from_slice(encoded);
    format.reorder(&mut bytes[..encoded.len()]);
    let bits = u64::from_le_bytes(std::array::from_fn(|index| bytes[index]));
    let unused = 64 - 8 * encoded.len().clamp(1, 8);
    match field {
        Field::Float => f32::from_bits(bits as u32).into(),
        Field::Double => f64::from_bits(bits),
        Field::Signed => ((bits << unused).cast_signed() >> unused) as f64,
        _ => bits as f64,
    }
}

fn size(lua: &mut Stack) -> Outcome<Returns> {
    let mut format = Format::of_call(lua)?;
    let mut total = 0;
    while let Some((field, size)) = format.next()? {
        total = match (field, size) {
            (Field::Terminated, _) => {
                return Err(Fault::argument(1, "option 's' has no fixed size"));
            }
            (Field::Characters, 0) => {
                return Err(Fault::argument(1, "option 'c0' has no fixed size"));
            }
            _ => format.align(total, field, size) + size,
        };
        lua.spend(1)?;
    }
    lua.return_number(total as f64)
}
