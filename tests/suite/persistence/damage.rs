//! Files and payloads that are cut short or changed.

use std::fs;
use std::process::Command;

use respd::EmbeddedServer;

use super::data::{self, add_expiring_fields, run, run_all};
use super::{FIRST_INCREMENT, MANIFEST, refusal};
use crate::support::{Client, Program, Reply, Server, encode, setting};

fn embedded(directives: &str) -> (EmbeddedServer, Client) {
    let server = EmbeddedServer::start(directives).unwrap();
    let client = Client::connect(server.address());
    (server, client)
}

#[test]
fn a_snapshot_cut_at_any_byte_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let directives = format!("dir {:?}\ndbfilename cut.rdb", folder.path());
    let path = folder.path().join("cut.rdb");
    let (_server, mut client) = embedded(&directives);
    data::fill(&mut client, 1);
    add_expiring_fields(&mut client);
    run(&mut client, "SAVE");
    let whole = fs::read(&path).unwrap();
    for len in 0..whole.len() {
        fs::write(&path, &whole[..len]).unwrap();
        let error = EmbeddedServer::start(&directives).unwrap_err().to_string();
        assert!(
            error.contains("cut.rdb: Unexpected end of file at offset"),
            "{len}: {error}"
        );
    }
}

#[test]
fn damage_is_named_and_left_untouched() {
    let mut server = Server::prepare(Program::Respd);
    let module_id = b"\x81\xb5\xeb\x2d\xb5\xeb\x2d\xb4\x01";
    let module_aux = [
        b"REDIS0012\xf7",
        &module_id[..],
        b"\x02\x02\x05\x01x\x00\x00\x01k\x01v\xff\0\0\0\0\0\0\0\0",
    ]
    .concat();
    for (file, complaint) in [
        (&b"REDIS0010\x00\x01k\x01v\xff12345678"[..], "RDB CRC error"),
        (b"REDIS0004\x00\x01k\x01v\x00\x01k\x01v\xff", "Duplicate key at offset 20, in key \"k\""),
        (b"REDIS0004\xfe\x10\xff", "Found database 16, but 'databases' is 16"),
        (b"REDIS0013\x63\x01k", "Unknown value type 99 in RDB version 13 at offset 12, in key \"k\""),
        (b"REDIS0014\x1c\x01k", "lacks its type 'array' at offset 12, in key \"k\""),
        (b"REDIS0015\x20\x01k\x07", "Unknown hash template 7"),
        (b"REDIS0013\xf3\x01\0\0\0\0\x02\x05\0\0\x01k\x01v", "of the class 'AAAA' at offset 21, in key \"k\""),
        (b"VALKEY080\x18\x01k", "Unknown value type 24 in Valkey RDB version 80"),
        (b"REDIS0010\xfb\x81\x0f\xff\xff\xff\xff\xff\xff\xff\x00\x00\x01k\x81\x0f\xff\xff\xff\xff\xff\xff\xff", "end of file"),
        (&[b"REDIS0009\x07\x01k", &module_id[..]].concat(), "lacks its type 'testtestt' at offset 21, in key \"k\""),
        (&module_aux, "rdb-skip-module-aux yes"),
    ] {
        fs::write(server.path("dump.rdb"), file).unwrap();
        let line = refusal(&mut server, &["--save", "1 1"]);
        assert!(line.contains("dump.rdb") && line.contains(complaint), "{line}");
        assert_eq!(fs::read(server.path("dump.rdb")).unwrap(), file);
    }
    server.launch(&["--rdb-skip-module-aux", "yes"]);
    server.client().check("GET k", "\"v\"");
}

#[test]
fn a_newer_version_loads_with_a_warning_if_it_is_whole() {
    let mut server = Server::start(&[]);
    run_all(&mut server.client(), &["SET k value", "SAVE"]);
    let mut file = fs::read(server.path("dump.rdb")).unwrap();
    file[..9].copy_from_slice(b"REDIS0015");
    fs::write(server.path("dump.rdb"), &file).unwrap();
    server.launch(&[]);
    server.client().check("GET k", "\"value\"");
    assert!(server.log().contains("RDB version 15, which is newer"));
    *file.iter_mut().nth_back(9).unwrap() ^= 1;
    fs::write(server.path("dump.rdb"), &file).unwrap();
    assert!(refusal(&mut server, &[]).contains("RDB CRC error"));
}

