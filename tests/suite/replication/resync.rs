//! Links that break, servers that restart, and roles that change.

use super::proxy::{Fault, Proxy};
use super::workload::write_randomly;
use super::{PROMPT, assert_in_step, follow, replica_of, start, start_using, syncs, wait_for_link};
use crate::persistence::data::fill;
use crate::support::Program::{Redis, Respd};
use crate::support::{Method, Server, TIMEOUT, setting, test_each_method, wait_until};

#[test]
fn a_stream_cut_at_random_bytes_continues_without_a_full_sync() {
    let seed = setting("SEED", 1);
    for (primary, replica) in [(Redis, Respd), (Respd, Respd)] {
        let mut random = fastrand::Rng::with_seed(seed);
        let primary = start(primary, &[]);
        let replica = start(replica, &[]);
        let proxy = Proxy::start(
            primary.port,
            (0..25)
                .map(|_| Fault::Cut(random.u64(1000..3000)))
                .collect(),
            true,
        );
        follow(&replica, proxy.port);
        wait_for_link(&replica);
        write_randomly(&primary, seed, 3000);
        assert_in_step(&primary, &replica);
        assert_eq!(syncs(&primary), [1, 25], "seed {seed}");
    }
}

/// The other tests skip the wait for company before a diskless sync, and the pings.
#[test]
fn replicas_sync_on_default_settings() {
    let primary = Server::start(&[]);
    primary.client().check("SET k v", "+OK");
    let replicas = [Respd, Redis].map(|program| Server::start_program(program, &[]));
    for replica in &replicas {
        follow(replica, primary.port);
    }
    for replica in &replicas {
        assert_in_step(&primary, replica);
    }
    assert_eq!(syncs(&primary), [2, 0]);
}

