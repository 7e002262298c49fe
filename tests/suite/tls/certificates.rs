//! Which certificates and keys are accepted. Redis is asked too, so that the verdicts are its own.

use std::fs;

use super::{TlsServer, anonymous, client, presenting};
use crate::support::{Certificates, Program, Server, free_port, wait_until};

const BOTH: [Program; 2] = [Program::Respd, Program::Redis];
const P256: &str = "ec -pkeyopt ec_paramgen_curve:prime256v1";
const AUTHORITY: &str = "basicConstraints=critical,CA:TRUE";
const LEAF: &str = "basicConstraints=CA:FALSE";

/// The `CONFIG SET` arguments that make a server present `name`.
fn identity(certificates: &Certificates, name: &str) -> String {
    let stem = certificates.path(name);
    format!("tls-cert-file {stem}.crt tls-key-file {stem}.key")
}

#[test]
fn every_common_kind_of_certificate_serves_on_both_sides() {
    let certificates = Certificates::new();
    let kinds = [
        ("version1", P256, ""),
        ("p521", "ec -pkeyopt ec_paramgen_curve:secp521r1", LEAF),
        ("rsa", "rsa:2048", LEAF),
        ("pss", "rsa-pss -pkeyopt rsa_keygen_bits:2048", LEAF),
        ("ed25519", "ed25519", LEAF),
        ("authority", P256, AUTHORITY),
    ];
    for (name, key, extensions) in kinds {
        certificates.issue(name, "ca", key, extensions, 2);
    }
    for program in BOTH {
        let server = TlsServer::start_program(program, &certificates, &[]);
        for name in kinds.map(|kind| kind.0).into_iter().chain(["ca"]) {
            server.set(&identity(&certificates, name));
            assert!(
                server.accepts(&client(&certificates).build()),
                "{program:?} as {name}"
            );
            assert!(
                server.accepts(&presenting(&certificates, name).build()),
                "{program:?} from {name}"
            );
        }
    }
}

#[test]
fn a_client_needs_an_unbroken_chain_of_valid_authorities() {
    let certificates = Certificates::new();
    certificates.issue("minted", "leaf", P256, LEAF, 2);
    certificates.issue("expired", "ca", P256, LEAF, -1);
    certificates.issue("lapsed", "ca", P256, AUTHORITY, -1);
    certificates.issue("orphan", "lapsed", P256, LEAF, 2);
    certificates.issue(
        "nosigning",
        "ca",
        P256,
        &format!("{AUTHORITY}\nkeyUsage=digitalSignature"),
        2,
    );
    certificates.issue("unsigned", "nosigning", P256, LEAF, 2);
    certificates.issue("serveronly", "ca", P256, "extendedKeyUsage=serverAuth", 2);
    certificates.concatenate(
        "bundle.crt",
        &["ca.crt", "leaf.crt", "lapsed.crt", "nosigning.crt"],
    );
    for program in BOTH {
        let flags = ["--tls-ca-cert-file", &certificates.path("bundle.crt")];
        let server = TlsServer::start_program(program, &certificates, &flags);
        assert!(server.accepts(&client(&certificates).build()));
        for name in ["minted", "expired", "orphan", "unsigned", "serveronly"] {
            assert!(
                !server.accepts(&presenting(&certificates, name).build()),
                "{program:?} from {name}"
            );
        }
    }
}

#[test]
fn only_hashed_names_count_in_the_authorities_folder() {
    let certificates = Certificates::new();
    let strangers = Certificates::new();
    fs::create_dir(certificates.path("trusted")).unwrap();
    fs::copy(
        certificates.path("ca.crt"),
        certificates.path("trusted/ca.crt"),
    )
    .unwrap();
    certificates.openssl("rehash trusted");
    fs::copy(
        strangers.path("ca.crt"),
        certificates.path("trusted/old.crt.disabled"),
    )
    .unwrap();
    for program in BOTH {
        let server = TlsServer::start_program(program, &certificates, &[]);
        server.set(&format!(
            "tls-ca-cert-file '' tls-ca-cert-dir {}",
            certificates.path("trusted")
        ));
        assert!(server.accepts(&client(&certificates).build()));
        assert!(!server.accepts(&presenting(&strangers, "leaf").build()));
    }
}

#[test]
fn the_chain_is_completed_from_the_authorities_which_are_not_listed_to_clients() {
    let certificates = Certificates::new();
    certificates.issue("middle", "ca", P256, AUTHORITY, 2);
    certificates.issue("deep", "middle", P256, LEAF, 2);
    certificates.concatenate("bundle.crt", &["middle.crt", "ca.crt"]);
    for program in BOTH {
        let flags = ["--tls-ca-cert-file", &certificates.path("bundle.crt")];
        let server = TlsServer::start_program(program, &certificates, &flags);
        server.set(&identity(&certificates, "deep"));
        assert!(server.accepts(&client(&certificates).build()));
        let port = server.port;
        let report = certificates.openssl(&format!(
            "s_client -connect 127.0.0.1:{port} -cert leaf.crt -key leaf.key"
        ));
        assert!(
            report.contains("No client certificate CA names sent"),
            "{report}"
        );
    }
}

