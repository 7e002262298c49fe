//! `WAIT`, `WAITAOF`, `min-replicas-*`, and waiting for replicas at shutdown.

use rustix::process::Signal;

use super::{replica_of, start};
use crate::support::Program::{Respd, Valkey};
use crate::support::wait_until;

#[test]
fn wait_counts_the_replicas_that_have_the_write() {
    let primary = start(Respd, &[]);
    let _running = replica_of(&primary, Respd, &[]);
    let stopped = replica_of(&primary, Respd, &[]);
    let mut client = primary.client();
    stopped.signal(Signal::STOP);
    client.check("SET k v", "+OK");
    client.check("WAIT 1 0", "1");
    client.check("WAIT 2 50", "1");
    client.send("WAIT 2 0");
    stopped.signal(Signal::CONT);
    assert_eq!(client.read().integer(), 2);
}

#[test]
fn waitaof_counts_the_disks_that_have_the_write() {
    for (primary, replica) in [(Respd, Respd), (Valkey, Respd), (Respd, Valkey)] {
        let primary = start(primary, &["--appendonly", "yes", "--appendfsync", "always"]);
        let replica = replica_of(
            &primary,
            replica,
            &["--appendonly", "yes", "--appendfsync", "always"],
        );
        let mut client = primary.client();
        client.check("SET k v", "+OK");
        client.check("WAITAOF 1 1 0", "[1, 1]");
        replica.client().check("CONFIG SET appendfsync no", "+OK");
        client.check("SET k w", "+OK");
        client.check("WAITAOF 1 1 100", "[1, 0]");
    }
}

#[test]
fn writes_need_enough_replicas() {
    let primary = start(Respd, &["--min-replicas-to-write", "1"]);
    let mut client = primary.client();
    client.check("SET k v", "-NOREPLICAS Not enough good replicas to write.");
    let replica = replica_of(&primary, Respd, &[]);
    wait_until("writes are accepted", || {
        client.call("SET k v").matches("+OK")
    });
    drop(replica);
    wait_until("writes are refused", || {
        client.call("SET k v").matches("-NOREPLICAS <any>")
    });
}

#[test]
fn a_shutdown_waits_for_a_lagging_replica() {
    let mut primary = start(Respd, &["--shutdown-timeout", "60"]);
    let replica = replica_of(&primary, Respd, &[]);
    replica.signal(Signal::STOP);
    primary
        .client()
        .check(&format!("SET k {}", "v".repeat(60_000)), "+OK");
    primary.signal(Signal::TERM);
    wait_until("the shutdown is pending", || {
        !primary.client().info("shutdown_in_milliseconds").is_empty()
    });
    replica.signal(Signal::CONT);
    assert!(
        primary.wait_for_exit().success() && primary.log().contains("1 of 1 replicas are in sync")
    );
    replica.client().check("STRLEN k", "60000");
}
