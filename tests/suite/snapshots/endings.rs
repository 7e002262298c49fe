//! Jobs that fail, are cancelled, or are running when the server stops.

use std::fs;

use rustix::process::Signal;

use super::churn::{self, Churn};
use super::raw_replica::RawReplica;
use super::{FOREVER, start_on_snapshot};
use crate::persistence::data::{assert_holds, contents, run};
use crate::persistence::{AOF_FOLDER, names_in, wait_for_jobs};
use crate::replication::start_using;
use crate::support::{Client, Method, Program, Server, test_each_method, wait_until};

/// Starts a job that never ends by itself, and writes during it.
fn start_endless_job(client: &mut Client, command: &str) {
    run(client, &format!("CONFIG SET rdb-key-save-delay {FOREVER}"));
    churn::start_job(client, command);
    run(client, "CONFIG SET rdb-key-save-delay 0");
    Churn::new().write_until(client, || true);
}

/// `spoil` starts a save and brings it to a bad end.
fn assert_harmless(method: Method, spoil: impl FnOnce(&Server, &mut Client)) {
    let server = Server::start_using(method, &[]);
    let mut client = server.client();
    run(&mut client, "SAVE");
    let old = fs::read(server.path("dump.rdb")).unwrap();
    churn::fill(&mut client);
    spoil(&server, &mut client);
    assert_eq!(client.info("rdb_bgsave_in_progress"), "0");
    assert_eq!(client.info("current_cow_size"), "0");
    assert_ne!(client.info("rdb_changes_since_last_save"), "0");
    assert_eq!(fs::read(server.path("dump.rdb")).unwrap(), old);
    assert_eq!(names_in(&server.path("")), ["dump.rdb", "server.log"]);

    let expected = contents(&mut client);
    churn::start_job(&mut client, "BGSAVE");
    wait_for_jobs(&mut client);
    assert_eq!(client.info("rdb_last_bgsave_status"), "ok");
    let loaded = start_on_snapshot(Program::Respd, &server.path("dump.rdb"));
    assert_holds(&mut loaded.client(), &expected);
}

test_each_method!(a_cancelled_save_leaves_no_trace);
fn a_cancelled_save_leaves_no_trace(method: Method) {
    assert_harmless(method, |_, client| {
        start_endless_job(client, "BGSAVE");
        client.check("BGSAVE CANCEL", "+Background saving cancelled");
    });
}

#[cfg(target_os = "linux")]
test_each_method!(a_failed_save_leaves_no_trace);
#[cfg(target_os = "linux")]
fn a_failed_save_leaves_no_trace(method: Method) {
    use crate::persistence::full_disk::set_full;

    assert_harmless(method, |server, client| {
        set_full(server, true);
        churn::start_job(client, "BGSAVE");
        Churn::new().write_until(client, || true);
        wait_for_jobs(client);
        assert_eq!(client.info("rdb_last_bgsave_status"), "err");
        set_full(server, false);
    });
}

test_each_method!(a_shutdown_replaces_a_save_with_its_own);
fn a_shutdown_replaces_a_save_with_its_own(method: Method) {
    let mut server = Server::start_using(method, &["--save", "1000 1"]);
    let mut client = server.client();
    churn::fill(&mut client);
    start_endless_job(&mut client, "BGSAVE");
    let expected = contents(&mut client);
    server.signal(Signal::TERM);
    assert!(server.wait_for_exit().success());
    assert_eq!(names_in(&server.path("")), ["dump.rdb", "server.log"]);
    server.launch(&[]);
    assert_holds(&mut server.client(), &expected);
}

test_each_method!(a_shutdown_during_a_rewrite_loses_nothing);
fn a_shutdown_during_a_rewrite_loses_nothing(method: Method) {
    let flags = ["--appendonly", "yes"];
    let mut server = Server::start_using(method, &flags);
    let mut client = server.client();
    churn::fill(&mut client);
    start_endless_job(&mut client, "BGREWRITEAOF");
    let expected = contents(&mut client);
    client.send("SHUTDOWN");
    assert!(server.wait_for_exit().success());
    let names = names_in(&server.path(AOF_FOLDER));
    assert!(
        !names.iter().any(|name| name.starts_with("temp")),
        "{names:?}"
    );
    server.launch(&flags);
    assert_holds(&mut server.client(), &expected);
}

test_each_method!(a_shutdown_does_not_wait_for_a_replica_that_reads_nothing);
fn a_shutdown_does_not_wait_for_a_replica_that_reads_nothing(method: Method) {
    let mut server = start_using(method, &["--rdbcompression", "no"]);
    let mut client = server.client();
    run(&mut client, "DEBUG POPULATE 30000 key 1000");
    let mut replica = RawReplica::diskless(server.address());
    wait_until("the transfer runs", || {
        client.info("rdb_current_bgsave_type") == method.name()
    });
    run(&mut client, "SET key:0 changed");
    let digest = client.call("DEBUG DIGEST");
    client.send("SHUTDOWN SAVE NOW");
    assert!(server.wait_for_exit().success());
    assert!(replica.read_snapshot().is_err());
    server.launch(&[]);
    assert_eq!(server.client().call("DEBUG DIGEST"), digest);
}
