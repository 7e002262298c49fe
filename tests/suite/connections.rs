//! Sockets, limits, and clients that misbehave.

use std::io::{IoSlice, Read, Write};
use std::mem::MaybeUninit;
use std::net::{Ipv6Addr, Shutdown};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit};

use crate::support::{Client, Program, Reply, Server, TIMEOUT, encode, free_port, wait_until};

fn number(client: &mut Client, field: &str) -> usize {
    client.info(field).parse().unwrap()
}

#[test]
fn serves_ipv6_and_unix_sockets() {
    let has_ipv6 = std::net::TcpListener::bind((Ipv6Addr::LOCALHOST, 0)).is_ok();
    let mut server = Server::start(&[
        "--bind",
        "127.0.0.1",
        "-::1",
        "--unixsocket",
        "s.sock",
        "--unixsocketperm",
        "700",
    ]);
    let over_ipv6 = Client::try_connect((Ipv6Addr::LOCALHOST, server.port).into())
        .map(|mut client| client.call("PING").text());
    assert_eq!(over_ipv6.ok(), has_ipv6.then(|| "PONG".into()));
    assert_eq!(
        server
            .path("s.sock")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o700
    );
    let mut socket = UnixStream::connect(server.path("s.sock")).unwrap();
    let mut reply = String::new();
    socket.write_all(b"PING\r\nQUIT\r\n").unwrap();
    socket.read_to_string(&mut reply).unwrap();
    assert_eq!(reply, "+PONG\r\n+OK\r\n");
    server.signal(Signal::TERM);
    assert!(server.wait_for_exit().success() && !server.path("s.sock").exists());
}

#[test]
fn a_deep_pipeline_is_answered_after_a_half_close() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.send_raw(&encode(&["INCR", "n"]).repeat(200_000));
    client.socket.shutdown(Shutdown::Write).unwrap();
    assert!((1..=200_000).all(|count| client.read() == Reply::Integer(count)));
    assert!(client.is_closed());
}

#[test]
fn what_follows_a_flush_runs_even_if_the_client_hangs_up() {
    let server = Server::start(&[]);
    for pause in [0, 1, 5, 20] {
        let mut client = server.client();
        client.check("DEBUG POPULATE 100000", "+OK");
        client.send_raw(b"FLUSHALL\r\nSET a 1\r\nFLUSHDB\r\nSET b 2\r\n");
        std::thread::sleep(Duration::from_millis(pause));
        client.socket.shutdown(Shutdown::Write).unwrap();
        for _ in 0..4 {
            assert!(client.read().matches("+OK"));
        }
        assert!(client.is_closed());
        server.client().check("KEYS *", r#"["b"]"#);
    }
}

#[test]
fn a_flush_that_nobody_waits_for_is_freed_in_the_background() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("DEBUG POPULATE 100000", "+OK");
    client.send_raw(b"CLIENT REPLY SKIP\r\nFLUSHALL\r\n");
    client.check("DBSIZE", "0");
    wait_until("the keys are freed", || {
        client.info("lazyfreed_objects") == "100000"
    });
}

#[test]
fn a_flood_and_a_client_that_never_reads_hold_nobody_up() {
    let server = Server::start(&[]);
    let mut deaf = server.client();
    let mut flood = server.client();
    let mut other = server.client();
    other.check("SETRANGE big 1000000 x", "1000001");
    deaf.send_raw(&encode(&["GET", "big"]).repeat(5000));
    let is_over = AtomicBool::new(false);
    std::thread::scope(|threads| {
        threads.spawn(|| {
            flood.send("CLIENT REPLY OFF");
            let pings = encode(&["PING"]).repeat(1000);
            for _ in 0..100_000 {
                if is_over.load(Ordering::Relaxed) {
                    break;
                }
                flood.send_raw(&pings);
            }
        });
        for count in 1..=50 {
            other.check("INCR n", &count.to_string());
        }
        is_over.store(true, Ordering::Relaxed);
    });
    // Five gigabytes are owed, but all of it is the one value, by reference.
    assert!(number(&mut other, "used_memory") < 20 << 20);
}

#[test]
fn a_claimed_length_takes_no_memory() {
    let server = Server::start(&[]);
    let mut clients: Vec<_> = (0..10).map(|_| server.client()).collect();
    for client in &mut clients {
        client.send_raw(b"PING\r\n*2000000000\r\n$536870912\r\nx");
        client.read();
    }
    assert!(number(&mut server.client(), "used_memory") < 8 << 20);
}

