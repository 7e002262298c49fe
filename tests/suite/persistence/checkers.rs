//! The binary as `redis-check-rdb` and `redis-check-aof`.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::Command;

use super::data::{self, run};
use super::{FIRST_INCREMENT, MANIFEST};
use crate::support::{Program, Server, encode};

/// Runs the binary under a name, and checks whether it succeeds and what it says.
#[track_caller]
fn check(server: &Server, line: &str, answer: &str, succeeds: bool, says: &str) {
    let (name, arguments) = line.split_once(' ').unwrap();
    fs::write(server.path("answer"), answer).unwrap();
    let mut command = Command::new(Program::Respd.path());
    command
        .arg0(name)
        .args(arguments.split(' '))
        .current_dir(server.path(""));
    let output = command
        .stdin(File::open(server.path("answer")).unwrap())
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() == succeeds && text.contains(says),
        "{line}: {text}"
    );
}

#[test]
fn a_snapshot_is_judged() {
    let server = Server::start(&[]);
    data::fill(&mut server.client(), 3);
    run(&mut server.client(), "SAVE");
    check(
        &server,
        "redis-check-rdb dump.rdb",
        "",
        true,
        "RDB looks OK",
    );
    let mut bytes = fs::read(server.path("dump.rdb")).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(server.path("dump.rdb"), bytes).unwrap();
    check(
        &server,
        "respd --check-rdb dump.rdb",
        "",
        false,
        "RDB CRC error",
    );
}

#[test]
fn an_aof_is_fixed_with_consent_and_rewound() {
    let mut server = Server::start(&["--appendonly", "yes"]);
    server.kill();
    let path = server.path(FIRST_INCREMENT);
    let incr = encode(&["INCR", "n"]);
    let parts = [
        b"#TS:10\r\n",
        &incr[..],
        b"#TS:20\r\n",
        &incr,
        &encode(&["MULTI"]),
        &incr,
        b"damage",
    ];
    fs::write(&path, parts.concat()).unwrap();
    for (options, answer, succeeds, says, parts_left) in [
        ("", "", false, "is not valid", 7),
        ("--fix ", "n\n", false, "Aborting", 7),
        ("--fix ", "y\n", true, "Successfully truncated", 4),
        ("", "", true, "All AOF files and manifest are valid", 4),
        ("--truncate-to-timestamp 9 ", "", false, "aborting", 4),
        (
            "--truncate-to-timestamp 19 ",
            "",
            true,
            "Successfully truncated",
            2,
        ),
    ] {
        check(
            &server,
            &format!("redis-check-aof {options}{MANIFEST}"),
            answer,
            succeeds,
            says,
        );
        assert_eq!(fs::read(&path).unwrap(), parts[..parts_left].concat());
    }
}

#[test]
fn an_aof_in_use_is_checked_but_never_cut() {
    let server = Server::start(&["--appendonly", "yes"]);
    check(
        &server,
        &format!("redis-check-aof {MANIFEST}"),
        "",
        true,
        "are valid",
    );
    for options in ["--fix", "--truncate-to-timestamp 1"] {
        for file in [MANIFEST, FIRST_INCREMENT] {
            check(
                &server,
                &format!("redis-check-aof {options} {file}"),
                "y\n",
                false,
                "is in use",
            );
        }
    }
}
