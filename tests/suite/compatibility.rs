//! Keeps the list in docs/compatibility.md equal to the command table.

use std::collections::BTreeMap;

use respd::EmbeddedServer;

use crate::support::{Client, Reply};

fn listing(name: &Reply, document: &Reply) -> String {
    let subcommands = document
        .field("subcommands")
        .map_or(&[][..], Reply::items)
        .iter()
        .step_by(2);
    let mut subcommands: Vec<_> = subcommands
        .map(|full| full.text().replace(&(name.text() + "|"), ""))
        .collect();
    subcommands.sort();
    let details = if subcommands.is_empty() {
        String::new()
    } else {
        format!(" ({})", subcommands.join(" "))
    };
    (name.text() + &details).to_uppercase()
}

#[test]
fn the_page_lists_every_command_and_no_other() {
    let server = EmbeddedServer::start("").unwrap();
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for pair in Client::connect(server.address())
        .call("COMMAND DOCS")
        .items()
        .chunks(2)
    {
        groups
            .entry(pair[1].field("group").unwrap().text())
            .or_default()
            .push(listing(&pair[0], &pair[1]));
    }
    let mut table = String::from("| Group | Commands |\n|---|---|\n");
    for (group, mut commands) in groups {
        commands.sort();
        table += &format!("| {group} | {} |\n", commands.join(", "));
    }
    let page = include_str!("../../docs/compatibility.md");
    assert!(
        page.contains(&format!("{table}\n")),
        "docs/compatibility.md should have this table:\n{table}"
    );
}
