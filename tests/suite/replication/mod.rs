//! Real processes that replicate on loopback.

mod acknowledgements;
mod newer_primary;
mod peers;
mod proxy;
mod resync;
mod workload;

use crate::persistence::data::{assert_holds, contents};
use crate::support::{Method, Program, Server, wait_until};

/// Syncs start at once, and the stream carries nothing that a test did not cause.
const PROMPT: [&str; 4] = [
    "--repl-diskless-sync-delay",
    "0",
    "--repl-ping-replica-period",
    "3600",
];

pub fn start(program: Program, flags: &[&str]) -> Server {
    Server::start_program(program, &[&PROMPT, flags].concat())
}

pub fn start_using(method: Method, flags: &[&str]) -> Server {
    Server::start_using(method, &[&PROMPT, flags].concat())
}

pub fn follow(replica: &Server, port: u16) {
    replica
        .client()
        .check(&format!("REPLICAOF 127.0.0.1 {port}"), "+OK");
}

pub fn wait_for_link(replica: &Server) {
    let mut client = replica.client();
    wait_until("the link is up", || {
        client.info("master_link_status") == "up"
    });
}

pub fn replica_of(primary: &Server, program: Program, flags: &[&str]) -> Server {
    let replica = start(program, flags);
    follow(&replica, primary.port);
    wait_for_link(&replica);
    replica
}

/// Waits until the offsets match to the byte, and then compares every key.
#[track_caller]
pub fn assert_in_step(primary: &Server, replica: &Server) {
    let mut ahead = primary.client();
    let mut behind = replica.client();
    let expected = contents(&mut ahead);
    wait_until("the replica has caught up", || {
        ["master_replid", "master_repl_offset"]
            .iter()
            .all(|field| ahead.info(field) == behind.info(field))
            && behind.info("master_link_status") == "up"
    });
    assert_holds(&mut behind, &expected);
    assert_eq!(behind.info("unexpected_error_replies"), "0");
}

/// How many full and partial syncs a primary has served.
pub fn syncs(primary: &Server) -> [u32; 2] {
    ["sync_full", "sync_partial_ok"].map(|field| primary.client().info(field).parse().unwrap())
}
