//! The client's side of TLS. As in redis-cli, the server's chain is checked, and its name is not.

use std::net::TcpStream;

use openssl::error::ErrorStack;
use openssl::ssl::{Ssl, SslContext, SslFiletype, SslMethod, SslStream, SslVerifyMode};

use super::options::TlsOptions;

pub fn connect(socket: TcpStream, options: &TlsOptions) -> Result<SslStream<TcpStream>, String> {
    let session = new_session(options).map_err(|error| format!("TLS cannot be set up: {error}"))?;
    let outcome = session.connect(socket);
    outcome.map_err(|error| format!("the TLS handshake failed: {error}"))
}

fn new_session(options: &TlsOptions) -> Result<Ssl, ErrorStack> {
    let mut context = SslContext::builder(SslMethod::tls_client())?;
    if !options.is_insecure {
        context.set_verify(SslVerifyMode::PEER);
    }
    let ca_file = options.ca_file.as_deref().map(AsRef::as_ref);
    let ca_dir = options.ca_dir.as_deref().map(AsRef::as_ref);
    if ca_file.is_some() || ca_dir.is_some() {
        context.load_verify_locations(ca_file, ca_dir)?;
    } else {
        context.set_default_verify_paths()?;
    }
    if let Some(certificate) = &options.certificate {
        context.set_certificate_chain_file(certificate)?;
        let key = options.key.as_ref().unwrap_or(certificate);
        context.set_private_key_file(key, SslFiletype::PEM)?;
    }
    let mut session = Ssl::new(&context.build())?;
    if let Some(name) = &options.server_name {
        session.set_hostname(name)?;
    }
    Ok(session)
}