#[test]
fn client_certificates_are_checked_as_configured() {
    let certificates = Certificates::new();
    let strangers = Certificates::new();
    let clients = [
        client(&certificates).build(),
        anonymous().build(),
        presenting(&strangers, "leaf").build(),
    ];
    for program in BOTH {
        let server = TlsServer::start_program(program, &certificates, &[]);
        for (mode, expected) in [
            ("yes", [true, false, false]),
            ("optional", [true, true, false]),
            ("no", [true; 3]),
        ] {
            server.set(&format!("tls-auth-clients {mode}"));
            assert_eq!(
                clients.each_ref().map(|client| server.accepts(client)),
                expected,
                "{program:?} {mode}"
            );
        }
    }
}

#[test]
fn a_replica_presents_its_client_identity_and_both_keys_take_passphrases() {
    let certificates = Certificates::new();
    certificates.issue("serveronly", "ca", P256, "extendedKeyUsage=serverAuth", 2);
    certificates.openssl("pkey -in serveronly.key -aes256 -passout pass:first -out server.locked");
    certificates.openssl("ec -in leaf.key -aes128 -passout pass:second -out client.locked");
    let primary = TlsServer::start(&certificates, &["--repl-diskless-sync-delay", "0"]);
    primary.server.client().check("SET k v", "+OK");
    let replica = TlsServer::start(&certificates, &[]);
    let folder = certificates.path("");
    replica.set(&format!(
        "tls-cert-file {folder}serveronly.crt tls-key-file {folder}server.locked tls-key-file-pass first"
    ));
    replica.set(&format!("tls-client-cert-file {folder}leaf.crt"));
    replica.set(&format!(
        "tls-client-key-file {folder}client.locked tls-client-key-file-pass second"
    ));
    replica.set("tls-replication yes");
    assert!(replica.accepts(&client(&certificates).build()));
    let mut client = replica.server.client();
    client.check(&format!("REPLICAOF 127.0.0.1 {}", primary.port), "+OK");
    wait_until("it has synced", || {
        client.info("master_link_status") == "up"
    });
    client.check("GET k", "\"v\"");
}

#[test]
fn a_replica_refuses_a_primary_from_another_authority() {
    let primary = TlsServer::start(&Certificates::new(), &["--tls-auth-clients", "no"]);
    let flags = [
        "--tls-replication",
        "yes",
        "--replicaof",
        "127.0.0.1",
        &primary.port.to_string(),
    ];
    let replica = TlsServer::start(&Certificates::new(), &flags);
    wait_until("it says why", || {
        replica.server.log().contains("certificate verify failed")
    });
    assert_eq!(replica.server.client().info("master_link_status"), "down");
}

#[test]
fn each_start_up_error_names_its_file() {
    let certificates = Certificates::new();
    certificates.openssl("pkey -in leaf.key -aes256 -passout pass:secret -out locked.key");
    certificates.openssl("genpkey -algorithm ed25519 -out other-kind.key");
    fs::write(certificates.path("junk"), "junk").unwrap();
    let faults = [
        ("--tls-cert-file", "missing", "No such file"),
        ("--tls-cert-file", "junk", "Failed to load certificate"),
        ("--tls-cert-file", "/dev/zero", "not a regular file"),
        ("--tls-key-file", "missing", "No such file"),
        ("--tls-key-file", "junk", "no key"),
        ("--tls-key-file", "locked.key", "passphrase"),
        ("--tls-key-file", "ca.key", "does not fit"),
        ("--tls-key-file", "other-kind.key", "does not fit"),
        ("--tls-ca-cert-file", "missing", "No such file"),
        ("--tls-ca-cert-file", "junk", "CA certificate"),
        ("--tls-dh-params-file", "junk", "DH params"),
    ];
    for (directive, name, cause) in faults {
        let own = certificates.server_flags(free_port());
        let path = certificates.path(name);
        let flags: Vec<_> = own
            .iter()
            .map(String::as_str)
            .chain([directive, &path])
            .collect();
        let mut server = Server::prepare(Program::Respd);
        server.spawn(server.command(&flags));
        assert_eq!(server.wait_for_exit().code(), Some(1));
        let log = server.log();
        assert!(
            log.lines()
                .any(|line| line.contains(&path) && line.contains(cause)),
            "{directive} {name}: {log}"
        );
    }
}
