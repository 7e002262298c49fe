//! What the server remembers of a client between its commands.

use super::{Transaction, Wait};
use crate::acl::UserRef;
use crate::config::{ClientClass, Config};
use crate::engine::command::CommandRef;
use crate::engine::notify::{Subscriptions, Topic};
use crate::engine::{Offsets, Targets};
use crate::replication::ReplicaOptions;
use crate::sys::clock::Instant;
use crate::sys::connection::{Endpoints, Handle, SocketInfo};

/// Who is behind a session.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Client,
    /// A connection that receives our replication stream.
    Replica,
    /// Our primary's stream. Its commands are neither refused nor answered.
    Primary,
    /// The commands that a script calls.
    Script,
    /// The AOF being loaded.
    Aof,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Default)]
    pub struct Mode: u32 {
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
        /// `CLIENT CAPA redirect`: a replica sends it on to the primary.
        const TAKES_REDIRECTS = 1 << 13;
        /// `READONLY`: only its writes are sent on.
        const READS_REPLICAS = 1 << 14;
        /// It copies data in under `import-mode`, so keys have not expired until it says so.
        const IMPORT_SOURCE = 1 << 15;
        /// The peer will send nothing beyond what has arrived.
        const HUNG_UP = 1 << 16;
    }
}

#[derive(Default)]
pub struct Labels {
    pub name: Vec<u8>,
    pub library: Vec<u8>,
    pub library_version: Vec<u8>,
}

/// What has passed over one connection.
#[derive(Default)]
pub struct Traffic {
    pub input_bytes: u64,
    pub output_bytes: u64,
    /// The commands that have run, with those of its transactions and scripts.
    pub calls: u64,
}

/// Rarely used state is boxed, to keep an idle connection small.
pub struct Session {
    pub handle: Handle,
    pub role: Role,
    pub mode: Mode,
    pub db: usize,
    /// `None` for the primary and the AOF.
    pub user: Option<UserRef>,
    pub socket: SocketInfo,
    pub labels: Option<Box<Labels>>,
    pub connected_at: Instant,
    pub active_at: Instant,
    pub last_command: Option<CommandRef>,
    pub traffic: Traffic,
    pub transaction: Option<Box<Transaction>>,
    pub subscriptions: Option<Box<Subscriptions>>,
    pub wait: Option<Box<Wait>>,
    /// Who gets the effects of its commands.
    pub propagate_to: Targets,
    /// Where the streams stood after its last command, whose reply may speak of all that.
    pub seen_up_to: Offsets,
    /// Where they stood after its last write.
    pub wrote_up_to: Offsets,
    pub replica_options: Option<Box<ReplicaOptions>>,
}

impl Session {
    /// It has no handle until it is added to the clients.
    #[inline]
    pub fn new(role: Role, socket: SocketInfo, now: Instant) -> Self {
        Self {
            handle: Handle::NONE,
            role,
            mode: Mode::empty(),
            db: 0,
            user: None,
            socket,
            labels: None,
            connected_at: now,
            active_at: now,
            last_command: None,
            traffic: Traffic::default(),
            transaction: None,
            subscriptions: None,
            wait: None,
            propagate_to: Targets::all(),
            seen_up_to: Offsets::default(),
            wrote_up_to: Offsets::default(),
            replica_options: None,
        }
    }

    /// A session without a connection: for a script, the AOF or the primary's stream.
    #[inline]
    pub fn stand_in(role: Role) -> Self {
        let mut session = Self::new(role, SocketInfo::NONE, Instant::START);
        session.mode = Mode::AUTHENTICATED | Mode::NO_BLOCKING;
        session
    }

    /// Whether its commands have already happened elsewhere, and must not be refused.
    #[inline]
    pub fn is_from_primary_or_aof(&self) -> bool {
        matches!(self.role, Role::Primary | Role::Aof) || self.mode.contains(Mode::REPLAYED_SCRIPT)
    }

