//! Running as a service: supervision, detaching, the metrics port and installing.

mod clock;
mod inheritance;
mod migration;

use std::ffi::OsStr;
use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use crate::support::{Client, Program, Server, TIMEOUT, free_port, wait_until};

#[test]
fn systemd_hears_of_readiness_after_loading_and_of_stopping() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify");
    assert_is_notified(&UnixDatagram::bind(&path).unwrap(), path.as_os_str());
}

#[test]
#[cfg(target_os = "linux")]
fn systemd_is_reached_at_an_abstract_address() {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::SocketAddr;

    let name = format!("respd-test-{}", std::process::id());
    let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    assert_is_notified(&socket, format!("@{name}").as_ref());
}

fn assert_is_notified(socket: &UnixDatagram, name: &OsStr) {
    let mut server = Server::prepare(Program::Respd);
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    let next = || {
        let mut message = [0; 256];
        let len = socket.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..len]).into_owned()
    };
    let mut command = server.command(&["--supervised", "auto", "--daemonize", "yes"]);
    command.env("NOTIFY_SOCKET", name);
    server.spawn(command);
    assert!(next().starts_with("STATUS=Loading") && next().contains("READY=1"));
    assert_eq!(server.client().info("process_id"), server.pid().to_string());
    server.client().send("SHUTDOWN");
    assert!(next().contains("STOPPING=1"));
}

#[test]
fn a_daemon_writes_its_pid_title_and_log() {
    let mut server = Server::prepare(Program::Respd);
    server.spawn(server.command(&[
        "--daemonize",
        "yes",
        "--pidfile",
        "pid",
        "--logfile",
        "own.log",
        "--loglevel",
        "warning",
    ]));
    assert!(server.wait_for_exit().success());
    wait_until("the pid is written", || {
        fs::read(server.path("pid")).is_ok_and(|pid| !pid.is_empty())
    });
    let mut client = server.client();
    let pid = client.info("process_id");
    let written = fs::read_to_string(server.path("pid")).unwrap();
    let title = fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap();
    client.send("SHUTDOWN");
    wait_until("the daemon has gone", || !server.path("pid").exists());
    assert_eq!(written.trim(), pid);
    assert!(
        title
            .trim_end_matches('\0')
            .ends_with(&format!("respd 127.0.0.1:{}", server.port)),
        "{title}"
    );
    let log = fs::read_to_string(server.path("own.log")).unwrap();
    assert!(
        log.starts_with(&format!("{pid}:M "))
            && log.contains(" # Beginning to shut down")
            && !log.contains("Ready"),
        "{log}"
    );
}

fn http(port: u16, request: &str) -> String {
    let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let mut response = Vec::new();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    socket.write_all(request.as_bytes()).unwrap();
    let _ = socket.read_to_end(&mut response);
    String::from_utf8(response).unwrap()
}

#[test]
fn the_metrics_port_shows_figures_and_no_secrets() {
    let port = free_port();
    let server = Server::start(&[
        "--metrics-port",
        &port.to_string(),
        "--requirepass",
        "hunter2",
    ]);
    let mut client = server.client();
    client.call("AUTH hunter2");
    client.call("SET private-key v EX 100");
    client.call(r#"DEBUG ERROR 'A"B\ detail'"#);
    let mut stalled = Client::connect(([127, 0, 0, 1], port).into());
    stalled.send_raw(b"GET /met");
    let metrics = http(port, "GET /metrics?x=1 HTTP/1.1\r\nHost: here\r\n\r\n");
    for line in [
        "redis_up 1",
        "redis_db_keys_expiring{db=\"db0\"} 1",
        "redis_commands_total{cmd=\"set\"} 1",
        r#"redis_errors_total{err="A\"B\\"} 1"#,
    ] {
        assert!(
            metrics.lines().any(|found| found == line),
            "{line} is not in {metrics}"
        );
    }
    assert!(!metrics.contains("hunter2") && !metrics.contains("private-key"));
    let long = format!("GET /{}", "x".repeat(9000));
    for (request, status) in [
        ("GET /healthz", 200),
        ("GET /", 404),
        ("POST /metrics", 405),
        (&long, 431),
    ] {
        assert!(
            http(port, &format!("{request} HTTP/1.1\r\n\r\n"))
                .starts_with(&format!("HTTP/1.1 {status} ")),
            "{status}"
        );
    }
    assert!(stalled.is_closed());
}

#[test]
fn the_unit_follows_debians_and_leaves_its_folders_alone() {
    let unit = include_str!("../../scripts/respd.service");
    let values = |key: &str| -> Vec<&str> {
        let lines = unit
            .lines()
            .filter_map(|line| line.strip_prefix(key)?.strip_prefix('='));
        lines.flat_map(str::split_whitespace).collect()
    };
    assert!(values("After").contains(&"redis-server.service"));
    assert_eq!(values("Alias"), ["redis.service"]);
    assert_eq!(values("RuntimeDirectoryMode"), ["2755"]);
    for resets_modes in ["StateDirectory", "LogsDirectory", "ConfigurationDirectory"] {
        assert_eq!(values(resets_modes), [""; 0]);
    }
}

#[test]
fn installing_never_replaces_another_programs_file() {
    let prefix = tempfile::tempdir().unwrap();
    let install = || {
        let mut script = Command::new(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/scripts/install-files"
        ));
        script
            .arg(prefix.path())
            .arg("--links")
            .env("BINARY", Program::Respd.path())
            .output()
            .unwrap()
            .status
            .success()
    };
    let link = prefix.path().join("bin/redis-server");
    assert!(install() && install());
    assert_eq!(fs::read_link(&link).unwrap().to_str(), Some("respd"));
    let unit = fs::read_to_string(prefix.path().join("lib/systemd/system/respd.service")).unwrap();
    assert!(unit.contains(&format!("ExecStart={}/bin/respd ", prefix.path().display())));
    fs::remove_file(&link).unwrap();
    fs::write(&link, "theirs").unwrap();
    assert!(!install());
    assert_eq!(fs::read_to_string(&link).unwrap(), "theirs");
}
