//! The hash commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "hash", categories: 0, commands: &[] };
