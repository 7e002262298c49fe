//! The reactor: one `mio` loop that moves bytes between sockets and the engine.

mod admission;
mod connection;
mod control;
mod direct_io;
mod handshake_log;
mod listeners;
mod metrics;
mod reactor;
mod refused;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
mod tls;

use crate::commands;
use crate::config::{Config, ShutdownFlags};
use crate::engine::{Core, Engine, Hosting};
use crate::keyspace::Keyspace;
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
    pub fn new(mut config: Config, hosting: Hosting) -> Result<Self, String> {
        let mut table = commands::table();
        for (old, new) in &config.renamed_commands {
            table.rename(old, new)?;
        }
        let reactor = Reactor::new(&mut config, hosting == Hosting::Embedded)?;
        let (db, mut engine) = (Keyspace::new(&config), Engine::new(config, table, hosting));
        engine.acl.load(&engine.config)?;
        engine
            .configure_process()
            .unwrap_or_else(|cause| log::warn!("{cause}"));
        let (wanted, allowed) = (engine.config.maxclients, engine.make_room_for_clients());
        if allowed == 0 {
            return Err(
                "The limit on open files leaves no room for clients. Raise 'ulimit -n' or LimitNOFILE."
                    .into(),
            );
        } else if allowed < wanted {
            log::warn!(
                "The limit on open files allows {allowed} clients, so maxclients is that \
                instead of {wanted}. Raise 'ulimit -n' or LimitNOFILE for more."
            );
            engine.config.maxclients = allowed;
        }
        engine.memory.at_start = crate::sys::alloc::used_memory();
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
        self.engine.tell_supervisor("STATUS=Loading the data");
        let mut core = Core {
            db: &mut self.db,
            engine: &mut self.engine,
            io: &mut self.reactor,
        };
        core.load_data()?;
        core.start_replication();
        if !self.engine.shutdown.is_done {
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
        while !self.engine.shutdown.is_done {
            let timeout = self.engine.time_until_due();
            if let Err(error) = self.reactor.turn(&mut self.db, &mut self.engine, timeout) {
                let mut core = Core {
                    db: &mut self.db,
                    engine: &mut self.engine,
                    io: &mut self.reactor,
                };
                let _ = core.shut_down(ShutdownFlags::NOW);
                return Err(format!("The event loop failed: {error}"));
            }
        }
        self.engine
            .shutdown
            .failure
            .map_or(Ok(()), |cause| Err(cause.into()))
    }

    /// Closes the sockets, and leaves the memory to the kernel, which frees it far faster.
    pub fn abandon_data(self) {
        std::mem::forget((self.db, self.engine));
    }
}
