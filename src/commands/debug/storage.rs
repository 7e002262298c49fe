//! The subcommands of `DEBUG` about saving and loading.

use crate::commands::prelude::*;

pub static ROWS: &[Command] = &[];
