//! Connections that delay bytes, split them anywhere, fill up, and are partitioned or cut.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::rc::{Rc, Weak};
use std::time::Duration;

use super::timeline::{Time, Timeline};
use crate::sys::connection::{Endpoints, SocketInfo};

/// A machine's number. The clients share one of their own.
pub type Host = usize;

pub const CLIENTS: Host = 100;
pub const PORT: u16 = 6379;

pub fn name_of(host: Host) -> String {
    format!("machine-{host}")
}

/// These addresses exist only in here. They are on loopback so that protected mode admits them.
fn address_of(host: Host) -> IpAddr {
    Ipv4Addr::new(127, 0, 1, host as u8).into()
}

pub fn look_up(name: &str) -> Option<IpAddr> {
    match name.strip_prefix("machine-") {
        Some(number) => Some(address_of(number.parse().ok()?)),
        None => name.parse().ok(),
    }
}

pub fn host_at(address: IpAddr) -> Host {
    match address {
        IpAddr::V4(address) => address.octets()[3].into(),
        IpAddr::V6(_) => panic!("no machine has the address {address}"),
    }
}

pub struct Network {
    timeline: Rc<Timeline>,
    longest_delay: Duration,
    /// The connections that each listening machine has yet to accept.
    listeners: RefCell<BTreeMap<Host, VecDeque<Socket>>>,
    /// No bytes pass between these and the other hosts. They wait, as TCP would retransmit them.
    isolated: RefCell<BTreeSet<Host>>,
    connections: RefCell<Vec<Weak<Connection>>>,
}

struct Connection {
    hosts: [Host; 2],
    /// By the side that receives.
    inbound: [RefCell<Flow>; 2],
    window: usize,
    is_reset: Cell<bool>,
}

#[derive(Default)]
struct Flow {
    /// Each with the time at which it arrives. An empty one is the end.
    segments: VecDeque<(Time, Vec<u8>)>,
    len: usize,
    /// The receiver has closed the connection, or has lost its power.
    has_no_reader: bool,
}

pub struct Socket {
    network: Rc<Network>,
    connection: Rc<Connection>,
    side: usize,
    has_vanished: bool,
}

impl Network {
    pub fn new(timeline: Rc<Timeline>) -> Self {
        Self {
            longest_delay: Duration::from_millis(timeline.pick(&[1, 10, 100])),
            timeline,
            listeners: RefCell::default(),
            isolated: RefCell::default(),
            connections: RefCell::default(),
        }
    }

    pub fn listen(&self, host: Host) {
        self.listeners.borrow_mut().insert(host, VecDeque::new());
    }

    pub fn stop_listening(&self, host: Host) {
        self.listeners.borrow_mut().remove(&host);
    }

    pub fn accept(&self, host: Host) -> Option<Socket> {
        self.listeners.borrow_mut().get_mut(&host)?.pop_front()
    }

    pub fn has_pending(&self, host: Host) -> bool {
        let listeners = self.listeners.borrow();
        listeners.get(&host).is_some_and(|queue| !queue.is_empty())
    }

    /// If nobody listens, that shows when the socket is used.
    pub fn connect(self: &Rc<Self>, from: Host, to: Host) -> Socket {
        let connection = Rc::new(Connection {
            hosts: [from, to],
            inbound: Default::default(),
            window: self.timeline.pick(&[2000, 64 << 10, 1 << 20]),
            is_reset: Cell::new(false),
        });
        let socket = |side| Socket {
            network: self.clone(),
            connection: connection.clone(),
            side,
            has_vanished: false,
        };
        match self.listeners.borrow_mut().get_mut(&to) {
            Some(queue) => queue.push_back(socket(1)),
            None => connection.is_reset.set(true),
        }
        let mut connections = self.connections.borrow_mut();
        connections.retain(|known| known.strong_count() > 0);
        connections.push(Rc::downgrade(&connection));
        socket(0)
    }

    /// An empty set heals the partition.
    pub fn isolate(&self, hosts: BTreeSet<Host>) {
        *self.isolated.borrow_mut() = hosts;
    }

