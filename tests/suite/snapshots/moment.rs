//! A snapshot holds the data of its first moment, in a form that Redis and Valkey load too.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use super::churn::{self, Churn};
use super::raw_replica::RawReplica;
use super::{number, shows_job, start_on_snapshot};
use crate::persistence::data::{assert_holds, contents, run};
use crate::persistence::{AOF_FOLDER, copy, wait_for_jobs};
use crate::replication::{assert_in_step, follow, start, start_using, syncs};
use crate::support::{Client, Method, Program, Server, test_each_method, wait_until};

const READERS: [Program; 4] = [
    Program::Respd,
    Program::Redis,
    Program::Redis86,
    Program::Valkey,
];
/// Spreads a job over about a second, so that writes meet it at every stage.
const SLOWLY: [&str; 2] = ["--rdb-key-save-delay", "1000"];

/// Fills the server, and runs a job under writes. Gives the data of the job's moment.
fn run_under_writes(server: &Server, command: &str) -> BTreeMap<String, String> {
    let mut client = server.client();
    let mut observer = server.client();
    churn::fill(&mut client);
    let expected = contents(&mut client);
    churn::start_job(&mut client, command);
    Churn::new().write_until(&mut client, || {
        !shows_job(&observer.call("INFO persistence").text())
    });
    expected
}

fn assert_loads(readers: &[Program], file: &Path, expected: &BTreeMap<String, String>) {
    for &program in readers {
        assert_holds(&mut start_on_snapshot(program, file).client(), expected);
    }
}

fn assert_aof_is_current(server: &Server) {
    let expected = contents(&mut server.client());
    for program in READERS {
        let mut reader = Server::prepare(program);
        copy(&server.path(AOF_FOLDER), &reader.path(AOF_FOLDER));
        reader.launch(&["--appendonly", "yes"]);
        assert_holds(&mut reader.client(), &expected);
    }
}

#[test]
fn a_save_on_default_settings_does_not_fork() {
    let server = Server::start(&[]);
    let expected = run_under_writes(&server, "BGSAVE");
    assert_eq!(server.client().info("rdb_last_bgsave_type"), "forkless");
    assert_eq!(server.client().info("total_forks"), "0");
    assert_loads(&READERS, &server.path("dump.rdb"), &expected);
}

test_each_method!(a_slow_save);
fn a_slow_save(method: Method) {
    let server = Server::start_using(method, &SLOWLY);
    let expected = run_under_writes(&server, "BGSAVE");
    assert_eq!(server.client().info("rdb_last_bgsave_type"), method.name());
    assert_loads(&READERS, &server.path("dump.rdb"), &expected);
}

test_each_method!(a_save_during_eviction);
fn a_save_during_eviction(method: Method) {
    let server = Server::start_using(method, &SLOWLY);
    let mut client = server.client();
    churn::fill(&mut client);
    let expected = contents(&mut client);
    let limit = number(&mut client, "used_memory") / 3;
    let replies = client.pipeline(&[
        "BGSAVE",
        &format!("CONFIG SET maxmemory {limit} maxmemory-policy allkeys-random"),
        "PING",
        "INFO persistence stats",
    ]);
    let info = replies[3].text();
    assert!(
        shows_job(&info) && !info.contains("evicted_keys:0"),
        "{info}"
    );
    wait_for_jobs(&mut client);
    assert_loads(&[Program::Respd], &server.path("dump.rdb"), &expected);
}

test_each_method!(a_rewrite_to_a_snapshot);
fn a_rewrite_to_a_snapshot(method: Method) {
    let server = Server::start_using(method, &[&SLOWLY[..], &["--appendonly", "yes"]].concat());
    let expected = run_under_writes(&server, "BGREWRITEAOF");
    let base = server.path(AOF_FOLDER).join("appendonly.aof.2.base.rdb");
    assert_loads(&[Program::Respd], &base, &expected);
    assert_aof_is_current(&server);
}

test_each_method!(a_rewrite_to_commands);
fn a_rewrite_to_commands(method: Method) {
    let flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", "no"];
    let server = Server::start_using(method, &[&SLOWLY[..], &flags].concat());
    let expected = run_under_writes(&server, "BGREWRITEAOF");
    let base = server.path(AOF_FOLDER).join("appendonly.aof.2.base.aof");
    let mut reader = Server::prepare(Program::Respd);
    fs::copy(base, reader.path("appendonly.aof")).unwrap();
    reader.launch(&["--appendonly", "yes"]);
    assert_holds(&mut reader.client(), &expected);
    assert_aof_is_current(&server);
}

test_each_method!(a_transfer_that_is_read_late);
fn a_transfer_that_is_read_late(method: Method) {
    let primary = start_using(method, &SLOWLY);
    let mut client = primary.client();
    churn::fill(&mut client);
    let expected = contents(&mut client);
    let mut replica = RawReplica::diskless(primary.address());
    churn::write_opening(&mut client);
    Churn::new().write_until(&mut client, || true);
    let file = primary.path("received.rdb");
    fs::write(&file, replica.read_snapshot().unwrap()).unwrap();
    assert_loads(&[Program::Respd], &file, &expected);
}

/// A write that is in the snapshot and in the stream too, or in neither, leaves a replica different.
fn assert_replicas_sync_under_writes(primary: &Server) {
    let mut client = primary.client();
    churn::fill(&mut client);
    run(&mut client, "CONFIG SET repl-diskless-sync-max-replicas 4");
    let replicas = READERS.map(|program| start(program, &[]));
    for replica in &replicas {
        follow(replica, primary.port);
    }
    wait_until("a sync has begun", || {
        client.info("rdb_last_bgsave_type") != "none"
            || client.info("rdb_bgsave_in_progress") == "1"
    });
    churn::write_opening(&mut client);
    let mut observers = replicas.each_ref().map(Server::client);
    let is_up = |observer: &mut Client| observer.info("master_link_status") == "up";
    Churn::new().write_until(&mut client, || observers.iter_mut().all(is_up));
    for replica in &replicas {
        assert_in_step(primary, replica);
    }
    assert_eq!(syncs(primary), [4, 0]);
}

test_each_method!(a_diskless_full_sync);
fn a_diskless_full_sync(method: Method) {
    assert_replicas_sync_under_writes(&Server::start_using(method, &SLOWLY));
}

test_each_method!(a_full_sync_through_a_file);
fn a_full_sync_through_a_file(method: Method) {
    let flags = [&SLOWLY[..], &["--repl-diskless-sync", "no"]].concat();
    assert_replicas_sync_under_writes(&Server::start_using(method, &flags));
}
