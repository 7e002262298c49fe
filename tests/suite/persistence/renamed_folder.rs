//! The data folder, or a parent of it, is renamed under a running server.

use std::fs;
use std::os::unix::net::UnixStream;

use super::data::{run, run_all};
use super::{AOF_FOLDER, names_in, rewrite, wait_for_jobs};
use crate::support::{Method, Program, Server, test_each_method, wait_until};

const OLD: &str = "old/data";
const NEW: &str = "new/data";

fn prepare() -> Server {
    let server = Server::prepare(Program::Respd);
    fs::create_dir_all(server.path(OLD)).unwrap();
    server
}

/// Another folder takes the old name, and must be left alone.
fn rename_parent(server: &Server) {
    fs::rename(server.path("old"), server.path("new")).unwrap();
    fs::create_dir_all(server.path(OLD)).unwrap();
}

fn start_and_rename(flags: &[&str]) -> Server {
    let mut server = prepare();
    server.launch(&[flags, &["--dir", OLD]].concat());
    rename_parent(&server);
    server
}

#[track_caller]
fn assert_old_name_is_unused(server: &Server) {
    assert_eq!(names_in(&server.path(OLD)), [""; 0]);
}

test_each_method!(snapshots_follow_the_folder);
fn snapshots_follow_the_folder(method: Method) {
    let mut server = start_and_rename(&["--bgsave-default-method", method.name()]);
    let mut client = server.client();
    run_all(
        &mut client,
        &[
            "INCR n",
            "SAVE",
            "INCR n",
            "DEBUG RELOAD",
            "INCR n",
            "BGSAVE",
        ],
    );
    wait_for_jobs(&mut client);
    assert_old_name_is_unused(&server);
    server.launch(&["--dir", NEW]);
    server.client().check("GET n", "\"3\"");
}

test_each_method!(the_aof_follows_the_folder_without_a_rewrite);
fn the_aof_follows_the_folder_without_a_rewrite(method: Method) {
    let mut server = start_and_rename(&[
        "--bgsave-default-method",
        method.name(),
        "--appendonly",
        "yes",
    ]);
    let mut client = server.client();
    run_all(
        &mut client,
        &[
            "INCR n",
            "WAITAOF 1 0 0",
            "CONFIG SET maxmemory 0",
            "DEBUG LOADAOF",
        ],
    );
    assert_eq!(client.info("aof_rewrites"), "0");
    rewrite(&mut client);
    run(&mut client, "INCR n");
    assert_old_name_is_unused(&server);
    server.launch(&["--appendonly", "yes", "--dir", NEW]);
    server.client().check("GET n", "\"2\"");
}

test_each_method!(a_full_sync_through_files_follows_both_folders);
fn a_full_sync_through_files_follows_both_folders(method: Method) {
    let primary = start_and_rename(&[
        "--bgsave-default-method",
        method.name(),
        "--repl-diskless-sync",
        "no",
    ]);
    let replica = start_and_rename(&[]);
    run(&mut primary.client(), "SET k v");
    let mut client = replica.client();
    run(
        &mut client,
        &format!("REPLICAOF 127.0.0.1 {}", primary.port),
    );
    wait_until("the link is up", || {
        client.info("master_link_status") == "up"
    });
    client.check("GET k", "\"v\"");
    for server in [primary, replica] {
        assert_eq!(names_in(&server.path(NEW)), ["dump.rdb"]);
        assert_old_name_is_unused(&server);
    }
}

#[test]
fn the_configuration_gives_the_present_name() {
    let mut server = prepare();
    fs::write(server.path("old/redis.conf"), "").unwrap();
    server.launch(&["old/redis.conf", "--dir", OLD]);
    rename_parent(&server);
    let present = server.path(NEW).canonicalize().unwrap();
    let mut client = server.client();
    client.check(
        "CONFIG GET dir",
        &format!("[\"dir\", \"{}\"]", present.display()),
    );
    client.check("CONFIG REWRITE", "+OK");
    let rewritten = fs::read_to_string(server.path("new/redis.conf")).unwrap();
    assert!(
        rewritten.contains(&format!("dir {}\n", present.display())),
        "{rewritten}"
    );
}

#[test]
fn relative_names_follow_the_folder() {
    let mut server = prepare();
    fs::write(server.path("old/data/acl"), "").unwrap();
    let names = [
        "--logfile",
        "log",
        "--pidfile",
        "pid",
        "--unixsocket",
        "socket",
        "--aclfile",
        "acl",
    ];
    server.spawn(server.command(&[&["--dir", OLD], &names[..]].concat()));
    wait_until("it is ready", || {
        fs::read_to_string(server.path("old/data/log"))
            .is_ok_and(|log| log.contains("Ready to accept"))
    });
    rename_parent(&server);
    UnixStream::connect(server.path("new/data/socket")).unwrap();
    let mut client = server.client();
    run_all(&mut client, &["ACL SETUSER reader", "ACL SAVE", "ACL LOAD"]);
    client.send("SHUTDOWN");
    assert!(server.wait_for_exit().success());
    assert_eq!(names_in(&server.path(NEW)), ["acl", "log"]);
    assert!(
        fs::read_to_string(server.path("new/data/acl"))
            .unwrap()
            .contains("user reader")
    );
    assert!(
        fs::read_to_string(server.path("new/data/log"))
            .unwrap()
            .contains("ready to exit")
    );
    assert_old_name_is_unused(&server);
}

#[test]
fn setting_dir_to_the_old_name_moves_to_the_folder_that_has_it_now() {
    let server = start_and_rename(&["--appendonly", "yes", "--enable-protected-configs", "yes"]);
    let mut client = server.client();
    run(&mut client, &format!("CONFIG SET dir {NEW}"));
    wait_for_jobs(&mut client);
    assert_eq!(client.info("aof_rewrites"), "0");
    run_all(&mut client, &[&format!("CONFIG SET dir {OLD}"), "SAVE"]);
    assert_eq!(names_in(&server.path(OLD)), [AOF_FOLDER, "dump.rdb"]);
}