    /// False within a transaction or a script, where a blocking command answers as if it had timed
    /// out.
    pub fn may_block(&self) -> bool {
        !self.mode.contains(Mode::NO_BLOCKING) && !self.is_from_primary_or_aof()
    }

    /// Whether the reply to a command that has had its effect may come later.
    pub fn may_defer_reply(&self) -> bool {
        self.may_block() && !self.mode.intersects(Mode::SKIP_REPLY | Mode::HUNG_UP)
    }

    /// Whether it is silent for a good reason, so that `timeout` must not close it.
    pub fn is_listening(&self) -> bool {
        self.subscriptions.is_some() || self.wait.is_some() || self.mode.contains(Mode::MONITOR)
    }

    pub fn is_local(&self) -> bool {
        match self.socket.endpoints {
            Endpoints::Tcp { peer, .. } => peer.ip().to_canonical().is_loopback(),
            Endpoints::Unix | Endpoints::None => true,
        }
    }

    #[inline]
    pub fn class(&self) -> ClientClass {
        if self.role == Role::Replica {
            ClientClass::Replica
        } else if self.subscriptions.is_some() {
            ClientClass::PubSub
        } else {
            ClientClass::Normal
        }
    }

    pub fn name(&self) -> &[u8] {
        self.labels.as_ref().map_or(&[], |labels| &labels.name)
    }

    pub fn subscribed(&self, topic: Topic) -> impl ExactSizeIterator<Item = &Vec<u8>> {
        let subscriptions = self.subscriptions.as_ref();
        let names = subscriptions.map(|all| all.names(topic).iter());
        names.unwrap_or_default()
    }

    /// The peer's address and ours, as `CLIENT LIST` shows them.
    pub fn addresses(&self, config: &Config) -> (String, String) {
        match self.socket.endpoints {
            Endpoints::Tcp { peer, local } => (peer.to_string(), local.to_string()),
            Endpoints::Unix => {
                let address = format!("{}:0", config.unixsocket);
                (address.clone(), address)
            }
            Endpoints::None => ("?:0".into(), "?:0".into()),
        }
    }

    /// A queued `SELECT` has not run yet, but will have before the commands that follow it.
    pub fn db_of_next_command(&self) -> usize {
        let transaction = self.transaction.as_deref();
        transaction
            .and_then(Transaction::selected_db)
            .unwrap_or(self.db)
    }

    /// The bytes of its queued commands.
    #[inline]
    pub fn transaction_memory(&self) -> usize {
        let transaction = self.transaction.as_deref();
        transaction.map_or(0, Transaction::memory_usage)
    }

    /// The bytes of the request that it is waiting with.
    pub fn wait_memory(&self) -> usize {
        self.wait.as_ref().map_or(0, |wait| wait.request.size())
    }

    /// The bytes that it holds besides itself.
    pub fn memory_usage(&self) -> usize {
        let labels = self.labels.as_ref().map_or(0, |labels| {
            labels.name.len() + labels.library.len() + labels.library_version.len()
        });
        let subscriptions = self.subscriptions.as_deref();
        let subscriptions = subscriptions.map_or(0, Subscriptions::memory_usage);
        labels + subscriptions + self.transaction_memory() + self.wait_memory()
    }

    /// Whether the reply just written must be dropped. It moves `CLIENT REPLY SKIP` on by a command.
    #[inline]
    pub fn take_silence(&mut self) -> bool {
        const QUIET: Mode = Mode::REPLY_OFF
            .union(Mode::SKIP_NEXT_REPLY)
            .union(Mode::SKIP_REPLY);
        let mode = self.mode;
        if !mode.intersects(QUIET.union(Mode::PUSHING)) {
            return false;
        }
        self.mode -= Mode::SKIP_NEXT_REPLY | Mode::SKIP_REPLY | Mode::PUSHING;
        if mode.contains(Mode::SKIP_NEXT_REPLY) {
            self.mode |= Mode::SKIP_REPLY;
        }
        mode.intersects(QUIET) && !mode.contains(Mode::PUSHING)
    }
}
