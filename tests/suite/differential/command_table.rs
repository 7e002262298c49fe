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

/// Redis's commands for clusters and vector sets, which respd does not have.
fn is_lacking(name: &str, row: &[Reply]) -> bool {
    name.starts_with("cluster|")
        || name == "trimslots"
        || row[2].items().contains(&Reply::Status("module".into()))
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
    let [ours, redis, valkey] = [Program::Respd, Program::Redis86, Program::Valkey].map(rows);
    let mut faults = Vec::new();
    for (name, row) in &redis {
        if !ours.contains_key(name) && !is_lacking(name, row) {
            faults.push(format!("{name} is missing"));
        }
    }
    for (name, row) in &ours {
        let Some(expected) = redis.get(name).or(valkey.get(name)) else {
            faults.push(format!("{name} is unknown to both peers"));
            continue;
        };
        for (index, column) in COLUMNS.iter().enumerate() {
            // The subcommands of CLUSTER only refuse.
            if row[index] != expected[index] && !name.starts_with("cluster|") {
                faults.push(format!(
                    "{name}, {column}: {}, but the reference has {}",
                    row[index], expected[index]
                ));
            }
        }
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}
