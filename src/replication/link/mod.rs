//! A replica's link to its primary: its stages, and giving up.
//!
//! `connecting.rs` takes it as far as the primary's verdict, `transfer.rs` through a full sync, and
//! `streaming.rs` from there on. `obstacle.rs` has the failures that connecting again does not cure.

mod acks;
mod connecting;
mod framing;
mod handshake;
mod intake;
mod line;
mod obstacle;
mod outages;
mod streaming;
mod transfer;

use std::mem;
use std::net::SocketAddr;
use std::time::Duration;

pub use handshake::Verdict;
pub use obstacle::FailedCommand;
pub use transfer::TransferProgress;

use super::action::{Action, Actions};
use super::history::History;
use super::protocol::Address;
use crate::config::{Config, PropagationErrors};
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;
use crate::sys::world::{Resolution, World};
use acks::Acks;
use handshake::Handshake;
use intake::Intake;
use obstacle::Obstacle;
use outages::Outages;
use transfer::Transfer;

const RETRY_DELAY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub struct LinkFacts {
    /// An embedded server without save points writes no snapshot file unasked.
    pub may_use_disk: bool,
    pub has_keys: bool,
    /// The client that runs the stream has requests left over from its last turn.
    pub has_stream_backlog: bool,
}

/// Work on sockets, files or the data. If one for a snapshot fails, the event is `snapshot_failed`.
pub enum LinkStep {
    /// Start connecting, and tell `link_opened`.
    Connect(SocketAddr),
    /// Create the temporary file for the primary's snapshot.
    CreateFile,
    AppendToFile(Vec<u8>),
    /// Put the file in the place of our data, and tell `snapshot_loaded`.
    LoadFile,
    /// Put what `read_snapshot` gives in the place of our data, and tell `snapshot_loaded`.
    LoadFromLink {
        /// The snapshot's length, if it was announced.
        total: Option<u64>,
        /// The old data is of the same stream, and may be served meanwhile.
        keeps_serving: bool,
    },
    /// Add the client that runs the stream, in database `db`, and tell `stream_started`.
    StartStream {
        link: Handle,
        db: usize,
    },
}

enum Stage {
    Waiting {
        until: Instant,
    },
    Resolving(Resolution),
    Connecting(SocketAddr),
    Handshake(Handshake),
    Transfer(Transfer),
    /// The snapshot is being loaded, further up the stack.
    Loading(Transfer),
    /// Our data is at the point from which the primary will send its stream.
    Synced,
    Streaming(Intake),
    /// The stream has a command that we cannot apply.
    Halted,
}

impl Stage {
    const CONNECT_AT_ONCE: Self = Self::Waiting {
        until: Instant::START,
    };
}

pub struct Link {
    address: Address,
    stage: Stage,
    /// A stage outlives its connection until it has used up what had arrived.
    connection: Option<Handle>,
    /// What has arrived before the stream starts, and has not been looked at.
    inbox: Vec<u8>,
    acks: Acks,
    heard_at: Instant,
    down_since: Option<Instant>,
    outages: Outages,
    obstacle: Option<Obstacle>,
    /// The snapshots in a row that could not be loaded.
    failed_loads: u32,
    /// Which of the name's addresses the next attempt takes.
    next_address: usize,
}

impl Link {
    pub fn new(address: Address) -> Self {
        Self {
            address,
            stage: Stage::CONNECT_AT_ONCE,
            connection: None,
            inbox: Vec::new(),
            acks: Acks::default(),
            heard_at: Instant::START,
            down_since: None,
            outages: Outages::default(),
            obstacle: None,
            failed_loads: 0,
            next_address: 0,
        }
    }

    pub fn address(&self) -> &Address {
        &self.address
    }

    pub fn heard_at(&self) -> Instant {
        self.heard_at
    }

    pub fn outages(&self) -> &Outages {
        &self.outages
    }

    pub fn down_since(&self) -> Option<Instant> {
        self.down_since
    }

    #[inline]
    pub fn is_up(&self) -> bool {
        matches!(self.stage, Stage::Streaming(_))
    }

