//! The hyperloglog commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "hyperloglog", categories: 0, commands: &[] };
