//! What can be generated: the syntax of each command, as the servers themselves document it.

use std::collections::BTreeMap;

use crate::support::{Client, Reply};

/// Names, with their subcommands, that are never generated on their own.
const LEFT_OUT: &[(&str, &str)] = &[
    (
        "they reach other servers",
        "migrate replicaof slaveof failover",
    ),
    (
        "they stop the server or write files",
        "shutdown debug save bgsave bgrewriteaof",
    ),
    (
        "they change what later commands may do",
        "acl auth client config hello reset quit",
    ),
    (
        "they do not get exactly one reply",
        "monitor sync psync replconf subscribe psubscribe ssubscribe unsubscribe punsubscribe sunsubscribe",
    ),
    (
        "they describe the process",
        "command info role time lastsave latency slowlog memory module lolwut dump hotkeys commandlog \
         object|refcount object|idletime pfdebug pfselftest",
    ),
    ("they wait for replicas", "wait waitaof"),
    (
        "respd has no cluster, and so no list of its subcommands",
        "cluster",
    ),
    ("episodes place them", "multi exec discard"),
    (
        "they need Lua, which scripts.rs writes",
        "eval eval_ro evalsha evalsha_ro script fcall fcall_ro function",
    ),
];

pub struct Argument {
    pub name: String,
    pub kind: String,
    pub token: Option<String>,
    pub optional: bool,
    pub multiple: bool,
    pub multiple_token: bool,
    pub parts: Vec<Argument>,
}

pub struct Syntax {
    /// Such as `get` or `xinfo|stream`.
    pub name: String,
    pub group: String,
    pub arguments: Vec<Argument>,
    pub tokens: Vec<String>,
    pub blocks: bool,
    /// Whether only Valkey has the command.
    pub is_addition: bool,
    /// The options that only Valkey has. They are not among `tokens`.
    pub added_tokens: Vec<String>,
}

pub fn read(respd: &mut Client, redis: &mut Client) -> Vec<Syntax> {
    let reference = documents(redis);
    let mut grammar = Vec::new();
    for (name, document) in documents(respd) {
        let container = name.split('|').next().unwrap();
        let mut left_out = LEFT_OUT
            .iter()
            .flat_map(|(_reason, names)| names.split_whitespace());
        if name.ends_with("|help") || left_out.any(|other| other == name || other == container) {
            continue;
        }
        let flags = words(Some(
            &respd.call_args(&["COMMAND", "INFO", &name]).items()[0].items()[2],
        ));
        let own_arguments = arguments(&document);
        let known = reference
            .get(&name)
            .map(|document| tokens(&arguments(document)));
        let is_known = |token: &String| {
            known
                .as_ref()
                .is_none_or(|known| known.iter().any(|other| other.eq_ignore_ascii_case(token)))
        };
        let (tokens, added_tokens) = tokens(&own_arguments).into_iter().partition(is_known);
        grammar.push(Syntax {
            group: document.field("group").unwrap().text(),
            blocks: flags.iter().any(|flag| flag == "blocking"),
            is_addition: known.is_none(),
            added_tokens,
            arguments: own_arguments,
            tokens,
            name,
        });
    }
    grammar
}

fn documents(client: &mut Client) -> BTreeMap<String, Reply> {
    let mut documents = BTreeMap::new();
    let mut unread = client.call("COMMAND DOCS").items().to_vec();
    while let (Some(document), Some(name)) = (unread.pop(), unread.pop()) {
        unread.extend_from_slice(document.field("subcommands").map_or(&[], Reply::items));
        documents.insert(name.text(), document);
    }
    documents
}

fn arguments(parent: &Reply) -> Vec<Argument> {
    let parse = |argument: &Reply| {
        let flags = words(argument.field("flags"));
        let has = |wanted: &str| flags.iter().any(|flag| flag == wanted);
        Argument {
            name: argument.field("name").unwrap().text(),
            kind: argument.field("type").unwrap().text(),
            token: argument.field("token").map(Reply::text),
            optional: has("optional"),
            multiple: has("multiple"),
            multiple_token: has("multiple_token"),
            parts: arguments(argument),
        }
    };
    parent
        .field("arguments")
        .map_or(&[][..], Reply::items)
        .iter()
        .map(parse)
        .collect()
}

fn tokens(arguments: &[Argument]) -> Vec<String> {
    arguments
        .iter()
        .flat_map(|argument| {
            argument
                .token
                .iter()
                .cloned()
                .chain(tokens(&argument.parts))
        })
        .collect()
}

fn words(list: Option<&Reply>) -> Vec<String> {
    list.map_or(&[][..], Reply::items)
        .iter()
        .map(Reply::text)
        .collect()
}