/// `MUTATIONS` sets how many are tried for each key.
#[test]
fn a_changed_payload_is_refused_or_makes_a_sound_value() {
    let (_server, mut client) =
        embedded("enable-debug-command yes\nrdbcompression no\nrdb-version 12");
    data::fill(&mut client, 2);
    add_expiring_fields(&mut client);
    run(&mut client, "DEBUG SET-SKIP-CHECKSUM-VALIDATION 1");
    let mut random = fastrand::Rng::with_seed(setting("SEED", 1));
    let mut keys = client.call("KEYS *:*").items().to_vec();
    keys.push(Reply::Bulk("stream".into()));
    keys.sort();
    let mut accepted = 0;
    for key in &keys {
        let payload = client.call(&format!("DUMP {key}")).bytes().to_vec();
        for _ in 0..setting("MUTATIONS", 200) {
            let mut changed = payload.clone();
            for _ in 0..random.usize(1..3) {
                let at = random.usize(..changed.len() - 10);
                changed[at] = [random.u8(..), changed[at] ^ 1, changed[at].wrapping_sub(1)]
                    [random.usize(..3)];
            }
            match client.call_args(&[&b"RESTORE"[..], b"changed", b"0", &changed, b"REPLACE"]) {
                Reply::Error(error) => assert_eq!(error, "ERR Bad data format"),
                // All of a hash's fields may have expired.
                _ if client.call("EXISTS changed").integer() == 0 => {}
                _ => {
                    accepted += 1;
                    data::describe(&mut client, "changed");
                    let again = client.call("DUMP changed").bytes().to_vec();
                    assert!(
                        client
                            .call_args(&[&b"RESTORE"[..], b"again", b"0", &again, b"REPLACE"])
                            .matches("+OK")
                    );
                }
            }
        }
    }
    assert!(accepted > 0);
}

#[test]
fn an_aof_cut_at_any_byte_gives_whole_transactions() {
    let flags = ["--appendonly", "yes"];
    let mut server = Server::start(&flags);
    run_all(
        &mut server.client(),
        &["MULTI", "INCR n", "INCR n", "EXEC", "INCR n"],
    );
    let path = server.path(FIRST_INCREMENT);
    let last = encode(&["INCR", "n"]);
    let whole = fs::read(&path).unwrap();
    for len in 0..whole.len() {
        server.kill();
        fs::write(&path, &whole[..len]).unwrap();
        server.launch(&flags);
        let expected = if len < whole.len() - last.len() {
            "1"
        } else {
            "3"
        };
        server.client().check("INCR n", expected);
        server.client().check("DEBUG LOADAOF", "+OK");
        server.client().check("INCRBY n 0", expected);
    }
    let tail = format!("{FIRST_INCREMENT}.cut-at-{}", whole.len() - last.len());
    assert_eq!(
        fs::read(server.path(&tail)).unwrap(),
        last[..last.len() - 1]
    );
}

#[test]
fn an_aof_that_cannot_be_trusted_stops_the_start() {
    let mut server = Server::start(&["--appendonly", "yes"]);
    server.kill();
    let set = encode(&["SET", "k", "v"]);
    for (tail, complaint) in [
        (
            &b"*1\r\n$"[..],
            "Unexpected end of file reading the append only file",
        ),
        (b"\0\0\0", "Expected prefix '*', got '\\x00' at offset 27"),
        (&encode(&["SET"]), "Wrong number of arguments for 'SET'"),
        (&encode(&["SELECT", "16"]), "DB index is out of range"),
    ] {
        let file = [&set, tail].concat();
        fs::write(server.path(FIRST_INCREMENT), &file).unwrap();
        let line = refusal(
            &mut server,
            &["--appendonly", "yes", "--aof-load-truncated", "no"],
        );
        assert!(
            line.contains(FIRST_INCREMENT) && line.contains(complaint),
            "{line}"
        );
        assert_eq!(fs::read(server.path(FIRST_INCREMENT)).unwrap(), file);
    }
    fs::remove_file(server.path(MANIFEST)).unwrap();
    assert!(
        refusal(&mut server, &["--appendonly", "yes"]).contains("has AOF files but no manifest")
    );
}

#[test]
fn an_aof_with_a_write_that_is_not_understood_is_refused_and_never_cut() {
    for unknown in [
        "FUTURE k",
        "XGROUP FUTURE s g",
        "INCR k 2",
        "SET k v FUTURE",
        "RESTORE k 0 future",
    ] {
        let mut server = Server::prepare(Program::Respd);
        let lines = ["SET a 1", "MULTI", "SET b 1", unknown, "EXEC"];
        let file = lines
            .map(|line| encode(&line.split(' ').collect::<Vec<_>>()))
            .concat();
        let path = server.path("appendonly.aof");
        fs::write(&path, &file).unwrap();
        let log = refusal(&mut server, &["--appendonly", "yes"]);
        assert!(
            log.contains("appendonly.aof") && !log.contains("--fix"),
            "{log}"
        );
        for task in [&["--check-aof"][..], &["--check-aof", "--fix"]] {
            let output = Command::new(Program::Respd.path())
                .args(task)
                .arg(&path)
                .output()
                .unwrap();
            let report = String::from_utf8_lossy(&output.stdout);
            assert!(
                !output.status.success() && report.contains("cannot be loaded by respd"),
                "{report}"
            );
        }
        assert_eq!(fs::read(&path).unwrap(), file);
        if unknown.starts_with("SET") {
            server.launch(&[
                "--appendonly",
                "yes",
                "--propagation-error-behavior",
                "ignore",
            ]);
            server.client().check("MGET a b k", r#"["1", "1", nil]"#);
        }
    }
}

#[test]
fn a_script_in_an_aof_meets_no_limit_that_was_lowered_since() {
    let mut server = Server::prepare(Program::Respd);
    let script = encode(&["EVAL", "redis.call('SETRANGE', 'k', 2000000, 'x')", "0"]);
    fs::write(server.path("appendonly.aof"), script).unwrap();
    server.launch(&["--appendonly", "yes", "--proto-max-bulk-len", "1mb"]);
    server.client().check("STRLEN k", "2000001");
}
