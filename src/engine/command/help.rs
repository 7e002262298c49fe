//! The `HELP` subcommand, which is made from a container's rows.

use super::flags::{LOADING, STALE};
use super::{Command, syntax};
use crate::engine::{Args, Context, Outcome};

/// The table adds this row to every container.
pub(super) static HELP: Command = Command::new("help", 2, help).flags(&[LOADING, STALE]).doc(
    "5.0.0",
    "",
    "Lists the subcommands.",
);

fn help(cx: &mut Context, args: &mut Args) -> Outcome {
    let table = &cx.engine.commands;
    let container = match table.all()[args.command().id].parent {
        Some(parent) => table.by_id(parent),
        None => args.command(),
    };
    write_help(cx, container.name, container.row.subcommands.iter());
    Ok(())
}

/// Writes the reply to `<container> HELP`.
pub fn write_help<'a>(cx: &mut Context, container: &str, rows: impl Iterator<Item = &'a Command>) {
    let mut lines = vec![format!(
        "{} <subcommand> [<argument> ...], where the subcommand is one of:",
        container.to_uppercase()
    )];
    for row in rows.chain([&HELP]) {
        let usage = format!(
            "{} {}",
            row.name.to_uppercase(),
            syntax::display(row.syntax)
        );
        lines.push(usage.trim_end().into());
        lines.push(format!("    {}", row.summary));
    }
    cx.reply.array(lines.len());
    for line in &lines {
        cx.reply.status(line);
    }
}
