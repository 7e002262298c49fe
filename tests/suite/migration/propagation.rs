//! What respd sends for newer commands, and what it makes of a newer server's.

use rustix::process::Signal;

use super::routes::hand_over;
use super::workload::{add_read_entries, remove_with_references, write_with_claims};
use crate::persistence::data::{run, run_all};
use crate::persistence::{AOF_FOLDER, rewrite};
use crate::replication::{assert_in_step, replica_of, start};
use crate::support::Program::{Redis, Redis86, Respd, Valkey};
use crate::support::{Server, encode};

#[test]
fn older_replicas_follow_the_newer_stream_commands() {
    let primary = start(Respd, &[]);
    let replicas = [Redis, Valkey].map(|program| replica_of(&primary, program, &[]));
    let client = &mut primary.client();
    remove_with_references(client);
    write_with_claims(client);
    run_all(
        client,
        &[
            "XDELEX jobs IDS 1 8",
            "XDELEX jobs DELREF IDS 1 8",
            "XGROUP CREATE jobs late 0 ENTRIESREAD 99",
        ],
    );
    for replica in &replicas {
        assert_in_step(&primary, replica);
    }
}

#[test]
fn a_long_key_is_not_repeated_for_each_group() {
    let primary = start(Respd, &[]);
    let replica = replica_of(&primary, Redis86, &[]);
    let client = &mut primary.client();
    let key = "k".repeat(50_000);
    for id in ["1", "2", "3"] {
        run(client, &format!("XADD {key} {id} f v"));
    }
    for group in 0..25 {
        run(client, &format!("XGROUP CREATE {key} {group} 0"));
        run(
            client,
            &format!("XREADGROUP GROUP {group} c COUNT 2 STREAMS {key} >"),
        );
    }
    let offset = || -> usize { primary.client().info("master_repl_offset").parse().unwrap() };
    let before = offset();
    client.check(&format!("XTRIM {key} MAXLEN 2 DELREF"), "1");
    client.check(&format!("XDELEX {key} DELREF IDS 1 2"), "[1]");
    assert!(offset() - before < 3 * key.len());
    run(client, &format!("RENAME {key} short"));
    assert_in_step(&primary, &replica);
}

#[test]
fn a_duplicate_in_an_aof_is_not_added_once_its_record_has_ended() {
    let mut server = Server::prepare(Respd);
    let commands = [
        ["XADD", "s", "IDMP", "p", "m", "1000-0", "f", "v"],
        ["XADD", "s", "IDMP", "p", "m", "*", "f", "v"],
    ];
    let log = commands.map(|command| encode(&command)).concat();
    std::fs::write(server.path("appendonly.aof"), log).unwrap();
    server.launch(&["--appendonly", "yes"]);
    server
        .client()
        .check("XRANGE s - +", r#"[["1000-0", ["f", "v"]]]"#);
}

#[test]
fn an_aof_of_commands_keeps_what_refers_to_deleted_entries() {
    let flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", "no"];
    for reader in [Respd, Redis86] {
        let server = Server::start(&flags);
        let client = &mut server.client();
        add_read_entries(client, "s");
        run_all(client, &["XCFGSET s IDMP-DURATION 86400", "XDEL s 5"]);
        let id = client.call("XADD s IDMP p m * f v");
        run_all(client, &[&format!("XDEL s {id}"), "XTRIM s MINID 3"]);
        rewrite(client);
        let next = hand_over(server, AOF_FOLDER, reader, &flags);
        assert_eq!(next.client().call("XADD s IDMP p m * f v"), id);
    }
}

#[test]
fn wait_after_a_duplicate_covers_the_first_attempt() {
    let primary = start(Respd, &[]);
    let replica = replica_of(&primary, Respd, &[]);
    let mut first = primary.client();
    run(&mut first, "SET k v");
    first.check("WAIT 1 0", "1");
    replica.signal(Signal::STOP);
    let id = first.call("XADD s IDMP p m * f v");
    let mut retrying = primary.client();
    assert_eq!(retrying.call("XADD s IDMP p m * f v"), id);
    retrying.check("WAIT 1 20", "0");
    replica.signal(Signal::CONT);
    retrying.check("WAIT 1 0", "1");
    replica.client().check("XLEN s", "1");
}
