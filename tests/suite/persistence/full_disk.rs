//! Writes fail, and later succeed again. A limit on the size of files stands in for the disk.
#![cfg(target_os = "linux")]

use std::fs;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::data::run;
use super::{
    AOF_FOLDER, FIRST_INCREMENT, assert_survives_a_restart, names_in, wait_for_jobs,
    wait_until_writable,
};
use crate::support::{Method, Server, test_each_method, wait_until};

const ROOM: usize = 16 * 1024;

pub fn set_full(server: &Server, is_full: bool) {
    let usual = getrlimit(Resource::Fsize);
    let limit = if is_full {
        Rlimit {
            current: Some(ROOM as u64),
            ..usual
        }
    } else {
        usual
    };
    prlimit(Pid::from_raw(server.pid() as i32), Resource::Fsize, limit).unwrap();
}

fn set_oversized() -> String {
    format!("SET large {}", "x".repeat(ROOM))
}

#[test]
fn a_write_that_misses_the_aof_is_not_acknowledged() {
    for policy in ["always", "everysec", "no"] {
        let flags = ["--appendonly", "yes", "--appendfsync", policy];
        let mut server = Server::start(&flags);
        let mut writer = server.client();
        let mut client = server.client();
        run(&mut client, "SET before 1");
        let intact = fs::read(server.path(FIRST_INCREMENT)).unwrap();
        set_full(&server, true);
        writer.send(&set_oversized());
        assert!(writer.is_closed());
        client.check(
            "SET refused 1",
            "-MISCONF Errors writing to the AOF file: File too large",
        );
        client.check("GET before", "\"1\"");
        assert_eq!(client.info("aof_last_write_status"), "err");
        wait_until("the file is as it was", || {
            fs::read(server.path(FIRST_INCREMENT)).unwrap() == intact
        });

        set_full(&server, false);
        wait_until_writable(&mut client);
        assert_survives_a_restart(&mut server, &mut client, &flags);
    }
}

/// A replica with an AOF, whose disk fills once it has synced.
fn replica_on_a_full_disk(primary: &Server, ignores_errors: &str) -> Server {
    let replica = Server::start(&[
        "--appendonly",
        "yes",
        "--replica-ignore-disk-write-errors",
        ignores_errors,
    ]);
    let mut client = replica.client();
    run(
        &mut client,
        &format!("REPLICAOF 127.0.0.1 {}", primary.port),
    );
    wait_until("the link is up", || {
        client.info("master_link_status") == "up"
    });
    wait_for_jobs(&mut client);
    set_full(&replica, true);
    run(&mut primary.client(), &set_oversized());
    wait_until("the write fails", || {
        client.info("aof_last_write_status") == "err"
    });
    replica
}

#[test]
fn a_replica_that_cannot_write_stops() {
    let primary = Server::start(&["--repl-diskless-sync-delay", "0"]);
    let mut replica = replica_on_a_full_disk(&primary, "no");
    run(&mut primary.client(), "SET next 1");
    assert_eq!(replica.wait_for_exit().code(), Some(1));
}

#[test]
fn a_replica_that_ignores_disk_errors_keeps_little_for_the_aof_and_loses_nothing() {
    let primary = Server::start(&["--repl-diskless-sync-delay", "0"]);
    let mut replica = replica_on_a_full_disk(&primary, "yes");
    let mut writer = primary.client();
    let mut client = replica.client();
    for round in 0..80 {
        writer.call_args(&["SET", "large", &round.to_string().repeat(1 << 19)]);
        writer.check("WAIT 1 0", "1");
        assert!(client.info("aof_buffer_length").parse::<usize>().unwrap() <= 32 << 20);
    }
    set_full(&replica, false);
    wait_until("the AOF works again", || {
        client.info("aof_last_write_status") == "ok"
    });
    wait_for_jobs(&mut client);
    replica.launch(&["--appendonly", "yes"]);
    assert_eq!(
        replica.client().call("DEBUG DIGEST"),
        writer.call("DEBUG DIGEST")
    );
}

test_each_method!(a_failed_snapshot_keeps_the_old_one_and_stops_writes);
fn a_failed_snapshot_keeps_the_old_one_and_stops_writes(method: Method) {
    let server = Server::start_using(method, &["--save", "1000 1000", "--rdbcompression", "no"]);
    let mut client = server.client();
    run(&mut client, "SAVE");
    let old = fs::read(server.path("dump.rdb")).unwrap();
    run(&mut client, &set_oversized());
    set_full(&server, true);
    client.check("SAVE", "-ERR Can't write <any>: File too large");
    client.check("SHUTDOWN", "-ERR Errors trying to SHUTDOWN. Check logs.");
    run(&mut client, "BGSAVE");
    wait_for_jobs(&mut client);
    client.check(
        "SET refused 1",
        "-MISCONF Redis is configured to save RDB snapshots<any>",
    );
    assert_eq!(fs::read(server.path("dump.rdb")).unwrap(), old);
    assert_eq!(names_in(&server.path("")), ["dump.rdb", "server.log"]);

    set_full(&server, false);
    wait_until_writable(&mut client);
    assert!(fs::read(server.path("dump.rdb")).unwrap().len() > ROOM);
}

test_each_method!(a_failed_rewrite_keeps_the_old_files);
fn a_failed_rewrite_keeps_the_old_files(method: Method) {
    let flags = ["--appendonly", "yes", "--rdbcompression", "no"];
    let mut server = Server::start_using(method, &flags);
    let mut client = server.client();
    run(&mut client, &set_oversized());
    set_full(&server, true);
    run(&mut client, "BGREWRITEAOF");
    wait_for_jobs(&mut client);
    assert_eq!(client.info("aof_last_bgrewrite_status"), "err");
    assert!(
        names_in(&server.path(AOF_FOLDER))
            .iter()
            .all(|name| !name.starts_with("temp"))
    );
    run(&mut client, "SET after 1");
    server.launch(&flags);
    server.client().check("EXISTS large after", "2");
}
