//! From the `tls-*` directives to OpenSSL's contexts. Every check of a certificate is OpenSSL's.

use std::fs;
use std::path::PathBuf;

use openssl::dh::Dh;
use openssl::error::ErrorStack;
use openssl::pkey::PKey;
use openssl::ssl::{
    SslContext, SslContextBuilder, SslMethod, SslMode, SslOptions, SslSessionCacheMode,
    SslVerifyMode,
};

use super::error::{clear_queue, describe};
use super::ffi;
use crate::config::{Config, TlsAuthClients};
use crate::sys;

const PROTOCOLS: [(&str, SslOptions); 4] = [
    ("TLSv1", SslOptions::NO_TLSV1),
    ("TLSv1.1", SslOptions::NO_TLSV1_1),
    ("TLSv1.2", SslOptions::NO_TLSV1_2),
    ("TLSv1.3", SslOptions::NO_TLSV1_3),
];
const DEFAULT_PROTOCOLS: &str = "TLSv1.2 TLSv1.3";
/// Far more than any key or DH parameters take, even beside a bundle of certificates.
const MAX_PEM_SIZE: u64 = 64 << 20;

/// The files with which we prove who we are.
struct Identity<'a> {
    certificate_file: &'a str,
    key_file: &'a str,
    passphrase: &'a str,
}

impl<'a> Identity<'a> {
    fn of_server(config: &'a Config) -> Result<Self, String> {
        if config.tls_cert_file.is_empty() {
            return Err("No tls-cert-file configured".into());
        }
        if config.tls_key_file.is_empty() {
            return Err("No tls-key-file configured".into());
        }
        Ok(Self {
            certificate_file: &config.tls_cert_file,
            key_file: &config.tls_key_file,
            passphrase: &config.tls_key_file_pass,
        })
    }

    /// It takes both files, so that `CONFIG SET` can name them one after the other.
    fn of_client(config: &'a Config) -> Option<Self> {
        if config.tls_client_cert_file.is_empty() || config.tls_client_key_file.is_empty() {
            return None;
        }
        Some(Self {
            certificate_file: &config.tls_client_cert_file,
            key_file: &config.tls_client_key_file,
            passphrase: &config.tls_client_key_file_pass,
        })
    }
}

/// The context for connections that we accept.
pub fn server(config: &Config) -> Result<SslContext, String> {
    let verify_mode = match config.tls_auth_clients {
        TlsAuthClients::No => SslVerifyMode::NONE,
        TlsAuthClients::Optional => SslVerifyMode::PEER,
        TlsAuthClients::Yes => SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT,
    };
    let mut context = new_context(config, &Identity::of_server(config)?, verify_mode)?;
    if config.tls_prefer_server_ciphers {
        context.set_options(SslOptions::CIPHER_SERVER_PREFERENCE);
    }
    set_session_caching(&mut context, config).map_err(|error| describe(&error))?;
    if config.tls_dh_params_file.is_empty() {
        ffi::use_built_in_dh_params(&mut context);
    } else {
        load_dh_params(&mut context, config).map_err(|cause| {
            format!(
                "Failed to load DH params file: {}: {cause}",
                config.tls_dh_params_file
            )
        })?;
    }
    // A fault in these files should show when they are named, not at the first failover.
    if let Some(identity) = Identity::of_client(config) {
        new_context(config, &identity, SslVerifyMode::NONE)?;
    }
    clear_queue();
    Ok(context.build())
}

/// The context for connections that we make. As in Redis, the peer's certificate may bear any name,
/// since Sentinel and Cluster hand out bare addresses.
pub fn client(config: &Config) -> Result<SslContext, String> {
    let identity = match Identity::of_client(config) {
        Some(identity) => identity,
        None => Identity::of_server(config)?,
    };
    let context = new_context(config, &identity, SslVerifyMode::PEER)?;
    clear_queue();
    Ok(context.build())
}

