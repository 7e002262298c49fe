//! TLS, with OpenSSL's own client and the real redis-cli.

mod certificates;
mod directives;
mod reloading;
mod transport;
mod users;

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use openssl::ssl::{
    Ssl, SslContext, SslContextBuilder, SslFiletype, SslMethod, SslStream, SslVerifyMode,
};

use crate::support::{Certificates, Program, Server, TIMEOUT, free_port};

type Stream = SslStream<TcpStream>;

/// A server with a TLS port beside its plain one.
struct TlsServer {
    server: Server,
    port: u16,
}

impl TlsServer {
    fn start(certificates: &Certificates, flags: &[&str]) -> Self {
        Self::start_program(Program::Respd, certificates, flags)
    }

    /// It presents `leaf` and trusts `ca`, unless `flags` say otherwise.
    fn start_program(program: Program, certificates: &Certificates, flags: &[&str]) -> Self {
        let port = free_port();
        let own = certificates.server_flags(port);
        let all: Vec<_> = own
            .iter()
            .map(String::as_str)
            .chain(flags.iter().copied())
            .collect();
        Self {
            server: Server::start_program(program, &all),
            port,
        }
    }

    #[track_caller]
    fn set(&self, changes: &str) {
        self.server
            .client()
            .check(&format!("CONFIG SET {changes}"), "+OK");
    }

    fn socket(&self) -> TcpStream {
        let socket = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        socket.set_write_timeout(Some(TIMEOUT)).unwrap();
        socket
    }

    /// Shakes hands and pings, since in TLS 1.3 a client hears only afterwards that it was refused.
    fn try_connect(&self, ssl: Ssl) -> io::Result<Stream> {
        let mut stream = ssl.connect(self.socket()).map_err(io::Error::other)?;
        stream.write_all(b"PING\r\n")?;
        let mut reply = [0; 7];
        stream.read_exact(&mut reply)?;
        assert_eq!(&reply, b"+PONG\r\n");
        Ok(stream)
    }

    #[track_caller]
    fn connect(&self, context: &SslContext) -> Stream {
        self.try_connect(Ssl::new(context).unwrap()).unwrap()
    }

    fn accepts(&self, context: &SslContext) -> bool {
        self.try_connect(Ssl::new(context).unwrap()).is_ok()
    }
}

/// A client that presents no certificate, and checks none.
fn anonymous() -> SslContextBuilder {
    SslContext::builder(SslMethod::tls_client()).unwrap()
}

/// A client that presents the certificate `name`, and checks none.
fn presenting(certificates: &Certificates, name: &str) -> SslContextBuilder {
    let mut context = anonymous();
    context
        .set_certificate_chain_file(certificates.path(&format!("{name}.crt")))
        .unwrap();
    context
        .set_private_key_file(certificates.path(&format!("{name}.key")), SslFiletype::PEM)
        .unwrap();
    context
}

/// A client that presents `leaf` and trusts `ca`.
fn client(certificates: &Certificates) -> SslContextBuilder {
    let mut context = presenting(certificates, "leaf");
    context.set_ca_file(certificates.path("ca.crt")).unwrap();
    context.set_verify(SslVerifyMode::PEER);
    context
}

fn read_line(stream: &mut Stream) -> String {
    let mut line = String::new();
    BufReader::with_capacity(1, stream)
        .read_line(&mut line)
        .unwrap();
    line
}
