//! What an embedded server writes to its folder, and what it does not.

use std::fs;
use std::path::Path;

use respd::EmbeddedServer;
use tempfile::tempdir;

use crate::persistence::data::{self, assert_holds, contents, run};
use crate::persistence::{AOF_FOLDER, names_in, rewrite, wait_for_jobs};
use crate::snapshots::raw_replica::RawReplica;
use crate::snapshots::{FOREVER, churn};
use crate::support::{Client, wait_until};

const SNAPSHOT: &str = "respd-embedded.rdb";

fn start(folder: &Path, directives: &str) -> (EmbeddedServer, Client) {
    let server = EmbeddedServer::start(&format!("dir {folder:?}\n{directives}")).unwrap();
    let client = Client::connect(server.address());
    (server, client)
}

fn replicaof(primary: &EmbeddedServer) -> String {
    format!("replicaof 127.0.0.1 {}", primary.address().port())
}

fn wait_for_link(replica: &mut Client) {
    wait_until("the link is up", || {
        replica.info("master_link_status") == "up"
    });
}

#[test]
fn nothing_is_written_unasked_even_for_a_full_sync() {
    for directives in ["", "repl-diskless-sync no"] {
        let folder = tempdir().unwrap();
        let (primary, mut client) = start(folder.path(), directives);
        client.check(
            "CONFIG GET repl-diskless-sync-delay",
            r#"["repl-diskless-sync-delay", "0"]"#,
        );
        data::fill(&mut client, 3);
        let expected = contents(&mut client);
        let (replica, mut reader) = start(folder.path(), &replicaof(&primary));
        wait_for_link(&mut reader);
        assert_holds(&mut reader, &expected);

        let elsewhere = tempdir().unwrap();
        let snapshot = RawReplica::with_length(primary.address()).read_snapshot();
        fs::write(elsewhere.path().join(SNAPSHOT), snapshot.unwrap()).unwrap();
        let (_loaded, mut reader) = start(elsewhere.path(), "");
        assert_holds(&mut reader, &expected);

        run(&mut client, "FLUSHALL");
        drop((primary, replica));
        assert_eq!(names_in(folder.path()), [""; 0], "{directives}");
    }
}

#[test]
fn a_background_save_holds_its_first_moment() {
    let folder = tempdir().unwrap();
    let (server, mut client) = start(folder.path(), "");
    churn::fill(&mut client);
    let expected = contents(&mut client);
    churn::start_job(&mut client, "BGSAVE");
    wait_for_jobs(&mut client);
    drop(server);
    let (_server, mut client) = start(folder.path(), "");
    assert_holds(&mut client, &expected);
}

