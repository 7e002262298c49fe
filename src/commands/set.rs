//! The set commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "set", categories: 0, commands: &[] };
