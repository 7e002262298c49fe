//! What the `tls-*` directives other than the files do, and how `CONFIG SET` changes them.

use std::fs;
use std::time::Duration;

use openssl::ssl::{Ssl, SslContext, SslOptions, SslVersion};

use super::{Stream, TlsServer, client, presenting, read_line};
use crate::support::{Certificates, Program};

fn client_of_version(
    certificates: &Certificates,
    version: SslVersion,
    ciphers: &str,
) -> SslContext {
    let mut context = client(certificates);
    context.set_min_proto_version(Some(version)).unwrap();
    context.set_max_proto_version(Some(version)).unwrap();
    context.set_cipher_list(ciphers).unwrap();
    context.build()
}

fn cipher(stream: &Stream) -> &'static str {
    stream.ssl().current_cipher().unwrap().name()
}

#[test]
fn only_the_listed_protocols_are_spoken() {
    let certificates = Certificates::new();
    let clients = [SslVersion::TLS1_1, SslVersion::TLS1_2, SslVersion::TLS1_3]
        .map(|version| client_of_version(&certificates, version, "DEFAULT:@SECLEVEL=0"));
    let server = TlsServer::start(&certificates, &["--tls-ciphers", "DEFAULT:@SECLEVEL=0"]);
    for (protocols, expected) in [
        ("", [false, true, true]),
        ("TLSv1.2", [false, true, false]),
        ("tlsv1.3", [false, false, true]),
        ("TLSv1.1 TLSv1.2", [true, true, false]),
    ] {
        server.set(&format!("tls-protocols '{protocols}'"));
        assert_eq!(
            clients.each_ref().map(|client| server.accepts(client)),
            expected,
            "{protocols}"
        );
    }
}

#[test]
fn ciphers_follow_the_lists_and_the_preferred_side() {
    const AES128: &str = "ECDHE-ECDSA-AES128-GCM-SHA256";
    const AES256: &str = "ECDHE-ECDSA-AES256-GCM-SHA384";
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &[]);
    let old_client = client_of_version(
        &certificates,
        SslVersion::TLS1_2,
        &format!("{AES128}:{AES256}"),
    );
    server.set("tls-ciphers ECDH+AESGCM:!aNULL:@STRENGTH");
    assert_eq!(cipher(&server.connect(&old_client)), AES128);
    server.set("tls-prefer-server-ciphers yes");
    assert_eq!(cipher(&server.connect(&old_client)), AES256);
    server.set("tls-ciphers ECDH+CHACHA20");
    assert!(!server.accepts(&old_client));
    server.set("tls-ciphersuites TLS_CHACHA20_POLY1305_SHA256");
    assert_eq!(
        cipher(&server.connect(&client(&certificates).build())),
        "TLS_CHACHA20_POLY1305_SHA256"
    );
}

#[test]
fn dhe_ciphers_use_built_in_parameters_or_those_of_the_file() {
    let certificates = Certificates::new();
    certificates.issue("leaf", "ca", "rsa:2048", "", 2);
    certificates.openssl("genpkey -genparam -algorithm DH -pkeyopt group:ffdhe3072 -out dh.pem");
    if client(&certificates).set_cipher_list("DHE").is_err() {
        // Some builds of OpenSSL leave these ciphers out. Asking for them must then be an error.
        eprintln!("This OpenSSL has no DHE ciphers, so only their refusal is tested.");
        let server = TlsServer::start(&certificates, &[]);
        let mut admin = server.server.client();
        admin.check("CONFIG SET tls-ciphers DHE", "-ERR <any>tls-ciphers<any>");
        server.set(&format!(
            "tls-dh-params-file {}",
            certificates.path("dh.pem")
        ));
        return;
    }
    let client = client_of_version(&certificates, SslVersion::TLS1_2, "DHE+AESGCM");
    for program in [Program::Respd, Program::Redis] {
        let server = TlsServer::start_program(program, &certificates, &["--tls-ciphers", "DHE"]);
        assert_eq!(
            server.connect(&client).ssl().peer_tmp_key().unwrap().bits(),
            2048,
            "{program:?}"
        );
        server.set(&format!(
            "tls-dh-params-file {}",
            certificates.path("dh.pem")
        ));
        assert_eq!(
            server.connect(&client).ssl().peer_tmp_key().unwrap().bits(),
            3072
        );
    }
}

#[allow(unsafe_code)]
fn resumes(server: &TlsServer, earlier: &Stream) -> bool {
    let mut ssl = Ssl::new(earlier.ssl().ssl_context()).unwrap();
    // SAFETY: the session was made with the same context.
    unsafe { ssl.set_session(earlier.ssl().session().unwrap()) }.unwrap();
    server.try_connect(ssl).unwrap().ssl().session_reused()
}

