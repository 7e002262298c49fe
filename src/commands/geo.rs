//! The geo commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "geo", categories: 0, commands: &[] };
