//! What `INFO`, `CLIENT INFO` and `MEMORY STATS` show, against Redis 8.6.

use std::collections::BTreeSet;

use crate::support::{Client, Program, Server, wait_until};

fn number(client: &mut Client, field: &str) -> u64 {
    client.info(field).parse().unwrap()
}

/// A primary and its replica, once they are in sync.
fn start_pair(program: Program) -> [Server; 2] {
    let primary = Server::start_program(program, &["--repl-diskless-sync-delay", "0"]);
    let port = primary.port.to_string();
    let replica = Server::start_program(program, &["--replicaof", "127.0.0.1", &port]);
    let mut client = replica.client();
    wait_until("the link is up", || {
        client.info("master_link_status") == "up"
    });
    [primary, replica]
}

fn info_names(server: &Server) -> BTreeSet<String> {
    let info = server.client().call("INFO default debug").text();
    let names = info
        .lines()
        .filter_map(|line| Some(line.split_once(':')?.0));
    names.map(String::from).collect()
}

#[test]
fn info_has_every_field_of_redis_in_both_roles() {
    let pairs = start_pair(Program::Respd)
        .into_iter()
        .zip(start_pair(Program::Redis86));
    for (ours, theirs) in pairs.collect::<Vec<_>>() {
        let mut missing = &info_names(&theirs) - &info_names(&ours);
        // Redis lists its own vector sets as a module.
        missing.remove("module");
        assert!(missing.is_empty(), "{missing:?}");
    }
}

#[test]
fn client_info_and_memory_stats_have_the_fields_of_redis() {
    let [ours, theirs] = [Program::Respd, Program::Redis86].map(|program| {
        let server = Server::start_program(program, &[]);
        let mut client = server.client();
        let line = client.call("CLIENT INFO").text();
        let client_fields: Vec<_> = line
            .split(' ')
            .map(|field| field.split_once('=').unwrap().0.to_owned())
            .collect();
        let stats = client.call("MEMORY STATS");
        let memory_fields: BTreeSet<_> =
            stats.items().chunks(2).map(|pair| pair[0].text()).collect();
        (client_fields, memory_fields)
    });
    assert_eq!(ours, theirs);
}

#[test]
fn a_replica_counts_its_attempts_and_its_downtime() {
    let [mut primary, replica] = start_pair(Program::Respd);
    let mut client = replica.client();
    assert_eq!(number(&mut client, "master_total_sync_attempts"), 1);

    primary.kill();
    wait_until("it has tried for a while", || {
        number(&mut client, "master_current_sync_attempts") >= 2
    });
    assert_eq!(client.info("master_link_up_since_seconds"), "");
    primary.launch(&["--repl-diskless-sync-delay", "0"]);
    wait_until("the link is up", || {
        client.info("master_link_status") == "up"
    });
    let latest = number(&mut client, "master_current_sync_attempts");
    assert_eq!(
        number(&mut client, "master_total_sync_attempts"),
        latest + 1
    );
    assert!(number(&mut client, "total_disconnect_time_sec") >= 1);
}

#[test]
fn expiry_is_told_apart_as_stale_lazy_or_active() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
    client.check("MSETEX 3 a 1 b 2 c 3 PX 1", "1");
    wait_until("all are stale", || {
        client.info("expired_stale_perc") == "100.00"
    });
    client.check("GET a", "nil");
    client.check("DEBUG SET-ACTIVE-EXPIRE 1", "+OK");
    wait_until("all are gone", || client.info("expired_keys") == "3");
    assert_eq!(client.info("expired_keys_active"), "2");
    assert_eq!(client.info("expired_stale_perc"), "0.00");
}

#[test]
fn hot_keys_stop_by_themselves_after_their_duration() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("HOTKEYS START METRICS 1 NET DURATION 1", "+OK");
    wait_until("it has stopped", || {
        client.info("hotkeys-tracking-active") == "0"
    });
    let results = client.call("HOTKEYS GET");
    let duration = results.items()[0].field("collection-duration-ms").unwrap();
    assert!(duration.integer() >= 1000);
}

#[test]
fn requests_and_replies_of_a_megabyte_are_logged_by_default() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.call_args(&["SET", "small", &"x".repeat(1_000_000)]);
    client.call_args(&["SET", "large", &"x".repeat(1 << 20)]);
    client.call("GET small");
    client.call("GET large");
    client.check(
        "COMMANDLOG GET -1 large-request",
        r#"[[0, <any>, 1048612, ["SET", "large", <any>]]"#,
    );
    client.check(
        "COMMANDLOG GET -1 large-reply",
        r#"[[0, <any>, 1048588, ["GET", "large"], <any>]]"#,
    );
}

#[test]
fn keys_are_counted_by_memory_at_once_if_few_and_in_the_background_if_many() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.call_args(&["RPUSH", "list", &"x".repeat(5000)]);
    assert_eq!(client.info("db0_distrib_lists_sizes"), "");
    client.check("CONFIG SET key-memory-histograms yes", "+OK");
    assert_eq!(client.info("db0_distrib_lists_sizes"), "4K=1");

    client.check("SELECT 3", "+OK");
    let script = "for i = 1, 20000 do redis.call('sadd', 10000 + i, string.rep('x', 50)) end";
    client.call_args(&["EVAL", script, "0"]);
    wait_until("a walk has seen them all", || {
        client.info("db3_distrib_sets_sizes") == "64=20000"
    });
    client.check("FLUSHALL", "+OK");
    assert_eq!(client.info("db3_distrib_sets_sizes"), "");
}