fn new_context(
    config: &Config,
    identity: &Identity,
    verify_mode: SslVerifyMode,
) -> Result<SslContextBuilder, String> {
    let mut context = SslContext::builder(SslMethod::tls()).map_err(|error| describe(&error))?;
    context.set_options(disabled_protocols(&config.tls_protocols)?);
    // Renegotiation would let one connection make us do handshakes without end.
    context.set_options(SslOptions::NO_RENEGOTIATION | SslOptions::NO_COMPRESSION);
    // An idle connection would otherwise hold 33 KB of buffers.
    context.set_mode(SslMode::RELEASE_BUFFERS);
    context.set_verify(verify_mode);
    // These come before the certificate, because `@SECLEVEL` in them decides which keys are too weak.
    set_ciphers(&mut context, config)?;
    load_certificate(&mut context, config, identity).map_err(|cause| {
        format!(
            "Failed to load certificate: {}: {cause}",
            identity.certificate_file
        )
    })?;
    load_key(&mut context, config, identity)
        .map_err(|cause| format!("Failed to load private key: {}: {cause}", identity.key_file))?;
    let has_authorities = !config.tls_ca_cert_file.is_empty() || !config.tls_ca_cert_dir.is_empty();
    if verify_mode != SslVerifyMode::NONE && !has_authorities {
        return Err(
            "Either tls-ca-cert-file or tls-ca-cert-dir must be specified, to check peers for \
            tls-auth-clients, tls-replication or tls-cluster"
                .into(),
        );
    }
    load_authorities(&mut context, config)?;
    Ok(context)
}

fn disabled_protocols(names: &str) -> Result<SslOptions, String> {
    let names = if names.trim().is_empty() {
        DEFAULT_PROTOCOLS
    } else {
        names
    };
    let mut disabled: SslOptions = PROTOCOLS.iter().map(|&(_, option)| option).collect();
    for name in names.split_whitespace() {
        let Some(&(_, option)) = PROTOCOLS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
        else {
            return Err(format!(
                "Invalid tls-protocols: '{name}' is none of TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3"
            ));
        };
        disabled.remove(option);
    }
    Ok(disabled | SslOptions::NO_SSLV3)
}

fn set_ciphers(context: &mut SslContextBuilder, config: &Config) -> Result<(), String> {
    let ciphers = &config.tls_ciphers;
    if !ciphers.is_empty() {
        let failed = |cause| format!("Failed to configure ciphers: {ciphers}: {cause}");
        let list = c_text(ciphers).map_err(failed)?;
        context
            .set_cipher_list(list)
            .map_err(|error| failed(describe(&error)))?;
    }
    let suites = &config.tls_ciphersuites;
    if !suites.is_empty() {
        let failed = |cause| format!("Failed to configure ciphersuites: {suites}: {cause}");
        let list = c_text(suites).map_err(failed)?;
        context
            .set_ciphersuites(list)
            .map_err(|error| failed(describe(&error)))?;
    }
    Ok(())
}

fn load_certificate(
    context: &mut SslContextBuilder,
    config: &Config,
    identity: &Identity,
) -> Result<(), String> {
    let path = readable_file(config, identity.certificate_file)?;
    context
        .set_certificate_chain_file(path)
        .map_err(|error| describe(&error))
}

fn load_key(
    context: &mut SslContextBuilder,
    config: &Config,
    identity: &Identity,
) -> Result<(), String> {
    let pem = read_pem(config, identity.key_file)?;
    let mut is_encrypted = false;
    // Without a callback, OpenSSL would stop the server to ask on the terminal.
    let key = PKey::private_key_from_pem_callback(&pem, |buffer| {
        is_encrypted = true;
        let len = identity.passphrase.len().min(buffer.len());
        buffer[..len].copy_from_slice(&identity.passphrase.as_bytes()[..len]);
        Ok(len)
    });
    let key = match key {
        Ok(key) => key,
        Err(error) if is_encrypted => {
            return Err(format!(
                "the passphrase is missing or wrong ({})",
                describe(&error)
            ));
        }
        Err(error) => {
            return Err(format!(
                "it holds no key in PEM form ({})",
                describe(&error)
            ));
        }
    };
    context
        .set_private_key(&key)
        .and_then(|()| context.check_private_key())
        .map_err(|error| {
            format!(
                "it does not fit the certificate {} ({})",
                identity.certificate_file,
                describe(&error)
            )
        })
}

