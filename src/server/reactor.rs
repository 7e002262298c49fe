//! One turn of the loop: wait, read each ready connection and hand the bytes to its owner, let the
//! engine do what is due, write.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::mem;
use std::time::Duration;

use mio::event::Event;
use mio::{Events, Poll, Token};

use super::admission::Schedule;
use super::certificate_files::CertificateFiles;
use super::connection::{Connection, Received};
use super::connections::Connections;
use super::control::Inbox;
use super::handshake_log::HandshakeLog;
use super::listeners::Listeners;
use super::metrics::Scrapes;
use super::refused::RefusedConnections;
use super::tls;
use crate::config::Config;
use crate::engine::{Core, Engine, Input, Owner, Sent};
use crate::keyspace::Keyspace;
use crate::sys::describe;

// The other tokens are those of connections.
const LISTENERS: Token = Token(usize::MAX - 1);
const INBOX: Token = Token(usize::MAX - 2);
pub(super) const SCRAPES: Token = Token(usize::MAX - 3);
/// For descriptors that the engine reads itself; all that it needs is another turn.
pub(super) const WAKE: Token = Token(usize::MAX - 4);
pub(super) const REFUSED: Token = Token(usize::MAX - 5);

const EVENTS_PER_TURN: usize = 1024;
/// A large argument's buffer grows as bytes arrive, so one read cannot take all that is there.
const MAX_READS_PER_TURN: usize = 8;

pub struct Reactor {
    pub(super) poll: Poll,
    events: Events,
    pub(super) listeners: Listeners,
    pub(super) accepting: Schedule,
    pub(super) tls: tls::Settings,
    pub(super) certificate_files: CertificateFiles,
    pub(super) connections: Connections,
    /// Those that may have bytes to read, or have used up their share of a turn.
    ready: Vec<Owner>,
    /// Those still to be served in this turn. The turns within a long script or a load take them
    /// over.
    serving: VecDeque<Owner>,
    /// Those still to be written to in this turn. It is kept to save an allocation.
    writers: Vec<Owner>,
    pub(super) scrapes: Scrapes,
    pub(super) refused: RefusedConnections,
    pub(super) handshake_log: HandshakeLog,
    pub(super) inbox: Inbox,
}

impl Reactor {
    /// With `any_port`, port 0 means a free one, which is written to `config`.
    pub fn new(config: &mut Config, any_port: bool) -> Result<Self, String> {
        let failed = |error| format!("The event loop cannot be set up: {}", describe(&error));
        let poll = Poll::new().map_err(failed)?;
        Ok(Self {
            certificate_files: CertificateFiles::look_at(config),
            tls: tls::Settings::load(config)?,
            listeners: Listeners::open(config, any_port, poll.registry(), LISTENERS)?,
            inbox: Inbox::new(poll.registry(), INBOX).map_err(failed)?,
            poll,
            events: Events::with_capacity(EVENTS_PER_TURN),
            accepting: Schedule::default(),
            connections: Connections::default(),
            ready: Vec::new(),
            serving: VecDeque::new(),
            writers: Vec::new(),
            scrapes: Scrapes::default(),
            refused: RefusedConnections::default(),
            handshake_log: HandshakeLog::default(),
        })
    }

    #[inline]
    pub fn core<'a>(&'a mut self, db: &'a mut Keyspace, engine: &'a mut Engine) -> Core<'a> {
        Core {
            db,
            engine,
            io: self,
        }
    }

    pub fn turn(
        &mut self,
        db: &mut Keyspace,
        engine: &mut Engine,
        timeout: Duration,
    ) -> io::Result<()> {
        self.wait(engine, timeout)?;
        let started = engine.clock.tick();
        let calls_before = engine.observe.stats.calls;

        self.note_events(engine);
        self.drop_closed(engine);
        self.accept(engine);
        self.serve_ready(db, engine);
        self.core(db, engine).run_due_work();
        self.core(db, engine).before_replies();
        self.write_all(engine);
        self.drop_closed(engine);
        self.serve_others(db, engine);

        let duration = engine.clock.tick() - started;
        engine.observe.stats.count_turn(duration, calls_before);
        Ok(())
    }

    fn wait(&mut self, engine: &Engine, timeout: Duration) -> io::Result<()> {
        let has_work = self.accepting.is_due(engine.clock.now())
            || !self.ready.is_empty()
            || !self.serving.is_empty()
            || engine.has_writers();
        let timeout = if has_work { Duration::ZERO } else { timeout };
        match self.poll.poll(&mut self.events, Some(timeout)) {
            Err(error) if error.kind() != ErrorKind::Interrupted => Err(error),
            _ => Ok(()),
        }
    }

    fn note_events(&mut self, engine: &mut Engine) {
        for event in &self.events {
            match event.token() {
                LISTENERS => self.accepting.note_pending(),
                INBOX => self.inbox.has_event = true,
                SCRAPES => self.scrapes.has_event = true,
                REFUSED => self.refused.has_event = true,
                WAKE => {}
                token => {
                    if let Some((owner, connection)) = self.connections.with_token(token) {
                        note_readiness(owner, connection, event, &mut self.ready, engine);
                    }
                }
            }
        }
    }

    #[inline]
    pub(super) fn drop_closed(&mut self, engine: &mut Engine) {
        while let Some(owner) = engine.next_closed() {
            self.connections.close(owner, self.poll.registry());
        }
    }

    /// Attends to what has no owner: signals, the host, scrapers, refused connections and certificates.
    fn serve_others(&mut self, db: &mut Keyspace, engine: &mut Engine) {
        while self.inbox.has_event
            && let Some(control) = self.inbox.next(engine)
        {
            control(&mut self.core(db, engine));
        }
        if !self.scrapes.is_idle() {
            // A scrape needs the whole server, of which the scrapes are a part.
            let mut scrapes = mem::take(&mut self.scrapes);
            scrapes.serve(&mut self.core(db, engine));
            self.scrapes = scrapes;
        }
        let now = engine.clock.now();
        self.refused.serve(&mut self.handshake_log, now);
        self.handshake_log.end_window_if_due(now);
        self.certificate_files
            .reload_if_due(&mut self.tls, &engine.config, now);
    }
}