#[test]
fn sessions_are_resumed_until_they_expire_unless_caching_is_off() {
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &[]);
    for version in [SslVersion::TLS1_2, SslVersion::TLS1_3] {
        let client = client_of_version(&certificates, version, "DEFAULT");
        server.set("tls-session-caching yes");
        assert!(resumes(&server, &server.connect(&client)));
        server.set("tls-session-caching no");
        assert!(!resumes(&server, &server.connect(&client)));
    }
    server.set("tls-session-caching yes tls-session-cache-timeout 1");
    let earlier = server.connect(&client_of_version(
        &certificates,
        SslVersion::TLS1_2,
        "DEFAULT",
    ));
    std::thread::sleep(Duration::from_millis(2100));
    assert!(!resumes(&server, &earlier));
}

#[test]
fn the_session_cache_keeps_the_newest() {
    let certificates = Certificates::new();
    let server = TlsServer::start(&certificates, &["--tls-session-cache-size", "3"]);
    let mut context = client(&certificates);
    context
        .set_max_proto_version(Some(SslVersion::TLS1_2))
        .unwrap();
    context.set_options(SslOptions::NO_TICKET);
    let context = context.build();
    let streams: Vec<_> = (0..5).map(|_| server.connect(&context)).collect();
    assert!(resumes(&server, &streams[4]));
    assert!(!resumes(&server, &streams[0]));
}

#[test]
fn config_set_reloads_the_files_and_a_bad_value_changes_nothing() {
    let old = Certificates::new();
    let new = Certificates::new();
    let old_client = client(&old).build();
    let new_client = client(&new).build();
    let server = TlsServer::start(&old, &[]);
    let mut earlier = server.connect(&old_client);
    let all_new = format!(
        "tls-ca-cert-file {0}ca.crt tls-cert-file {0}leaf.crt tls-key-file {0}leaf.key",
        new.path("")
    );
    for changes in [
        &format!("tls-key-file {}", new.path("leaf.key")),
        &format!("{all_new} tls-port {}", server.server.port),
        "tls-ciphers NONSENSE",
        "tls-ciphersuites NONSENSE",
        "tls-protocols SSLv3",
        "tls-ca-cert-file ''",
        r#"tls-ciphers "ALL\x00""#,
        r#"tls-ciphersuites "\x00""#,
        r#"tls-cert-file "a\x00b""#,
        r#"tls-ca-cert-dir "a\x00b""#,
    ] {
        server.server.client().check(
            &format!("CONFIG SET {changes}"),
            "-ERR CONFIG SET failed <any>",
        );
        assert!(
            server.accepts(&old_client) && !server.accepts(&new_client),
            "{changes}"
        );
    }
    for file in ["ca.crt", "leaf.crt", "leaf.key"] {
        fs::copy(new.path(file), old.path(file)).unwrap();
    }
    server.set(&format!("tls-cert-file {}", old.path("leaf.crt")));
    assert!(server.accepts(&new_client) && !server.accepts(&old_client));
    earlier.ssl_write(b"PING\r\n").unwrap();
    assert_eq!(read_line(&mut earlier), "+PONG\r\n");
}

#[test]
fn migrate_uses_tls_with_tls_cluster() {
    let certificates = Certificates::new();
    let target = TlsServer::start(&certificates, &[]);
    let stranger = TlsServer::start(&Certificates::new(), &["--tls-auth-clients", "no"]);
    let migrate = |port: u16| format!("MIGRATE 127.0.0.1 {port} k 0 60000 COPY REPLACE");
    for program in [Program::Redis, Program::Respd] {
        let source = TlsServer::start_program(program, &certificates, &[]);
        let mut client = source.server.client();
        client.check("SETRANGE k 3000000 x", "3000001");
        client.check(&migrate(target.server.port), "+OK");
        source.set("tls-cluster yes");
        target.server.client().check("DEL k", "1");
        client.check(&migrate(target.port), "+OK");
        let connections = target
            .server
            .client()
            .info("total_connections_received")
            .parse::<u32>()
            .unwrap();
        client.check(&migrate(target.port), "+OK");
        let mut observer = target.server.client();
        assert_eq!(
            observer.info("total_connections_received"),
            (connections + 1).to_string()
        );
        observer.check("STRLEN k", "3000001");
        client.check(
            &migrate(stranger.port),
            "-IOERR error or timeout connecting<any>",
        );
        // The kept link has gone, and is replaced without an error.
        observer.call("CLIENT KILL TYPE normal");
        observer.check("PING", "+PONG");
        client.check(&migrate(target.port), "+OK");
    }
}

#[test]
fn failed_handshakes_are_warnings_up_to_a_rate_limit() {
    let certificates = Certificates::new();
    certificates.issue("expired", "ca", "ed25519", "", -1);
    let server = TlsServer::start(&certificates, &[]);
    let warnings = || {
        // The warning follows the alert within the turn, so a later reply proves that it is written.
        server.server.client().check("PING", "+PONG");
        server
            .server
            .log()
            .matches("# A client's TLS handshake failed")
            .count()
    };
    drop(server.socket());
    let expired = presenting(&certificates, "expired").build();
    assert!(!server.accepts(&expired));
    assert_eq!(warnings(), 1, "a port check is no handshake");
    assert!(
        server
            .server
            .log()
            .contains("certificate has expired (addr=127.0.0.1:")
    );
    for _ in 0..30 {
        assert!(!server.accepts(&expired));
    }
    assert_eq!(warnings(), 10);
}
