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
    let has_arguments = !row.syntax.is_empty();
    let has_subcommands = !entry.subcommands.is_empty();
    let mut fields = 3;
    if row.deprecated.is_some() {
        fields += 3;
    }
    if has_arguments {
        fields += 1;
    }
    if has_subcommands {
        fields += 1;
    }
    reply.map(fields);
    reply.field("summary").bulk(row.summary);
    reply.field("since").bulk(row.since);
    reply.field("group").bulk(entry.group);
    if let Some(deprecation) = row.deprecated {
        status_set(reply.field("doc_flags"), ["deprecated"].iter());
        reply.field("deprecated_since").bulk(deprecation.since);
        reply.field("replaced_by").bulk(deprecation.replacement);
    }
    if has_arguments {
        // Each key argument has the next specification, and the last one covers any that are left.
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
        document_argument(reply, argument, key_specs);
    }
}

fn document_argument(
    reply: &mut ReplyBuffer,
    argument: &Argument,
    key_specs: &mut dyn Iterator<Item = usize>,
) {
    let kind = match argument.shape {
        Shape::Leaf(kind) => kind,
        Shape::OneOf(_) => "oneof",
        Shape::Block(_) => "block",
    };
    let mut flags = Vec::new();
    if argument.optional {
        flags.push("optional");
    }
    if argument.multiple {
        flags.push("multiple");
    }
    if argument.multiple_token && kind != PURE_TOKEN {
        flags.push("multiple_token");
    }

    // A name, a type, and either a display text or the arguments within.
    let mut fields = 3;
    if kind == "key" {
        fields += 1;
    }
    if argument.token.is_some() {
        fields += 1;
    }
    if !flags.is_empty() {
        fields += 1;
    }
    reply.map(fields);
    reply.field("name").bulk(&argument.name);
    reply.field("type").bulk(kind);
    if let Shape::Leaf(_) = argument.shape {
        reply.field("display_text").bulk(&argument.name);
    }
    if kind == "key" {
        let index = key_specs.next().unwrap_or(0);
        reply.field("key_spec_index").count(index);
    }
    if let Some(token) = argument.token {
        reply.field("token").bulk(token);
    }
    if !flags.is_empty() {
        status_set(reply.field("flags"), flags.iter());
    }
    if let Shape::OneOf(parts) | Shape::Block(parts) = &argument.shape {
        document_arguments(reply.field("arguments"), parts, key_specs);
    }
}