#[test]
fn limits_close_the_client_that_passes_them() {
    let server = Server::start(&[
        "--client-query-buffer-limit",
        "1mb",
        "--client-output-buffer-limit",
        "normal 1mb 0 0",
    ]);
    let mut talker = server.client();
    let mut asker = server.client();
    let mut other = server.client();
    let _ = talker
        .socket
        .write_all(&encode(&["SET", "k", &"x".repeat(2 << 20)]));
    assert!(talker.is_closed());
    other.check("SETRANGE big 500000 x", "500001");
    asker.send("MGET big big big");
    assert!(asker.is_closed());
    assert_eq!(
        number(&mut other, "client_query_buffer_limit_disconnections"),
        1
    );
    assert_eq!(
        number(&mut other, "client_output_buffer_limit_disconnections"),
        1
    );
}

#[test]
fn maxmemory_clients_evicts_the_largest() {
    let server = Server::start(&["--maxmemory-clients", "1mb"]);
    let mut small = server.client();
    let mut exempt = server.client();
    let mut large = server.client();
    let unfinished = &encode(&["ECHO", &"x".repeat(3 << 20)])[..2 << 20];
    exempt.check("CLIENT NO-EVICT ON", "+OK");
    exempt.send_raw(unfinished);
    let _ = large.socket.write_all(unfinished);
    assert!(large.is_closed());
    assert_eq!(
        (
            number(&mut small, "evicted_clients"),
            number(&mut small, "connected_clients")
        ),
        (1, 2)
    );
}