    /// Resets one connection, which loses whatever is on its way.
    pub fn cut_one(&self) {
        let connections = self.connections.borrow();
        let open: Vec<_> = connections.iter().filter_map(Weak::upgrade).collect();
        if let Some(last) = open.len().checked_sub(1) {
            open[self.timeline.number(0..=last)].is_reset.set(true);
        }
    }

    fn separates(&self, [first, second]: [Host; 2]) -> bool {
        let isolated = self.isolated.borrow();
        isolated.contains(&first) != isolated.contains(&second)
    }
}

impl Socket {
    pub fn info(&self) -> SocketInfo {
        let address = |side: usize| SocketAddr::new(address_of(self.connection.hosts[side]), PORT);
        let endpoints = Endpoints::Tcp {
            peer: address(1 - self.side),
            local: address(self.side),
        };
        SocketInfo {
            endpoints,
            ..SocketInfo::NONE
        }
    }

    /// When a read will next give something.
    pub fn readable_at(&self) -> Option<Time> {
        if self.network.separates(self.connection.hosts) {
            return None;
        }
        if self.connection.is_reset.get() {
            return Some(Time::ZERO);
        }
        let flow = self.connection.inbound[self.side].borrow();
        flow.segments.front().map(|&(arrival, _)| arrival)
    }

    pub fn is_readable(&self) -> bool {
        let now = self.network.timeline.now();
        self.readable_at().is_some_and(|time| time <= now)
    }

    /// Reads into the spare capacity of `buffer`, if the socket is readable. Zero is the end.
    pub fn read(&self, buffer: &mut Vec<u8>) -> io::Result<usize> {
        if self.connection.is_reset.get() {
            return Err(ErrorKind::ConnectionReset.into());
        }
        let mut flow = self.connection.inbound[self.side].borrow_mut();
        let now = self.network.timeline.now();
        let start = buffer.len();
        while let Some((arrival, bytes)) = flow.segments.front_mut()
            && *arrival <= now
            && !bytes.is_empty()
        {
            let count = bytes.len().min(buffer.capacity() - buffer.len());
            buffer.extend(bytes.drain(..count));
            if !bytes.is_empty() {
                break;
            }
            flow.segments.pop_front();
        }
        flow.len -= buffer.len() - start;
        Ok(buffer.len() - start)
    }

    pub fn is_writable(&self) -> bool {
        self.room() > 0
    }

    /// Gives how many of the bytes it took.
    pub fn write(&self, bytes: &[u8]) -> usize {
        let timeline = &self.network.timeline;
        let taken = &bytes[..bytes.len().min(self.room())];
        timeline.record((self.connection.hosts, self.side, taken));
        let split = if timeline.one_in(4) {
            timeline.number(0..=taken.len())
        } else {
            0
        };
        for segment in [&taken[..split], &taken[split..]] {
            if !segment.is_empty() {
                self.send(segment.to_vec());
            }
        }
        taken.len()
    }

    /// Goes without a word to the peer, as at a power cut.
    pub fn vanish(mut self) {
        self.has_vanished = true;
    }

    fn room(&self) -> usize {
        let flow = self.connection.inbound[1 - self.side].borrow();
        self.connection.window.saturating_sub(flow.len)
    }

    fn send(&self, segment: Vec<u8>) {
        let mut flow = self.connection.inbound[1 - self.side].borrow_mut();
        let timeline = &self.network.timeline;
        if flow.has_no_reader && !segment.is_empty() && timeline.one_in(3) {
            self.connection.is_reset.set(true);
        }
        let earliest = flow.segments.back().map_or(Time::ZERO, |last| last.0);
        let arrival = timeline.now() + timeline.delay(self.network.longest_delay);
        flow.len += segment.len();
        flow.segments.push_back((arrival.max(earliest), segment));
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.connection.inbound[self.side]
            .borrow_mut()
            .has_no_reader = true;
        if !self.has_vanished {
            self.send(Vec::new());
        }
    }
}
