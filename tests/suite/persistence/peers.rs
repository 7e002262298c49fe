//! `MIGRATE` and `DEBUG DIGEST`, between respd and its peers.

use super::data::{self, add_expiring_fields, run};

use crate::support::{Client, Program, Server};

/// Fills a peer, and gives the flags with which respd writes what that peer can read.
fn fill(program: Program, client: &mut Client) -> &'static [&'static str] {
    data::fill(client, 600);
    if program == Program::Redis {
        return &[];
    }
    add_expiring_fields(client);
    &["--rdb-version", "80"]
}

#[test]
fn migrate_moves_keys_both_ways() {
    for program in Program::PEERS {
        let peer = Server::start_program(program, &[]);
        let respd = Server::start(fill(program, &mut peer.client()));
        let values = |server: &Server| {
            let mut client = server.client();
            let mut keys = client.call("KEYS *").items().to_vec();
            keys.sort();
            Vec::from_iter(keys.iter().map(|key| {
                (
                    key.to_string(),
                    data::describe(&mut client, &key.to_string()),
                )
            }))
        };
        let expected = values(&peer);
        let keys = Vec::from_iter(expected.iter().map(|(key, _)| key.as_str())).join(" ");
        for (from, to) in [(&peer, &respd), (&respd, &peer)] {
            from.client().check(
                &format!("MIGRATE 127.0.0.1 {} \"\" 0 60000 KEYS {keys}", to.port),
                "+OK",
            );
            from.client().check("DBSIZE", "0");
            assert!(
                values(to) == expected,
                "{:?} to {:?}",
                from.program,
                to.program
            );
            assert!(to.client().call("TTL expiring").integer() > 1 << 32);
        }
    }
}

#[test]
fn migrate_keeps_what_the_target_refuses() {
    let source = Server::start(&[]);
    let target = Server::start(&["--requirepass", "secret"]);
    let mut client = source.client();
    let mut other = target.client();
    let migrate = |db, password| {
        format!(
            "MIGRATE 127.0.0.1 {} \"\" {db} 60000 AUTH {password} KEYS a b",
            target.port
        )
    };
    run(&mut client, "MSET a 1 b 2");
    run(&mut other, "AUTH secret");
    run(&mut other, "SET a taken");
    client.check(
        &migrate(0, "wrong"),
        "-ERR Target instance replied with error: WRONGPASS<any>",
    );
    client.check(
        &migrate(99, "secret"),
        "-ERR Target instance replied with error: ERR DB index<any>",
    );
    other.check("DBSIZE", "1");
    client.check(
        &migrate(0, "secret"),
        "-ERR Target instance replied with error: BUSYKEY<any>",
    );
    client.check("MGET a b", "[\"1\", nil]");
    other.check("MGET a b", "[\"taken\", \"2\"]");
}

#[test]
fn the_digest_is_the_peers() {
    let digest = |program| {
        let server = Server::start_program(program, &[]);
        let mut random = fastrand::Rng::with_seed(1);
        let mut client = server.client();
        data::fill(&mut client, 600);
        let mut score = || {
            [
                random.f64(),
                f64::from_bits(random.u64(1 << 52..0x7ff << 52)),
            ][random.usize(..2)]
        };
        let mut scores = || {
            (0..1500)
                .map(|member| format!("{:e} {member} ", score()))
                .collect::<String>()
        };
        for n in 0..10 {
            run(
                &mut client,
                &format!("ZADD scores:{n} 1e9 round {}", scores()),
            );
        }
        (
            client.call("DEBUG DIGEST"),
            client.call("DEBUG DIGEST-VALUE stream expiring none"),
        )
    };
    assert_eq!(digest(Program::Respd), digest(Program::Valkey));
}
