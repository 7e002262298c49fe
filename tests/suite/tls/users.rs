//! `tls-auth-clients-user`.

use std::io::Write;

use openssl::ssl::{Ssl, SslContextBuilder};

use super::{TlsServer, anonymous, presenting, read_line};
use crate::support::Certificates;

const KEY_KIND: &str = "ec -pkeyopt ec_paramgen_curve:prime256v1";

/// The user's name, or the error that refuses the question.
fn who_am_i(server: &TlsServer, context: SslContextBuilder) -> String {
    let ssl = Ssl::new(&context.build()).unwrap();
    let mut stream = ssl.connect(server.socket()).unwrap();
    stream.write_all(b"ACL WHOAMI\r\n").unwrap();
    let mut line = read_line(&mut stream);
    if line.starts_with('$') {
        line = read_line(&mut stream);
    }
    line.trim_end().into()
}

#[test]
fn a_certificate_logs_in_only_when_asked_and_only_as_an_enabled_user() {
    const REFUSED: &str = "-NOAUTH Authentication required.";
    let certificates = Certificates::new();
    let uris = "subjectAltName=URI:spiffe://site/other,URI:spiffe://site/app";
    certificates.issue("alice", "ca", KEY_KIND, uris, 2);
    let server = TlsServer::start(&certificates, &["--tls-auth-clients", "optional"]);
    let mut admin = server.server.client();
    admin.check("ACL SETUSER alice on +@all", "+OK");
    admin.check("ACL SETUSER spiffe://site/app on +@all", "+OK");
    admin.check("CONFIG SET requirepass secret", "+OK");
    let as_alice = || who_am_i(&server, presenting(&certificates, "alice"));
    assert_eq!(as_alice(), REFUSED);

    admin.check("CONFIG SET tls-auth-clients-user URI", "+OK");
    assert_eq!(as_alice(), "spiffe://site/app");
    admin.check("CONFIG SET tls-auth-clients-user CN", "+OK");
    assert_eq!(as_alice(), "alice");
    assert_eq!(who_am_i(&server, anonymous()), REFUSED);

    assert_eq!(
        who_am_i(&server, presenting(&certificates, "leaf")),
        REFUSED
    );
    admin.check(
        "ACL LOG",
        r#"[[<any>"reason", "tls-cert", <any>"username", "leaf"<any>]]"#,
    );
    assert_eq!(admin.info("acl_access_denied_tls_cert"), "1");

    // A certificate that is not asked for is not verified, and so proves nothing.
    admin.check("CONFIG SET tls-auth-clients no", "+OK");
    assert_eq!(as_alice(), REFUSED);
    admin.check("CONFIG SET tls-auth-clients yes", "+OK");
    admin.check("ACL SETUSER alice off", "+OK");
    assert_eq!(as_alice(), REFUSED);
}
