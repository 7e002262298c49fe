//! The ways there and back.

use super::workload::{LARGE, SMALL, State, write};
use crate::persistence::data::run;
use crate::persistence::{AOF_FOLDER, copy, rewrite};
use crate::replication::{assert_in_step, replica_of, start, syncs, wait_for_link};
use crate::support::Program::{self, Respd};
use crate::support::{Server, wait_until};

/// The flags with which respd writes files that a peer can read. Later versions of Redis need none.
fn way_back(peer: Program) -> &'static [&'static str] {
    match peer {
        Program::Redis => &["--rdb-version", "10"],
        Program::Valkey => &["--rdb-version", "80"],
        _ => &[],
    }
}

/// Stops one server, and starts another with its files, which must then hold the same.
pub fn hand_over(mut from: Server, files: &str, to: Program, flags: &[&str]) -> Server {
    let state = State::of(&from);
    from.client().send("SHUTDOWN SAVE");
    assert!(from.wait_for_exit().success());
    let mut next = Server::prepare(to);
    copy(&from.path(files), &next.path(files));
    next.launch(flags);
    state.assert_held_by(&next);
    next
}

pub fn snapshot(peer: Program) {
    let source = Server::start_program(peer, &[]);
    write(&source, peer, 0, LARGE);
    let flags = [way_back(peer), &["--list-compress-depth", "1"]].concat();
    let respd = hand_over(source, "dump.rdb", Respd, &flags);
    write(&respd, peer, 5, SMALL);
    hand_over(respd, "dump.rdb", peer, &[]);
}

/// Each side leaves a base and an increment.
pub fn append_only_file(peer: Program, has_preamble: &str) {
    let flags = [
        "--appendonly",
        "yes",
        "--aof-use-rdb-preamble",
        has_preamble,
    ];
    let source = Server::start_program(peer, &flags);
    write(&source, peer, 0, LARGE);
    rewrite(&mut source.client());
    write(&source, peer, 4, SMALL);
    run(&mut source.client(), "SPOP set:large 5");

    let respd = hand_over(
        source,
        AOF_FOLDER,
        Respd,
        &[way_back(peer), &flags].concat(),
    );
    rewrite(&mut respd.client());
    write(&respd, peer, 5, SMALL);
    hand_over(respd, AOF_FOLDER, peer, &flags);
}

pub fn dump_and_restore(peer: Program) {
    let other = Server::start_program(peer, &[]);
    let respd = Server::start(way_back(peer));
    write(&other, peer, 0, LARGE);
    move_by_dump(&other, &respd);
    write(&respd, peer, 5, SMALL);
    move_by_dump(&respd, &other);
}

fn move_by_dump(from: &Server, to: &Server) {
    let state = State::of(from);
    let mut source = from.client();
    let mut target = to.client();
    for db in 0..16 {
        run(&mut source, &format!("SELECT {db}"));
        run(&mut target, &format!("SELECT {db}"));
        for key in source.call("KEYS *").items() {
            let payload = source.call(&format!("DUMP {key}"));
            let expiry = source
                .call(&format!("PEXPIRETIME {key}"))
                .integer()
                .max(0)
                .to_string();
            let restore = [
                b"RESTORE",
                key.bytes(),
                expiry.as_bytes(),
                payload.bytes(),
                b"ABSTTL",
            ];
            assert_eq!(target.call_args(&restore).to_string(), "+OK", "{key}");
        }
    }
    let libraries = source.call("FUNCTION DUMP");
    let restored = target.call_args(&[b"FUNCTION", &b"RESTORE"[..], libraries.bytes()]);
    assert_eq!(restored.to_string(), "+OK");
    state.assert_held_by(to);
    run(&mut source, "FLUSHALL");
    run(&mut source, "FUNCTION FLUSH");
}

/// respd takes over from the peer and hands back, on default settings. A second peer gets a full
/// sync from it meanwhile.
pub fn replication(peer: Program) {
    let original = start(peer, &[]);
    write(&original, peer, 0, LARGE);
    let respd = replica_of(&original, Respd, &[]);
    write(&original, peer, 4, SMALL);
    fail_over(&original, &respd);

    let newcomer = replica_of(&respd, peer, &[]);
    write(&respd, peer, 5, SMALL);
    assert_in_step(&respd, &newcomer);
    assert_eq!(syncs(&respd), [1, 1]);
    fail_over(&respd, &original);
}

fn fail_over(primary: &Server, replica: &Server) {
    let state = State::of(primary);
    // A primary counts a replica only once it has acknowledged its sync.
    let mut client = primary.client();
    let request = format!("FAILOVER TO 127.0.0.1 {}", replica.port);
    wait_until("the failover starts", || {
        client.call(&request).matches("+OK")
    });
    wait_until("the failover ends", || {
        client.info("master_failover_state") == "no-failover"
    });
    wait_for_link(primary);
    state.assert_held_by(replica);
    assert_in_step(replica, primary);
}
