//! How connections begin and end.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Interest, Token};
use socket2::{Domain, Socket, Type};

use super::connection::Connection;
use super::listeners::{Service, tune};
use super::reactor::{Reactor, SCRAPES};
use crate::engine::Engine;
use crate::engine::clients::Handle;
use crate::engine::session::{Endpoints, Role, Session};
use crate::sys::describe;

const ACCEPTS_PER_TURN: usize = 64;
/// How long to leave the listeners alone after a failure such as running out of descriptors.
const ACCEPT_BACKOFF_MILLIS: u64 = 100;

impl Reactor {
    pub(super) fn accept(&mut self, engine: &mut Engine) {
        if self.accept_at.take_if(|at| *at <= engine.clock.millis()).is_none() {
            return;
        }
        for index in 0..self.listeners.all.len() {
            match (0..ACCEPTS_PER_TURN).try_for_each(|_| self.accept_one(index, engine)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error)
                    if !matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::Interrupted) =>
                {
                    if !std::mem::replace(&mut self.accept_is_failing, true) {
                        log::warn!("Accepting client connection: {}", describe(&error));
                    }
                    self.accept_at = Some(engine.clock.millis() + ACCEPT_BACKOFF_MILLIS);
                }
                _ => _ = self.accept_at.get_or_insert(0),
            }
        }
    }

    fn accept_one(&mut self, listener: usize, engine: &mut Engine) -> io::Result<()> {
        let listener = &self.listeners.all[listener];
        let (socket, endpoints) = listener.accept(&engine.config)?;
        self.accept_is_failing = false;
        let tls = match listener.service {
            Service::Metrics => {
                return self.scrapes.add(socket, engine.clock.millis(), self.poll.registry(), SCRAPES);
            }
            Service::Tls => Some(self.tls.accept()?),
            Service::Tcp | Service::Unix => None,
        };
        match engine.admit(endpoints, socket.as_raw_fd()) {
            Ok(handle) => {
                log::debug!("Accepted {}", engine.describe(handle));
                self.attach(Connection::new(handle, socket, tls), engine)
            }
            Err(refusal) => {
                let _ =
                    socket.send_with_flags(&[b"-", refusal.as_bytes(), b"\r\n"].concat(), libc::MSG_NOSIGNAL);
                Ok(())
            }
        }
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
            if error.raw_os_error() == Some(libc::EINPROGRESS) { Ok(()) } else { Err(error) }
        })?;
        let (local, tls) = (socket.local_addr()?.as_socket().unwrap_or(peer), self.tls.connect(peer.ip())?);
        let endpoints = Endpoints::Tcp { peer, local };
        let handle = engine.add_client(Session {
            endpoints,
            descriptor: socket.as_raw_fd(),
            ..Session::stand_in(Role::Primary)
        });
        let mut connection = Connection::new(handle, socket, tls);
        connection.is_writable = false;
        self.attach(connection, engine).map(|()| handle)
    }

    /// The socket is registered once, for both directions, and never changed.
    fn attach(&mut self, connection: Connection, engine: &mut Engine) -> io::Result<()> {
        let (handle, interest) = (connection.handle, Interest::READABLE | Interest::WRITABLE);
        self.drop_closed(engine);
        let registered = self.poll.registry().register(
            &mut SourceFd(&connection.descriptor()),
            Token(handle.slot),
            interest,
        );
        registered.inspect_err(|_| engine.close(handle))?;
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
                let _ = self.poll.registry().deregister(&mut SourceFd(&connection.descriptor()));
            }
        }
    }
}
