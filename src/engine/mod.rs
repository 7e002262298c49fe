//! Runs requests: client state, the checks before a command, and everything that a command sets
//! off. It is given bytes, the time and the command table, and touches no socket.

pub mod access;
pub mod blocking;
mod call;
mod changes;
pub mod clients;
mod cron;
mod description;
mod descriptors;
mod direct_io;
mod dispatch;
pub mod effects;
mod error;
mod gate;
mod headroom;
mod hosting;
mod key_index;
pub mod latency;
mod lookahead;
mod memory;
mod message;
mod monitor;
pub mod pause;
mod pipeline;
mod process;
pub mod pubsub;
mod reconfigure;
pub mod replication;
pub mod scripts;
pub mod session;
mod shutdown;
pub mod slowlog;
pub mod stats;
pub mod storage;
pub mod tracking;
pub mod transaction;
pub mod watch;

use std::io;
use std::net::{SocketAddr, TcpStream};
use std::os::fd::{BorrowedFd, RawFd};
use std::time::Duration;

pub use direct_io::DirectIo;
pub use dispatch::args::{self, Args};
pub use dispatch::command;
pub use error::{Error, ErrorKind, Outcome};
pub use gate::Status;
pub use headroom::check_delivery;
pub use hosting::Hosting;
pub use reconfigure::Refusal;

use crate::config::Config;
use crate::keyspace::{Access, Db, Keyspace};
use crate::resp::ReplyBuffer;
use crate::sys::clock::Clock;
use crate::sys::socket::Stream;
use command::CommandTable;
use session::Session;

/// What the engine needs of the reactor.
pub trait Io {
    /// Serves the other clients once, waiting for them for no longer than `patience`. Call it through [`Core::serve_while_busy`].
    fn serve(&mut self, db: &mut Keyspace, engine: &mut Engine, patience: Duration);
    /// Applies changed listener directives, and reads the certificates again if told to.
    fn reconfigure(&mut self, old: &Config, new: &Config, reload_tls: bool) -> Result<(), Refusal>;
    /// The descriptors that a forked child must close, so as not to keep ports and clients alive.
    fn descriptors(&self) -> Vec<RawFd>;
    /// Starts connecting to a primary, and adds the client that stands for it.
    fn connect(&mut self, primary: SocketAddr, engine: &mut Engine) -> io::Result<clients::Handle>;
    /// Does a TLS handshake as the client, on a blocking socket. `now` is in the clock's milliseconds.
    fn start_tls(&mut self, _socket: TcpStream, _now: u64) -> io::Result<Box<dyn Stream>> {
        Err(io::ErrorKind::Unsupported.into())
    }
    /// Closes the sockets of closed clients now, instead of at the end of the turn.
    fn hang_up(&mut self, engine: &mut Engine);
    /// Lets the kernel hold small writes to a client back, to fill its packets.
    fn allow_delay(&mut self, client: clients::Handle);
    /// Makes the loop take a turn whenever there is something new to read, until the descriptor closes.
    fn wake_when_readable(&mut self, descriptor: BorrowedFd) -> io::Result<()>;
    /// Reaches clients apart from the loop, where that can be done.
    fn direct(&mut self) -> io::Result<&mut dyn DirectIo> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// Everything but the data and the sockets, which are kept apart so that each can be borrowed alone.
pub struct Engine {
    pub config: Config,
    pub hosting: Hosting,
    pub clock: Clock,
    pub run_id: String,
    pub commands: CommandTable,
    pub status: Status,
    pub acl: crate::acl::Acl,
    pub tracking: tracking::Tracking,
    pub memory: memory::Memory,
    pub headroom: headroom::Headroom,
    pub clients: clients::Clients,
    pub effects: effects::Effects,
    pub watches: watch::Watches,
    pub blocking: blocking::Blocking,
    pub pubsub: pubsub::PubSub,
    pub pause: pause::Pause,
    pub storage: storage::Storage,
    pub replication: replication::Replication,
    pub scripts: scripts::Scripts,
    pub stats: stats::Stats,
    pub slowlog: slowlog::SlowLog,
    pub latency: latency::LatencyMonitor,
    pub monitors: Vec<clients::Handle>,
    pub cron: cron::Cron,
    pub shutdown: shutdown::Shutdown,
    pub calls: call::Calls,
    lookahead: Option<Box<lookahead::Lookahead>>,
    /// What the OOM score was before `oom-score-adj` changed it.
    original_oom_score: Option<i32>,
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
}

impl Engine {
    pub fn new(config: Config, commands: CommandTable, hosting: Hosting) -> Self {
        let clock = Clock::new();
        Self {
            run_id: crate::sys::random::hex(20),
            status: Status::default(),
            acl: crate::acl::Acl::new(commands.catalog()),
            tracking: Default::default(),
            memory: Default::default(),
            headroom: Default::default(),
            clients: clients::Clients::new(),
            effects: Default::default(),
            watches: Default::default(),
            blocking: Default::default(),
            pubsub: Default::default(),
            pause: Default::default(),
            storage: storage::Storage::new(&clock),
            scripts: Default::default(),
            stats: stats::Stats::new(commands.all().len()),
            replication: replication::Replication::new(),
            slowlog: Default::default(),
            latency: Default::default(),
            monitors: Vec::new(),
            cron: Default::default(),
            shutdown: Default::default(),
            calls: Default::default(),
            lookahead: None,
            original_oom_score: None,
            config,
            hosting,
            clock,
            commands,
        }
    }
}

impl Core<'_> {
    /// Acts as a client: a connected one, or a stand-in for a script or the AOF.
    #[inline]
    pub fn as_client<'a>(
        &'a mut self,
        session: &'a mut Session,
        reply: &'a mut ReplyBuffer,
    ) -> Context<'a> {
        Context {
            db: self
                .db
                .open(Access::new(session.db, self.engine.clock.unix_millis())),
            reply,
            session,
            engine: self.engine,
            io: self.io,
        }
    }

    /// Lets other clients be answered in the midst of a load or a long script. Set `engine.status`
    /// first, so that they are refused whatever would touch the data.
    pub fn serve_while_busy(&mut self) {
        self.serve_while_waiting(Duration::ZERO);
    }

    /// Like `serve_while_busy`, but sleeps for up to `patience` if nothing has arrived.
    pub fn serve_while_waiting(&mut self, patience: Duration) {
        let suspended = self.engine.calls.suspend();
        let effects = self.engine.effects.suspend();
        self.io.serve(self.db, self.engine, patience);
        self.engine.effects.resume(effects);
        self.engine.calls.resume(suspended);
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
}
