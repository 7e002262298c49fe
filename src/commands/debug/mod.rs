//! `DEBUG`, for tests and investigations. It is off unless `enable-debug-command` allows it.
//!
//! Its subcommands are rows, but not of the table: to ACL and `COMMAND` it is a single command.

mod general;
mod lists;
mod storage;

use super::prelude::*;
use crate::engine::command::write_help;

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::new("debug", -2, debug).flags(&[ADMIN, NO_SCRIPT, LOADING, STALE, PROTECTED])
        .doc("1.0.0", "subcommand [argument...]", "Looks inside the server, and disturbs it for tests."),
]};

fn rows() -> impl Iterator<Item = &'static Command> {
    [general::ROWS, storage::ROWS, lists::ROWS]
        .into_iter()
        .flatten()
}

fn debug(cx: &mut Context, args: &mut Args) -> Outcome {
    let request = args.request();
    let name = args.bytes()?;
    if name.eq_ignore_ascii_case(b"HELP") {
        write_help(cx, "debug", rows());
        return Ok(());
    }
    for row in rows() {
        if name.eq_ignore_ascii_case(row.name.as_bytes()) && row.accepts(request.len()) {
            return (row.handler)(cx, args);
        }
    }
    Err(Error::subcommand_syntax(request))
}
