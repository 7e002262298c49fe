//! One turn of the loop: wait, read and run each ready client, do what is due, write.

use std::io::{self, ErrorKind};
use std::mem;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook_mio::v1_0::Signals;

use super::connection::{Connection, Received};
use super::listeners::Listeners;
use crate::config::{Config, ShutdownFlags};
use crate::engine::clients::Handle;
use crate::engine::session::{Mode, Role};
use crate::engine::{Core, Engine, Io};
use crate::keyspace::Keyspace;
use crate::sys::describe;

// A connection's token is its client's slot.
const LISTENERS: Token = Token(usize::MAX - 1);
const SIGNALS: Token = Token(usize::MAX - 2);
const WAKER: Token = Token(usize::MAX - 3);

const EVENTS_PER_TURN: usize = 1024;
const ACCEPTS_PER_TURN: usize = 64;
/// How long to leave the listeners alone after a failure such as running out of descriptors.
const ACCEPT_BACKOFF_MILLIS: u64 = 100;

/// Something for the server's thread to do between commands.
pub type Control = Box<dyn FnOnce(&mut Core) + Send>;

/// Reaches the server from another thread.
#[derive(Clone)]
pub struct Controller {
    sender: mpsc::Sender<Control>,
    waker: Arc<Waker>,
    stop: Arc<OnceLock<ShutdownFlags>>,
}

impl Controller {
    /// Does nothing once the server has stopped.
    pub fn send(&self, control: Control) {
        if self.sender.send(control).is_ok() {
            let _ = self.waker.wake();
        }
    }

    /// Shuts the server down, even in the midst of a load or a script.
    pub fn stop(&self, flags: ShutdownFlags) {
        let _ = self.stop.set(flags);
        let _ = self.waker.wake();
    }
}

pub struct Reactor {
    poll: Poll,
    events: Events,
    pub listeners: Listeners,
    /// The millisecond from which to accept again, while connections may be waiting.
    accept_at: Option<u64>,
    accept_is_failing: bool,
    /// By the client's slot.
    connections: Vec<Option<Connection>>,
    /// Clients that may have bytes to read, or have used up their share of a turn.
    ready: Vec<Handle>,
    /// The list being worked through. It is kept to save an allocation.
    working: Vec<Handle>,
    signals: Option<Signals>,
    /// A signal to stop that has yet to be acted on.
    stop_signal: Option<i32>,
    controller: Controller,
    controls: mpsc::Receiver<Control>,
    has_controls: bool,
}

impl Reactor {
    /// With `any_port`, port 0 means a free one, which is written to `config`.
    pub fn new(config: &mut Config, any_port: bool) -> Result<Self, String> {
        let failed = |error| format!("Failed creating the event loop: {}", describe(&error));
        let poll = Poll::new().map_err(failed)?;
        let waker = Arc::new(Waker::new(poll.registry(), WAKER).map_err(failed)?);
        let (sender, controls) = mpsc::channel();
        Ok(Self {
            listeners: Listeners::open(config, any_port, poll.registry(), LISTENERS)?,
            poll,
            events: Events::with_capacity(EVENTS_PER_TURN),
            accept_at: None,
            accept_is_failing: false,
            connections: Vec::new(),
            ready: Vec::new(),
            working: Vec::new(),
            signals: None,
            stop_signal: None,
            controller: Controller { sender, waker, stop: Arc::default() },
            controls,
            has_controls: false,
        })
    }

    pub fn controller(&self) -> Controller {
        self.controller.clone()
    }

    pub fn handle_signals(&mut self) -> io::Result<()> {
        let signals = self.signals.insert(Signals::new([SIGTERM, SIGINT])?);
        self.poll.registry().register(signals, SIGNALS, Interest::READABLE)
    }

    pub fn turn(&mut self, db: &mut Keyspace, engine: &mut Engine, timeout: Duration) -> io::Result<()> {
        let may_accept = self.accept_at.is_some_and(|at| at <= engine.clock.millis());
        let has_work = may_accept || !self.ready.is_empty() || !engine.clients.to_write.is_empty();
        match self.poll.poll(&mut self.events, Some(if has_work { Duration::ZERO } else { timeout })) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        let started = engine.clock.tick();
        self.note_events(engine);
        self.drop_closed(engine);
        self.accept(engine);
        self.serve_ready(db, engine);

        let mut core = Core { db, engine, io: self };
        if !core.engine.calls.is_nested() && !core.engine.shutdown.is_done {
            core.run_due_work();
        }
        core.before_replies();
        self.write_replies(engine);
        self.drop_closed(engine);
        self.obey(db, engine);
        engine.stats.turns += 1;
        engine.stats.turn_nanos += engine.clock.tick() - started;
        Ok(())
    }

