//! The reactor: one `mio` loop that moves bytes between sockets and the engine.

mod connection;
mod listeners;
mod reactor;

use crate::commands;
use crate::config::{Config, ShutdownFlags};
use crate::engine::{Core, Engine, Hosting};
use crate::keyspace::Keyspace;
use reactor::Reactor;

pub use reactor::Controller;

pub struct Server {
    db: Keyspace,
    engine: Engine,
    reactor: Reactor,
}

impl Server {
    /// Opens the listeners.
    pub fn new(mut config: Config, hosting: Hosting) -> Result<Self, String> {
        let mut table = commands::table();
        for (old, new) in &config.renamed_commands {
            table.rename(old, new)?;
        }
        let reactor = Reactor::new(&mut config, hosting == Hosting::Embedded)?;
        let (db, mut engine) = (Keyspace::new(&config), Engine::new(config, table, hosting));
        engine.acl.load(&engine.config)?;
        engine.memory.at_start = crate::sys::alloc::used_memory();
        Ok(Self { db, engine, reactor })
    }

    /// The first TCP address that it listens on.
    pub fn address(&self) -> Option<std::net::SocketAddr> {
        self.reactor.listeners.address()
    }

    pub fn controller(&self) -> Controller {
        self.reactor.controller()
    }

    /// Makes SIGTERM and SIGINT shut the server down.
    pub fn handle_signals(&mut self) -> std::io::Result<()> {
        self.reactor.handle_signals()
    }

    /// Loads the data, answering `-LOADING` meanwhile.
    pub fn load(&mut self) -> Result<(), String> {
        log::info!("Server initialized");
        Core { db: &mut self.db, engine: &mut self.engine, io: &mut self.reactor }.load_data()?;
        if !self.engine.shutdown.is_done {
            self.reactor.listeners.kinds().for_each(|kind| log::info!("Ready to accept connections {kind}"));
        }
        Ok(())
    }

    /// Serves until a shutdown.
    pub fn run(&mut self) -> std::io::Result<()> {
        while !self.engine.shutdown.is_done {
            let timeout = self.engine.time_until_due();
            if let Err(error) = self.reactor.turn(&mut self.db, &mut self.engine, timeout) {
                let mut core = Core { db: &mut self.db, engine: &mut self.engine, io: &mut self.reactor };
                let _ = core.shut_down(ShutdownFlags::NOW);
                return Err(error);
            }
        }
        Ok(())
    }

    /// Closes the sockets, and leaves the memory to the kernel, which frees it far faster.
    pub fn abandon_data(self) {
        std::mem::forget((self.db, self.engine));
    }
}