/// Besides checking peers, OpenSSL completes our own chain from these.
fn load_authorities(context: &mut SslContextBuilder, config: &Config) -> Result<(), String> {
    let failed = |name, cause| format!("Failed to configure CA certificate(s): {name}: {cause}");
    if !config.tls_ca_cert_file.is_empty() {
        let name = &*config.tls_ca_cert_file;
        let path = readable_file(config, name).map_err(|cause| failed(name, cause))?;
        context
            .load_verify_locations(Some(&path), None)
            .map_err(|error| failed(name, describe(&error)))?;
    }
    // OpenSSL takes a list of folders, and looks into them at each handshake, so one may appear later.
    for name in config
        .tls_ca_cert_dir
        .split(':')
        .filter(|name| !name.is_empty())
    {
        let path = c_path(config, name).map_err(|cause| failed(name, cause))?;
        if !path.is_dir() {
            log::warn!("tls-ca-cert-dir names {name}, which is not a folder");
        }
        context
            .load_verify_locations(None, Some(&path))
            .map_err(|error| failed(name, describe(&error)))?;
    }
    Ok(())
}

fn load_dh_params(context: &mut SslContextBuilder, config: &Config) -> Result<(), String> {
    let pem = read_pem(config, &config.tls_dh_params_file)?;
    Dh::params_from_pem(&pem)
        .and_then(|params| context.set_tmp_dh(&params))
        .map_err(|error| describe(&error))
}

fn set_session_caching(context: &mut SslContextBuilder, config: &Config) -> Result<(), ErrorStack> {
    // Without a name for our sessions, OpenSSL fails a client that has a certificate and tries to resume.
    context.set_session_id_context(b"respd")?;
    if config.tls_session_caching {
        context.set_session_cache_mode(SslSessionCacheMode::SERVER);
        let size = i32::try_from(config.tls_session_cache_size).unwrap_or(i32::MAX);
        context.set_session_cache_size(size);
        let seconds = i32::try_from(config.tls_session_cache_timeout).unwrap_or(i32::MAX);
        ffi::set_session_timeout(context, seconds);
    } else {
        context.set_session_cache_mode(SslSessionCacheMode::OFF);
        context.set_options(SslOptions::NO_TICKET);
        context.set_num_tickets(0)?;
    }
    Ok(())
}

fn read_pem(config: &Config, name: &str) -> Result<Vec<u8>, String> {
    let path = readable_file(config, name)?;
    if path
        .metadata()
        .is_ok_and(|metadata| metadata.len() > MAX_PEM_SIZE)
    {
        return Err("it is too large to be a PEM file".into());
    }
    fs::read(path).map_err(|error| sys::describe(&error))
}

/// Refuses a pipe or a device, whose reading might never end, and gives the system's words for a
/// file that cannot be opened.
fn readable_file(config: &Config, name: &str) -> Result<PathBuf, String> {
    let path = c_path(config, name)?;
    let metadata = path.metadata().map_err(|error| sys::describe(&error))?;
    if !metadata.is_file() {
        return Err("it is not a regular file".into());
    }
    fs::File::open(&path).map_err(|error| sys::describe(&error))?;
    Ok(path)
}

/// The `openssl` crate panics on a path that is not UTF-8.
fn c_path(config: &Config, name: &str) -> Result<PathBuf, String> {
    let path = config.path(name);
    c_text(path.to_str().ok_or("the path is not UTF-8")?)?;
    Ok(path)
}

/// The `openssl` crate panics on text that C cannot hold.
fn c_text(text: &str) -> Result<&str, String> {
    if text.contains('\0') {
        Err("it contains a NUL byte".into())
    } else {
        Ok(text)
    }
}
