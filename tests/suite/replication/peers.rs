//! respd at either end of a link with Redis, Valkey and itself.

use super::workload::write_randomly;
use super::{assert_in_step, follow, replica_of, start, start_using, syncs, wait_for_link};
use crate::persistence::data::{add_expiring_fields, fill};
use crate::support::Program::{self, Redis, Respd, Valkey};
use crate::support::{Certificates, Method, Server, free_port, test_each_method};

/// The writes run during the full sync and after it, through a file and through a pipe.
fn check_pair(start_primary: impl Fn(&[&str]) -> Server, replica: Program) {
    for (seed, (diskless_sync, diskless_load)) in
        (0..).zip([("yes", "swapdb"), ("no", "disabled"), ("yes", "disabled")])
    {
        let primary = start_primary(&["--repl-diskless-sync", diskless_sync]);
        let replica = start(replica, &["--repl-diskless-load", diskless_load]);
        fill(&mut primary.client(), 600);
        replica.client().check("SET stale 1", "+OK");
        follow(&replica, primary.port);
        write_randomly(&primary, seed, 300);
        wait_for_link(&replica);
        write_randomly(&primary, seed + 100, 1500);
        assert_in_step(&primary, &replica);
        assert_eq!(syncs(&primary), [1, 0]);
    }
}

#[test]
fn respd_follows_redis() {
    check_pair(|flags| start(Redis, flags), Respd);
}

#[test]
fn respd_follows_valkey() {
    check_pair(|flags| start(Valkey, flags), Respd);
}

test_each_method!(redis_follows_respd);
fn redis_follows_respd(method: Method) {
    check_pair(|flags| start_using(method, flags), Redis);
}

test_each_method!(valkey_follows_respd);
fn valkey_follows_respd(method: Method) {
    check_pair(|flags| start_using(method, flags), Valkey);
}

test_each_method!(respd_follows_respd);
fn respd_follows_respd(method: Method) {
    check_pair(|flags| start_using(method, flags), Respd);
}

#[test]
fn expiring_fields_pass_from_valkey_through_respd_to_valkey() {
    let primary = start(Valkey, &[]);
    add_expiring_fields(&mut primary.client());
    let middle = replica_of(&primary, Respd, &[]);
    let last = replica_of(&middle, Valkey, &[]);
    primary
        .client()
        .check("HEXPIRE hash:expiring 1000 FIELDS 1 b", "[1]");
    assert_in_step(&primary, &middle);
    assert_in_step(&primary, &last);
}

#[test]
fn a_replica_gets_the_order_in_which_a_set_with_equal_weights_was_stored() {
    let primary = start(Respd, &[]);
    let replicas = [Respd, Redis].map(|program| replica_of(&primary, program, &[]));
    let members: String = (0..200).map(|number| format!(" m{number}")).collect();
    let mut client = primary.client();
    client.check(&format!("SADD set{members}"), "200");
    client.check("RPUSH out old", "1");
    client.check("SORT set BY missing:* ALPHA LIMIT 0 50 STORE out", "50");
    for replica in &replicas {
        assert_in_step(&primary, replica);
    }
}

#[test]
fn a_replica_gets_the_members_that_a_lexical_range_found_among_unequal_scores() {
    let primary = start(Respd, &["--zset-max-ziplist-entries", "0"]);
    let replicas = [Respd, Redis].map(|program| replica_of(&primary, program, &[]));
    let mut client = primary.client();
    client.check("ZADD z 0 10 0 9 0 b 1.5 -1", "4");
    client.check("MSET some old none old", "+OK");
    client.check("ZRANGESTORE some z (10 [a BYLEX", "1");
    client.check("ZRANGESTORE none z [z + BYLEX", "0");
    client.check("ZREMRANGEBYLEX z (10 [a", "1");
    for replica in &replicas {
        assert_in_step(&primary, replica);
    }
}

#[test]
fn a_chain_of_all_three_has_one_offset() {
    let primary = start(Redis, &[]);
    let middle = replica_of(&primary, Respd, &[]);
    write_randomly(&primary, 1, 300);
    let last = replica_of(&middle, Valkey, &[]);
    write_randomly(&primary, 2, 1000);
    assert_in_step(&primary, &last);
}

#[test]
fn the_link_takes_tls_and_a_user() {
    for (primary, replica) in [(Redis, Respd), (Respd, Redis)] {
        let certificates = Certificates::new();
        let port = free_port();
        let listening = certificates.server_flags(port);
        let dialling = certificates.server_flags(0);
        let primary = start(
            primary,
            &listening.iter().map(String::as_str).collect::<Vec<_>>(),
        );
        let mut admin = primary.client();
        fill(&mut admin, 600);
        admin.check(
            "ACL SETUSER copier on >secret +psync +replconf +ping",
            "+OK",
        );
        let login = [
            "--tls-replication",
            "yes",
            "--masteruser",
            "copier",
            "--masterauth",
            "secret",
        ];
        let replica = start(
            replica,
            &dialling
                .iter()
                .map(String::as_str)
                .chain(login)
                .collect::<Vec<_>>(),
        );
        follow(&replica, port);
        wait_for_link(&replica);
        write_randomly(&primary, 1, 300);
        assert_in_step(&primary, &replica);
        admin.check(
            "CLIENT LIST TYPE replica",
            &format!("\"<any> laddr=127.0.0.1:{port} <any> user=copier <any>"),
        );
    }
}