    /// As `ROLE` gives it.
    pub fn state(&self) -> &'static str {
        match self.stage {
            Stage::Waiting { .. } | Stage::Halted => "connect",
            Stage::Resolving(_) | Stage::Connecting(_) => "connecting",
            Stage::Handshake(_) => "handshake",
            Stage::Transfer(_) | Stage::Loading(_) | Stage::Synced => "sync",
            Stage::Streaming(_) => "connected",
        }
    }

    pub fn uses(&self, connection: Handle) -> bool {
        self.connection == Some(connection)
    }

    pub fn receive(&mut self, input: &mut Vec<u8>, now: Instant) {
        if input.is_empty() {
            return;
        }
        self.heard_at = now;
        match &mut self.stage {
            Stage::Streaming(intake) => intake.receive(input),
            // A snapshot's pieces are passed on whole, so this saves copying them.
            Stage::Transfer(_) | Stage::Loading(_) if self.inbox.is_empty() => {
                mem::swap(&mut self.inbox, input);
            }
            _ => self.inbox.append(input),
        }
    }

    pub fn connection_lost(&mut self) {
        self.connection = None;
    }

    pub fn poll(
        &mut self,
        world: &dyn World,
        config: &Config,
        facts: LinkFacts,
        now: Instant,
        history: &mut History,
        actions: &mut Actions,
    ) -> Option<LinkStep> {
        match self.poll_transfer(config, facts, history) {
            Ok(Some(step)) => return Some(step),
            Ok(None) => {}
            Err(cause) => self.snapshot_failed(&cause, now, history, actions),
        }
        if self.is_exhausted(facts) {
            self.retry(now, history, actions);
        }
        // The operator has since chosen to skip such commands, so the stream goes on where it was left.
        if self.is_halted() && config.propagation_error_behavior == PropagationErrors::Ignore {
            self.stage = Stage::CONNECT_AT_ONCE;
        }
        if let (Stage::Synced, Some(link)) = (&self.stage, self.connection) {
            let db = history.selected_db();
            return Some(LinkStep::StartStream { link, db });
        }
        match self.poll_address(world, now) {
            Ok(address) => address.map(LinkStep::Connect),
            Err(error) => {
                self.unreachable(&error, now, history, actions);
                None
            }
        }
    }

    /// Whether the connection is gone, and nothing more can be done with what it brought.
    fn is_exhausted(&self, facts: LinkFacts) -> bool {
        if self.connection.is_some() {
            return false;
        }
        match &self.stage {
            Stage::Handshake(_) | Stage::Transfer(_) | Stage::Synced => true,
            Stage::Streaming(intake) => !intake.has_input() && !facts.has_stream_backlog,
            _ => false,
        }
    }

    /// Once a second: shows the primary that we live, and gives up on it if it does not.
    pub fn heartbeat(
        &mut self,
        config: &Config,
        now: Instant,
        history: &mut History,
        actions: &mut Actions,
    ) {
        if self.connection.is_none() {
            return;
        }
        let is_silent = now - self.heard_at > Duration::from_secs(config.repl_timeout);
        let cause = match self.stage {
            Stage::Handshake(_) if is_silent => {
                "Timeout connecting to the MASTER: the handshake got no reply within repl-timeout"
            }
            Stage::Transfer(_) if is_silent => {
                "Full sync failed: the primary sent nothing within repl-timeout"
            }
            Stage::Streaming(_) if is_silent => {
                "Dropping the link: the primary sent nothing within repl-timeout"
            }
            Stage::Loading(_) => {
                self.send(b"\n".to_vec(), actions);
                return;
            }
            _ => {
                self.acks.send_soon();
                return;
            }
        };
        self.fail(cause, now, history, actions);
    }

    fn send(&self, bytes: Vec<u8>, actions: &mut Actions) {
        if let Some(link) = self.connection
            && !bytes.is_empty()
        {
            actions.push_back(Action::SendToPrimary { link, bytes });
        }
    }

    pub fn fail(
        &mut self,
        cause: &str,
        now: Instant,
        history: &mut History,
        actions: &mut Actions,
    ) {
        log::warn!("{cause}");
        self.retry(now, history, actions);
    }

    /// Gives the attempt up. One that had worked, and only lost its connection, is repeated at once.
    pub fn retry(&mut self, now: Instant, history: &mut History, actions: &mut Actions) {
        let next = match self.stage {
            Stage::Streaming(_) => {
                log::info!("Connection with master lost; reconnecting to continue the stream");
                self.down_since = Some(now);
                Stage::CONNECT_AT_ONCE
            }
            Stage::Loading(_) | Stage::Synced if self.connection.is_none() => {
                Stage::CONNECT_AT_ONCE
            }
            _ => Stage::Waiting {
                until: now + RETRY_DELAY,
            },
        };
        self.disconnect(next, history, actions);
    }

    pub fn close(mut self, history: &mut History, actions: &mut Actions) {
        self.disconnect(Stage::Halted, history, actions);
    }

    /// Drops the connection and all that belongs to it. The next one brings what was not applied again.
    fn disconnect(&mut self, next: Stage, history: &mut History, actions: &mut Actions) {
        match mem::replace(&mut self.stage, next) {
            Stage::Streaming(mut intake) => {
                intake.commit(history);
                actions.push_back(Action::CloseClient(intake.client()));
            }
            Stage::Transfer(transfer) | Stage::Loading(transfer) if transfer.has_file() => {
                actions.push_back(Action::DiscardSnapshotFile);
            }
            _ => {}
        }
        self.close_connection(actions);
        self.inbox = Vec::new();
    }

    fn close_connection(&mut self, actions: &mut Actions) {
        if let Some(connection) = self.connection.take() {
            actions.push_back(Action::CloseLink(connection));
        }
    }
}
