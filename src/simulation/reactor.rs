//! Moves bytes between simulated sockets and an engine, by the same calls as the real reactor.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::rc::{Rc, Weak};
use std::time::Duration;

use super::cluster::Cluster;
use super::disk::{Crash, Disk};
use super::network::{self, Host, Network, Socket};
use super::probe::Probe;
use super::timeline::{Event, Time, Timeline};
use super::world::SimulatedWorld;
use super::{checks, logging};
use crate::engine::{Core, Engine, Input, Io, Owner, Sent};
use crate::keyspace::Keyspace;
use crate::sys::connection::SocketInfo;

struct Connection {
    socket: Socket,
    /// Its owner has output for which there was no room.
    is_blocked: bool,
    has_ended: bool,
}

pub struct Reactor {
    host: Host,
    cluster: Weak<Cluster>,
    timeline: Rc<Timeline>,
    network: Rc<Network>,
    world: Rc<SimulatedWorld>,
    disk: Disk,
    /// The disk's when the process started.
    generation: u64,
    connections: BTreeMap<Owner, Connection>,
    /// A client without a socket.
    pub probe: Option<Probe>,
    wakes_at: Time,
}

impl Reactor {
    pub fn new(cluster: &Rc<Cluster>, host: Host, world: Rc<SimulatedWorld>, disk: Disk) -> Self {
        cluster.network.listen(host);
        Self {
            host,
            cluster: Rc::downgrade(cluster),
            timeline: cluster.timeline.clone(),
            network: cluster.network.clone(),
            world,
            generation: disk.generation(),
            disk,
            connections: BTreeMap::new(),
            probe: None,
            wakes_at: Time::ZERO,
        }
    }

    /// A crash can come in the midst of a turn. The engine's code then runs on until it returns, but
    /// nothing that it does reaches the disk or the network.
    pub fn has_crashed(&self) -> bool {
        self.disk.generation() != self.generation
    }

    /// When it next needs a turn.
    pub fn next_turn(&self) -> Time {
        if self.network.has_pending(self.host) || self.has_crashed() {
            return Time::ZERO;
        }
        let mut earliest = self.wakes_at;
        for connection in self.connections.values() {
            if connection.is_blocked && connection.socket.is_writable() {
                return Time::ZERO;
            }
            if !connection.has_ended {
                earliest = earliest.min(connection.socket.readable_at().unwrap_or(Time::MAX));
            }
        }
        earliest
    }

    /// Asks for a turn at once.
    pub fn wake(&mut self) {
        self.wakes_at = Time::ZERO;
    }

    pub fn turn(&mut self, db: &mut Keyspace, engine: &mut Engine) {
        logging::set_context(self.timeline.now(), self.host);
        self.world.run_due_jobs();
        engine.clock.tick();
        self.accept(engine);

        let mut has_backlog = false;
        let mut ready: VecDeque<_> = self.connections.keys().copied().collect();
        engine.take_runnable(&mut ready);
        let first = self.timeline.number(0..=ready.len());
        ready.rotate_left(first);
        for owner in ready {
            has_backlog |= self.read_and_process(owner, db, engine);
        }
        self.core(db, engine).run_due_work();
        self.core(db, engine).before_replies();
        self.write_all(engine);
        self.probe
            .take_if(|probe| probe.check(engine, &self.timeline));
        self.hang_up(engine);

        self.wakes_at = if has_backlog || engine.has_writers() {
            Time::ZERO
        } else {
            self.timeline.now() + engine.time_until_due()
        };
    }

