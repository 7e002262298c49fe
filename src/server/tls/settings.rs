//! From the `tls-*` directives to rustls's configuration.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{
    NoServerSessionStorage, ParsedCertificate, ServerSessionMemoryCache, StoresServerSessions,
    WebPkiClientVerifier,
};
use rustls::version::{TLS12, TLS13};
use rustls::{
    ClientConfig, ClientConnection, DigitallySignedStruct, RootCertStore, ServerConfig, ServerConnection,
    SignatureScheme, SupportedCipherSuite, SupportedProtocolVersion,
};

use super::Session;
use crate::config::{Config, TlsAuthClients};

type Identity = (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>);

/// Each side is there only if the directives use it.
#[derive(Default)]
pub struct Settings {
    server: Option<Arc<ServerConfig>>,
    client: Option<Arc<ClientConfig>>,
}

impl Settings {
    /// Reads the certificates and keys.
    pub fn load(config: &Config) -> Result<Self, String> {
        let server = (config.tls_port != 0).then(|| server_config(config)).transpose();
        let client = config.tls_replication.then(|| client_config(config)).transpose();
        let settings = server
            .and_then(|server| Ok(Self { server: server.map(Arc::new), client: client?.map(Arc::new) }));
        settings.map_err(|cause| format!("Failed to configure TLS: {cause}"))
    }

    pub fn accept(&self) -> io::Result<Box<Session>> {
        let config = self.server.clone().ok_or(io::ErrorKind::Unsupported)?;
        Ok(Box::new(Session(ServerConnection::new(config).map_err(io::Error::other)?.into())))
    }

    /// A session with our primary, if replication is encrypted.
    pub fn connect(&self, address: IpAddr) -> io::Result<Option<Box<Session>>> {
        let connection = self.client.clone().map(|config| ClientConnection::new(config, address.into()));
        Ok(connection
            .transpose()
            .map_err(io::Error::other)?
            .map(|connection| Box::new(Session(connection.into()))))
    }
}

fn server_config(config: &Config) -> Result<ServerConfig, String> {
    let (chain, key) = identity(config, &config.tls_cert_file, &config.tls_key_file, "tls")?;
    let provider = provider(config)?;
    let verifier = match config.tls_auth_clients {
        TlsAuthClients::No => WebPkiClientVerifier::no_client_auth(),
        wanted => {
            let verifier =
                WebPkiClientVerifier::builder_with_provider(authorities(config)?.into(), provider.clone());
            let verifier =
                if wanted == TlsAuthClients::Optional { verifier.allow_unauthenticated() } else { verifier };
            verifier.build().map_err(text)?
        }
    };
    let builder = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&versions(config)?)
        .map_err(text)?;
    let mut server =
        builder.with_client_cert_verifier(verifier).with_single_cert(chain, key).map_err(text)?;
    server.ignore_client_order = config.tls_prefer_server_ciphers;
    server.session_storage = match config.tls_session_caching {
        true => Arc::new(ExpiringSessions::new(config)),
        false => Arc::new(NoServerSessionStorage {}),
    };
    Ok(server)
}

fn client_config(config: &Config) -> Result<ClientConfig, String> {
    let (chain, key) = match config.tls_client_cert_file.is_empty() {
        true => identity(config, &config.tls_cert_file, &config.tls_key_file, "tls")?,
        false => identity(config, &config.tls_client_cert_file, &config.tls_client_key_file, "tls-client")?,
    };
    let provider = provider(config)?;
    let verifier = AnyNameVerifier {
        roots: authorities(config)?,
        algorithms: provider.signature_verification_algorithms,
    };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&versions(config)?)
        .map_err(text)?;
    builder
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_client_auth_cert(chain, key)
        .map_err(text)
}

fn text(error: impl ToString) -> String {
    error.to_string()
}

fn certificates(path: &std::path::Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found =
        CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>).map_err(text);
    let found = found
        .and_then(|found| if found.is_empty() { Err("it holds no certificate".into()) } else { Ok(found) });
    found.map_err(|cause| format!("Failed to load certificate: {}: {cause}", path.display()))
}

fn identity(
    config: &Config,
    certificate_file: &str,
    key_file: &str,
    prefix: &str,
) -> Result<Identity, String> {
    if certificate_file.is_empty() || key_file.is_empty() {
        return Err(format!("both {prefix}-cert-file and {prefix}-key-file are needed"));
    }
    let key = PrivateKeyDer::from_pem_file(config.path(key_file));
    let key = key.map_err(|error| {
        format!("Failed to load private key: {key_file}: {error}. It must be PEM, and not encrypted.")
    })?;
    Ok((certificates(&config.path(certificate_file))?, key))
}

