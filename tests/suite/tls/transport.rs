//! Moving bytes through TLS, with peers that are slow, greedy or not welcome.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

use openssl::ssl::Ssl;
use rustix::net::SendFlags;
use rustix::process::Signal;

use super::{TlsServer, client, read_line};
use crate::support::{Certificates, Client, Server, encode, free_port, run, wait_until};

#[test]
fn large_values_cross_with_redis_cli_in_both_versions() {
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &[]);
    let cli = || {
        let mut cli = Command::new("redis-cli");
        cli.args(["--tls", "-h", "127.0.0.1", "-p", &server.port.to_string()])
            .args(certificates.cli_flags());
        cli
    };
    for version in ["TLSv1.2", "TLSv1.3"] {
        server.set(&format!("tls-protocols {version}"));
        let value = version.repeat(1_000_000);
        assert_eq!(
            run(cli().args(["-x", "SET", "k"]), value.as_bytes()),
            "OK\n"
        );
        assert!(run(cli().args(["GET", "k"]), b"") == value + "\n");
    }
}

#[test]
fn plaintext_on_the_tls_port_runs_nothing() {
    let server = TlsServer::start(&Certificates::new(), &[]);
    let mut plain = Client::connect(([127, 0, 0, 1], server.port).into());
    plain.send("SET plain 1");
    let _ = plain.socket.read_to_end(&mut Vec::new());
    server.server.client().check("EXISTS plain", "0");
    assert!(server.server.log().contains("wrong version number"));
}

#[test]
fn a_late_reader_gets_every_reply_after_either_kind_of_half_close() {
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &[]);
    let value: String = (0..40_000).map(|number| number.to_string()).collect();
    server.server.client().call_args(&["SET", "k", &value]);
    let expected = format!("${}\r\n{value}\r\n+PONG\r\n", value.len()).repeat(100);
    for sends_close_notify in [true, false] {
        let mut stream = server.connect(&client(&certificates).build());
        stream.write_all(&b"GET k\r\nPING\r\n".repeat(100)).unwrap();
        if sends_close_notify {
            stream.shutdown().unwrap();
        } else {
            stream.get_ref().shutdown(Shutdown::Write).unwrap();
        }
        // By now the server has filled the socket, and has had to wait.
        for _ in 0..20 {
            server.server.client().check("PING", "+PONG");
        }
        let mut replies = String::new();
        stream.read_to_string(&mut replies).unwrap();
        assert!(
            replies == expected,
            "{} of {} bytes",
            replies.len(),
            expected.len()
        );
    }
}

#[test]
fn many_small_records_in_one_read_are_all_served() {
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &[]);
    let mut stream = server.connect(&client(&certificates).build());
    server.server.signal(Signal::STOP);
    for piece in encode(&["INCR", "n"]).repeat(500).chunks(17) {
        stream.write_all(piece).unwrap();
    }
    // A read of the socket stops short here.
    rustix::net::send(stream.get_ref(), b"!", SendFlags::OOB).unwrap();
    stream.write_all(b"PING\r\n").unwrap();
    server.server.signal(Signal::CONT);
    for count in 1..=500 {
        assert_eq!(read_line(&mut stream), format!(":{count}\r\n"));
    }
    assert_eq!(read_line(&mut stream), "+PONG\r\n");
}

/// Sends one byte at a time, and has another client served after each.
struct Trickle {
    socket: TcpStream,
    other: Client,
}

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.socket.read(buffer)
    }
}

impl Write for Trickle {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.other.check("PING", "+PONG");
        self.socket.write(&bytes[..1])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_slow_handshake_holds_nobody_up() {
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &[]);
    let trickle = Trickle {
        socket: server.socket(),
        other: server.server.client(),
    };
    let ssl = Ssl::new(&client(&certificates).build()).unwrap();
    let mut stream = ssl.connect(trickle).ok().expect("a handshake");
    stream.write_all(b"PING\r\n").unwrap();
    let mut reply = [0; 7];
    stream.read_exact(&mut reply).unwrap();
    assert_eq!(&reply, b"+PONG\r\n");
}

