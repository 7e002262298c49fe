//! How connections begin and end.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::{AsRawFd, RawFd};

use mio::unix::SourceFd;
use mio::{Interest, Token};
use socket2::{Domain, Socket, Type};

use super::connection::{Connection, Transport};
use super::listeners::{Service, tune};
use super::reactor::{REFUSED, Reactor, SCRAPES};
use crate::engine::clients::Handle;
use crate::engine::session::{Endpoints, Role, Session};
use crate::engine::{Engine, Error};
use crate::resp::ReplyBuffer;
use crate::sys::describe;

const ACCEPTS_PER_TURN: usize = 64;
/// How long to leave the listeners alone after a failure such as running out of descriptors.
const ACCEPT_BACKOFF_MILLIS: u64 = 100;

impl Reactor {
    pub(super) fn accept(&mut self, engine: &mut Engine) {
        if self
            .accept_at
            .take_if(|at| *at <= engine.clock.millis())
            .is_none()
        {
            return;
        }
        for index in 0..self.listeners.all.len() {
            match self.accept_batch(index, engine) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error)
                    if !matches!(
                        error.kind(),
                        ErrorKind::ConnectionAborted | ErrorKind::Interrupted
                    ) =>
                {
                    if !std::mem::replace(&mut self.accept_is_failing, true) {
                        log::warn!(
                            "New connections cannot be accepted for now: {}",
                            describe(&error)
                        );
                    }
                    self.accept_at = Some(engine.clock.millis() + ACCEPT_BACKOFF_MILLIS);
                }
                _ => _ = self.accept_at.get_or_insert(0),
            }
        }
    }

    fn accept_batch(&mut self, listener: usize, engine: &mut Engine) -> io::Result<()> {
        let batch = match self.listeners.all[listener].service {
            Service::Tcp | Service::Unix => ACCEPTS_PER_TURN,
            // Handshakes are slow, so the clients that we already have are served between them.
            Service::Tls => engine.config.max_new_tls_connections_per_cycle,
            // Each is served before later ones can push it out of a small pool.
            Service::Metrics => 1,
        };
        for _ in 0..batch {
            self.accept_one(listener, engine)?;
        }
        Ok(())
    }

    fn accept_one(&mut self, listener: usize, engine: &mut Engine) -> io::Result<()> {
        let listener = &self.listeners.all[listener];
        let (socket, endpoints) = listener.accept(&engine.config)?;
        self.accept_is_failing = false;
        let transport = match listener.service {
            Service::Metrics => {
                self.register(socket.as_raw_fd(), SCRAPES)?;
                self.scrapes
                    .add(socket, engine.connection_pool_size(), engine.clock.millis());
                return Ok(());
            }
            Service::Tls => Transport::Tls(Box::new(self.tls.accept()?)),
            Service::Tcp => Transport::Tcp,
            Service::Unix => Transport::Unix,
        };
        match engine.admit(endpoints, socket.as_raw_fd()) {
            Ok(handle) => {
                log::debug!("New connection from {}", engine.describe(handle));
                self.attach(Connection::new(handle, socket, transport), engine)
            }
            Err(error) => self.refuse(
                Connection::new(Handle::NONE, socket, transport),
                endpoints,
                &error,
                engine,
            ),
        }
    }

    fn refuse(
        &mut self,
        mut connection: Connection,
        endpoints: Endpoints,
        error: &Error,
        engine: &Engine,
    ) -> io::Result<()> {
        let mut reply = ReplyBuffer::new();
        reply.error(error.as_bytes());
        if let Endpoints::Tcp { peer, .. } = endpoints
            && connection.tls().is_some()
        {
            self.register(connection.descriptor(), REFUSED)?;
            let capacity = engine.connection_pool_size();
            return self.refused.add(
                connection,
                peer,
                &mut reply,
                capacity,
                engine.clock.millis(),
            );
        }
        // A peer that has already gone needs no reason.
        let _ = connection.send(&mut reply);
        Ok(())
    }

    /// Starts connecting to a primary. A failure shows when the connection is first used.
    pub(super) fn dial(&mut self, peer: SocketAddr, engine: &mut Engine) -> io::Result<Handle> {
        let socket = Socket::new(Domain::for_address(peer), Type::STREAM.nonblocking(), None)?;
        tune(&socket, &engine.config);
        if !engine.config.bind_source_addr.is_empty() {
            let mut sources = (&*engine.config.bind_source_addr, 0).to_socket_addrs()?;
            socket.bind(
                &sources
                    .find(|source| source.is_ipv4() == peer.is_ipv4())
                    .ok_or(ErrorKind::AddrNotAvailable)?
                    .into(),
            )?;
        }
        socket.connect(&peer.into()).or_else(|error| {
            if error.raw_os_error() == Some(libc::EINPROGRESS) {
                Ok(())
            } else {
                Err(error)
            }
        })?;
        let local = socket.local_addr()?.as_socket().unwrap_or(peer);
        let transport = if engine.config.tls_replication {
            Transport::Tls(Box::new(self.tls.connect()?))
        } else {
            Transport::Tcp
        };
        let endpoints = Endpoints::Tcp { peer, local };
        let handle = engine.add_client(Session {
            endpoints,
            descriptor: socket.as_raw_fd(),
            ..Session::stand_in(Role::Primary)
        });
        let mut connection = Connection::new(handle, socket, transport);
        connection.is_writable = false;
        self.attach(connection, engine).map(|()| handle)
    }

    /// A socket is registered once, for all events, and never changed.
    fn register(&self, descriptor: RawFd, token: Token) -> io::Result<()> {
        let interest = Interest::READABLE | Interest::WRITABLE;
        #[cfg(target_os = "linux")]
        let interest = interest | Interest::PRIORITY;
        self.poll
            .registry()
            .register(&mut SourceFd(&descriptor), token, interest)
    }

    fn attach(&mut self, connection: Connection, engine: &mut Engine) -> io::Result<()> {
        let handle = connection.handle;
        self.drop_closed(engine);
        if let Err(error) = self.register(connection.descriptor(), Token(handle.slot)) {
            engine.close(handle);
            return Err(error);
        }
        if self.connections.len() <= handle.slot {
            self.connections.resize_with(handle.slot + 1, || None);
        }
        self.connections[handle.slot] = Some(connection);
        Ok(())
    }

    #[inline]
    pub(super) fn drop_closed(&mut self, engine: &mut Engine) {
        for handle in engine.clients.closed.drain(..) {
            let slot = self.connections.get_mut(handle.slot);
            if let Some(connection) =
                slot.and_then(|slot| slot.take_if(|connection| connection.handle == handle))
            {
                // Closing alone would leave it registered for as long as a forked child has a copy.
                let _ = self
                    .poll
                    .registry()
                    .deregister(&mut SourceFd(&connection.descriptor()));
            }
        }
    }
}