    fn note_events(&mut self, engine: &mut Engine) {
        for event in &self.events {
            match event.token() {
                LISTENERS => _ = self.accept_at.get_or_insert(0),
                SIGNALS => {
                    self.stop_signal =
                        self.signals.iter_mut().flat_map(Signals::pending).last().or(self.stop_signal)
                }
                WAKER => self.has_controls = true,
                Token(slot) => {
                    if let Some(Some(connection)) = self.connections.get_mut(slot) {
                        note_readiness(connection, event, &mut self.ready, engine);
                    }
                }
            }
        }
    }

    /// Acts on signals and controls.
    fn obey(&mut self, db: &mut Keyspace, engine: &mut Engine) {
        // A snapshot during a script would hold half of its writes, so the signal waits.
        if let Some(signal) = self.stop_signal.take_if(|_| engine.status.busy.is_none()) {
            let (name, flags) = match signal {
                SIGINT => ("SIGINT", engine.config.shutdown_on_sigint),
                _ => ("SIGTERM", engine.config.shutdown_on_sigterm),
            };
            log::warn!("Received {name} scheduling shutdown...");
            let _ = Core { db, engine, io: self }.shut_down(flags);
        }
        if let Some(&flags) = self.controller.stop.get().filter(|_| !engine.shutdown.is_done) {
            let _ = Core { db, engine, io: self }.shut_down(flags);
        }
        if self.has_controls && !engine.calls.is_nested() {
            self.has_controls = false;
            while let Ok(control) = self.controls.try_recv() {
                control(&mut Core { db, engine, io: self });
            }
        }
    }

