//! Writes that use everything that a peer has, and the state that they leave.

use std::collections::BTreeMap;

use crate::persistence::data::{self, FAR_FUTURE, run, run_all};
use crate::support::Program::{self, Redis, Redis74, Redis82, Redis86, Valkey};
use crate::support::{Client, Server};

/// Large enough for every collection to outgrow its packed encoding.
pub const LARGE: usize = 600;
pub const SMALL: usize = 3;

const IDEMPOTENT_ADDS: [&str; 3] = [
    "XADD producers IDMP first named * field 1",
    "XADD producers IDMPAUTO second * a 1 b 2",
    "XADD producers IDMP second named * field 1",
];

/// Fills a database with what both respd and `peer` can hold.
pub fn write(server: &Server, peer: Program, db: usize, size: usize) {
    let client = &mut server.client();
    run(client, &format!("SELECT {db}"));
    let library = format!(
        "#!lua name=library{db}\nredis.register_function('answer{db}', function() return {db} end)"
    );
    let loaded = client.call_args(&["FUNCTION", "LOAD", &library]);
    assert_eq!(loaded.text(), format!("library{db}"));
    run(client, "GEOADD places 13.36 38.11 a 15.08 37.5 b");

    if peer != Redis {
        data::add_expiring_fields(client);
    }
    if ![Redis, Redis74].contains(&peer) {
        write_combined_hash_commands(client);
    }
    if [Redis82, Redis86].contains(&peer) {
        write_with_references(client);
        run(client, "HGETDEL hash:expiring:set FIELDS 1 gone");
        run_all(
            client,
            &[
                "MSET bits:a abc bits:b xyz",
                "BITOP DIFF bits:diff bits:a bits:b",
            ],
        );
    }
    if [Redis86, Valkey].contains(&peer) {
        run(
            client,
            &format!("MSETEX 2 pair:a 1 pair:b 2 PXAT {FAR_FUTURE}"),
        );
        run(client, "SET pair:a changed IFEQ 1 KEEPTTL");
    }
    if peer == Valkey {
        run(client, "DELIFEQ pair:b 2");
    }
    if peer == Redis86 {
        run_all(client, &["SET pair:a again IFNE 1", "DELEX pair:b IFEQ 2"]);
        write_with_claims(client);
        write_idempotently(client);
    }
    data::fill(client, size);
}

fn write_combined_hash_commands(client: &mut Client) {
    let key = "hash:expiring:set";
    run(
        client,
        &format!("HSETEX {key} PXAT {FAR_FUTURE} FIELDS 3 a 1 b 2 gone 3"),
    );
    run(client, &format!("HSETEX {key} FNX EX 1000000 FIELDS 1 c 3"));
    run(client, &format!("HGETEX {key} PERSIST FIELDS 1 b"));
}

/// Adds twelve entries, of which two groups have the first ten pending.
pub fn add_read_entries(client: &mut Client, key: &str) {
    for id in 1..=12 {
        run(client, &format!("XADD {key} {id} field {id}"));
    }
    for group in ["g", "h"] {
        run(client, &format!("XGROUP CREATE {key} {group} 0"));
        run(
            client,
            &format!("XREADGROUP GROUP {group} c COUNT 10 STREAMS {key} >"),
        );
    }
}

/// Each of these has the same effect as some commands of Redis 7.0.
pub fn remove_with_references(client: &mut Client) {
    add_read_entries(client, "jobs");
    run_all(
        client,
        &[
            "XACKDEL jobs g ACKED IDS 2 1 2",
            "XACK jobs h 1",
            "XTRIM jobs MAXLEN 0 ACKED",
            "XADD jobs DELREF MINID 4 13 field 13",
            "XTRIM jobs MAXLEN ~ 9 DELREF",
            "XACKDEL jobs h DELREF IDS 1 6",
            "XDELEX jobs DELREF IDS 2 7 99",
            "XADD jobs KEEPREF MAXLEN 100 14 field 14",
        ],
    );
}

fn write_with_references(client: &mut Client) {
    remove_with_references(client);
    add_read_entries(client, "gaps");
    run_all(
        client,
        &[
            "XACK gaps g 2 3 5",
            "XACK gaps h 2 3 5",
            "XTRIM gaps MINID 4 ACKED",
            "XADD gaps ACKED MAXLEN 0 13 field 13",
        ],
    );
}

pub fn write_with_claims(client: &mut Client) {
    add_read_entries(client, "claimed");
    run(
        client,
        "XREADGROUP GROUP g other COUNT 11 CLAIM 0 STREAMS claimed >",
    );
}

fn write_idempotently(client: &mut Client) {
    run_all(
        client,
        &[
            "XADD producers 1 field 1",
            "XCFGSET producers IDMP-DURATION 86400 IDMP-MAXSIZE 7",
            "XADD configured 1 field 1",
            "XCFGSET configured IDMP-MAXSIZE 9",
        ],
    );
    for add in IDEMPOTENT_ADDS {
        run_all(client, &[add, add]);
    }
}

/// What a server holds.
pub struct State {
    keys: BTreeMap<String, String>,
    libraries: Vec<String>,
}

impl State {
    pub fn of(server: &Server) -> Self {
        let client = &mut server.client();
        Self {
            keys: data::contents(client),
            libraries: libraries(client),
        }
    }

    /// Asserts that a primary holds the same, and still recognizes its producers' messages.
    #[track_caller]
    pub fn assert_held_by(&self, server: &Server) {
        let client = &mut server.client();
        for name in self.keys.keys() {
            if let Some(db) = name.strip_suffix(" \"producers\"") {
                run(client, &format!("SELECT {db}"));
                run_all(client, &IDEMPOTENT_ADDS);
            }
        }
        data::assert_holds(client, &self.keys);
        assert_eq!(libraries(client), self.libraries);
        assert_eq!(client.info("unexpected_error_replies"), "0");
    }
}

fn libraries(client: &mut Client) -> Vec<String> {
    let listed = client.call("FUNCTION LIST WITHCODE");
    let mut sources: Vec<_> = listed
        .items()
        .iter()
        .map(|library| library.field("library_code").unwrap().text())
        .collect();
    sources.sort();
    sources
}
