//! TLS, from OpenSSL. [`Settings`] reads the `tls-*` directives and starts sessions. A [`Session`]
//! turns ciphertext into plaintext and back, and leaves the socket to its owner.

mod context;
mod error;
mod ffi;
mod names;
mod session;

use std::io::{self, ErrorKind};
use std::net::TcpStream;

use openssl::ssl::{Ssl, SslContext, SslStream};

use crate::config::Config;
use crate::sys::socket::Stream;
pub use session::Session;

/// A session keeps the context that it began with, so replacing these disturbs no connection.
#[derive(Default)]
pub struct Settings {
    /// For the connections that we accept.
    server: Option<SslContext>,
    /// For the connections that we make.
    client: Option<SslContext>,
}

impl Settings {
    /// Reads the certificates and keys that the configuration uses.
    pub fn load(config: &Config) -> Result<Self, String> {
        let failed = |cause| format!("Failed to configure TLS: {cause}");
        let mut settings = Self::default();
        if config.tls_port != 0 {
            settings.server = Some(context::server(config).map_err(failed)?);
        }
        if config.tls_replication || config.tls_cluster {
            settings.client = Some(context::client(config).map_err(failed)?);
        }
        Ok(settings)
    }

    /// Puts `new` into force. A side that it lacks stays, since the change that turns it off may
    /// yet be undone, when its files can no longer be read.
    pub fn update(&mut self, new: Self) {
        if new.server.is_some() {
            self.server = new.server;
        }
        if new.client.is_some() {
            self.client = new.client;
        }
    }

    /// Starts a session with a peer that has connected to us.
    pub fn accept(&self) -> io::Result<Session> {
        let mut ssl = new_ssl(self.server.as_ref())?;
        ssl.set_accept_state();
        Session::new(ssl)
    }

    /// Starts a session with a peer that we connect to. Its first message is ready to be sent.
    pub fn connect(&self) -> io::Result<Session> {
        let mut ssl = new_ssl(self.client.as_ref())?;
        ssl.set_connect_state();
        Session::new(ssl)
    }

    /// Shakes hands over a blocking socket, within that socket's timeouts.
    pub fn connect_blocking(&self, socket: TcpStream) -> io::Result<Box<dyn Stream>> {
        let mut stream = SslStream::new(new_ssl(self.client.as_ref())?, socket)?;
        let outcome = stream.connect();
        error::clear_queue();
        match outcome {
            Ok(()) => Ok(Box::new(stream)),
            Err(failure) => Err(error::to_io(failure, stream.ssl())),
        }
    }
}

fn new_ssl(context: Option<&SslContext>) -> io::Result<Ssl> {
    Ok(Ssl::new(context.ok_or(ErrorKind::Unsupported)?)?)
}

impl Stream for SslStream<TcpStream> {
    fn socket(&self) -> &TcpStream {
        self.get_ref()
    }
}
