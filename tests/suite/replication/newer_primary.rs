//! A primary that sends what respd does not understand.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use super::{follow, replica_of, start, syncs, wait_for_link};
use crate::support::Program::{Respd, Valkey};
use crate::support::{Client, Server, free_port, wait_until};

/// Puts commands into the primary's stream as they are, as one transaction if there are several.
fn inject(primary: &mut Client, commands: &[&str]) {
    let unit = if commands.len() > 1 {
        [&["MULTI"], commands, &["EXEC"]].concat()
    } else {
        commands.to_vec()
    };
    for command in unit {
        primary.check(&format!("DEBUG REPLICATE {command}"), "+OK");
    }
}

fn wait_for_obstacle(replica: &mut Client) -> String {
    wait_until("the replica gives a reason", || {
        !replica.info("master_link_down_reason").is_empty()
    });
    assert_eq!(replica.info("master_link_status"), "down");
    assert_eq!(replica.info("slave_priority"), "0");
    replica.info("master_link_down_reason")
}

fn health(port: u16) -> String {
    let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    socket.write_all(b"GET /healthz HTTP/1.1\r\n\r\n").unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn nothing_of_a_unit_with_an_unknown_part_is_applied_or_confirmed() {
    let primary = start(Valkey, &[]);
    let replica = Server::start(&[]);
    let mut writer = primary.client();
    let mut reader = replica.client();
    for (unknown, named) in [
        ("FUTURE k", "FUTURE"),
        ("XGROUP FUTURE s g", "FUTURE"),
        ("INCR k 2", "incr"),
        ("SET k v FUTURE", "set"),
        ("ZADD z FUTURE 5 1 m", "zadd"),
        ("HSET h FUTURE f v", "hset"),
        ("XADD s FUTURE p 1-1 f v", "xadd"),
        ("XTRIM missing MAXLEN 1 FUTURE", "xtrim"),
        ("XDEL missing FUTURE 1-1", "xdel"),
        ("BITOP FUTURE out a b", "bitop"),
        ("ZUNIONSTORE out 2 a b AGGREGATE FUTURE", "zunionstore"),
        ("HPEXPIREAT h 1 FIELDS 1 f FUTURE", "hpexpireat"),
        ("RESTORE k 0 payload-of-the-future", "restore"),
        ("SELECT 16", "select"),
    ] {
        for unit in [&[unknown][..], &["SET partial 1", unknown, "SET rest 1"]] {
            writer.check("FLUSHALL", "+OK");
            follow(&replica, primary.port);
            wait_for_link(&replica);
            writer.check("SET before 1", "+OK");
            writer.check("WAIT 1 0", "1");
            inject(&mut writer, unit);
            writer.check("SET after 1", "+OK");
            assert!(wait_for_obstacle(&mut reader).contains(named), "{unit:?}");
            reader.check("KEYS *", r#"["before"]"#);
            writer.check("WAIT 1 1", "0");
        }
    }
}

#[test]
fn a_stopped_replica_says_so_and_waits_for_the_operator() {
    let primary = Server::start_program(Valkey, &[]);
    let metrics = free_port();
    let replica = Server::start(&["--metrics-port", &metrics.to_string()]);
    let mut writer = primary.client();
    let mut reader = replica.client();
    follow(&replica, primary.port);
    wait_for_link(&replica);
    inject(&mut writer, &["SET secret v FUTURE"]);
    writer.check("SET after 1", "+OK");
    wait_for_obstacle(&mut reader);
    let response = health(metrics);
    assert!(response.starts_with("HTTP/1.1 503") && response.contains("replication has stopped"));
    assert!(replica.log().contains("replication has stopped") && !replica.log().contains("secret"));

    writer.check(
        &format!("FAILOVER TO 127.0.0.1 {}", replica.port),
        "-ERR<any>",
    );
    let takeover = format!("PSYNC {} 1 FAILOVER", reader.info("master_replid"));
    replica
        .client()
        .check(&takeover, "-ERR PSYNC FAILOVER refused<any>");
    assert_eq!(
        (reader.info("role"), syncs(&primary)),
        ("slave".into(), [1, 0])
    );

    reader.check("CONFIG SET propagation-error-behavior ignore", "+OK");
    wait_until("the replica carries on", || {
        reader.call("GET after").matches(r#""1""#)
    });
    assert_eq!(
        (reader.info("slave_priority"), syncs(&primary)),
        ("100".into(), [1, 1])
    );
    assert!(health(metrics).starts_with("HTTP/1.1 200"));
}

#[test]
fn a_transaction_that_fails_halfway_is_never_applied_twice() {
    let primary = start(Valkey, &[]);
    let replica = replica_of(&primary, Respd, &[]);
    let mut writer = primary.client();
    let mut reader = replica.client();
    // Each option is known, so only running the command shows that they do not go together.
    inject(&mut writer, &["INCR count", "SET k v NX XX", "SET rest 1"]);
    wait_for_obstacle(&mut reader);
    reader.check("EXISTS rest", "0");
    reader.check("CONFIG SET propagation-error-behavior ignore", "+OK");
    wait_for_link(&replica);
    assert_eq!(syncs(&primary), [2, 0]);
    reader.check("DBSIZE", "0");
}

#[test]
fn odd_but_valid_forms_and_errors_of_the_data_do_not_stop_a_replica() {
    let primary = start(Valkey, &[]);
    let replica = replica_of(&primary, Respd, &[]);
    let mut writer = primary.client();
    let mut reader = replica.client();
    let odd = [
        "RPUSH list after",
        "LINSERT list BEFORE after before",
        "XADD s LIMIT 5 MAXLEN ~ 10 1-1 f v",
        "XTRIM s LIMIT 1 MINID ~ 0-1",
        "ZADD z CH GT CH inf m",
        "SET k v GET KEEPTTL NX",
        "SORT list STORE out ALPHA DESC ASC",
        "INCR list",
    ];
    inject(&mut writer, &odd);
    writer.check("SET after 1", "+OK");
    writer.check("WAIT 1 0", "1");
    reader.check("LRANGE out 0 -1", r#"["after", "before"]"#);
    assert_eq!(reader.info("unexpected_error_replies"), "1");
}

/// Plays a primary for one connection, up to the end of its snapshot.
fn serve_snapshot(listener: &TcpListener, snapshot: &[u8]) -> TcpStream {
    let (mut socket, _) = listener.accept().unwrap();
    let mut received = String::new();
    let mut answered = 0;
    while !received.contains("PSYNC") {
        let mut chunk = [0; 1024];
        let count = socket.read(&mut chunk).unwrap();
        received += std::str::from_utf8(&chunk[..count]).unwrap();
        let asked = received.matches("PING").count() + received.matches("REPLCONF").count();
        socket
            .write_all(&b"+OK\r\n".repeat(asked - answered))
            .unwrap();
        answered = asked;
    }
    let heading = format!(
        "+FULLRESYNC {} 0\r\n${}\r\n",
        "a".repeat(40),
        snapshot.len()
    );
    socket
        .write_all(&[heading.as_bytes(), snapshot].concat())
        .unwrap();
    socket
}

#[test]
fn a_snapshot_that_cannot_be_loaded_costs_no_data_and_is_retried_ever_later() {
    for flags in [&[][..], &["--repl-diskless-load", "swapdb"]] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let replica = Server::start(flags);
        let mut client = replica.client();
        client.check("SET old 1", "+OK");
        follow(&replica, listener.local_addr().unwrap().port());
        for delay in [1, 2] {
            let _link = serve_snapshot(
                &listener,
                b"REDIS0012\x00\x01a\x01v\x63\x01k\x01v\xff\0\0\0\0\0\0\0\0",
            );
            let notice = format!("The next try is in {delay} s");
            wait_until("the failure is logged", || replica.log().contains(&notice));
            assert!(wait_for_obstacle(&mut client).contains("Unknown value type 99"));
            client.check("KEYS *", r#"["old"]"#);
        }
        let _link = serve_snapshot(&listener, b"REDIS0012\x00\x01a\x01v\xff\0\0\0\0\0\0\0\0");
        wait_for_link(&replica);
        client.check("KEYS *", r#"["a"]"#);
        assert_eq!(client.info("master_link_down_reason"), "");
    }
}

#[test]
fn a_writable_replicas_own_libraries_do_not_stop_its_link() {
    let primary = Server::start(&["--repl-diskless-sync-delay", "0"]);
    let port = primary.port.to_string();
    let replica = Server::start(&[
        "--replicaof",
        "127.0.0.1",
        &port,
        "--replica-read-only",
        "no",
    ]);
    let [mut writer, mut reader] = [primary.client(), replica.client()];
    wait_until("the link is up", || {
        reader.info("master_link_status") == "up"
    });
    let load = |library| {
        format!(
            r##"FUNCTION LOAD "#!lua name={library}\nredis.register_function('f', function() end)""##
        )
    };
    reader.check(&load("shared"), r#""shared""#);
    // The function's name is taken, then the library is missing, and then its name is taken.
    writer.check(&load("other"), r#""other""#);
    writer.check("FUNCTION DELETE other", "+OK");
    writer.check(&load("shared"), r#""shared""#);
    writer.check("WAIT 1 0", "1");
    assert_eq!(reader.info("unexpected_error_replies"), "3");
}
