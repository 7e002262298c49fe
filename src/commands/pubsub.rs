//! The pubsub commands.

use super::prelude::*;

pub static FAMILY: Family = Family { group: "pubsub", categories: 0, commands: &[] };
