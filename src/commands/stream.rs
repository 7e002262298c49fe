//! The stream commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "stream", categories: 0, commands: &[] };