    fn accept(&mut self, engine: &mut Engine) {
        if self.accept_at.take_if(|at| *at <= engine.clock.millis()).is_none() {
            return;
        }
        for index in 0..self.listeners.all.len() {
            match (0..ACCEPTS_PER_TURN).try_for_each(|_| self.accept_one(index, engine)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error)
                    if !matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::Interrupted) =>
                {
                    if !mem::replace(&mut self.accept_is_failing, true) {
                        log::warn!("Accepting client connection: {}", describe(&error));
                    }
                    self.accept_at = Some(engine.clock.millis() + ACCEPT_BACKOFF_MILLIS);
                }
                _ => _ = self.accept_at.get_or_insert(0),
            }
        }
    }

    fn accept_one(&mut self, listener: usize, engine: &mut Engine) -> io::Result<()> {
        let (socket, endpoints) = self.listeners.all[listener].accept(&engine.config)?;
        self.accept_is_failing = false;
        match engine.admit(endpoints, socket.as_raw_fd()) {
            Ok(handle) => {
                log::debug!("Accepted {}", engine.describe(handle));
                self.attach(Connection::new(handle, socket)).inspect_err(|_| engine.close(handle))
            }
            Err(refusal) => {
                let _ =
                    socket.send_with_flags(&[b"-", refusal.as_bytes(), b"\r\n"].concat(), libc::MSG_NOSIGNAL);
                Ok(())
            }
        }
    }

    /// The socket is registered once, for both directions, and never changed.
    fn attach(&mut self, connection: Connection) -> io::Result<()> {
        let slot = connection.handle.slot;
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut SourceFd(&connection.descriptor()), Token(slot), interest)?;
        if self.connections.len() <= slot {
            self.connections.resize_with(slot + 1, || None);
        }
        self.connections[slot] = Some(connection);
        Ok(())
    }

    fn drop_closed(&mut self, engine: &mut Engine) {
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

    fn serve_ready(&mut self, db: &mut Keyspace, engine: &mut Engine) {
        let mut working = mem::replace(&mut self.ready, mem::take(&mut self.working));
        working.drain(..).for_each(|handle| self.serve_client(handle, db, engine));
        mem::swap(&mut working, &mut engine.clients.to_run);
        working.drain(..).for_each(|handle| self.serve_client(handle, db, engine));
        self.working = working;
    }

    /// Reads from a client once, and runs what it has sent.
    #[inline]
    fn serve_client(&mut self, handle: Handle, db: &mut Keyspace, engine: &mut Engine) {
        let Some(connection) = connection_of(&mut self.connections, handle) else { return };
        let Some((client, spare, _)) = engine.clients.with_buffers(handle) else {
            // Its own command is further up the stack. It is served when that has ended.
            return engine.clients.to_run.extend(engine.clients.is_open(handle).then_some(handle));
        };
        connection.is_listed = false;
        let mut is_at_end = connection.has_hung_up && !connection.is_readable;
        // Reading no faster than requests run pushes back on a client that never stops sending.
        if connection.is_readable && !mem::take(&mut client.has_backlog) {
            let is_primary = client.session.role == Role::Primary;
            match connection.receive(client.input.read_target(spare)) {
                Ok(Received::Bytes(count)) => engine.stats.count_read(count, is_primary),
                Ok(Received::Nothing) => {}
                Ok(Received::End) => (connection.has_hung_up, is_at_end) = (true, true),
                Err(error) => return fail(engine, handle, &error),
            }
        }
        let has_backlog = Core { db, engine, io: self }.run_client(handle);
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

    fn write_replies(&mut self, engine: &mut Engine) {
        let mut working = mem::replace(&mut engine.clients.to_write, mem::take(&mut self.working));
        working.drain(..).for_each(|handle| self.write_to(handle, engine));
        self.working = working;
    }

    #[inline]
    fn write_to(&mut self, handle: Handle, engine: &mut Engine) {
        let Some(connection) = connection_of(&mut self.connections, handle) else { return };
        let Some((client, _, pool)) = engine.clients.with_buffers(handle) else {
            return engine.clients.to_write.extend(engine.clients.is_open(handle).then_some(handle));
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
        let (is_unfinished, is_replica) = (client.has_write_queued, client.session.role == Role::Replica);
        if sent > 0 && client.session.role != Role::Primary {
            client.session.active_at = engine.clock.millis();
        }
        if sent == unsent && client.session.mode.contains(Mode::CLOSE_AFTER_REPLY) {
            engine.close(handle);
        } else if is_unfinished {
            engine.clients.to_write.push(handle);
        }
        engine.stats.count_write(sent, is_replica);
        engine.replies_sent(handle, unsent);
    }
}

#[inline]
fn connection_of(connections: &mut [Option<Connection>], handle: Handle) -> Option<&mut Connection> {
    connections.get_mut(handle.slot)?.as_mut().filter(|connection| connection.handle == handle)
}

#[inline]
fn list(connection: &mut Connection, ready: &mut Vec<Handle>) {
    if !mem::replace(&mut connection.is_listed, true) {
        ready.push(connection.handle);
    }
}

#[inline]
fn note_readiness(connection: &mut Connection, event: &Event, ready: &mut Vec<Handle>, engine: &mut Engine) {
    let handle = connection.handle;
    if event.is_read_closed() || event.is_error() {
        connection.has_hung_up = true;
        // This goes before any command of the turn, which could hand the waiter an element.
        if engine.clients.get(handle).is_some_and(|client| client.session.wait.is_some()) {
            return engine.close(handle);
        }
    }
    if event.is_readable() || connection.has_hung_up {
        connection.is_readable = true;
        list(connection, ready);
    }
    if (event.is_writable() || event.is_write_closed()) && !mem::replace(&mut connection.is_writable, true) {
        engine.queue_write(handle);
    }
}

fn fail(engine: &mut Engine, handle: Handle, error: &io::Error) {
    log::debug!("Lost client {}: {}", engine.describe(handle), describe(error));
    engine.close(handle);
}

impl Io for Reactor {
    fn serve(&mut self, db: &mut Keyspace, engine: &mut Engine) {
        if let Err(error) = self.turn(db, engine, Duration::ZERO) {
            log::warn!("Polling for clients: {}", describe(&error));
        }
    }

    fn reconfigure(&mut self, old: &Config, new: &Config) -> Result<(), String> {
        self.listeners.reconfigure(old, new, self.poll.registry())
    }

    fn descriptors(&self) -> Vec<RawFd> {
        let connections = self.connections.iter().flatten().map(Connection::descriptor);
        self.listeners.all.iter().map(|listener| listener.descriptor()).chain(connections).collect()
    }
}
