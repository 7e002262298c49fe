//! `cjson.encode`.

use super::{Setting, require_one_argument};
use crate::scripting::vm::{Fault, Kind, Outcome, Returns, Slot, Stack};
use crate::text::number::Numeral;

pub fn encode(lua: &mut Stack) -> Outcome<Returns> {
    require_one_argument(lua)?;
    let max_depth = Setting::EncodeDepth.get(lua)?;
    let precision = Setting::Precision.get(lua)?;
    let mut encoder = Encoder {
        out: Vec::with_capacity(128),
        max_depth,
        precision,
    };
    encoder.value(lua, 1, 0)?;
    lua.return_bytes(encoder.out)
}

struct Encoder {
    out: Vec<u8>,
    max_depth: i32,
    precision: i32,
}

fn refusal(kind: Kind, reason: &str) -> Fault {
    format!("Cannot serialise {}: {reason}", kind.name()).into()
}

impl Encoder {
    fn value(&mut self, lua: &mut Stack, slot: Slot, depth: i32) -> Outcome {
        match lua.kind(slot) {
            Kind::Nil | Kind::Null => self.out.extend(b"null"),
            Kind::Boolean => self
                .out
                .extend(if lua.is_true(slot) { "true" } else { "false" }.bytes()),
            Kind::Number => self.number(lua, slot)?,
            Kind::String => self.string(lua, slot)?,
            Kind::Table if depth >= self.max_depth || !lua.can_nest(3) => {
                return Err(format!("Cannot serialise, excessive nesting ({})", depth + 1).into());
            }
            Kind::Table => match array_len(lua, slot)? {
                Some(len) => self.array(lua, slot, len, depth + 1)?,
                None => self.object(lua, slot, depth + 1)?,
            },
            kind => return Err(refusal(kind, "type not supported")),
        }
        lua.make_room(&mut self.out, 0)
    }

    fn number(&mut self, lua: &mut Stack, slot: Slot) -> Outcome {
        let number = lua.number(slot).unwrap_or_default();
        if number.is_finite() {
            write_general(&mut self.out, number, self.precision);
            return Ok(());
        }
        self.out
            .extend_from_slice(match Setting::EncodeInvalidNumbers.get(lua)? {
                0 => return Err(refusal(Kind::Number, "must not be NaN or Inf")),
                1 if number.is_nan() => b"nan",
                1 if number > 0.0 => b"inf",
                1 => b"-inf",
                _ => b"null",
            });
        Ok(())
    }

    fn string(&mut self, lua: &Stack, slot: Slot) -> Outcome {
        let mut rest = lua.bytes(slot).unwrap_or_default();
        self.out.push(b'"');
        while let Some(at) = rest
            .iter()
            .position(|byte| matches!(byte, ..0x20 | b'"' | b'/' | b'\\' | 0x7f))
        {
            lua.append(&mut self.out, &rest[..at])?;
            self.out.push(b'\\');
            match rest[at] {
                byte @ (b'"' | b'/' | b'\\') => self.out.push(byte),
                0x08 => self.out.push(b'b'),
                0x0c => self.out.push(b'f'),
                b'\t' => self.out.push(b't'),
                b'\n' => self.out.push(b'n'),
                b'\r' => self.out.push(b'r'),
                byte => self.out.extend(format!("u{byte:04x}").bytes()),
            }
            rest = &rest[at + 1..];
        }
        lua.append(&mut self.out, rest)?;
        self.out.push(b'"');
        Ok(())
    }

    fn array(&mut self, lua: &mut Stack, table: Slot, len: i32, depth: i32) -> Outcome {
        self.out.push(b'[');
        for index in 1..=len {
            if index > 1 {
                self.out.push(b',');
            }
            lua.push_element(table, index)?;
            self.value(lua, lua.top(), depth)?;
            lua.pop();
        }
        self.out.push(b']');
        Ok(())
    }

    fn object(&mut self, lua: &mut Stack, table: Slot, depth: i32) -> Outcome {
        self.out.push(b'{');
        let start = self.out.len();
        lua.traverse(table, |lua, key, value| {
            if self.out.len() > start {
                self.out.push(b',');
            }
            match lua.kind(key) {
                Kind::String => self.string(lua, key)?,
                Kind::Number => {
                    self.out.push(b'"');
                    self.number(lua, key)?;
                    self.out.push(b'"');
                }
                kind => return Err(refusal(kind, "table key must be a number or string")),
            }
            self.out.push(b':');
            self.value(lua, value, depth)?;
            Ok(true)
        })?;
        self.out.push(b'}');
        Ok(())
    }
}

/// The highest index, if the table is to be an array. An empty table is an object.
fn array_len(lua: &mut Stack, table: Slot) -> Outcome<Option<i32>> {
    let mut count = 0i64;
    let mut highest = Some(0);
    lua.traverse(table, |lua, key, _| {
        let index = lua
            .number(key)
            .filter(|index| (1.0..=i32::MAX.into()).contains(index) && index.fract() == 0.0);
        count += 1;
        highest = highest
            .zip(index)
            .map(|(highest, index)| highest.max(index as i32));
        Ok(highest.is_some())
    })?;
    let Some(len @ 1..) = highest else {
        return Ok(None);
    };
    if i64::from(len) == count {
        return Ok(Some(len));
    }
    let ratio = i64::from(Setting::SparseRatio.get(lua)?);
    if ratio == 0 || i64::from(len) <= count * ratio || len <= Setting::SparseSafeLen.get(lua)? {
        Ok(Some(len))
    } else if Setting::SparseAsObject.get(lua)? == 1 {
        Ok(None)
    } else {
        Err(refusal(Kind::Table, "excessively sparse array"))
    }
}

/// Writes a finite number as C's `%.<precision>g` does.
fn write_general(out: &mut Vec<u8>, number: f64, precision: i32) {
    if number != 0.0 && number.fract() == 0.0 && number.abs() < 10f64.powi(precision) {
        out.extend_from_slice(&Numeral::integer(number as i64));
        return;
    }
    fn trimmed(digits: &str) -> &str {
        if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.')
        } else {
            digits
        }
    }
    let scientific = format!("{number:.*e}", precision as usize - 1);
    let (digits, exponent) = scientific.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or_default();
    if (-4..precision).contains(&exponent) {
        out.extend(trimmed(&format!("{number:.*}", (precision - 1 - exponent) as usize)).bytes());
    } else {
        out.extend(format!("{}e{exponent:+03}", trimmed(digits)).bytes());
    }
}
