//! The server's parent leaves it odd signal settings, or no standard streams.
#![cfg(target_os = "linux")]

use std::process::Command;

use rustix::process::Signal;

use crate::support::{Client, Method, Program, Server, wait_until};

/// `parent` is a command that runs its remaining arguments in its own place.
fn assert_saves_and_stops_under(parent: &[&str]) {
    for method in [Method::Forkless, Method::Fork] {
        assert_saves_and_stops(parent, method);
    }
}

fn assert_saves_and_stops(parent: &[&str], method: Method) {
    let mut server = Server::prepare(Program::Respd);
    server.method = Some(method);
    let plain = server.command(&["--save", "1000 1000"]);
    let mut command = Command::new(parent[0]);
    command
        .args(&parent[1..])
        .arg(plain.get_program())
        .args(plain.get_args());
    server.spawn(command);
    wait_until("it listens", || {
        Client::try_connect(server.address()).is_ok()
    });
    let mut client = server.client();
    for (start, running, status) in [
        ("BGSAVE", "rdb_bgsave_in_progress", "rdb_last_bgsave_status"),
        (
            "BGREWRITEAOF",
            "aof_rewrite_in_progress",
            "aof_last_bgrewrite_status",
        ),
    ] {
        client.check(start, "+Background <any> started");
        wait_until("the job has ended", || client.info(running) == "0");
        assert_eq!(client.info(status), "ok");
    }
    client.check("SET k v", "+OK");
    server.signal(Signal::TERM);
    assert!(server.wait_for_exit().success());
    server.launch(&[]);
    server.client().check("GET k", "\"v\"");
}

#[test]
fn ignored_signals_do_no_harm() {
    assert_saves_and_stops_under(&["env", "--ignore-signal"]);
}

#[test]
fn blocked_signals_do_no_harm() {
    assert_saves_and_stops_under(&["env", "--block-signal"]);
}

#[test]
fn closed_standard_streams_do_no_harm() {
    assert_saves_and_stops_under(&["sh", "-c", r#"exec "$@" <&- >&- 2>&-"#, "sh"]);
}
