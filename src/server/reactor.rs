//! One turn of the loop: wait, read and run each ready client, do what is due, write.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::mem;
use std::net::{SocketAddr, TcpStream};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::time::Duration;

use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use super::connection::{Connection, Received};
use super::control::Inbox;
use super::handshake_log::HandshakeLog;
use super::listeners::Listeners;
use super::metrics::Scrapes;
use super::refused::RefusedConnections;
use super::tls;
use crate::config::Config;
use crate::engine::clients::Handle;
use crate::engine::session::{Endpoints, Mode, Role};
use crate::engine::{Core, DirectIo, Engine, Io, Refusal};
use crate::keyspace::Keyspace;
use crate::sys::describe;
use crate::sys::socket::Stream;

// A connection's token is its client's slot.
const LISTENERS: Token = Token(usize::MAX - 1);
const INBOX: Token = Token(usize::MAX - 2);
pub(super) const SCRAPES: Token = Token(usize::MAX - 3);
/// For descriptors that the engine reads itself; all that it needs is another turn.
const WAKE: Token = Token(usize::MAX - 4);
pub(super) const REFUSED: Token = Token(usize::MAX - 5);

const EVENTS_PER_TURN: usize = 1024;
/// Its buffer grows as bytes arrive, so one read cannot take all that is there.
const READS_OF_A_BIG_ARGUMENT: usize = 8;

pub struct Reactor {
    pub(super) poll: Poll,
    events: Events,
    pub(super) listeners: Listeners,
    pub(super) tls: tls::Settings,
    /// The millisecond from which to accept again, while connections may be waiting.
    pub(super) accept_at: Option<u64>,
    pub(super) accept_is_failing: bool,
    /// By the client's slot.
    pub(super) connections: Vec<Option<Connection>>,
    /// Clients that may have bytes to read, or have used up their share of a turn.
    ready: Vec<Handle>,
    /// Those still to be served in this turn. The turns within a long script or a load take them over.
    serving: VecDeque<Handle>,
    /// The list of writers being worked through. It is kept to save an allocation.
    working: Vec<Handle>,
    pub(super) scrapes: Scrapes,
    pub(super) refused: RefusedConnections,
    handshake_log: HandshakeLog,
    pub(super) inbox: Inbox,
}

impl Reactor {
    /// With `any_port`, port 0 means a free one, which is written to `config`.
    pub fn new(config: &mut Config, any_port: bool) -> Result<Self, String> {
        let failed = |error| format!("The event loop cannot be set up: {}", describe(&error));
        let poll = Poll::new().map_err(failed)?;
        Ok(Self {
            tls: tls::Settings::load(config)?,
            listeners: Listeners::open(config, any_port, poll.registry(), LISTENERS)?,
            inbox: Inbox::new(poll.registry(), INBOX).map_err(failed)?,
            poll,
            events: Events::with_capacity(EVENTS_PER_TURN),
            accept_at: None,
            accept_is_failing: false,
            connections: Vec::new(),
            ready: Vec::new(),
            serving: VecDeque::new(),
            working: Vec::new(),
            scrapes: Scrapes::default(),
            refused: RefusedConnections::default(),
            handshake_log: HandshakeLog::default(),
        })
    }

    pub fn turn(
        &mut self,
        db: &mut Keyspace,
        engine: &mut Engine,
        timeout: Duration,
    ) -> io::Result<()> {
        let may_accept = self.accept_at.is_some_and(|at| at <= engine.clock.millis());
        let has_work = may_accept
            || !self.ready.is_empty()
            || !self.serving.is_empty()
            || !engine.clients.to_write.is_empty();
        match self.poll.poll(
            &mut self.events,
            Some(if has_work { Duration::ZERO } else { timeout }),
        ) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        let (started, calls) = (engine.clock.tick(), engine.stats.calls);
        self.note_events(engine);
        self.drop_closed(engine);
        self.accept(engine);
        self.serve_ready(db, engine);

        let mut core = Core {
            db,
            engine,
            io: self,
        };
        core.run_due_work();
        core.before_replies();
        self.write_replies(engine);
        self.drop_closed(engine);
        self.serve_others(db, engine);
        engine
            .stats
            .count_turn(engine.clock.tick() - started, calls);
        Ok(())
    }

    fn note_events(&mut self, engine: &mut Engine) {
        for event in &self.events {
            match event.token() {
                LISTENERS => _ = self.accept_at.get_or_insert(0),
                INBOX => self.inbox.has_event = true,
                SCRAPES => self.scrapes.has_event = true,
                REFUSED => self.refused.has_event = true,
                WAKE => {}
                Token(slot) => {
                    if let Some(Some(connection)) = self.connections.get_mut(slot) {
                        note_readiness(connection, event, &mut self.ready, engine);
                    }
                }
            }
        }
    }