fn authorities(config: &Config) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    if !config.tls_ca_cert_file.is_empty() {
        roots.add_parsable_certificates(certificates(&config.path(&config.tls_ca_cert_file))?);
    }
    if !config.tls_ca_cert_dir.is_empty() {
        let files = config
            .path(&config.tls_ca_cert_dir)
            .read_dir()
            .map_err(|error| format!("{}: {error}", config.tls_ca_cert_dir))?;
        roots
            .add_parsable_certificates(files.flatten().flat_map(|file| certificates(&file.path())).flatten());
    }
    if roots.is_empty() {
        return Err("tls-ca-cert-file or tls-ca-cert-dir must give a certificate when tls-replication or tls-auth-clients is on".into());
    }
    Ok(roots)
}

fn versions(config: &Config) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let mut versions = Vec::new();
    for name in config.tls_protocols.to_lowercase().split_whitespace() {
        match name {
            "tlsv1.2" => versions.push(&TLS12),
            "tlsv1.3" => versions.push(&TLS13),
            _ => return Err(format!("tls-protocols takes TLSv1.2 and TLSv1.3, not '{name}'")),
        }
    }
    Ok(if versions.is_empty() { vec![&TLS13, &TLS12] } else { versions })
}

fn provider(config: &Config) -> Result<Arc<CryptoProvider>, String> {
    // The successor has post-quantum key exchange, but takes minutes to build.
    #[allow(deprecated)]
    let mut provider = rustls::crypto::ring::default_provider();
    let (new, old): (Vec<_>, Vec<_>) =
        provider.cipher_suites.iter().partition(|suite| suite.tls13().is_some());
    provider.cipher_suites =
        [chosen(&new, &config.tls_ciphersuites)?, chosen(&old, &config.tls_ciphers)?].concat();
    Ok(provider.into())
}

/// Reads a list in OpenSSL's notation: suites' names, words of those names joined by `+`, the classes
/// that cover all of ours, and exclusions.
fn chosen(offered: &[SupportedCipherSuite], list: &str) -> Result<Vec<SupportedCipherSuite>, String> {
    let names = |word: &str, suite: &SupportedCipherSuite| {
        let name = format!("{:?}", suite.suite()).replace("TLS13", "TLS");
        let short = name
            .replace("TLS_", "")
            .replace("WITH_", "")
            .replace("AES_", "AES")
            .replace("1305_SHA256", "1305");
        let has_part = |part: &str| {
            short.split('_').any(|own| own == part.replace("EECDH", "ECDHE").replace("AESGCM", "GCM"))
        };
        ["DEFAULT", "ALL", "HIGH", &name, &short.replace('_', "-")].contains(&word)
            || word.split('+').all(has_part)
    };
    let words = || if list.is_empty() { "ALL" } else { list }.split([':', ',', ' ']);
    let is_excluded = |suite: &SupportedCipherSuite| {
        words().filter_map(|word| word.strip_prefix(['!', '-'])).any(|word| names(word, suite))
    };
    let rank = |suite: &SupportedCipherSuite| words().position(|word| names(word, suite));
    let mut suites: Vec<_> =
        offered.iter().copied().filter(|suite| rank(suite).is_some() && !is_excluded(suite)).collect();
    suites.sort_by_key(rank);
    if suites.is_empty() {
        Err(format!("'{list}' selects none of the cipher suites that respd has"))
    } else {
        Ok(suites)
    }
}

/// Stores with each session the second at which it was made, to honour `tls-session-cache-timeout`.
#[derive(Debug)]
struct ExpiringSessions {
    sessions: Arc<ServerSessionMemoryCache>,
    origin: Instant,
    timeout: u64,
}

impl ExpiringSessions {
    fn new(config: &Config) -> Self {
        // The cache allocates its whole size at once, so "unlimited" needs a number.
        const LARGEST: usize = 100_000;
        let size = if config.tls_session_cache_size == 0 {
            LARGEST
        } else {
            config.tls_session_cache_size.min(LARGEST)
        };
        Self {
            sessions: ServerSessionMemoryCache::new(size),
            origin: Instant::now(),
            timeout: config.tls_session_cache_timeout,
        }
    }

    fn if_fresh(&self, stored: Option<Vec<u8>>) -> Option<Vec<u8>> {
        let (made, session) = stored.as_ref()?.split_first_chunk()?;
        (self.origin.elapsed().as_secs() - u64::from_le_bytes(*made) <= self.timeout)
            .then(|| session.to_vec())
    }
}

impl StoresServerSessions for ExpiringSessions {
    fn put(&self, key: Vec<u8>, session: Vec<u8>) -> bool {
        self.sessions.put(key, [&self.origin.elapsed().as_secs().to_le_bytes(), &session[..]].concat())
    }

    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.if_fresh(self.sessions.get(key))
    }

    fn take(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.if_fresh(self.sessions.take(key))
    }

    fn can_cache(&self) -> bool {
        true
    }
}

/// Trusts a primary whose certificate our authorities signed, whatever name it bears. Redis does the
/// same, and Sentinel hands out bare addresses.
#[derive(Debug)]
struct AnyNameVerifier {
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for AnyNameVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let certificate = ParsedCertificate::try_from(certificate)?;
        rustls::client::verify_server_cert_signed_by_trust_anchor(
            &certificate,
            &self.roots,
            intermediates,
            now,
            self.algorithms.all,
        )?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