/// Reading.
impl Reactor {
    fn serve_ready(&mut self, db: &mut Keyspace, engine: &mut Engine) {
        self.serving.extend(self.ready.drain(..));
        self.serve_queue(db, engine);
        engine.take_runnable(&mut self.serving);
        self.serve_queue(db, engine);
    }

    fn serve_queue(&mut self, db: &mut Keyspace, engine: &mut Engine) {
        while let Some(owner) = self.serving.pop_front() {
            for _ in 0..MAX_READS_PER_TURN {
                let may_have_more = self.read_and_process(owner, db, engine);
                if !may_have_more || !engine.wants_more_input(owner) {
                    break;
                }
            }
        }
    }

    /// Reads once, and lets the owner act on what it has. Says whether there may be more to read.
    #[inline]
    fn read_and_process(&mut self, owner: Owner, db: &mut Keyspace, engine: &mut Engine) -> bool {
        let Some(connection) = self.connections.get(owner) else {
            return false;
        };
        connection.is_listed = false;
        let mut is_at_end = connection.has_hung_up && !connection.is_readable;
        match engine.input(owner, connection.is_readable) {
            Input::Buffer(buffer) => match connection.receive(buffer) {
                Ok(Received::Bytes(count)) => engine.note_received(owner, count),
                Ok(Received::Nothing) => {}
                Ok(Received::End) => {
                    connection.has_hung_up = true;
                    is_at_end = true;
                    engine.peer_hung_up(owner);
                }
                Err(error) => {
                    self.fail_reading(owner, &error, engine);
                    return false;
                }
            },
            Input::NotNow => {}
            Input::Unavailable => {
                engine.process_later(owner);
                return false;
            }
        }

        if let Some(session) = connection.tls_mut()
            && let Some(names) = session.take_peer_names(engine.config.tls_auth_clients_user)
            && let Owner::Client(client) = owner
        {
            engine.log_in_by_certificate(client, &names);
        }
        let has_backlog = self.core(db, engine).process_input(owner);

        let Some(connection) = self.connections.get(owner) else {
            return false;
        };
        if connection.has_hung_up {
            engine.peer_hung_up(owner);
        }
        if has_backlog || connection.is_readable {
            list(owner, connection, &mut self.ready);
        } else if is_at_end {
            engine.end_of_input(owner);
        }
        connection.is_readable
    }

    #[cold]
    fn fail_reading(&mut self, owner: Owner, error: &io::Error, engine: &mut Engine) {
        if let Some(connection) = self.connections.get(owner)
            && connection.is_handshaking()
            && let Some(peer) = engine.client_address(owner)
        {
            let now = engine.clock.now();
            self.handshake_log.accept_failed(peer, error, now);
            engine.connection_lost(owner);
        } else {
            engine.connection_failed(owner, error);
        }
    }
}

/// Writing.
impl Reactor {
    fn write_all(&mut self, engine: &mut Engine) {
        engine.take_writers(&mut self.writers);
        for owner in self.writers.drain(..) {
            if let Some(connection) = self.connections.get(owner) {
                write(owner, connection, engine);
            }
        }
    }
}

#[inline]
fn write(owner: Owner, connection: &mut Connection, engine: &mut Engine) {
    let Some(output) = engine.output(owner) else {
        return;
    };
    let mut count = 0;
    if connection.is_writable && !output.is_empty() {
        match connection.send(output) {
            Ok(sent) => count = sent,
            Err(error) => {
                engine.connection_failed(owner, &error);
                return;
            }
        }
    }
    let sent = Sent {
        count,
        is_writable: connection.is_writable,
        is_flushed: connection.is_flushed(),
    };
    engine.note_sent(owner, sent);
}

#[inline]
fn list(owner: Owner, connection: &mut Connection, ready: &mut Vec<Owner>) {
    if !connection.is_listed {
        connection.is_listed = true;
        ready.push(owner);
    }
}

#[inline]
fn note_readiness(
    owner: Owner,
    connection: &mut Connection,
    event: &Event,
    ready: &mut Vec<Owner>,
    engine: &mut Engine,
) {
    if event.is_read_closed() || event.is_error() {
        connection.has_hung_up = true;
        // The owner must know before any command of this turn runs.
        engine.peer_hung_up(owner);
    }
    if event.is_priority() {
        connection.reads_until_blocked = true;
    }
    if event.is_readable() || connection.has_hung_up {
        connection.is_readable = true;
        list(owner, connection, ready);
    }
    if (event.is_writable() || event.is_write_closed()) && !connection.is_writable {
        connection.is_writable = true;
        match connection.flush() {
            Ok(()) => engine.resume_writing(owner),
            Err(error) => engine.connection_failed(owner, &error),
        }
    }
}
