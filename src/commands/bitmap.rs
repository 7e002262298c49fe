//! The bitmap commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "bitmap", categories: 0, commands: &[] };
