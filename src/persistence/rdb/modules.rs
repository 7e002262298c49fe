//! Passing over what modules have saved beside the keys.

use std::io::Read;

use crate::codec::{Fault, Input, module_name};

/// The first of the three lowest bits of a class of metadata, which are its flags.
const MAY_BE_IGNORED: u32 = 1;

/// A record of a module's own.
pub struct ModuleRecord {
    pub name: String,
    /// An unused module saves nothing, or only counts of zero.
    pub is_empty: bool,
}

pub fn skip_aux(input: &mut Input<dyn Read + '_>) -> Result<ModuleRecord, Fault> {
    let name = module_name(input.length()?);
    let _tag = input.length()?;
    let _is_before_or_after_keys = input.length()?;
    let is_empty = skip_values(input, &name)?;
    Ok(ModuleRecord { name, is_empty })
}

/// Passes over the metadata that modules have attached to a key. Returns the fault with which the
/// key must be refused, if some module does not allow its metadata to be dropped.
pub fn skip_key_metadata(input: &mut Input<dyn Read + '_>) -> Result<Option<Fault>, Fault> {
    let mut refusal = None;
    for _ in 0..input.length()? {
        let class = u32::from_le_bytes(input.array()?);
        // Its four characters are spelled like the first four of a module's name.
        let mut name = module_name(u64::from(class) << 32);
        name.truncate(4);
        skip_values(input, &name)?;
        if class & MAY_BE_IGNORED == 0 {
            refusal = Some(format!("Found a module's key metadata, of the class '{name}'").into());
        }
    }
    Ok(refusal)
}

/// Reads a series of tagged integers, floats, doubles and strings. Says whether all were zero or
/// empty.
fn skip_values(input: &mut Input<dyn Read + '_>, name: &str) -> Result<bool, Fault> {
    let mut is_empty = true;
    loop {
        is_empty &= match input.length()? {
            0 => return Ok(is_empty),
            1 | 2 => input.length()? == 0,
            3 => input.array()? == [0; 4],
            4 => input.array()? == [0; 8],
            5 => input.string()?.is_empty(),
            tag => return Err(format!("Unknown tag {tag} in the data of '{name}'").into()),
        };
    }
}