#[test]
fn a_flood_of_records_holds_nobody_up() {
    const EMPTY_HANDSHAKE_RECORD: [u8; 5] = [22, 3, 1, 0, 0];
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &[]);
    let mut stream = server.connect(&client(&certificates).build());
    let is_over = AtomicBool::new(false);
    std::thread::scope(|threads| {
        threads.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                stream.write_all(b"\n").unwrap();
            }
        });
        // OpenSSL ends a connection that sends only empty records.
        let mut socket = server.socket();
        while socket
            .write_all(&EMPTY_HANDSHAKE_RECORD.repeat(1000))
            .is_ok()
        {}
        let mut other = server.server.client();
        for count in 1..=50 {
            other.check("INCR n", &count.to_string());
        }
        is_over.store(true, Ordering::Relaxed);
    });
}

#[test]
fn renegotiation_is_refused() {
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &[]);
    let mut command = Command::new("openssl");
    command.args([
        "s_client",
        "-tls1_2",
        "-connect",
        &format!("127.0.0.1:{}", server.port),
    ]);
    command.args([
        "-cert",
        &certificates.path("leaf.crt"),
        "-key",
        &certificates.path("leaf.key"),
    ]);
    let piped = std::process::Stdio::piped;
    let mut process = command
        .stdin(piped())
        .stdout(piped())
        .stderr(piped())
        .spawn()
        .unwrap();
    // The input stays open, so that only the refusal can end the program.
    let mut input = process.stdin.take().unwrap();
    input.write_all(b"R\n").unwrap();
    wait_until("it gives up", || process.try_wait().unwrap().is_some());
    let errors = process.wait_with_output().unwrap().stderr;
    assert!(String::from_utf8_lossy(&errors).contains("no renegotiation"));
}

#[test]
fn idle_connections_hold_no_buffers() {
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &[]);
    let context = client(&certificates).build();
    let mut observer = server.server.client();
    let request = encode(&["EXISTS", &"x".repeat(20_000)]);
    let mut resident = || observer.info("used_memory_rss").parse::<usize>().unwrap();
    let connect = |_| {
        let mut stream = server.connect(&context);
        stream.write_all(&request).unwrap();
        assert_eq!(read_line(&mut stream), ":0\r\n");
        stream
    };
    let _warm_up: Vec<_> = (0..20).map(connect).collect();
    let before = resident();
    let streams: Vec<_> = (0..400).map(connect).collect();
    let each = resident().saturating_sub(before) / streams.len();
    assert!(each < 32 * 1024, "{each} bytes");
}

#[test]
fn maxclients_is_refused_inside_tls() {
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &["--maxclients", "1"]);
    let context = client(&certificates).build();
    let _only = server.connect(&context);
    let _silent: Vec<_> = (0..100).map(|_| server.socket()).collect();
    let mut stream = Ssl::new(&context)
        .unwrap()
        .connect(server.socket())
        .unwrap();
    stream.write_all(b"PING\r\n").unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert_eq!(reply, "-ERR max number of clients reached\r\n");
}

#[test]
fn refused_connections_leave_descriptors_for_a_save() {
    let certificates = Certificates::new();
    let port = free_port();
    let flags = certificates.server_flags(port);
    let flags: Vec<_> = flags.iter().map(String::as_str).collect();
    let server = TlsServer {
        server: Server::start_capped(&["--nofile=64"], &flags),
        port,
    };
    let mut admin = server.server.client();
    let _silent: Vec<_> = (0..150).map(|_| server.socket()).collect();
    let ssl = Ssl::new(&client(&certificates).build()).unwrap();
    assert!(read_line(&mut ssl.connect(server.socket()).unwrap()).starts_with("-ERR max number"));
    admin.check("SAVE", "+OK");
}
