//! A server on a thread of another program, for that program's tests.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::commands;
use crate::config::source::Loader;
use crate::config::{Config, ShutdownFlags};
use crate::engine::Hosting;
use crate::server::{Controller, Server};
use crate::sys::clock::Instant;

/// Where an embedded server differs from the binary, unless its directives say otherwise.
const DEFAULTS: &str = r#"
bind 127.0.0.1
port 0
save ""
dbfilename respd-embedded.rdb
repl-diskless-sync-delay 0
"#;

/// Why a server did not start.
#[derive(Debug)]
pub struct StartError(String);

impl fmt::Display for StartError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for StartError {}

/// A running server, which stops when this is dropped. If it has `save` points, it saves first.
///
/// It leaves the host's signals, logger, allocator and working folder alone, and never forks. Log
/// records go to the [`log`] facade. Any number can run side by side.
///
/// ```
/// use std::io::{Read, Write};
/// use std::time::Duration;
///
/// let server = respd::EmbeddedServer::start("databases 1")?;
/// let mut client = std::net::TcpStream::connect(server.address())?;
/// let mut reply = [0; 5];
///
/// client.write_all(b"SET lock me EX 60\r\n")?;
/// client.read_exact(&mut reply)?;
/// assert_eq!(&reply, b"+OK\r\n");
///
/// server.advance_clock(Duration::from_secs(61));
/// client.write_all(b"GET lock\r\n")?;
/// client.read_exact(&mut reply)?;
/// assert_eq!(&reply, b"$-1\r\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct EmbeddedServer {
    address: SocketAddr,
    controller: Controller,
    thread: Option<JoinHandle<()>>,
}

impl EmbeddedServer {
    /// Starts a server with these lines of a `redis.conf`, and returns once it is ready.
    ///
    /// By default it listens on a free port of 127.0.0.1 and saves nothing.
    ///
    /// # Errors
    /// A directive is wrong or needs a process of its own (such as `daemonize`, `logfile` or
    /// `maxmemory`), the port cannot be opened, or its files cannot be loaded.
    pub fn start(directives: &str) -> Result<Self, StartError> {
        let mut loader = Loader::default();
        loader.read_text("defaults", DEFAULTS.as_bytes());
        loader.read_text("directives", directives.as_bytes());
        if let Some(error) = loader.errors.first() {
            return Err(StartError(error.to_string()));
        }
        let (ready, started) = mpsc::channel();
        let thread = thread::Builder::new()
            .name("respd".into())
            .stack_size(8 << 20)
            .spawn(move || serve(loader.config, &ready));
        let thread = thread.map_err(|error| StartError(error.to_string()))?;
        let (address, controller) = match started.recv() {
            Ok(outcome) => outcome.map_err(StartError)?,
            Err(error) => return Err(StartError(error.to_string())),
        };
        Ok(Self {
            address,
            controller,
            thread: Some(thread),
        })
    }

    /// Where clients connect.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Moves the server's clock forward, so that keys expire without anyone sleeping. The timeouts
    /// of blocked and idle clients keep to real time. The clock gets at most 1,000 years ahead.
    pub fn advance_clock(&self, by: Duration) {
        let (done, wait) = mpsc::channel();
        self.controller.send(Box::new(move |core| {
            core.engine.clock.advance(by);
            core.expire_until(Instant::NEVER);
            let _ = done.send(());
        }));
        let _ = wait.recv();
    }
}

/// The server's thread. Whoever started it is waiting on `ready`, so sending cannot fail.
fn serve(config: Config, ready: &mpsc::Sender<Result<(SocketAddr, Controller), String>>) {
    match open(config) {
        Ok((mut server, address)) => {
            let _ = ready.send(Ok((address, server.controller())));
            if let Err(cause) = server.run() {
                log::warn!("{cause}");
            }
        }
        Err(cause) => {
            let _ = ready.send(Err(cause));
        }
    }
}

fn open(config: Config) -> Result<(Server, SocketAddr), String> {
    Hosting::Embedded
        .check(&config)
        .map_err(|refusal| refusal.cause)?;
    let mut server = Server::new(config, commands::table(), Hosting::Embedded)?;
    let mut address = server
        .address()
        .ok_or("an embedded server needs an address to bind")?;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    server.load()?;
    Ok((server, address))
}

impl fmt::Debug for EmbeddedServer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("EmbeddedServer")
            .field("address", &self.address)
            .finish_non_exhaustive()
    }
}

impl Drop for EmbeddedServer {
    fn drop(&mut self) {
        self.controller
            .stop(ShutdownFlags::NOW | ShutdownFlags::FORCE);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
