//! A data set of every type and encoding, and a description of it that any server can give.

use std::collections::BTreeMap;

use crate::support::{Client, Reply};

pub const FAR_FUTURE: &str = "32503680000000";

pub fn run(client: &mut Client, line: &str) {
    let reply = client.call(line);
    assert!(!matches!(reply, Reply::Error(_)), "{line}: {reply}");
}

pub fn run_all(client: &mut Client, lines: &[&str]) {
    for line in lines {
        run(client, line);
    }
}

fn series(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(" ")
}

/// With a `size` above 512, the large collections outgrow their packed encodings.
pub fn fill(client: &mut Client, size: usize) {
    let long = "long".repeat(size * 5);
    for line in [
        "MSET text hello empty \"\" \"\\x00\\xff\\r\\n\" \"\\x00\\x01\" padded 007",
        "MSET int:8 -128 int:16 32767 int:32 -2147483648 int:64 9223372036854775807",
        &format!("SETRANGE text:long {} {long}", size * size),
        &format!("SET expiring soon PXAT {FAR_FUTURE}"),
        "SETBIT bits 100 1",
        "PFADD estimate a b c",
        "RPUSH list:small a 1 -5000 \"\" 70000 9000000000",
        &format!(
            "RPUSH list:large {} {long}",
            series(size * 4, |n| format!("element-{n}"))
        ),
        "SADD set:integers 1 -70000 9000000000",
        "SADD set:small a b 3",
        &format!("SADD set:large {} {long}", series(size, |n| n.to_string())),
        "HSET hash:small a 1 2 b",
        &format!(
            "HSET hash:large {} long {long}",
            series(size, |n| format!("field-{n} {n}"))
        ),
        &format!("PEXPIREAT hash:large {FAR_FUTURE}"),
        "ZADD sorted:small -inf low 0.1 a 0.1 b 3 4 1e100 huge +inf high",
        &format!(
            "ZADD sorted:large {} 1 {long}",
            series(size, |n| format!("{}.25 member-{n}", n % 50))
        ),
        "XGROUP CREATE stream:empty group $ MKSTREAM",
    ] {
        run(client, line);
    }
    for n in 1..=size.min(250) + 5 {
        run(
            client,
            &format!(
                "XADD stream {n}-1 {}",
                if n % 3 == 0 {
                    "other field and more"
                } else {
                    "field 1"
                }
            ),
        );
    }
    for line in [
        "XGROUP CREATE stream readers 0",
        "XGROUP CREATE stream late $",
        "XGROUP CREATECONSUMER stream readers idle",
        "XREADGROUP GROUP readers first COUNT 3 STREAMS stream >",
        "XREADGROUP GROUP readers second COUNT 1 STREAMS stream >",
        "XACK stream readers 2-1",
        "XDEL stream 2-1",
        "SELECT 3",
        "SET text elsewhere",
        "SELECT 0",
    ] {
        run(client, line);
    }
}

/// Needs Redis 7.4 or Valkey 9.
pub fn add_expiring_fields(client: &mut Client) {
    run(client, "HSET hash:expiring a 1 b 2 c 3");
    run(
        client,
        &format!("HPEXPIREAT hash:expiring {FAR_FUTURE} FIELDS 1 a"),
    );
    run(client, "HPEXPIREAT hash:expiring 22503680000000 FIELDS 1 c");
}

/// Each key's value and expiry, by its database and name.
pub fn contents(client: &mut Client) -> BTreeMap<String, String> {
    let mut contents = BTreeMap::new();
    for db in (0..16).rev() {
        run(client, &format!("SELECT {db}"));
        for key in client.call("KEYS *").items() {
            let expiry = client.call(&format!("PEXPIRETIME {key}"));
            contents.insert(
                format!("{db} {key}"),
                format!("{} until {expiry}", describe(client, &key.to_string())),
            );
        }
    }
    contents
}

#[track_caller]
pub fn assert_holds(client: &mut Client, expected: &BTreeMap<String, String>) {
    let found = contents(client);
    assert_eq!(
        Vec::from_iter(found.keys()),
        Vec::from_iter(expected.keys())
    );
    for (key, value) in &found {
        assert_eq!(value, &expected[key], "{key}");
    }
}

pub fn describe(client: &mut Client, key: &str) -> String {
    let mut call = |command: &str| client.call(&command.replace('@', key));
    let sorted = |reply: Reply, width| {
        let mut groups: Vec<_> = reply.items().chunks(width).collect();
        groups.sort();
        format!("{groups:?}")
    };
    match &*call("TYPE @").text() {
        "string" => call("GET @").to_string(),
        "list" => call("LRANGE @ 0 -1").to_string(),
        "set" => sorted(call("SMEMBERS @"), 1),
        "hash" if key.contains("expiring") => {
            format!(
                "{} {}",
                sorted(call("HGETALL @"), 2),
                call("HPEXPIRETIME @ FIELDS 3 a b c")
            )
        }
        "hash" => sorted(call("HGETALL @"), 2),
        "zset" => {
            // Servers differ in how many digits they print.
            let scored = |pair: &[Reply]| {
                format!("{} {:?};", pair[0], pair[1].text().parse::<f64>().unwrap())
            };
            call("ZRANGE @ 0 -1 WITHSCORES")
                .items()
                .chunks(2)
                .map(scored)
                .collect()
        }
        "stream" => describe_stream(&call("XINFO STREAM @ FULL COUNT 0")),
        other => panic!("{key} has the type {other}"),
    }
}

fn describe_stream(info: &Reply) -> String {
    let fields = |map: &Reply, names: &str| {
        format!(
            "{:?}",
            names
                .split(' ')
                .map(|name| map.field(name).unwrap())
                .collect::<Vec<_>>()
        )
    };
    let mut text = fields(
        info,
        "length last-generated-id max-deleted-entry-id entries-added entries",
    );
    // Redis 8.6 shows these for every stream, and older servers for none.
    let is_configured = info
        .field("idmp-maxsize")
        .is_some_and(|size| size.integer() != 100);
    if is_configured {
        text += &fields(info, "idmp-duration idmp-maxsize pids-tracked iids-tracked");
    }
    for group in info.field("groups").unwrap().items() {
        text += &fields(group, "name last-delivered-id entries-read pending");
        for consumer in group.field("consumers").unwrap().items() {
            text += &fields(consumer, "name pending");
        }
    }
    text
}
