//! `COMMAND DOCS`, from which redis-cli takes its hints.

use super::command::{named, status_set};
use crate::commands::prelude::*;
use crate::engine::command::syntax::{self, Argument, PURE_TOKEN, Shape};
use crate::engine::command::{CommandTable, Registered};
use crate::resp::ReplyBuffer;

pub fn docs(cx: &mut Context, args: &mut Args) -> Outcome {
    let entries: Vec<_> = named(&cx.engine.commands, args)?
        .into_iter()
        .flatten()
        .collect();
    document_all(cx.reply, &cx.engine.commands, entries.into_iter());
    Ok(())
}

fn document_all<'t>(
    reply: &mut ReplyBuffer,
    table: &CommandTable,
    entries: impl ExactSizeIterator<Item = &'t Registered>,
) {
    reply.map(entries.len());
    for entry in entries {
        if reply.exceeded_limit() {
            break;
        }
        document(reply.field(&entry.full_name), table, entry);
    }
}

fn document(reply: &mut ReplyBuffer, table: &CommandTable, entry: &Registered) {
    let row = entry.command.row;
    let (has_arguments, has_subcommands) = (!row.syntax.is_empty(), !entry.subcommands.is_empty());
    reply.map(
        3 + 3 * usize::from(row.deprecated.is_some())
            + usize::from(has_arguments)
            + usize::from(has_subcommands),
    );
    reply.field("summary").bulk(row.summary);
    reply.field("since").bulk(row.since);
    reply.field("group").bulk(entry.group);
    if let Some((since, replacement)) = row.deprecated {
        status_set(reply.field("doc_flags"), ["deprecated"].iter());
        reply.field("deprecated_since").bulk(since);
        reply.field("replaced_by").bulk(replacement);
    }
    if has_arguments {
        let mut key_specs = (0..).map(|index: usize| index.min(row.keys.len().saturating_sub(1)));
        document_arguments(
            reply.field("arguments"),
            &syntax::parse(row.syntax),
            &mut key_specs,
        );
    }
    if has_subcommands {
        document_all(
            reply.field("subcommands"),
            table,
            table.all()[entry.subcommands.clone()].iter(),
        );
    }
}

fn document_arguments(
    reply: &mut ReplyBuffer,
    arguments: &[Argument],
    key_specs: &mut dyn Iterator<Item = usize>,
) {
    reply.array(arguments.len());
    for argument in arguments {
        let (kind, parts) = match &argument.shape {
            Shape::Leaf(kind) => (*kind, None),
            Shape::OneOf(parts) => ("oneof", Some(parts)),
            Shape::Block(parts) => ("block", Some(parts)),
        };
        let flags = [
            ("optional", argument.optional),
            ("multiple", argument.multiple),
            (
                "multiple_token",
                argument.multiple_token && kind != PURE_TOKEN,
            ),
        ];
        let flags = flags.iter().filter(|flag| flag.1).map(|flag| flag.0);
        let has_flags = flags.clone().next().is_some();
        reply.map(
            3 + usize::from(kind == "key")
                + usize::from(argument.token.is_some())
                + usize::from(has_flags),
        );
        reply.field("name").bulk(&argument.name);
        reply.field("type").bulk(kind);
        if parts.is_none() {
            reply.field("display_text").bulk(&argument.name);
        }
        if kind == "key" {
            reply
                .field("key_spec_index")
                .count(key_specs.next().unwrap_or(0));
        }
        argument
            .token
            .inspect(|token| reply.field("token").bulk(token));
        if has_flags {
            status_set(reply.field("flags"), flags);
        }
        parts.inspect(|parts| document_arguments(reply.field("arguments"), parts, key_specs));
    }
}