#[test]
fn save_points_save_when_reached_and_on_drop() {
    let folder = tempdir().unwrap();
    let (server, mut client) = start(folder.path(), "save 1 2");
    run(&mut client, "MSET first 1 second 2");
    wait_until("it has saved", || folder.path().join(SNAPSHOT).exists());
    run(&mut client, "SET third 3");
    drop(server);
    let (_server, mut client) = start(folder.path(), "");
    client.check("MGET first second third", r#"["1", "2", "3"]"#);
}

#[test]
fn a_drop_saves_no_half_of_a_script() {
    let folder = tempdir().unwrap();
    let (server, mut client) = start(folder.path(), "save 3600 1\nbusy-reply-threshold 1");
    run(&mut client, "SET k before");
    run(&mut client, "SAVE");
    client.send("EVAL \"redis.call('SET', 'k', 'half') while true do end\" 0");
    let mut observer = Client::connect(server.address());
    wait_until("the script is busy", || {
        observer.call("GET k").matches("-BUSY <any>")
    });
    drop(server);
    let (_server, mut client) = start(folder.path(), "");
    client.check("GET k", "\"before\"");
}

#[test]
fn the_aof_survives_a_rewrite_and_a_restart() {
    let folder = tempdir().unwrap();
    let (server, mut client) = start(folder.path(), "appendonly yes");
    data::fill(&mut client, 600);
    rewrite(&mut client);
    run(&mut client, "INCR after");
    let expected = contents(&mut client);
    drop(server);
    assert_eq!(names_in(folder.path()), [AOF_FOLDER]);
    let (_server, mut client) = start(folder.path(), "appendonly yes");
    assert_holds(&mut client, &expected);
}

#[test]
fn two_servers_save_side_by_side() {
    let folder = tempdir().unwrap();
    let start_as = |name: &str| {
        let directives = format!("dbfilename {name}.rdb\nrdb-key-save-delay 100000");
        start(folder.path(), &directives)
    };
    let names = ["first", "second"];
    let mut servers = names.map(start_as);
    for (name, (_, client)) in names.iter().zip(&mut servers) {
        run(client, &format!("SET name {name}"));
        run(client, "BGSAVE");
    }
    for (_, client) in &mut servers {
        wait_for_jobs(client);
    }
    drop(servers);
    assert_eq!(names_in(folder.path()), ["first.rdb", "second.rdb"]);
    for name in names {
        let (_server, mut client) = start_as(name);
        assert_eq!(client.call("GET name").text(), name);
    }
}

#[test]
fn two_servers_never_share_an_aof() {
    let folder = tempdir().unwrap();
    let (first, mut client) = start(folder.path(), "appendonly yes");
    run(&mut client, "SET k v");
    let same = format!("dir {:?}\nappendonly yes", folder.path());
    let error = EmbeddedServer::start(&same).unwrap_err().to_string();
    assert!(error.contains("is in use"), "{error}");
    drop(first);
    let (_second, mut client) = start(folder.path(), "appendonly yes");
    client.check("GET k", "\"v\"");
}

#[test]
fn a_drop_ends_a_job_and_removes_its_file() {
    let folder = tempdir().unwrap();
    for command in ["BGSAVE", "BGREWRITEAOF"] {
        let (server, mut client) = start(folder.path(), &format!("rdb-key-save-delay {FOREVER}"));
        churn::fill(&mut client);
        churn::start_job(&mut client, command);
        drop(server);
        assert!(client.is_closed());
    }
    assert_eq!(names_in(folder.path()), [AOF_FOLDER]);
    assert_eq!(names_in(&folder.path().join(AOF_FOLDER)), [""; 0]);
}

#[test]
fn a_drop_ends_a_transfer_that_nobody_reads() {
    let folder = tempdir().unwrap();
    let (server, mut client) = start(folder.path(), "enable-debug-command yes\nrdbcompression no");
    run(&mut client, "DEBUG POPULATE 30000 key 1000");
    let mut replica = RawReplica::diskless(server.address());
    assert_eq!(client.info("rdb_bgsave_in_progress"), "1");
    drop(server);
    assert!(replica.read_snapshot().is_err());
}

#[test]
fn replicas_with_save_points_keep_the_snapshot_that_they_were_sent() {
    let folder = tempdir().unwrap();
    let (primary, mut client) = start(folder.path(), "rdb-key-save-delay 10000");
    run(&mut client, "CONFIG SET repl-diskless-sync-delay 3600");
    run(&mut client, "CONFIG SET repl-diskless-sync-max-replicas 2");
    data::fill(&mut client, 3);
    let expected = contents(&mut client);
    // They share one transfer, and so receive into the one folder at the same time.
    let names = ["first.rdb", "second.rdb"];
    let mut replicas = names.map(|name| {
        let directives = format!("save 3600 1\ndbfilename {name}\n{}", replicaof(&primary));
        start(folder.path(), &directives)
    });
    for (_, reader) in &mut replicas {
        wait_for_link(reader);
    }
    assert_eq!(client.info("sync_full"), "2");
    assert_eq!(names_in(folder.path()), names);
    for name in names {
        let (_server, mut reader) = start(folder.path(), &format!("dbfilename {name}"));
        assert_holds(&mut reader, &expected);
    }
}

#[test]
fn a_replica_rewrites_its_aof_after_a_full_sync() {
    let folder = tempdir().unwrap();
    let (primary, mut client) = start(folder.path(), "");
    data::fill(&mut client, 3);
    let (replica, mut reader) = start(folder.path(), "appendonly yes");
    run(&mut reader, "SET stale 1");
    run(&mut reader, &replicaof(&primary));
    wait_for_link(&mut reader);
    run(&mut client, "INCR after");
    client.check("WAITAOF 0 1 0", "[0, 1]");
    drop(replica);
    assert_eq!(names_in(folder.path()), [AOF_FOLDER]);
    let (_restarted, mut reader) = start(folder.path(), "appendonly yes");
    assert_holds(&mut reader, &contents(&mut client));
}
