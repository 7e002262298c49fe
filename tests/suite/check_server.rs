//! `--check-server`, and starting on what Redis 8's packages configure.

use std::fs;
use std::process::Command;

use crate::support::{Program, Server, free_port};

/// The exit code, and all that was printed.
fn check(port: u16, options: &[&str]) -> (i32, String) {
    let output = Command::new(Program::Respd.path())
        .args(["--check-server", &format!("127.0.0.1:{port}")])
        .args(options)
        .env_remove("REDISCLI_AUTH")
        .env_remove("VALKEYCLI_AUTH")
        .output()
        .unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text)
}

#[track_caller]
fn assert_check(port: u16, options: &[&str], expected_code: i32, expected: &[&str]) {
    let (code, text) = check(port, options);
    assert_eq!(code, expected_code, "{text}");
    for part in expected {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

#[test]
fn each_peer_passes_on_its_defaults_and_is_not_changed() {
    for program in [
        Program::Redis,
        Program::Redis74,
        Program::Redis82,
        Program::Redis86,
        Program::Stack,
        Program::Valkey,
    ] {
        let server = Server::start_program(program, &[]);
        let mut client = server.client();
        client.check("SET k v", "+OK");
        // The second run sees the commands of the first.
        for _ in 0..2 {
            assert_check(server.port, &[], 0, &["respd has everything"]);
        }
        assert_eq!(client.info("rdb_changes_since_last_save"), "1");
    }
}

#[test]
fn what_modules_hold_is_found_even_after_the_statistics_are_reset() {
    let server = Server::start_program(Program::Stack, &[]);
    let mut client = server.client();
    client.check("FT.CREATE books SCHEMA title TEXT", "+OK");
    client.check("SELECT 5", "+OK");
    client.check("TS.ADD temperature 1 20", "1");
    let held = [
        "lacking: the search index 'books'",
        "lacking: the type TSDB-TYPE (keys in database 5: 1)",
    ];
    assert_check(
        server.port,
        &[],
        1,
        &["lacking: the command TS.ADD (calls: 1)"],
    );
    client.check("CONFIG RESETSTAT", "+OK");
    assert_check(server.port, &[], 1, &held);
}

#[test]
fn what_cannot_be_seen_is_not_called_fine() {
    let user = "--user narrow on >word +info +acl +module +scan +type ~*";
    let server = Server::start_program(Program::Redis86, &["--requirepass", "secret", user]);
    assert_check(server.port, &[], 2, &["NOAUTH"]);
    assert_check(server.port, &["--pass", "wrong"], 2, &["WRONGPASS"]);
    assert_check(server.port, &["--pass", "secret"], 0, &[]);
    assert_check(
        server.port,
        &["-a", "secret", "--no-scan"],
        2,
        &["not checked: the keys"],
    );
    let narrow = ["--user", "narrow", "--pass", "word"];
    assert_check(server.port, &narrow, 2, &["not checked: the configuration"]);
    assert_check(free_port(), &[], 2, &["Connection refused"]);
    assert_check(server.port, &["--cacert", "ca.crt"], 2, &["need --tls"]);
}

#[cfg(feature = "tls")]
#[test]
fn it_connects_with_tls_and_checks_the_certificate() {
    let certificates = crate::support::Certificates::new();
    let port = free_port();
    let flags = certificates.server_flags(port);
    let flags: Vec<_> = flags.iter().map(String::as_str).collect();
    let _server = Server::start_program(Program::Redis, &flags);
    let mut options = certificates.cli_flags();
    options.push("--tls".into());
    let options: Vec<_> = options.iter().map(String::as_str).collect();
    assert_check(port, &options, 0, &["server: Redis 7.0"]);
    assert_check(port, &["--tls"], 2, &["the TLS handshake failed"]);
}

#[test]
fn the_modules_of_redis_8s_packages_do_not_stop_the_start() {
    let mut server = Server::prepare(Program::Respd);
    let file = server.path("redis.conf");
    let lines = "loadmodule /usr/local/lib/redis/modules//redisearch.so WORKERS 4\n\
        loadmodule ./rejson.so\n\
        search-timeout 100\n\
        user reader on nopass ~* +@read +@search -ft.dropindex\n";
    fs::write(&file, lines).unwrap();
    server.launch(&[file.to_str().unwrap()]);
    assert!(
        server
            .log()
            .contains("respd does not have the module 'search'")
    );

    // The file must still serve the Redis that it came from.
    server.client().check("CONFIG REWRITE", "+OK");
    let rewritten = fs::read_to_string(&file).unwrap();
    for kept in [
        "redisearch.so WORKERS 4",
        "search-timeout 100",
        "+@search -ft.dropindex",
    ] {
        assert!(rewritten.contains(kept), "{rewritten}");
    }
}