    /// Attends to what is not a client: signals, the host, scrapers and refused connections.
    fn serve_others(&mut self, db: &mut Keyspace, engine: &mut Engine) {
        while self.inbox.has_event
            && let Some(control) = self.inbox.next(engine)
        {
            control(&mut Core {
                db,
                engine,
                io: self,
            });
        }
        if !self.scrapes.is_idle() {
            let mut scrapes = mem::take(&mut self.scrapes);
            scrapes.serve(&mut Core {
                db,
                engine,
                io: self,
            });
            self.scrapes = scrapes;
        }
        self.refused
            .serve(&mut self.handshake_log, engine.clock.millis());
        self.handshake_log.end_window_if_due(engine.clock.millis());
    }

    fn serve_ready(&mut self, db: &mut Keyspace, engine: &mut Engine) {
        self.serving.extend(self.ready.drain(..));
        self.serve_queue(db, engine);
        self.serving.extend(engine.clients.to_run.drain(..));
        self.serve_queue(db, engine);
    }

    fn serve_queue(&mut self, db: &mut Keyspace, engine: &mut Engine) {
        while let Some(handle) = self.serving.pop_front() {
            self.serve_client(handle, db, engine);
        }
    }

    #[inline]
    fn serve_client(&mut self, handle: Handle, db: &mut Keyspace, engine: &mut Engine) {
        if let Some(connection) = connection_of(&mut self.connections, handle) {
            connection.is_listed = false;
        }
        for _ in 0..READS_OF_A_BIG_ARGUMENT {
            self.read_and_run(handle, db, engine);
            let has_more = connection_of(&mut self.connections, handle)
                .is_some_and(|connection| connection.is_readable);
            if !(has_more
                && engine
                    .clients
                    .get(handle)
                    .is_some_and(|client| client.input.is_in_big_argument()))
            {
                break;
            }
        }
    }

    /// Reads from a client once, and runs what it has sent.
    #[inline]
    fn read_and_run(&mut self, handle: Handle, db: &mut Keyspace, engine: &mut Engine) {
        let Some(connection) = connection_of(&mut self.connections, handle) else {
            return;
        };
        let Some((client, spare, _)) = engine.clients.with_buffers(handle) else {
            // Its own command is further up the stack. It is served when that has ended.
            if engine.clients.is_open(handle) {
                engine.clients.to_run.push(handle);
            }
            return;
        };
        let mut is_at_end = connection.has_hung_up && !connection.is_readable;
        // Reading no faster than requests run pushes back on a client that never stops sending.
        if connection.is_readable && !mem::take(&mut client.has_backlog) {
            let is_primary = client.session.role == Role::Primary;
            let link = engine.replication.link.as_mut().filter(|_| is_primary);
            match connection.receive(link.map_or_else(
                || client.input.read_target(spare),
                |link| link.read_target(engine.clock.millis()),
            )) {
                Ok(Received::Bytes(count)) => engine.stats.count_read(count, is_primary),
                Ok(Received::Nothing) => {}
                Ok(Received::End) => {
                    connection.has_hung_up = true;
                    is_at_end = true;
                }
                Err(error) => return self.fail_reading(handle, &error, engine),
            }
        }
        let has_backlog = Core {
            db,
            engine,
            io: self,
        }
        .run_client(handle);
        let Some((connection, client)) =
            connection_of(&mut self.connections, handle).zip(engine.clients.get_mut(handle))
        else {
            return;
        };
        client.has_backlog = has_backlog;
        if connection.has_hung_up && client.session.wait.is_some() {
            engine.close(handle);
        } else if has_backlog || connection.is_readable {
            list(connection, &mut self.ready);
        } else if is_at_end {
            engine.end_of_input(handle);
        }
    }

    #[cold]
    fn fail_reading(&mut self, handle: Handle, error: &io::Error, engine: &mut Engine) {
        let tls =
            connection_of(&mut self.connections, handle).and_then(|connection| connection.tls());
        if tls.is_some_and(|session| session.is_handshaking())
            && let Some(client) = engine.clients.get(handle)
            && client.session.role == Role::Client
            && let Endpoints::Tcp { peer, .. } = client.session.endpoints
        {
            self.handshake_log
                .accept_failed(peer, error, engine.clock.millis());
            engine.close(handle);
        } else {
            fail(engine, handle, error);
        }
    }

    fn write_replies(&mut self, engine: &mut Engine) {
        let mut working = mem::replace(&mut engine.clients.to_write, mem::take(&mut self.working));
        for handle in working.drain(..) {
            self.write_to(handle, engine);
        }
        self.working = working;
    }

