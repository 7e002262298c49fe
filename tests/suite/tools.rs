//! Sessions with the real redis-cli, redis-benchmark and telnet.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use crate::support::{Program, Server, encode, run};

#[test]
fn redis_cli_speaks_both_protocols() {
    let server = Server::start(&["--requirepass", "secret"]);
    let cli = |flags: &[&str], input: &str| {
        run(
            server
                .cli()
                .args(["--no-auth-warning", "-a", "secret", "--no-raw"])
                .args(flags),
            input.as_bytes(),
        )
    };
    assert_eq!(
        cli(&[], "SET k \"a b\"\nGET k\nGET none\nINCR k\n"),
        "OK\n\"a b\"\n(nil)\n(error) ERR value is not an integer or out of range\n"
    );
    assert_eq!(
        cli(&["-3", "CONFIG", "GET", "hz"], ""),
        "1# \"hz\" => \"10\"\n"
    );
}

#[test]
fn redis_cli_pipes_data_in() {
    let server = Server::start(&[]);
    let input: Vec<u8> = (0..10_000)
        .flat_map(|number| encode(&["SET", &number.to_string(), "v"]))
        .collect();
    assert!(run(server.cli().arg("--pipe"), &input).ends_with("errors: 0, replies: 10000\n"));
    server.client().check("DBSIZE", "10000");
}

#[test]
fn redis_benchmark_completes_every_test() {
    let server = Server::start(&[]);
    let output = run(
        Command::new("redis-benchmark").args([
            "-p",
            &server.port.to_string(),
            "-n",
            "100",
            "-c",
            "5",
            "--csv",
        ]),
        b"",
    );
    assert!(output.contains("\"MSET (10 keys)\""), "{output}");
    assert_eq!(server.client().info("total_error_replies"), "0");
}

#[test]
fn telnet_types_inline_commands() {
    let server = Server::start(&[]);
    let mut telnet = Command::new("telnet");
    let mut telnet = telnet
        .args(["127.0.0.1", &server.port.to_string()])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    telnet
        .stdin
        .as_mut()
        .unwrap()
        .write_all(b"set k 'a b'\n\nget k\nquit\n")
        .unwrap();
    let lines: Vec<_> = BufReader::new(telnet.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap)
        .collect();
    telnet.wait().unwrap();
    assert_eq!(
        lines
            .iter()
            .skip_while(|line| !line.starts_with('+'))
            .take(4)
            .collect::<Vec<_>>(),
        ["+OK", "$3", "a b", "+OK"]
    );
}

#[test]
fn a_report_into_a_closed_pipe_ends_quietly() {
    for flag in [
        "--check-rdb",
        "--check-aof",
        "--check-config",
        "--version",
        "--help",
    ] {
        let (_, pipe) = std::io::pipe().unwrap();
        let output = Command::new(Program::Respd.path())
            .args([flag, "missing"])
            .stdout(pipe)
            .output()
            .unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{flag}");
    }
}