    pub fn core<'a>(&'a mut self, db: &'a mut Keyspace, engine: &'a mut Engine) -> Core<'a> {
        Core {
            db,
            engine,
            io: self,
        }
    }

    /// Closes every socket, as the end of a process does.
    pub fn close(&mut self) {
        self.network.stop_listening(self.host);
        let has_no_power = self.has_crashed() && self.disk.last_crash() == Some(Crash::PowerCut);
        while let Some((_, connection)) = self.connections.pop_first() {
            if has_no_power {
                connection.socket.vanish();
            }
        }
    }

    fn accept(&mut self, engine: &mut Engine) {
        while let Some(socket) = self.network.accept(self.host) {
            let owner = engine.admit(socket.info()).expect("clients are few");
            self.add(owner, socket);
        }
    }

    fn add(&mut self, owner: Owner, socket: Socket) {
        let connection = Connection {
            socket,
            is_blocked: false,
            has_ended: false,
        };
        self.connections.insert(owner, connection);
    }

    /// Says whether the owner has input left over.
    fn read_and_process(&mut self, owner: Owner, db: &mut Keyspace, engine: &mut Engine) -> bool {
        if self.probe.as_ref().is_some_and(|it| it.owner == owner) {
            return self.core(db, engine).process_input(owner);
        }
        let Some(connection) = self.connections.get_mut(&owner) else {
            return false;
        };
        let is_readable = !connection.has_ended && connection.socket.is_readable();
        match engine.input(owner, is_readable) {
            Input::Buffer(buffer) => match connection.socket.read(buffer) {
                Ok(0) => connection.has_ended = true,
                Ok(count) => engine.note_received(owner, count),
                Err(error) => engine.connection_failed(owner, &error),
            },
            Input::NotNow => {}
            Input::Unavailable => return false,
        }
        let has_ended = connection.has_ended;
        let has_backlog = self.core(db, engine).process_input(owner);
        if has_ended {
            engine.peer_hung_up(owner);
            if !has_backlog {
                engine.end_of_input(owner);
            }
        }
        has_backlog
    }

    fn write_all(&mut self, engine: &mut Engine) {
        if self.has_crashed() {
            return;
        }
        for (&owner, connection) in &mut self.connections {
            if connection.is_blocked && connection.socket.is_writable() {
                connection.is_blocked = false;
                engine.resume_writing(owner);
            }
        }
        let mut writers = Vec::new();
        engine.take_writers(&mut writers);
        for owner in writers {
            if let Some(connection) = self.connections.get_mut(&owner) {
                write(owner, connection, engine);
            }
        }
    }
}

fn write(owner: Owner, connection: &mut Connection, engine: &mut Engine) {
    let Some(output) = engine.output(owner) else {
        return;
    };
    let count = match output.slices().next() {
        Some(slice) => connection.socket.write(&slice),
        None => 0,
    };
    output.consume(count);
    connection.is_blocked = !connection.socket.is_writable();
    let sent = Sent {
        count,
        is_writable: !connection.is_blocked,
        is_flushed: true,
    };
    engine.note_sent(owner, sent);
}

impl Io for Reactor {
    /// The rest of the world goes on meanwhile, further down the same stack.
    fn serve(&mut self, db: &mut Keyspace, engine: &mut Engine, timeout: Duration) {
        let cluster = self.cluster.upgrade().expect("it outlives its machines");
        self.timeline.count(Event::ServedWhileLoading);
        self.wakes_at = self.timeline.now() + timeout;
        cluster.step(self.next_turn());
        if self.has_crashed() {
            engine.shutdown.fail("the process has crashed");
            return;
        }
        self.turn(db, engine);
        if !engine.persistence.is_loading() {
            checks::units_are_whole(self.host, db);
        }
    }

    fn connect(
        &mut self,
        owner: Owner,
        peer: SocketAddr,
        _uses_tls: bool,
        _: &mut Engine,
    ) -> io::Result<SocketInfo> {
        let socket = self.network.connect(self.host, network::host_at(peer.ip()));
        let info = socket.info();
        self.add(owner, socket);
        Ok(info)
    }

    fn hang_up(&mut self, engine: &mut Engine) {
        while !self.has_crashed()
            && let Some(owner) = engine.next_closed()
        {
            self.connections.remove(&owner);
        }
    }
}
