//! Which RDB version is written, and the encodings of servers that are newer than our peers. Those
//! files are put together here, from descriptions of the format.

use std::fs;

use super::routes::hand_over;
use crate::persistence::data::run_all;
use crate::replication::{replica_of, start};
use crate::support::Program::{Redis74, Redis86, Respd, Stack};
use crate::support::Server;

fn saved_header(server: &Server) -> String {
    server.client().check("SAVE", "+OK");
    let file = fs::read(server.path("dump.rdb")).unwrap();
    file[..9].escape_ascii().to_string()
}

fn dump_version(server: &Server, key: &str) -> u8 {
    let payload = server.client().call(&format!("DUMP {key}"));
    payload.bytes()[payload.bytes().len() - 10]
}

#[test]
fn only_a_stream_with_idempotent_producers_needs_version_13() {
    let source = Server::start_program(Redis86, &[]);
    run_all(&mut source.client(), &["XADD plain 1 f v"]);
    let flags = ["--repl-diskless-sync-delay", "0"];
    let server = hand_over(source, "dump.rdb", Respd, &flags);
    assert_eq!(saved_header(&server), "REDIS0010");

    let mut client = server.client();
    run_all(
        &mut client,
        &["XADD used 1 f v", "XCFGSET used IDMP-MAXSIZE 5"],
    );
    assert_eq!(saved_header(&server), "REDIS0013");
    assert_eq!(
        [
            dump_version(&server, "plain"),
            dump_version(&server, "used")
        ],
        [10, 13]
    );
    let replica = replica_of(&server, Respd, &[]);
    replica
        .client()
        .check("XINFO STREAM used", r#"[<any>"idmp-maxsize", 5, <any>]"#);

    client.check("CONFIG SET rdb-version 12", "+OK");
    assert_eq!(saved_header(&server), "REDIS0012");
    let mut older = Server::prepare(Redis74);
    fs::copy(server.path("dump.rdb"), older.path("dump.rdb")).unwrap();
    older.launch(&[]);
    older.client().check("XLEN used", "1");

    run_all(&mut client, &["CONFIG SET rdb-version auto", "DEL used"]);
    assert_eq!(saved_header(&server), "REDIS0010");
    let replica = replica_of(&server, Redis74, &[]);
    replica.client().check("XLEN plain", "1");
}

#[test]
fn the_records_of_unused_modules_need_no_setting() {
    let source = start(Stack, &[]);
    run_all(&mut source.client(), &["SET k v"]);
    let replica = replica_of(&source, Respd, &[]);
    replica.client().check("GET k", r#""v""#);
    hand_over(source, "dump.rdb", Respd, &[]);
}

fn start_with_records(header: &str, records: &[&[u8]]) -> Server {
    let mut server = Server::prepare(Respd);
    let file = [header.as_bytes(), &records.concat(), b"\xff", &[0; 8]].concat();
    fs::write(server.path("dump.rdb"), file).unwrap();
    server.launch(&[]);
    server
}

#[test]
fn hashes_with_templates_load_as_plain_hashes() {
    // Listpacks of a template's id with the values 7 and "x", and of the names "a" and "bb".
    let values = b"\x0e\x0e\0\0\0\x03\0\x05\x01\x07\x01\x81x\x02\xff";
    let names = b"\x0e\x0e\0\0\0\x02\0\x81a\x02\x82bb\x03\xff";
    let server = start_with_records(
        "REDIS0015",
        &[
            b"\xf2\x05\x02\x01a\x02bb",
            b"\x1e\x01p",
            values,
            b"\x20\x01q\x05\xc0\x07\x01x",
            b"\x1d\x01r\x00",
            names,
            values,
            b"\x1f\x01s\x01\x02\x01a\x02bb\xc0\x07\x01x",
        ],
    );
    for key in ["p", "q", "r", "s"] {
        server
            .client()
            .check(&format!("HGETALL {key}"), r#"["a", "7", "bb", "x"]"#);
    }
}

#[test]
fn a_released_entry_stays_pending_and_can_be_claimed_at_once() {
    let id = (1_u128 << 64).to_be_bytes();
    let block = b"\x1c\x1c\0\0\0\x0a\0\x01\x01\0\x01\x01\x01\x81f\x02\0\x01\x02\x01\0\x01\0\x01\x01\x01\x04\x01\xff";
    let server = start_with_records(
        "REDIS0014",
        &[
            b"\x1b\x01s\x01\x10",
            &id,
            block,
            // The counters, and a group with one pending entry, delivered twice.
            b"\x01\x01\0\x01\0\0\0\x01",
            b"\x01\x01g\x01\0\x01\x01",
            &id,
            &[0; 8],
            b"\x02",
            // No consumers, and one released entry.
            b"\0\x01",
            &id,
            // The default limits, and no producers.
            b"\x40\x64\x40\x64\0\0\0",
        ],
    );
    let mut client = server.client();
    client.check("XPENDING s g - + 9", r#"[["1-0", "", <any>, 2]]"#);
    client.check(
        "XREADGROUP GROUP g c CLAIM 86400000 STREAMS s >",
        r#"[["s", [["1-0", ["f", "1"], <any>, 2]]]]"#,
    );
}

#[test]
fn key_metadata_that_may_be_ignored_is_dropped() {
    let server = start_with_records(
        "REDIS0013",
        &[b"\xf3\x01\x01\0\0\0\x02\x05\0", b"\0\x01k\x01v"],
    );
    server.client().check("GET k", r#""v""#);
}
