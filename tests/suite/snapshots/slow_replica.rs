//! A replica stops reading its snapshot, while a client writes to every key.

use std::{fs, thread};

use super::raw_replica::RawReplica;
use super::{number, start_on_snapshot};
use crate::persistence::data::run;
use crate::replication::{replica_of, start_using};
use crate::support::{Client, Method, Program, Server, wait_until};

/// With a kilobyte each, they are far more than the sockets and the snapshot may hold.
const KEYS: usize = 64_000;
/// The 16 MB at which writers wait, and the few that are on their way to the replica.
const MAX_COPIES: usize = 22 << 20;

fn start_primary(method: Method) -> Server {
    let primary = start_using(method, &["--rdbcompression", "no"]);
    let populate = format!("DEBUG POPULATE {KEYS} key 1000");
    run(&mut primary.client(), &populate);
    primary
}

fn change_every_key(mut client: Client) {
    for first in (0..KEYS).step_by(500) {
        let lines = (first..first + 500).map(|n| format!("SETRANGE key:{n} 0 changed"));
        let replies = client.pipeline(&Vec::from_iter(lines));
        assert!(replies.iter().all(|reply| reply.matches("1000")));
    }
}

/// Calls `meanwhile` once a read has been answered while the writer waits. On a machine so slow that
/// the transfer is given up before that is seen, it gives `None`.
fn hold_a_writer<T>(primary: &Server, meanwhile: impl FnOnce() -> T) -> Option<T> {
    let mut reader = primary.client();
    let client = primary.client();
    let writer = thread::spawn(move || change_every_key(client));
    let mut is_held = false;
    wait_until("the writer waits or is done", || {
        let replies = reader.pipeline(&["STRLEN key:0", "INFO clients"]);
        assert_eq!(replies[0].integer(), 1000);
        is_held = replies[1].text().contains("\nblocked_clients:1");
        is_held || writer.is_finished()
    });
    let outcome = is_held.then(meanwhile);
    writer.join().unwrap();
    outcome
}

#[test]
fn writers_wait_until_the_transfer_is_given_up() {
    wait_until("a writer is seen waiting", || {
        let primary = start_primary(Method::Forkless);
        let mut client = primary.client();
        let before = number(&mut client, "used_memory");
        let mut replica = RawReplica::diskless(primary.address());
        let while_held = hold_a_writer(&primary, || number(&mut client, "used_memory"));

        assert_eq!(client.info("rdb_bgsave_in_progress"), "0");
        assert_eq!(client.info("connected_slaves"), "0");
        assert!(replica.read_snapshot().is_err());
        let peak = number(&mut client, "rdb_last_cow_size");
        assert!((16 << 20..MAX_COPIES).contains(&peak), "{peak}");
        // The rest is the stream that waits for the replica, and the buffers of the clients.
        let allowed = before + MAX_COPIES + (8 << 20);
        assert!(
            while_held.is_none_or(|used| used < allowed),
            "{while_held:?}"
        );

        let next = replica_of(&primary, Program::Respd, &[]);
        assert_eq!(
            next.client().call("DEBUG DIGEST"),
            client.call("DEBUG DIGEST")
        );
        while_held.is_some()
    });
}

#[test]
fn writers_go_on_when_the_replica_does() {
    wait_until("a transfer is held up and then finished", || {
        let primary = start_primary(Method::Forkless);
        let digest = primary.client().call("DEBUG DIGEST");
        let mut replica = RawReplica::diskless(primary.address());
        let Some(Ok(snapshot)) = hold_a_writer(&primary, || replica.read_snapshot()) else {
            return false;
        };
        let file = primary.path("received.rdb");
        fs::write(&file, snapshot).unwrap();
        let loaded = start_on_snapshot(Program::Respd, &file);
        assert_eq!(loaded.client().call("DEBUG DIGEST"), digest);
        true
    });
}

#[test]
fn no_writer_waits_for_a_child() {
    let primary = start_primary(Method::Fork);
    let _replica = RawReplica::diskless(primary.address());
    assert_eq!(hold_a_writer(&primary, || ()), None);
    assert_eq!(primary.client().info("rdb_current_bgsave_type"), "fork");
}
