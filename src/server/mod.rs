//! The reactor: one `mio` loop that moves bytes between sockets and the engine.

mod admission;
mod certificate_files;
mod connection;
mod connections;
mod control;
mod direct_io;
mod handshake_log;
mod listeners;
mod metrics;
mod outbound;
mod reactor;
mod refused;
mod services;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
mod tls;

use std::rc::Rc;

use crate::config::{Config, ShutdownFlags};
use crate::engine::command::CommandTable;
use crate::engine::{Core, Engine, Hosting};
use crate::keyspace::Keyspace;
use crate::sys::world::System;
use reactor::Reactor;

pub use control::Controller;

/// Reads the certificates and keys, if TLS is on, only to find faults.
pub fn check_tls(config: &Config) -> Result<(), String> {
    tls::Settings::load(config).map(drop)
}

pub struct Server {
    db: Keyspace,
    engine: Engine,
    reactor: Reactor,
}

impl Server {
    /// Opens the listeners.
    pub fn new(
        mut config: Config,
        mut commands: CommandTable,
        hosting: Hosting,
    ) -> Result<Self, String> {
        for (old, new) in &config.renamed_commands {
            commands.rename(old, new)?;
        }
        let reactor = Reactor::new(&mut config, hosting == Hosting::Embedded)?;
        let mut engine = Engine::new(config, commands, hosting, Rc::new(System::default()));
        let db = engine.new_keyspace();
        engine.set_up()?;
        Ok(Self {
            db,
            engine,
            reactor,
        })
    }

    /// The first TCP address that it listens on.
    pub fn address(&self) -> Option<std::net::SocketAddr> {
        self.reactor.listeners.address()
    }

    pub fn controller(&self) -> Controller {
        self.reactor.inbox.controller.clone()
    }

    /// Makes SIGTERM and SIGINT shut the server down.
    pub fn handle_signals(&mut self) -> std::io::Result<()> {
        self.reactor
            .inbox
            .handle_signals(self.reactor.poll.registry())
    }

    /// Loads the data, answering `-LOADING` meanwhile.
    pub fn load(&mut self) -> Result<(), String> {
        log::info!("Server initialized");
        self.core().start()?;
        if !self.engine.shutdown.is_done() {
            for kind in self.reactor.listeners.kinds() {
                log::info!("Ready to accept connections {kind}");
            }
            self.engine
                .tell_supervisor("STATUS=Ready to accept connections\nREADY=1");
        }
        Ok(())
    }

    /// Serves until a shutdown.
    pub fn run(&mut self) -> Result<(), String> {
        while !self.engine.shutdown.is_done() {
            let timeout = self.engine.time_until_due();
            if let Err(error) = self.reactor.turn(&mut self.db, &mut self.engine, timeout) {
                // We stop whether or not the data could be saved.
                let _ = self.core().shut_down(ShutdownFlags::NOW);
                return Err(format!("The event loop failed: {error}"));
            }
        }
        match self.engine.shutdown.failure() {
            Some(cause) => Err(cause.into()),
            None => Ok(()),
        }
    }

    fn core(&mut self) -> Core<'_> {
        self.reactor.core(&mut self.db, &mut self.engine)
    }

    /// Closes the sockets, and leaves the memory to the kernel, which frees it far faster.
    pub fn abandon_data(self) {
        std::mem::forget((self.db, self.engine));
    }
}
