//! The list commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "list", categories: 0, commands: &[] };