    #[inline]
    fn write_to(&mut self, handle: Handle, engine: &mut Engine) {
        let Some(connection) = connection_of(&mut self.connections, handle) else {
            return;
        };
        let Some((client, _, pool)) = engine.clients.with_buffers(handle) else {
            if engine.clients.is_open(handle) {
                engine.clients.to_write.push(handle);
            }
            return;
        };
        let unsent = client.reply.len();
        let sent = match if connection.is_writable && unsent > 0 {
            connection.send(&mut client.reply)
        } else {
            Ok(0)
        } {
            Ok(sent) => sent,
            Err(error) => return fail(engine, handle, &error),
        };
        client.reply.chunks.release_buffer(pool);
        client.has_write_queued = sent < unsent && connection.is_writable;
        let (is_unfinished, is_replica) = (
            client.has_write_queued,
            client.session.role == Role::Replica,
        );
        if sent > 0 && client.session.role != Role::Primary {
            client.session.active_at = engine.clock.millis();
        }
        if sent == unsent
            && connection.is_flushed()
            && client.session.mode.contains(Mode::CLOSE_AFTER_REPLY)
        {
            engine.close(handle);
        } else if is_unfinished {
            engine.clients.to_write.push(handle);
        }
        engine.stats.count_write(sent, is_replica);
        if sent > 0 {
            engine.replies_sent(handle, unsent);
        }
    }
}

#[inline]
pub(super) fn connection_of(
    connections: &mut [Option<Connection>],
    handle: Handle,
) -> Option<&mut Connection> {
    connections
        .get_mut(handle.slot)?
        .as_mut()
        .filter(|connection| connection.handle == handle)
}

#[inline]
fn list(connection: &mut Connection, ready: &mut Vec<Handle>) {
    if !mem::replace(&mut connection.is_listed, true) {
        ready.push(connection.handle);
    }
}

#[inline]
fn note_readiness(
    connection: &mut Connection,
    event: &Event,
    ready: &mut Vec<Handle>,
    engine: &mut Engine,
) {
    let handle = connection.handle;
    if event.is_read_closed() || event.is_error() {
        connection.has_hung_up = true;
        // This goes before any command of the turn, which could hand the waiter an element.
        if engine
            .clients
            .get(handle)
            .is_some_and(|client| client.session.wait.is_some())
        {
            return engine.close(handle);
        }
    }
    if event.is_priority() {
        connection.reads_until_blocked = true;
    }
    if event.is_readable() || connection.has_hung_up {
        connection.is_readable = true;
        list(connection, ready);
    }
    if (event.is_writable() || event.is_write_closed())
        && !mem::replace(&mut connection.is_writable, true)
    {
        match connection.flush() {
            Ok(()) => engine.queue_write(handle),
            Err(error) => fail(engine, handle, &error),
        }
    }
}

fn fail(engine: &mut Engine, handle: Handle, error: &io::Error) {
    let is_primary = engine
        .clients
        .get(handle)
        .is_some_and(|client| client.session.role == Role::Primary);
    let level = if is_primary {
        log::Level::Warn
    } else {
        log::Level::Debug
    };
    log::log!(
        level,
        "Error on connection: {} ({})",
        describe(error),
        engine.describe(handle)
    );
    engine.close(handle);
}

impl Io for Reactor {
    fn serve(&mut self, db: &mut Keyspace, engine: &mut Engine, patience: Duration) {
        if let Err(error) = self.turn(db, engine, patience) {
            log::warn!("Polling for clients: {}", describe(&error));
        }
    }

    fn reconfigure(&mut self, old: &Config, new: &Config, reload_tls: bool) -> Result<(), Refusal> {
        let loaded = if reload_tls {
            Some(tls::Settings::load(new))
        } else {
            None
        };
        let settings = loaded.transpose().map_err(|cause| {
            (
                "tls-",
                format!("Unable to update TLS configuration. {cause}"),
            )
        })?;
        self.listeners.reconfigure(old, new, self.poll.registry())?;
        if let Some(settings) = settings {
            self.tls.update(settings);
        }
        Ok(())
    }

    fn descriptors(&self) -> Vec<RawFd> {
        let connections = self
            .connections
            .iter()
            .flatten()
            .map(Connection::descriptor);
        let listeners = self
            .listeners
            .all
            .iter()
            .map(|listener| listener.descriptor());
        listeners
            .chain(connections)
            .chain(self.scrapes.descriptors())
            .chain(self.refused.descriptors())
            .collect()
    }

    fn connect(&mut self, primary: SocketAddr, engine: &mut Engine) -> io::Result<Handle> {
        self.dial(primary, engine)
    }

    fn start_tls(&mut self, socket: TcpStream, now: u64) -> io::Result<Box<dyn Stream>> {
        let peer = socket.peer_addr()?;
        let outcome = self.tls.connect_blocking(socket);
        if let Err(error) = &outcome {
            self.handshake_log.connect_failed(peer, error, now);
        }
        outcome
    }

    fn hang_up(&mut self, engine: &mut Engine) {
        self.drop_closed(engine);
    }

    fn allow_delay(&mut self, client: Handle) {
        if let Some(connection) = connection_of(&mut self.connections, client) {
            let _ = connection.socket.set_tcp_nodelay(false);
        }
    }

    fn wake_when_readable(&mut self, descriptor: BorrowedFd) -> io::Result<()> {
        self.poll.registry().register(
            &mut SourceFd(&descriptor.as_raw_fd()),
            WAKE,
            Interest::READABLE,
        )
    }

    fn direct(&mut self) -> io::Result<&mut dyn DirectIo> {
        Ok(self)
    }
}
