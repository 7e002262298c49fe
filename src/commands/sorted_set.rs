//! The sorted_set commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "sorted-set", categories: 0, commands: &[] };
