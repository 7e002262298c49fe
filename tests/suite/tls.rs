//! TLS, with the real redis-cli.

use std::fs;
use std::process::Command;

use crate::support::{Certificates, Client, Server, free_port, run};

fn start(certificates: &Certificates) -> (Server, u16) {
    let port = free_port();
    (Server::start(&certificates.server_flags(port).iter().map(String::as_str).collect::<Vec<_>>()), port)
}

fn cli(port: u16, flags: &[String]) -> Command {
    let mut cli = Command::new("redis-cli");
    cli.args(["--tls", "-h", "127.0.0.1", "-p", &port.to_string()]).args(flags);
    cli
}

fn answers(port: u16, flags: &[String]) -> bool {
    cli(port, flags).arg("PING").output().unwrap().stdout == b"PONG\n"
}

#[test]
fn large_values_cross_in_both_versions() {
    let certificates = Certificates::new();
    let (server, port) = start(&certificates);
    for version in ["TLSv1.2", "TLSv1.3"] {
        server.client().check(
            &format!("CONFIG SET tls-protocols {version} tls-ciphers ECDHE-ECDSA-AES128-GCM-SHA256"),
            "+OK",
        );
        let value = version.repeat(1_000_000);
        assert_eq!(
            run(cli(port, &certificates.cli_flags()).args(["-x", "SET", "k"]), value.as_bytes()),
            "OK\n"
        );
        assert!(run(cli(port, &certificates.cli_flags()).args(["GET", "k"]), b"") == value + "\n");
    }
    let mut plain = Client::connect(([127, 0, 0, 1], port).into());
    plain.send("SET plain 1");
    assert!(plain.is_closed());
    server.client().check("EXISTS plain", "0");
}

#[test]
fn client_certificates_are_checked_as_configured() {
    let (certificates, strangers) = (Certificates::new(), Certificates::new());
    let (server, port) = start(&certificates);
    let (own, foreign) = (certificates.cli_flags(), strangers.cli_flags());
    let forged = [&own[..2], &foreign[2..]].concat();
    for (mode, expected) in
        [("yes", [true, false, false]), ("optional", [true, true, false]), ("no", [true; 3])]
    {
        server.client().check(&format!("CONFIG SET tls-auth-clients {mode}"), "+OK");
        assert_eq!([&own, &own[..2], &forged].map(|flags| answers(port, flags)), expected, "{mode}");
    }
}

#[test]
fn config_set_reloads_files_and_a_bad_one_changes_nothing() {
    let (old, new) = (Certificates::new(), Certificates::new());
    let (server, port) = start(&old);
    server.client().check(
        &format!("CONFIG SET tls-key-file {}", new.path("leaf.key")),
        "-ERR CONFIG SET failed <any>TLS<any>",
    );
    server.client().check("CONFIG SET tls-ciphers RC4", "-ERR CONFIG SET failed <any>selects none<any>");
    assert!(answers(port, &old.cli_flags()) && !answers(port, &new.cli_flags()));
    for file in ["ca.crt", "leaf.crt", "leaf.key"] {
        fs::copy(new.path(file), old.path(file)).unwrap();
    }
    server.client().check(&format!("CONFIG SET tls-cert-file {}", old.path("leaf.crt")), "+OK");
    assert!(answers(port, &new.cli_flags()));
}
