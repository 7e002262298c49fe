//! The dump commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "generic", categories: 0, commands: &[] };
