//! What a forkless snapshot keeps does not count against `maxmemory`.

use super::{number, shows_job, start_on_snapshot};
use crate::persistence::data::run;
use crate::persistence::wait_for_jobs;
use crate::support::{Client, Program, Reply, Server};

const KEYS: usize = 40_000;
const HEADROOM: usize = 4 << 20;

/// Sets the keys from `first` on to a kilobyte of this letter.
fn set_keys(first: usize, count: usize, letter: char) -> String {
    let last = first + count - 1;
    let set = "redis.call('SET', 'key:' .. n, value)";
    format!("EVAL \"local value = ('{letter}'):rep(1000) for n = {first}, {last} do {set} end\" 0")
}

fn start_nearly_full(policy: &str) -> (Server, Client) {
    let server = Server::start(&["--maxmemory-policy", policy]);
    let mut client = server.client();
    run(&mut client, &set_keys(0, KEYS, 'a'));
    let limit = number(&mut client, "used_memory") + HEADROOM;
    run(&mut client, &format!("CONFIG SET maxmemory {limit}"));
    (server, client)
}

fn assert_saved(server: &Server, digest: &Reply) {
    wait_for_jobs(&mut server.client());
    let loaded = start_on_snapshot(Program::Respd, &server.path("dump.rdb"));
    assert_eq!(&loaded.client().call("DEBUG DIGEST"), digest);
}

#[test]
fn copies_cause_no_eviction_and_no_refusal() {
    for policy in ["allkeys-lru", "noeviction"] {
        let (server, mut client) = start_nearly_full(policy);
        let digest = client.call("DEBUG DIGEST");
        // A script is not interrupted, so every key is copied before any is written.
        let overwrite = set_keys(0, KEYS, 'b');
        let replies = client.pipeline(&["BGSAVE", &overwrite, "DBSIZE", "SET after 1"]);
        assert_eq!(replies[1], Reply::Nil);
        assert!(replies[3].matches("+OK"), "{}", replies[3]);
        assert_saved(&server, &digest);
        assert!(number(&mut client, "rdb_last_cow_size") > 4 * HEADROOM);
        assert_eq!(client.info("evicted_keys"), "0");
        client.check("DBSIZE", &(KEYS + 1).to_string());
    }
}

#[test]
fn a_flush_makes_room_though_the_snapshot_needs_its_keys() {
    for (policy, flush) in [
        ("noeviction", "FLUSHDB SYNC"),
        ("noeviction", "FLUSHDB ASYNC"),
        ("allkeys-lru", "FLUSHDB SYNC"),
    ] {
        let (server, mut client) = start_nearly_full(policy);
        let digest = client.call("DEBUG DIGEST");
        let mut lines = Vec::from(["BGSAVE", flush, "INFO persistence"].map(String::from));
        lines.extend(
            (0..KEYS)
                .step_by(500)
                .map(|first| set_keys(first, 500, 'b')),
        );
        let replies = client.pipeline(&lines);
        assert!(shows_job(&replies[2].text()));
        for reply in &replies[3..] {
            assert_eq!(*reply, Reply::Nil, "{policy}, {flush}");
        }
        assert_saved(&server, &digest);
        assert_eq!(client.info("evicted_keys"), "0");
        client.check("DBSIZE", &KEYS.to_string());
    }
}
