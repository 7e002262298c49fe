//! The newer forms of the data commands, between respd and servers that may not know them.

use crate::support::{Client, Program, Reply, Server, wait_until};

const STRINGS: &[&str] = &[
    "MSET a hello b hello c hello d hello",
    "SET a one IFNE other",
    "SET b two IFDEQ 9555e8555c62dcfd EX 1000",
    "SET b three IFEQ two XX KEEPTTL",
    "DELEX c IFDNE 0000000000000000",
    "DELEX d",
    "BITOP DIFF diff a b",
    "BITOP ONE one a b diff",
    "BITOP ANDOR b missing absent",
    "MSETEX 2 e 1 f 2 NX EX 1000",
];
const HASHES: &[&str] = &[
    "HSETEX h FIELDS 3 a 1 b 2 c 3 EX 1000 FNX",
    "HEXPIRE h 2000 FIELDS 2 a z GT",
    "HGETEX h FIELDS 1 b PERSIST",
    "HINCRBYFLOAT h a 0.5",
    "HEXPIRE h 0 FIELDS 1 c",
];
const POLYGONS: &[&str] = &[
    "GEOADD places 13.361389 38.115556 a 15.087269 37.502669 b 14 38 c",
    "MSET found old nothing old",
    "GEOSEARCHSTORE found places BYPOLYGON 3 13 37 16 37 14 40",
    "GEOSEARCHSTORE nothing places BYPOLYGON 3 1 1 2 1 2 2",
];

/// Runs the commands on a primary, and gives a client of it and of its replica.
fn replicate(programs: [Program; 2], commands: &[&str]) -> [(Server, Client); 2] {
    let [primary, replica] = programs
        .map(|program| Server::start_program(program, &["--repl-diskless-sync-delay", "0"]));
    let mut writer = primary.client();
    let mut reader = replica.client();
    reader.check(&format!("REPLICAOF 127.0.0.1 {}", primary.port), "+OK");
    wait_until("the link is up", || {
        reader.info("master_link_status") == "up"
    });
    for command in commands {
        let reply = writer.call(command);
        assert!(!matches!(reply, Reply::Error(_)), "{command}: {reply}");
    }
    writer.check("WAIT 1 60000", "1");
    assert_eq!(writer.info("sync_full"), "1");
    [(primary, writer), (replica, reader)]
}

fn assert_same_data(programs: [Program; 2], commands: &[&str]) {
    let [primary, replica] =
        replicate(programs, commands).map(|(_server, mut client)| client.call("DEBUG DIGEST"));
    assert_eq!(primary, replica);
}

#[test]
fn older_replicas_follow_the_newer_commands() {
    assert_same_data(
        [Program::Respd, Program::Redis],
        &[STRINGS, POLYGONS].concat(),
    );
    assert_same_data([Program::Respd, Program::Redis74], HASHES);
}

#[test]
fn what_newer_primaries_propagate_is_understood() {
    assert_same_data(
        [Program::Redis86, Program::Respd],
        &[STRINGS, HASHES].concat(),
    );
    assert_same_data([Program::Valkey, Program::Respd], POLYGONS);
}

#[test]
fn a_field_deadline_beyond_the_reach_of_redis_is_followed() {
    let commands = [
        "HSETEX h NX FIELDS 1 f v",
        "HPEXPIREAT h 9223372036854775807 FIELDS 1 f",
    ];
    let [_primary, (_replica, mut reader)] =
        replicate([Program::Valkey, Program::Respd], &commands);
    reader.check("HPEXPIRETIME h FIELDS 1 f", "[281474976710655]");
}
