//! Runs requests. It is given bytes, the outside world and the command table, and touches no socket.
//!
//! A folder imports only from the rows below its own.
//!
//! | Folder | Job |
//! |---|---|
//! | `control/` | Work that no request asks for: cron, eviction, shutdown, reconfiguration |
//! | `bridges/` | Gives each subsystem its events, and carries out its actions |
//! | `dispatch/` | A request's way: pipeline, look-ahead, checks, call, transactions, propagation |
//! | `clients/` | Sessions, blocking, pausing, output limits |
//! | `notify/` | Watches, tracking, pub/sub, keyspace events, monitors |
//! | `observe/` | Statistics, the slow log, latency, and the report behind `INFO` |
//! | `command/` | What a command's row says, the table of rows, and arguments |
//!
//! `clients/`, `notify/` and `observe/` hold state, and never see the [`Engine`].

pub mod bridges;
pub mod clients;
pub mod command;
mod connections;
mod control;
pub mod dispatch;
mod error;
mod hosting;
mod io;
mod key_index;
mod links;
pub mod notify;
pub mod observe;
mod refusal;
mod targets;

use std::rc::Rc;
use std::time::Duration;

pub use clients::check_delivery;
pub use command::args::{self, Args};
pub use connections::{Input, Owner, Sent};
pub use control::LogStyle;
pub use error::{Error, ErrorKind, Outcome};
pub use hosting::Hosting;
pub use io::{DirectIo, Io};
pub use refusal::Refusal;
pub use targets::{Offsets, Targets};

use crate::acl::Acl;
use crate::config::Config;
use crate::keyspace::{Access, Db, Keyspace};
use crate::persistence::{self, Persistence};
use crate::replication::Replication;
use crate::resp::ReplyBuffer;
use crate::scripting::Scripts;
use crate::sys::clock::Clock;
use crate::sys::worker::Worker;
use crate::sys::world::World;
use clients::{Clients, Session};
use command::CommandTable;
use control::{Cron, Defrag, Memory, Process, Shutdown};
use dispatch::{CallState, Effects, Lookahead};
use links::Links;
use notify::Notify;
use observe::Observe;

/// Everything but the data and the sockets, which are kept apart so that each can be borrowed
/// alone. Each part keeps its own state private.
pub struct Engine {
    pub config: Config,
    pub clock: Clock,
    pub world: Rc<dyn World>,
    pub commands: CommandTable,

    pub acl: Acl,
    pub persistence: Persistence,
    pub replication: Replication,
    pub scripts: Scripts,

    pub clients: Clients,
    pub notify: Notify,
    pub observe: Observe,
    pub effects: Effects,

    pub process: Process,
    pub memory: Memory,
    pub cron: Cron,
    pub defrag: Defrag,
    /// Has the kernel supply the pages that the heap and the tables are about to need.
    prefaulter: Worker,
    pub shutdown: Shutdown,

    links: Links,
    /// It is lent to the client that is running.
    lookahead: Option<Box<Lookahead>>,
    /// How many loads and slow scripts further up the stack are serving other clients.
    nesting: usize,
}

/// The whole server, borrowed for work that no client asked for.
pub struct Core<'a> {
    pub db: &'a mut Keyspace,
    pub engine: &'a mut Engine,
    pub io: &'a mut dyn Io,
}

/// The whole server, borrowed for one client's command. The fields can be borrowed separately, so a
/// handler can hold a value from `db` while it writes to `reply`.
pub struct Context<'a> {
    pub db: Db<'a>,
    pub reply: &'a mut ReplyBuffer,
    pub session: &'a mut Session,
    pub engine: &'a mut Engine,
    pub io: &'a mut dyn Io,
    call: CallState,
}

impl Engine {
    pub fn new(
        config: Config,
        commands: CommandTable,
        hosting: Hosting,
        world: Rc<dyn World>,
    ) -> Self {
        let clock = world.clock();
        let process = Process::new(hosting);
        let draft_id = if hosting.owns_process() {
            world.process_id().to_string()
        } else {
            // Several servers may share the process and the folder.
            process.run_id().to_owned()
        };
        let setup = persistence::Setup {
            can_fork: hosting.can_fork(),
            draft_id,
        };
        Self {
            acl: Acl::new(commands.catalog()),
            persistence: Persistence::new(world.clone(), &clock, setup),
            replication: Replication::new(world.clone()),
            scripts: Scripts::default(),
            clients: Clients::default(),
            notify: Notify::default(),
            observe: Observe::new(commands.all().len()),
            effects: Effects::default(),
            process,
            memory: Memory::default(),
            cron: Cron::default(),
            defrag: Defrag::default(),
            prefaulter: world.worker("respd-prefault"),
            shutdown: Shutdown::default(),
            links: Links::default(),
            lookahead: None,
            nesting: 0,
            config,
            clock,
            world,
            commands,
        }
    }

    /// An empty keyspace for this engine.
    pub fn new_keyspace(&self) -> Keyspace {
        Keyspace::new(&self.config, self.world.worker("respd-free"))
    }

    /// Whether a load or a script is further up the stack, so that the data must be left alone.
    #[inline]
    pub fn is_nested(&self) -> bool {
        self.nesting > 0
    }

    /// Whether `import-mode` is in force, so that keys neither expire nor are evicted.
    #[inline]
    pub fn is_importing(&self) -> bool {
        self.config.import_mode && !self.replication.is_replica()
    }

    /// Reports a stall to the latency monitor.
    #[inline]
    pub fn note_latency(&mut self, event: &'static str, duration: Duration) {
        let threshold = self.config.latency_monitor_threshold;
        if threshold != 0 && duration >= Duration::from_millis(threshold) {
            let second = self.clock.unix_seconds();
            self.observe.latency.record(event, duration, second);
        }
    }
}

impl Core<'_> {
    /// Acts as a client: a connected one, or a stand-in for the AOF.
    #[inline]
    pub fn as_client<'a>(
        &'a mut self,
        session: &'a mut Session,
        reply: &'a mut ReplyBuffer,
    ) -> Context<'a> {
        let access = Access::new(session.db, self.engine.clock.unix_millis());
        Context {
            db: self.db.open(access),
            call: CallState::new(session.handle, Targets::all()),
            reply,
            session,
            engine: self.engine,
            io: self.io,
        }
    }

    /// Lets other clients be answered in the midst of a load or a slow script. Its subsystem must
    /// already say that it is loading or busy, so that they are refused whatever touches the data.
    pub fn serve_while_busy(&mut self) {
        self.serve_while_waiting(Duration::ZERO);
    }

    /// Like `serve_while_busy`, but sleeps for up to `timeout` if nothing has arrived.
    pub fn serve_while_waiting(&mut self, timeout: Duration) {
        self.engine.nesting += 1;
        self.io.serve(self.db, self.engine, timeout);
        self.engine.nesting -= 1;
    }
}

impl Context<'_> {
    #[inline]
    pub fn core(&mut self) -> Core<'_> {
        Core {
            db: self.db.keyspace_mut(),
            engine: self.engine,
            io: self.io,
        }
    }

    /// Acts as the script that this client is running, at the same time and on its behalf.
    #[inline]
    pub fn as_script<'a>(
        &'a mut self,
        stand_in: &'a mut Session,
        reply: &'a mut ReplyBuffer,
    ) -> Context<'a> {
        Context {
            db: self.db.reborrow(),
            call: CallState::new(self.session.handle, self.session.propagate_to),
            reply,
            session: stand_in,
            engine: self.engine,
            io: self.io,
        }
    }
}
