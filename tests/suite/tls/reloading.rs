//! `tls-auto-reload-interval`.

use std::fs;

use super::{TlsServer, client};
use crate::support::{Certificates, wait_until};

#[test]
fn new_files_are_taken_once_they_fit_together() {
    let certificates = Certificates::new();
    let key_kind = "ec -pkeyopt ec_paramgen_curve:prime256v1";
    certificates.issue("next", "ca", key_kind, "", 2);
    let server = TlsServer::start(&certificates, &["--tls-auto-reload-interval", "1"]);
    let context = client(&certificates).build();
    let presented = || server.connect(&context).ssl().peer_certificate().unwrap();
    let replace = |from, to| fs::copy(certificates.path(from), certificates.path(to)).unwrap();
    let first = presented();

    replace("next.crt", "leaf.crt");
    wait_until("the mismatch is seen", || {
        server.server.log().contains("the old ones stay in use")
    });
    assert_eq!(presented(), first);
    replace("next.key", "leaf.key");
    wait_until("the new certificate is in use", || presented() != first);
}