#[test]
fn maxclients_refuses_and_timeout_closes() {
    let server = Server::start(&["--maxclients", "2"]);
    let mut idle = server.client();
    let mut subscriber = server.client();
    subscriber.call("SUBSCRIBE news");
    assert_eq!(
        server.client().read().to_string(),
        "-ERR max number of clients reached"
    );
    idle.check("CONFIG SET timeout 1", "+OK");
    assert!(idle.is_closed());
    subscriber.check("PING", r#"["pong", ""]"#);
}

#[test]
fn accepting_goes_on_after_descriptors_run_out() {
    let server = Server::start(&[]);
    prlimit(
        Pid::from_raw(server.pid() as i32),
        Resource::Nofile,
        Rlimit {
            current: Some(24),
            maximum: Some(24),
        },
    )
    .unwrap();
    let mut clients: Vec<_> = (0..40).map(|_| server.client()).collect();
    wait_until("accept fails", || {
        server.log().contains("Too many open files")
    });
    clients.drain(..35);
    for client in &mut clients {
        client.check("PING", "+PONG");
    }
}

#[test]
fn a_taken_port_is_reported_and_a_failed_move_is_undone() {
    let server = Server::start(&[]);
    let mut second = Server::prepare(Program::Respd);
    second.spawn(second.command(&["--port", &server.port.to_string()]));
    assert!(!second.wait_for_exit().success() && second.log().contains("Failed listening on port"));
    second.launch(&[]);
    second.client().check(
        &format!("CONFIG SET port {} hz 20", server.port),
        "-ERR CONFIG SET failed <any>",
    );
    second.client().check("CONFIG GET hz", r#"["hz", "10"]"#);
    let mut client = second.client();
    let port = free_port();
    client.check(&format!("CONFIG SET port {port}"), "+OK");
    second.port = port;
    second.client().check("PING", "+PONG");
}

#[test]
fn signals_and_shutdown_exit_cleanly() {
    for signal in [Some(Signal::TERM), Some(Signal::INT), None] {
        let mut server = Server::start(&["--pidfile", "pid"]);
        assert_eq!(
            std::fs::read_to_string(server.path("pid")).unwrap().trim(),
            server.pid().to_string()
        );
        server.signal(Signal::HUP);
        server.client().check("PING", "+PONG");
        match signal {
            Some(signal) => server.signal(signal),
            None => server.client().send("SHUTDOWN"),
        }
        assert!(server.wait_for_exit().success() && !server.path("pid").exists());
        let log = server.log();
        assert!(
            [
                &format!(" PID: {}", server.pid()),
                "Server initialized",
                "bye bye"
            ]
            .iter()
            .all(|text| log.contains(text))
        );
    }
}

#[test]
fn clients_that_wake_together_take_no_whole_buffer_each() {
    let server = Server::start(&[]);
    let mut waiters = Vec::from_iter((0..400).map(|_| server.client()));
    let mut client = server.client();
    for waiter in &mut waiters {
        waiter.send("BLPOP queue 0");
    }
    wait_until("all wait", || client.info("blocked_clients") == "400");
    // Both run in one turn, before any reply is sent.
    client.send_raw(format!("RPUSH queue{}\r\nCLIENT LIST\r\n", " x".repeat(400)).as_bytes());
    assert_eq!(client.read().integer(), 400);
    assert!(client.read().text().matches(" rbs=16384 ").count() < 200);
    assert!(
        waiters
            .iter_mut()
            .all(|waiter| waiter.read().matches("[\"queue\", \"x\"]"))
    );
}

#[test]
fn a_request_after_an_urgent_byte_is_served() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("PING", "+PONG");
    // All of it must be waiting when the server next reads.
    server.signal(Signal::STOP);
    client.send("ECHO before");
    rustix::net::send(&client.socket, b"!", SendFlags::OOB).unwrap();
    client.send("ECHO after");
    server.signal(Signal::CONT);
    assert_eq!(
        [client.read().text(), client.read().text()],
        ["before", "after"]
    );
}

#[test]
fn a_request_after_passed_descriptors_is_served() {
    let server = Server::start(&["--unixsocket", "s.sock"]);
    let mut socket = UnixStream::connect(server.path("s.sock")).unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    let file = tempfile::tempfile().unwrap();
    let descriptors = [file.as_fd()];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    assert!(control.push(SendAncillaryMessage::ScmRights(&descriptors)));
    server.signal(Signal::STOP);
    rustix::net::sendmsg(
        &socket,
        &[IoSlice::new(b"PING\r\n")],
        &mut control,
        SendFlags::empty(),
    )
    .unwrap();
    socket.write_all(b"QUIT\r\n").unwrap();
    server.signal(Signal::CONT);
    let mut replies = String::new();
    socket.read_to_string(&mut replies).unwrap();
    assert_eq!(replies, "+PONG\r\n+OK\r\n");
}

/// Connects as many clients as a server with 64 descriptors admits.
fn fill_with_clients(server: &Server) -> Vec<Client> {
    let mut clients = vec![server.client()];
    let limit = number(&mut clients[0], "maxclients");
    assert!(limit < 64, "the server raised its limit");
    while clients.len() < limit {
        let mut client = server.client();
        client.check("PING", "+PONG");
        clients.push(client);
    }
    clients
}

fn check_saves(client: &mut Client) {
    client.check("SAVE", "+OK");
    client.check("BGSAVE", "+Background saving started");
    wait_until("the save ends", || {
        client.info("rdb_bgsave_in_progress") == "0"
    });
    assert_eq!(client.info("rdb_last_bgsave_status"), "ok");
}

#[test]
fn metrics_connections_leave_descriptors_for_a_save() {
    let port = free_port();
    let server = Server::start_capped(&["--nofile=64"], &["--metrics-port", &port.to_string()]);
    let mut clients = fill_with_clients(&server);
    let mut scrapers: Vec<_> = (0..100)
        .map(|_| Client::connect(([127, 0, 0, 1], port).into()))
        .collect();
    let last = scrapers.last_mut().unwrap();
    last.send_raw(b"GET /healthz HTTP/1.1\r\n\r\n");
    let mut response = String::new();
    last.socket.read_to_string(&mut response).unwrap();
    assert!(response.starts_with("HTTP/1.1 200"));
    check_saves(&mut clients[0]);
    assert!(!server.log().contains("Too many open files"));
}

#[test]
fn links_kept_by_migrate_leave_descriptors_for_a_save() {
    let server = Server::start_capped(&["--nofile=64"], &[]);
    let target = Server::start(&[]);
    let mut clients = fill_with_clients(&server);
    let mut target_admin = target.client();
    clients[0].check("SET k v", "+OK");
    for _ in 0..40 {
        // Each port is another target, with a link of its own.
        let port = free_port();
        target_admin.check(&format!("CONFIG SET port {port}"), "+OK");
        clients[0].check(
            &format!("MIGRATE 127.0.0.1 {port} k 0 60000 COPY REPLACE"),
            "+OK",
        );
    }
    check_saves(&mut clients[0]);
}
