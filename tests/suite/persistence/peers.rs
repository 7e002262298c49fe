//! Data goes from each peer to respd and back.

use super::data::{self, add_expiring_fields, assert_holds, contents, run};
use super::{AOF_FOLDER, copy, rewrite};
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

/// Stops one server, and starts another with its files.
fn hand_over(mut from: Server, files: &str, to: Program, flags: &[&str]) -> Server {
    from.client().send("SHUTDOWN SAVE");
    assert!(from.wait_for_exit().success());
    let mut next = Server::prepare(to);
    copy(&from.path(files), &next.path(files));
    next.launch(flags);
    next
}

#[test]
fn snapshots_go_there_and_back() {
    for program in Program::PEERS {
        let peer = Server::start_program(program, &[]);
        let pin = fill(program, &mut peer.client());
        let expected = contents(&mut peer.client());
        let respd = hand_over(
            peer,
            "dump.rdb",
            Program::Respd,
            &[pin, &["--list-compress-depth", "1"]].concat(),
        );
        assert_holds(&mut respd.client(), &expected);
        assert_holds(
            &mut hand_over(respd, "dump.rdb", program, &[]).client(),
            &expected,
        );
    }
}

#[test]
fn append_only_files_go_there_and_back() {
    for (program, preamble) in Program::PEERS
        .into_iter()
        .flat_map(|peer| [(peer, "yes"), (peer, "no")])
    {
        let flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", preamble];
        let peer = Server::start_program(program, &flags);
        let pin = fill(program, &mut peer.client());
        rewrite(&mut peer.client());
        run(&mut peer.client(), "SPOP set:large 5");
        let expected = contents(&mut peer.client());

        let respd = hand_over(peer, AOF_FOLDER, Program::Respd, &[pin, &flags].concat());
        let mut client = respd.client();
        assert_holds(&mut client, &expected);
        rewrite(&mut client);
        run(&mut client, "SELECT 5");
        data::fill(&mut client, 3);
        let expected = contents(&mut client);
        assert_holds(
            &mut hand_over(respd, AOF_FOLDER, program, &flags).client(),
            &expected,
        );
    }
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
