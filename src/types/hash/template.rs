//! Reading the hashes that Redis 8.10 saves as values for a template, which is a list of field
//! names. A file lists its templates before its keys, and a `DUMP` payload carries its own.

use std::io::Read;

use super::Hash;
use crate::codec::{Fault, Input, ensure};
use crate::collections::listpack::{Element, Listpack};
use crate::config::Config;
use crate::sys::random::HashMap;
use crate::types::load::integrity;
use crate::types::{Expiry, Source};

const LISTPACK: u8 = 29;
const LISTPACK_BY_ID: u8 = 30;
const ARRAY: u8 = 31;
const ARRAY_BY_ID: u8 = 32;

/// The forms of the names in a value that carries its own template.
const NAMES_AS_LISTPACK: u64 = 0;
const NAMES_AS_STRINGS: u64 = 1;

type Names = Vec<Vec<u8>>;

/// The templates that a file has listed so far, by their ids.
#[derive(Default)]
pub struct Templates(HashMap<u64, Names>);

impl Templates {
    /// Reads the record that defines one.
    pub fn read(&mut self, input: &mut Input<dyn Read + '_>) -> Result<(), Fault> {
        let id = input.length()?;
        let replaced = self.0.insert(id, read_strings(input)?);
        ensure(replaced.is_none(), "Duplicate hash template")
    }

    fn get(&self, id: u64) -> Result<&Names, Fault> {
        self.0
            .get(&id)
            .ok_or_else(|| format!("Unknown hash template {id}").into())
    }
}

pub(super) fn is_templated(rdb_type: u8) -> bool {
    (LISTPACK..=ARRAY_BY_ID).contains(&rdb_type)
}

pub(super) fn load(source: &mut Source, rdb_type: u8) -> Result<Hash, Fault> {
    let config = source.config;
    match rdb_type {
        LISTPACK => {
            let names = read_own_names(source)?;
            from_listpack(&names, &source.read_listpack("Hash")?, config)
        }
        LISTPACK_BY_ID => {
            let pack = source.read_listpack("Hash")?;
            let Some(Element::Integer(id @ 0..)) = pack.iter().next() else {
                return Err(integrity("Hash", "listpack"));
            };
            from_listpack(source.scratch.templates.get(id as u64)?, &pack, config)
        }
        ARRAY => {
            let names = read_own_names(source)?;
            build(&names, config, || source.input.string())
        }
        _ => {
            let names = source.scratch.templates.get(source.input.length()?)?;
            build(names, config, || source.input.string())
        }
    }
}

fn read_strings(input: &mut Input<dyn Read + '_>) -> Result<Names, Fault> {
    let mut strings = Vec::new();
    for _ in 0..input.length()? {
        strings.push(input.string()?);
    }
    Ok(strings)
}

fn read_own_names(source: &mut Source) -> Result<Names, Fault> {
    match source.input.length()? {
        NAMES_AS_LISTPACK => {
            let pack = source.read_listpack("Hash")?;
            Ok(pack.iter().map(|name| name.bytes().to_vec()).collect())
        }
        NAMES_AS_STRINGS => read_strings(source.input),
        form => Err(format!("Unknown form {form} of a hash template").into()),
    }
}

/// The listpack holds a template's id, and then one value for each name.
fn from_listpack(names: &Names, pack: &Listpack, config: &Config) -> Result<Hash, Fault> {
    const MISMATCH: &str = "A hash does not have one value for each field of its template";
    let mut values = pack.iter().skip(1);
    let hash = build(names, config, || {
        Ok(values.next().ok_or(MISMATCH)?.bytes().to_vec())
    })?;
    ensure(values.next().is_none(), MISMATCH)?;
    Ok(hash)
}

fn build(
    names: &Names,
    config: &Config,
    mut next_value: impl FnMut() -> Result<Vec<u8>, Fault>,
) -> Result<Hash, Fault> {
    let mut hash = Hash::default();
    for name in names {
        let is_new = hash.insert(name, &next_value()?, Expiry::Never, config);
        ensure(is_new, "Duplicate hash fields detected")?;
    }
    Ok(hash)
}
