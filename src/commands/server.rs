//! The server commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "server", categories: 0, commands: &[] };
