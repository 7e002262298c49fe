//! Another program removes or changes the AOF under a running server.

use std::fs;
use std::path::Path;

use rustix::process::Signal;

use super::data::{run, run_all};
use super::{
    AOF_FOLDER, FIRST_BASE, FIRST_INCREMENT, MANIFEST, copy, names_in, wait_for_jobs,
    wait_until_writable,
};
use crate::support::{Server, wait_until};

type Mishap = fn(&Path);

const AOF: [&str; 2] = ["--appendonly", "yes"];
const MISHAPS: [(&str, Mishap); 12] = [
    (FIRST_INCREMENT, remove),
    (FIRST_INCREMENT, move_away),
    (FIRST_INCREMENT, replace_with_copy),
    (FIRST_INCREMENT, empty),
    (FIRST_BASE, remove),
    (FIRST_BASE, empty),
    (MANIFEST, remove),
    (MANIFEST, empty),
    (MANIFEST, replace_with_copy),
    (AOF_FOLDER, remove),
    (AOF_FOLDER, move_away),
    (AOF_FOLDER, replace_with_copy),
];

fn remove(path: &Path) {
    // In one step, since a rewrite could otherwise add files to a folder that is half removed.
    move_away(path);
    let moved = path.with_extension("moved");
    fs::remove_file(&moved)
        .or_else(|_| fs::remove_dir_all(&moved))
        .unwrap();
}

fn move_away(path: &Path) {
    fs::rename(path, path.with_extension("moved")).unwrap();
}

fn replace_with_copy(path: &Path) {
    copy(path, &path.with_extension("copy"));
    if path.is_dir() {
        move_away(path);
    }
    fs::rename(path.with_extension("copy"), path).unwrap();
}

fn empty(path: &Path) {
    fs::write(path, "").unwrap();
}

/// Runs `mishap` while the server cannot react to any single step of it.
fn suffer(server: &Server, name: &str, mishap: Mishap) {
    server.signal(Signal::STOP);
    mishap(&server.path(name));
    server.signal(Signal::CONT);
}

#[test]
fn an_idle_server_rewrites_what_was_lost() {
    for (name, mishap) in MISHAPS {
        let mut server = Server::start(&AOF);
        let mut client = server.client();
        run(&mut client, "INCR n");
        suffer(&server, name, mishap);
        wait_until("a rewrite has started", || {
            client.info("aof_rewrites") != "0"
        });
        run(&mut client, "INCR n");
        wait_for_jobs(&mut client);
        assert_eq!(client.info("aof_rewrites"), "1", "{name}");
        server.launch(&AOF);
        server.client().check("GET n", "\"2\"");
    }
}

#[test]
fn under_always_no_write_is_acknowledged_into_a_lost_aof() {
    let flags = ["--appendonly", "yes", "--appendfsync", "always"];
    for (name, mishap) in MISHAPS {
        let mut server = Server::start(&flags);
        let mut writer = server.client();
        let mut client = server.client();
        // Only the write itself can now bring the loss to light.
        run_all(&mut client, &["SET before 1", "DEBUG PAUSE-CRON 1"]);
        suffer(&server, name, mishap);
        writer.send("SET unsure 1");
        assert!(writer.is_closed(), "{name}");
        client.check(
            "SET refused 1",
            "-MISCONF Errors writing to the AOF file: its files were removed<any>",
        );
        run(&mut client, "DEBUG PAUSE-CRON 0");
        wait_until_writable(&mut client);
        server.launch(&flags);
        server.client().check("EXISTS before after", "2");
    }
}

#[test]
fn a_shutdown_rewrites_what_was_lost() {
    for (name, mishap) in MISHAPS {
        let mut server = Server::start(&AOF);
        let mut client = server.client();
        run_all(
            &mut client,
            &["SET k v", "WAITAOF 1 0 0", "DEBUG PAUSE-CRON 1"],
        );
        suffer(&server, name, mishap);
        client.send("SHUTDOWN");
        assert!(server.wait_for_exit().success());
        server.launch(&AOF);
        server.client().check("GET k", "\"v\"");
    }
}

#[test]
fn writes_are_refused_while_the_aof_cannot_be_rewritten() {
    let mut server = Server::start(&AOF);
    let mut client = server.client();
    run(&mut client, "SET before 1");
    suffer(&server, AOF_FOLDER, |folder| {
        remove(folder);
        empty(folder);
    });
    wait_until("the rewrite has failed", || {
        client.info("aof_last_write_status") == "err"
    });
    client.check("SET refused 1", "-MISCONF <any>");
    client.check("SHUTDOWN", "-ERR Errors trying to SHUTDOWN<any>");
    fs::remove_file(server.path(AOF_FOLDER)).unwrap();
    wait_until_writable(&mut client);
    server.launch(&AOF);
    server.client().check("EXISTS before after", "2");
}

#[test]
fn a_backup_by_hard_links_disturbs_nothing() {
    let server = Server::start(&AOF);
    let mut client = server.client();
    for name in names_in(&server.path(AOF_FOLDER)) {
        fs::hard_link(server.path(AOF_FOLDER).join(&name), server.path(&name)).unwrap();
    }
    run(&mut client, "SET k v");
    client.check("WAITAOF 1 0 0", "[1, 0]");
    assert_eq!(client.info("aof_rewrites"), "0");
}
