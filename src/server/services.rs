//! What the reactor does when the engine asks.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use mio::Interest;
use mio::unix::SourceFd;

use super::certificate_files::CertificateFiles;
use super::connection::{Connection, Transport};
use super::listeners::Listener;
use super::reactor::{Reactor, WAKE};
use super::{outbound, tls};
use crate::config::Config;
use crate::engine::{DirectIo, Engine, Io, Owner, Refusal};
use crate::keyspace::Keyspace;
use crate::sys::clock::Instant;
use crate::sys::connection::{Endpoints, Handle, SocketInfo};
use crate::sys::describe;
use crate::sys::socket::Stream;

impl Io for Reactor {
    fn serve(&mut self, db: &mut Keyspace, engine: &mut Engine, timeout: Duration) {
        if let Err(error) = self.turn(db, engine, timeout) {
            log::warn!("Polling for clients: {}", describe(&error));
        }
    }

    fn connect(
        &mut self,
        owner: Owner,
        peer: SocketAddr,
        uses_tls: bool,
        engine: &mut Engine,
    ) -> io::Result<SocketInfo> {
        let socket = outbound::start_connecting(peer, &engine.config)?;
        let local = socket.local_addr()?.as_socket().unwrap_or(peer);
        let info = SocketInfo {
            endpoints: Endpoints::Tcp { peer, local },
            descriptor: socket.as_raw_fd(),
        };
        let transport = if uses_tls {
            Transport::Tls(Box::new(self.tls.connect()?))
        } else {
            Transport::Tcp
        };
        let mut connection = Connection::new(socket, transport);
        connection.is_writable = false;
        self.attach(owner, connection, engine)?;
        Ok(info)
    }

    fn connect_blocking(
        &mut self,
        host: &str,
        port: u16,
        uses_tls: bool,
        timeout: Duration,
        now: Instant,
    ) -> io::Result<Box<dyn Stream>> {
        let socket = outbound::connect_blocking(host, port, timeout)?;
        if !uses_tls {
            return Ok(Box::new(socket));
        }
        let peer = socket.peer_addr()?;
        let outcome = self.tls.connect_blocking(socket);
        if let Err(error) = &outcome {
            self.handshake_log.connect_failed(peer, error, now);
        }
        outcome
    }

    fn reconfigure(&mut self, old: &Config, new: &Config, reload_tls: bool) -> Result<(), Refusal> {
        let mut settings = None;
        if reload_tls {
            let refusal =
                |cause| Refusal::of_tls(format!("Unable to update TLS configuration. {cause}"));
            let files = CertificateFiles::look_at(new);
            settings = Some((tls::Settings::load(new).map_err(refusal)?, files));
        }
        self.listeners.reconfigure(old, new, self.poll.registry())?;
        if let Some((settings, files)) = settings {
            self.certificate_files = files;
            self.tls.update(settings);
        }
        Ok(())
    }

    fn descriptors(&self) -> Vec<RawFd> {
        let listeners = self.listeners.all.iter().map(Listener::descriptor);
        listeners
            .chain(self.connections.descriptors())
            .chain(self.scrapes.descriptors())
            .chain(self.refused.descriptors())
            .collect()
    }

    fn hang_up(&mut self, engine: &mut Engine) {
        self.drop_closed(engine);
    }

    fn allow_delay(&mut self, client: Handle) {
        if let Some(connection) = self.connections.get(Owner::Client(client)) {
            let _ = connection.socket.set_tcp_nodelay(false);
        }
    }

    fn wake_when_readable(&mut self, descriptor: RawFd) -> io::Result<()> {
        let registry = self.poll.registry();
        registry.register(&mut SourceFd(&descriptor), WAKE, Interest::READABLE)
    }

    fn direct(&mut self) -> io::Result<&mut dyn DirectIo> {
        Ok(self)
    }
}
