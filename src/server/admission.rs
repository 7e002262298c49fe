//! Accepting connections.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::time::Duration;

use super::connection::{Connection, Transport};
use super::connections::register;
use super::listeners::Service;
use super::reactor::{REFUSED, Reactor, SCRAPES};
use crate::engine::{Engine, Error, Owner};
use crate::resp::ReplyBuffer;
use crate::sys::clock::Instant;
use crate::sys::connection::{Endpoints, SocketInfo};
use crate::sys::describe;

const ACCEPTS_PER_TURN: usize = 64;
/// How long to leave the listeners alone after a failure such as running out of descriptors.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);

/// When to try the listeners.
#[derive(Default)]
pub struct Schedule {
    /// `None` while no connection can be waiting.
    next_try: Option<Instant>,
    is_failing: bool,
}

impl Schedule {
    #[inline]
    pub fn is_due(&self, now: Instant) -> bool {
        self.next_try.is_some_and(|at| at <= now)
    }

    /// Connections may be waiting. A backoff still runs its course.
    pub fn note_pending(&mut self) {
        if self.next_try.is_none() {
            self.next_try = Some(Instant::START);
        }
    }

    fn note_failure(&mut self, error: &io::Error, now: Instant) {
        if !self.is_failing {
            let cause = describe(error);
            log::warn!("New connections cannot be accepted for now: {cause}");
        }
        self.is_failing = true;
        self.next_try = Some(now + ACCEPT_BACKOFF);
    }
}

impl Reactor {
    pub(super) fn accept(&mut self, engine: &mut Engine) {
        let now = engine.clock.now();
        if !self.accepting.is_due(now) {
            return;
        }
        self.accepting.next_try = None;
        for listener in 0..self.listeners.all.len() {
            let Err(error) = self.accept_batch(listener, engine) else {
                self.accepting.note_pending();
                continue;
            };
            match error.kind() {
                ErrorKind::WouldBlock => {}
                ErrorKind::ConnectionAborted | ErrorKind::Interrupted => {
                    self.accepting.note_pending();
                }
                _ => self.accepting.note_failure(&error, now),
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
        self.accepting.is_failing = false;
        let descriptor = socket.as_raw_fd();
        let transport = match listener.service {
            Service::Tcp => Transport::Tcp,
            Service::Unix => Transport::Unix,
            Service::Tls => Transport::Tls(Box::new(self.tls.accept()?)),
            Service::Metrics => {
                register(self.poll.registry(), descriptor, SCRAPES)?;
                let capacity = engine.connection_pool_size();
                self.scrapes.add(socket, capacity, engine.clock.now());
                return Ok(());
            }
        };
        let connection = Connection::new(socket, transport);
        let socket = SocketInfo {
            endpoints,
            descriptor,
        };
        let owner = match engine.admit(socket) {
            Ok(owner) => owner,
            Err(error) => return self.refuse(connection, endpoints, &error, engine),
        };
        let outcome = self.attach(owner, connection, engine);
        if outcome.is_err() {
            engine.connection_lost(owner);
        }
        outcome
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
            register(self.poll.registry(), connection.descriptor(), REFUSED)?;
            let capacity = engine.connection_pool_size();
            let now = engine.clock.now();
            return self
                .refused
                .add(connection, peer, &mut reply, capacity, now);
        }
        // A peer that has already gone needs no reason.
        let _ = connection.send(&mut reply);
        Ok(())
    }

    pub(super) fn attach(
        &mut self,
        owner: Owner,
        connection: Connection,
        engine: &mut Engine,
    ) -> io::Result<()> {
        self.drop_closed(engine);
        self.connections
            .add(owner, connection, self.poll.registry())
    }
}