test_each_method!(a_cut_or_damaged_transfer_leaves_the_old_data);
fn a_cut_or_damaged_transfer_leaves_the_old_data(method: Method) {
    let primary = start_using(method, &[]);
    fill(&mut primary.client(), 600);
    let cut = Fault::Cut(fastrand::Rng::with_seed(setting("SEED", 1)).u64(500..15_000));
    for (mode, fault) in [
        ("disabled", cut),
        ("swapdb", cut),
        ("swapdb", Fault::Damage(5000)),
    ] {
        let replica = start(Respd, &["--repl-diskless-load", mode]);
        let mut client = replica.client();
        let proxy = Proxy::start(primary.port, vec![fault], false);
        client.check("SET old data", "+OK");
        follow(&replica, proxy.port);
        proxy.ended.recv_timeout(TIMEOUT).unwrap();
        wait_until("the sync is given up", || {
            client.info("master_sync_in_progress") == "0"
        });
        client.check("KEYS *", r#"["old"]"#);
        follow(&replica, primary.port);
        assert_in_step(&primary, &replica);
    }
}

#[test]
fn promotions_and_restarts_need_no_full_sync() {
    let first = start(Respd, &[]);
    let mut second = replica_of(&first, Respd, &[]);
    let mut third = replica_of(&first, Respd, &[]);
    write_randomly(&first, 1, 500);
    for replica in [&second, &third] {
        assert_in_step(&first, replica);
    }

    second.client().check("REPLICAOF NO ONE", "+OK");
    for replica in [&first, &third] {
        follow(replica, second.port);
    }
    third.client().check("SAVE", "+OK");
    write_randomly(&second, 2, 500);
    third.launch(
        &[
            &PROMPT[..],
            &["--replicaof", "127.0.0.1", &second.port.to_string()],
        ]
        .concat(),
    );
    for replica in [&first, &third] {
        assert_in_step(&second, replica);
    }
    assert_eq!(syncs(&second)[0], 0);

    second.client().send("SHUTDOWN SAVE");
    second.wait_for_exit();
    second.launch(&PROMPT);
    write_randomly(&second, 3, 500);
    for replica in [&first, &third] {
        assert_in_step(&second, replica);
    }
    assert_eq!(syncs(&second), [0, 2]);
}

#[test]
fn failover_changes_places_with_redis_and_back() {
    let ours = start(Respd, &[]);
    let theirs = replica_of(&ours, Redis, &[]);
    for (seed, (primary, replica)) in (0..).zip([(&ours, &theirs), (&theirs, &ours)]) {
        write_randomly(primary, seed, 300);
        primary.client().check("FAILOVER", "+OK");
        wait_for_link(primary);
        replica
            .client()
            .check("INCR failovers", &(seed + 1).to_string());
        assert_in_step(replica, primary);
    }
    assert_eq!((syncs(&ours), syncs(&theirs)), ([1, 1], [0, 1]));
}

#[test]
fn a_replica_hides_expired_keys_and_keeps_to_its_limits() {
    let mut primary = start(Respd, &[]);
    let replica = replica_of(
        &primary,
        Respd,
        &["--maxmemory", "1", "--maxmemory-policy", "allkeys-random"],
    );
    let mut writer = primary.client();
    let mut reader = replica.client();
    writer.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
    writer.check("SET brief v PX 50", "+OK");
    writer.check("WAIT 1 0", "1");
    wait_until("the key looks expired", || {
        reader.call("GET brief").matches("nil")
    });
    reader.check("DBSIZE", "1");
    reader.check(
        "SET k v",
        "-READONLY You can't write against a read only replica.",
    );
    primary.kill();
    reader.check("CONFIG SET replica-serve-stale-data no", "+OK");
    wait_until("stale data is refused", || {
        reader.call("DBSIZE").matches("-MASTERDOWN <any>")
    });
}

#[test]
fn a_command_that_cannot_be_applied_is_counted_or_fatal() {
    let primary = start(Respd, &[]);
    let lenient = replica_of(&primary, Respd, &[]);
    let mut strict = replica_of(&primary, Respd, &["--propagation-error-behavior", "panic"]);
    let writable = replica_of(
        &primary,
        Respd,
        &[
            "--propagation-error-behavior",
            "panic",
            "--replica-read-only",
            "no",
        ],
    );
    primary
        .client()
        .check("DEBUG REPLICATE JSON.SET k v", "+OK");
    wait_until("a writable one lives on", || {
        writable.client().info("unexpected_error_replies") == "1"
    });
    assert!(!strict.wait_for_exit().success());
    wait_until("the error is counted", || {
        lenient.client().info("unexpected_error_replies") == "1"
    });
    assert!(lenient.log().contains("== CRITICAL ==") && lenient.log().contains("JSON.SET"));
}

test_each_method!(flushing_ends_a_transfer_of_the_old_data);
fn flushing_ends_a_transfer_of_the_old_data(method: Method) {
    let primary = start_using(
        method,
        &[
            "--repl-diskless-sync",
            "yes",
            "--rdb-key-save-delay",
            "1000000",
        ],
    );
    let replica = start(Respd, &[]);
    let mut client = primary.client();
    client.check("DEBUG POPULATE 1000", "+OK");
    follow(&replica, primary.port);
    wait_until("the transfer has begun", || {
        client.info("rdb_bgsave_in_progress") == "1"
    });
    client.check("FLUSHALL", "+OK");
    assert_in_step(&primary, &replica);
    assert_eq!(client.info("sync_full"), "2");
}

test_each_method!(a_save_right_after_the_one_for_a_replica_does_not_take_its_place);
fn a_save_right_after_the_one_for_a_replica_does_not_take_its_place(method: Method) {
    let primary = start_using(method, &["--repl-diskless-sync", "no", "--hz", "1"]);
    let replica = start(Respd, &[]);
    let mut client = primary.client();
    follow(&replica, primary.port);
    wait_until("the replica has asked", || client.info("sync_full") == "1");
    wait_until("the job has ended", || {
        client.call("INCR counter");
        client.call("SAVE").matches("+OK")
    });
    assert_in_step(&primary, &replica);
}

#[test]
fn a_writable_replica_forgets_the_expiries_that_were_replaced() {
    let primary = start(Respd, &[]);
    let replica = replica_of(&primary, Respd, &["--replica-read-only", "no"]);
    let mut client = replica.client();
    for renewal in 0..2000 {
        client.check(&format!("SET session x EX {}", 1000 + renewal), "+OK");
    }
    assert!(
        (1..500).contains(
            &client
                .info("slave_expires_tracked_keys")
                .parse::<usize>()
                .unwrap()
        )
    );
}
