//! The outside world, as it is given to the engine. A simulation supplies its own.
//!
//! Three more parts come by other ways: the disk as the configuration's `dir`, connections from the
//! reactor, and randomness from [`super::random`], which a simulation seeds.

use std::cell::RefCell;
use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use super::clock::Clock;
use super::fork::{self, Child, ChildSetup};
use super::pipe::{self, PipeReader, PipeWriter};
use super::usage::MemoryLimits;
use super::worker::{Task, Worker};

pub type Resolution = Task<io::Result<Vec<SocketAddr>>>;

pub trait World {
    fn clock(&self) -> Clock;

    /// A new worker. `name` is for its thread.
    fn worker(&self, name: &'static str) -> Worker;

    /// Starts looking a host up. It never blocks.
    fn resolve(&self, host: &str, port: u16) -> Resolution;

    /// Runs `work` in a child, on the memory as it is now. It is given the child's id, says whether
    /// it succeeded, and must change nothing in memory that the parent would notice.
    fn spawn_child(
        &self,
        setup: &ChildSetup,
        work: &mut dyn FnMut(u32) -> bool,
    ) -> io::Result<Box<dyn Child>>;

    /// A pipe from a child. Reading never blocks. `capacity` is a wish.
    fn pipe(&self, capacity: usize) -> io::Result<(Box<dyn PipeReader>, Box<dyn PipeWriter>)>;

    /// Stalls the whole server.
    fn sleep(&self, duration: Duration);

    fn process_id(&self) -> u32;

    /// How much memory the process may take. Measuring is slow.
    fn memory_limits(&self) -> MemoryLimits;
}

/// The operating system.
pub struct System {
    resolver: RefCell<Worker>,
}

impl Default for System {
    fn default() -> Self {
        Self {
            resolver: RefCell::new(Worker::thread("respd-resolve")),
        }
    }
}

impl World for System {
    fn clock(&self) -> Clock {
        Clock::system()
    }

    fn worker(&self, name: &'static str) -> Worker {
        Worker::thread(name)
    }

    fn resolve(&self, host: &str, port: u16) -> Resolution {
        if let Ok(address) = host.parse::<IpAddr>() {
            return Task::finished(Ok(vec![SocketAddr::new(address, port)]));
        }
        let name = (host.to_owned(), port);
        let look_up = move || Ok(name.to_socket_addrs()?.collect());
        self.resolver.borrow_mut().start(look_up)
    }

    fn spawn_child(
        &self,
        setup: &ChildSetup,
        work: &mut dyn FnMut(u32) -> bool,
    ) -> io::Result<Box<dyn Child>> {
        let child = fork::spawn(setup, || work(std::process::id()))?;
        Ok(Box::new(child))
    }

    fn pipe(&self, capacity: usize) -> io::Result<(Box<dyn PipeReader>, Box<dyn PipeWriter>)> {
        let (reader, writer) = pipe::open(capacity)?;
        Ok((Box::new(reader), Box::new(writer)))
    }

    fn sleep(&self, duration: Duration) {
        std::thread::sleep(duration);
    }

    fn process_id(&self) -> u32 {
        std::process::id()
    }

    fn memory_limits(&self) -> MemoryLimits {
        MemoryLimits::measure()
    }
}
