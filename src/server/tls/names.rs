//! The names in a peer's certificate, for `tls-auth-clients-user`.

use openssl::nid::Nid;
use openssl::ssl::SslRef;
use openssl::x509::{X509Ref, X509VerifyResult};

use crate::config::CertificateField;

/// There are none unless OpenSSL has verified the certificate.
pub fn of_peer(ssl: &SslRef, field: CertificateField) -> Vec<String> {
    let Some(certificate) = ssl.peer_certificate() else {
        return Vec::new();
    };
    if ssl.verify_result() != X509VerifyResult::OK {
        return Vec::new();
    }
    match field {
        CertificateField::Off => Vec::new(),
        CertificateField::CommonName => Vec::from_iter(common_name(&certificate)),
        CertificateField::Uri => uris(&certificate),
    }
}

/// It is the whole name, so that one with a NUL in it cannot pass for the part before that.
fn common_name(certificate: &X509Ref) -> Option<String> {
    let mut entries = certificate.subject_name().entries_by_nid(Nid::COMMONNAME);
    entries.next()?.data().to_string().ok()
}

fn uris(certificate: &X509Ref) -> Vec<String> {
    let Some(names) = certificate.subject_alt_names() else {
        return Vec::new();
    };
    names
        .iter()
        .filter_map(|name| name.uri())
        .map(String::from)
        .collect()
}
