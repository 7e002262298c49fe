//! `cjson`, and the settings of each instance of it.

mod decode;
mod encode;

use std::ops::RangeInclusive;

use super::{Native, define, define_text, excerpt};
use crate::scripting::arguments::ONE_VALUE;
use crate::scripting::vm::{Fault, Kind, Outcome, Returns, Slot, Stack};

const SWITCH: &[&str] = &["off", "on"];
const SWITCH_OR_NULL: &[&str] = &["off", "on", "null"];

/// An index into the array that all functions of an instance have as their upvalue.
#[derive(Clone, Copy)]
enum Setting {
    SparseAsObject = 1,
    SparseRatio,
    SparseSafeLen,
    EncodeDepth,
    DecodeDepth,
    Precision,
    /// Only remembered: no buffer is ever kept.
    KeepsBuffer,
    EncodeInvalidNumbers,
    DecodeInvalidNumbers,
}

const DEFAULTS: [i32; 9] = [0, 2, 10, 1000, 1000, 14, 1, 0, 1];

enum Values {
    Integers(RangeInclusive<i32>),
    /// Held as the index of the word.
    Words(&'static [&'static str]),
}

const FUNCTIONS: &[(&str, Native)] = {
    use Setting::*;
    use Values::*;
    const COUNT: Values = Integers(0..=i32::MAX);
    const DEPTH: Values = Integers(1..=i32::MAX);
    &[
        ("encode", encode::encode),
        ("decode", decode::decode),
        ("encode_sparse_array", |lua| {
            configure(
                lua,
                &[
                    (SparseAsObject, Words(SWITCH)),
                    (SparseRatio, COUNT),
                    (SparseSafeLen, COUNT),
                ],
            )
        }),
        ("encode_max_depth", |lua| {
            configure(lua, &[(EncodeDepth, DEPTH)])
        }),
        ("decode_max_depth", |lua| {
            configure(lua, &[(DecodeDepth, DEPTH)])
        }),
        ("encode_number_precision", |lua| {
            configure(lua, &[(Precision, Integers(1..=14))])
        }),
        ("encode_keep_buffer", |lua| {
            configure(lua, &[(KeepsBuffer, Words(SWITCH))])
        }),
        ("encode_invalid_numbers", |lua| {
            configure(lua, &[(EncodeInvalidNumbers, Words(SWITCH_OR_NULL))])
        }),
        ("decode_invalid_numbers", |lua| {
            configure(lua, &[(DecodeInvalidNumbers, Words(SWITCH))])
        }),
    ]
};

pub fn install(lua: &mut Stack, library: Slot) -> Outcome {
    let settings = lua.push_table(DEFAULTS.len())?;
    for (value, index) in DEFAULTS.into_iter().zip(1..) {
        lua.push_number(value.into())?;
        lua.set_element(settings, index)?;
    }
    for &(name, native) in FUNCTIONS {
        lua.push_copy(settings)?;
        lua.push_native(native, 1)?;
        lua.set_field(library, name)?;
    }
    lua.pop();
    lua.push_null()?;
    lua.set_field(library, "null")?;
    define_text(lua, library, "_NAME", "cjson")?;
    define_text(lua, library, "_VERSION", "2.1.0")?;
    define(lua, library, &[("new", new_instance)])
}

fn new_instance(lua: &mut Stack) -> Outcome<Returns> {
    let library = lua.push_table(0)?;
    install(lua, library)?;
    ONE_VALUE
}

impl Setting {
    fn get(self, lua: &mut Stack) -> Outcome<i32> {
        let settings = lua.push_upvalue(1)?;
        lua.push_element(settings, self as i32)?;
        let value = lua.number(lua.top()).unwrap_or_default() as i32;
        lua.truncate(settings - 1);
        Ok(value)
    }

    fn set(self, lua: &mut Stack, value: i32) -> Outcome {
        let settings = lua.push_upvalue(1)?;
        lua.push_number(value.into())?;
        lua.set_element(settings, self as i32)?;
        lua.pop();
        Ok(())
    }
}

/// Changes the settings for which an argument is given, and returns them all.
fn configure(lua: &mut Stack, settings: &[(Setting, Values)]) -> Outcome<Returns> {
    if lua.argument_count() as usize > settings.len() {
        return Err(Fault::argument(
            settings.len() as Slot + 1,
            "found too many arguments",
        ));
    }
    for ((setting, values), slot) in settings.iter().zip(1..) {
        if lua.is_given(slot) {
            let value = values.read(lua, slot)?;
            setting.set(lua, value)?;
        }
        match (values, setting.get(lua)?) {
            (Values::Integers(_), value) => lua.push_number(value.into())?,
            (Values::Words(_), value @ (0 | 1)) => lua.push_boolean(value == 1)?,
            (Values::Words(words), value) => lua.push_bytes(words[value as usize])?,
        }
    }
    lua.pushed_values()
}

impl Values {
    fn read(&self, lua: &mut Stack, slot: Slot) -> Outcome<i32> {
        match self {
            Self::Integers(range) => {
                let value = i32::try_from(lua.integer_argument(slot)?)
                    .ok()
                    .filter(|value| range.contains(value));
                let low = range.start();
                let high = range.end();
                value.ok_or_else(|| {
                    Fault::argument(1, format!("expected integer between {low} and {high}"))
                })
            }
            Self::Words(_) if lua.kind(slot) == Kind::Boolean => Ok(lua.is_true(slot).into()),
            Self::Words(words) => {
                let word = lua.string_argument(slot)?;
                let index = words
                    .iter()
                    .position(|known| known.as_bytes() == word)
                    .map(|index| index as i32);
                index.ok_or_else(|| {
                    Fault::argument(slot, format!("invalid option '{}'", excerpt(word)))
                })
            }
        }
    }
}

fn require_one_argument(lua: &Stack) -> Outcome {
    if lua.argument_count() == 1 {
        Ok(())
    } else {
        Err(Fault::argument(1, "expected 1 argument"))
    }
}
