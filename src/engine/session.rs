//! What the server remembers of a client between its commands.

use std::net::SocketAddr;

use super::blocking::Wait;
use super::clients::Handle;
use super::command::CommandRef;
use super::effects::Offsets;
use super::pubsub::Subscriptions;
use super::transaction::Transaction;
use crate::config::ClientClass;

/// Who is behind a session.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Client,
    /// A connection that receives our feed.
    Replica,
    /// Our link to the primary. Its commands are obeyed and not answered.
    Primary,
    /// The commands that a script calls.
    Script,
    /// The AOF being loaded.
    Aof,
}

/// The two ends of a connection.
#[derive(Clone, Copy)]
pub enum Endpoints {
    Tcp {
        peer: SocketAddr,
        local: SocketAddr,
    },
    Unix,
    /// No connection.
    None,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Default)]
    pub struct Mode: u16 {
        const AUTHENTICATED = 1;
        /// Nothing more is run; the connection closes once its replies are sent.
        const CLOSE_AFTER_REPLY = 1 << 1;
        /// Commands that would wait must answer at once.
        const NO_BLOCKING = 1 << 2;
        const MONITOR = 1 << 3;
        const REPLY_OFF = 1 << 4;
        /// `CLIENT REPLY SKIP` has just run.
        const SKIP_NEXT_REPLY = 1 << 5;
        const SKIP_REPLY = 1 << 6;
        const NO_TOUCH = 1 << 7;
        const NO_EVICT = 1 << 8;
        /// The running command is a subscription, whose pushes go out even with replies off.
        const PUSHING = 1 << 9;
        /// The next `EVAL` runs under the debugger: in a child, if `DEBUG_FORKED` is set too.
        const DEBUG = 1 << 10;
        const DEBUG_FORKED = 1 << 11;
        /// It makes the calls of a script that came from the primary or the AOF.
        const REPLAYED_SCRIPT = 1 << 12;
    }
}

#[derive(Default)]
pub struct Labels {
    pub name: Vec<u8>,
    pub library: Vec<u8>,
    pub library_version: Vec<u8>,
}

/// Rarely used state is boxed, to keep an idle connection small.
pub struct Session {
    pub handle: Handle,
    pub role: Role,
    pub mode: Mode,
    pub db: usize,
    /// `None` for those who are obeyed.
    pub user: Option<crate::acl::UserRef>,
    pub endpoints: Endpoints,
    pub descriptor: i32,
    pub labels: Option<Box<Labels>>,
    /// In milliseconds of the engine's clock.
    pub connected_at: u64,
    pub active_at: u64,
    pub last_command: Option<CommandRef>,
    pub transaction: Option<Box<Transaction>>,
    pub subscriptions: Option<Box<Subscriptions>>,
    pub wait: Option<Box<Wait>>,
    /// How far the feeds had come after this client's last command, and after its last write.
    pub fed_up_to: Offsets,
    pub wrote_up_to: Offsets,
    pub replica_options: Option<Box<super::replication::ReplicaOptions>>,
}

impl Session {
    pub fn new(handle: Handle, role: Role, endpoints: Endpoints, now: u64) -> Self {
        Self {
            handle,
            role,
            mode: Mode::empty(),
            db: 0,
            user: None,
            endpoints,
            descriptor: -1,
            labels: None,
            connected_at: now,
            active_at: now,
            last_command: None,
            transaction: None,
            subscriptions: None,
            wait: None,
            fed_up_to: Offsets::default(),
            wrote_up_to: Offsets::default(),
            replica_options: None,
        }
    }

    /// A session without a connection, for a script or the AOF.
    pub fn stand_in(role: Role) -> Self {
        let mode = Mode::AUTHENTICATED | Mode::NO_BLOCKING;
        Self {
            mode,
            ..Self::new(Handle::NONE, role, Endpoints::None, 0)
        }
    }

    /// Whether its commands have already happened elsewhere, and must not be refused.
    #[inline]
    pub fn is_from_primary_or_aof(&self) -> bool {
        matches!(self.role, Role::Primary | Role::Aof) || self.mode.contains(Mode::REPLAYED_SCRIPT)
    }

    pub fn is_local(&self) -> bool {
        match self.endpoints {
            Endpoints::Tcp { peer, .. } => peer.ip().to_canonical().is_loopback(),
            Endpoints::Unix | Endpoints::None => true,
        }
    }

    #[inline]
    pub fn class(&self) -> ClientClass {
        match self.role {
            Role::Replica => ClientClass::Replica,
            _ if self.subscriptions.is_some() => ClientClass::PubSub,
            _ => ClientClass::Normal,
        }
    }

    pub fn name(&self) -> &[u8] {
        self.labels.as_ref().map_or(&[], |labels| &labels.name)
    }

    /// The peer's and our address, as `CLIENT LIST` shows them.
    pub fn addresses(&self, config: &crate::config::Config) -> (String, String) {
        match self.endpoints {
            Endpoints::Tcp { peer, local } => (peer.to_string(), local.to_string()),
            Endpoints::Unix => (
                format!("{}:0", config.unixsocket),
                format!("{}:0", config.unixsocket),
            ),
            Endpoints::None => ("?:0".into(), "?:0".into()),
        }
    }
}
