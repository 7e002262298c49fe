//! Compares the rows of `COMMAND INFO`, by which clients and proxies route commands.

use std::collections::BTreeMap;

use crate::support::{Program, Reply, Server};

const COLUMNS: [&str; 9] = [
    "name",
    "arity",
    "flags",
    "first key",
    "last key",
    "key step",
    "ACL categories",
    "tips",
    "key specs",
];

/// Columns that are not compared.
fn is_exempt(name: &str, column: &str) -> bool {
    match name {
        // Valkey's commands of these names are not described as Redis's are.
        "hexpire" | "hexpireat" | "hpexpire" | "hpexpireat" | "client|no-touch"
        | "client|setinfo" => column == "flags",
        "hsetex" => column == "key specs",
        // Unlike Valkey, respd counts a comparison as reading.
        "delifeq" => column == "key specs",
        _ => false,
    }
}

fn rows(program: Program) -> BTreeMap<String, Vec<Reply>> {
    let server = Server::start_program(program, &[]);
    let mut client = server.client();
    client.call("HELLO 3");
    let mut unread = client.call("COMMAND").items().to_vec();
    let mut rows = BTreeMap::new();
    while let Some(row) = unread.pop() {
        let (columns, subcommands) = row.items().split_at(COLUMNS.len());
        unread.extend_from_slice(subcommands[0].items());
        rows.insert(
            columns[0].text(),
            columns.iter().map(without_notes).collect(),
        );
    }
    rows
}

/// A key spec's notes are prose for people.
fn without_notes(reply: &Reply) -> Reply {
    match reply {
        Reply::Set(items) => Reply::Set(items.iter().map(without_notes).collect()),
        Reply::Array(items) => Reply::Array(items.iter().map(without_notes).collect()),
        Reply::Map(items) => Reply::Map(
            items
                .chunks(2)
                .filter(|pair| pair[0].text() != "notes")
                .flatten()
                .cloned()
                .collect(),
        ),
        other => other.clone(),
    }
}

#[test]
fn every_command_of_redis_exists_and_is_described_alike() {
    let [ours, redis, valkey] = [Program::Respd, Program::Redis, Program::Valkey].map(rows);
    let newer_redis = rows(Program::Redis86);
    let is_expected = |name: &&String| !ours.contains_key(*name);
    let mut faults: Vec<_> = redis
        .keys()
        .filter(is_expected)
        .map(|name| format!("{name} is missing"))
        .collect();
    for (name, row) in &ours {
        let Some(valkey_row) = valkey.get(name).or(newer_redis.get(name)) else {
            faults.push(format!("{name} is unknown to every peer"));
            continue;
        };
        let redis_row = redis.get(name).unwrap_or(valkey_row);
        for (index, column) in COLUMNS
            .iter()
            .enumerate()
            .filter(|(_, column)| !is_exempt(name, column))
        {
            if redis_row[index] == valkey_row[index] && row[index] != redis_row[index] {
                faults.push(format!(
                    "{name}, {column}: {}, but the peers have {}",
                    row[index], redis_row[index]
                ));
            }
        }
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}
