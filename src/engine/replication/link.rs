//! A replica's link to its primary: connecting, the handshake, and giving up.

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver, TryRecvError};

use super::full_sync::Transfer;
use super::halt::Obstacle;
use super::intake::Intake;
use crate::engine::clients::{Handle, Message};
use crate::engine::session::Mode;
use crate::engine::{Core, Engine};
use crate::replication::{Handshake, Introduction, Verdict};
use crate::sys::describe;

const RETRY_MILLIS: u64 = 1000;
pub(super) const READ_SIZE: usize = 256 * 1024;

pub(super) enum Stage {
    /// Until this millisecond of the engine's clock.
    Waiting(u64),
    Resolving(Receiver<io::Result<Vec<SocketAddr>>>),
    Handshake(Handshake),
    Transfer(Box<Transfer>),
    /// The transfer has been taken out, to be loaded further up the stack.
    Loading,
    Streaming,
    /// The stream has a command that we cannot apply.
    Halted,
}

pub struct Link {
    pub host: String,
    pub port: u16,
    pub(super) stage: Stage,
    pub(super) client: Option<Handle>,
    /// What the reactor has read, and we have not looked at.
    pub(super) inbox: Vec<u8>,
    pub(super) intake: Intake,
    /// In milliseconds of the engine's clock.
    pub heard_at: u64,
    pub down_since: Option<u64>,
    pub(super) obstacle: Option<Obstacle>,
    /// The snapshots in a row that could not be loaded.
    pub(super) failed_loads: u32,
    attempts: usize,
}

impl Link {
    pub(super) fn new(host: String, port: u16) -> Self {
        Self {
            host,
            port,
            stage: Stage::Waiting(0),
            client: None,
            inbox: Vec::new(),
            intake: Intake::default(),
            heard_at: 0,
            down_since: None,
            obstacle: None,
            failed_loads: 0,
            attempts: 0,
        }
    }

    /// As `ROLE` gives it.
    pub fn state(&self) -> &'static str {
        match self.stage {
            Stage::Waiting(_) | Stage::Halted => "connect",
            Stage::Resolving(_) => "connecting",
            Stage::Handshake(_) => "handshake",
            Stage::Transfer(_) | Stage::Loading => "sync",
            Stage::Streaming => "connected",
        }
    }

    pub fn is_up(&self) -> bool {
        matches!(self.stage, Stage::Streaming)
    }

    /// Where the reactor reads to.
    pub fn read_target(&mut self, now: u64) -> &mut Vec<u8> {
        self.heard_at = now;
        self.inbox.reserve(READ_SIZE);
        &mut self.inbox
    }
}

impl Engine {
    pub(super) fn lose_link(&mut self, handle: Handle) {
        self.commit_stream();
        let Some(link) = self
            .replication
            .link
            .as_mut()
            .filter(|link| link.client == Some(handle))
        else {
            return;
        };
        link.client = None;
        link.intake.drop_unapplied();
        match link.stage {
            Stage::Loading | Stage::Halted => {}
            Stage::Streaming => {
                log::info!("Connection with master lost; reconnecting to continue the stream");
                (link.stage, link.down_since) = (Stage::Waiting(0), Some(self.clock.millis()));
            }
            _ => link.stage = Stage::Waiting(self.clock.millis() + RETRY_MILLIS),
        }
        self.status.is_stale = true;
    }

    /// Gives the attempt up. A load that only lost its connection is tried again at once.
    pub(super) fn fail_link(&mut self, cause: &str) {
        log::warn!("{cause}");
        let Some(link) = &mut self.replication.link else {
            return;
        };
        if !link.is_up() {
            let was_cut = matches!(link.stage, Stage::Loading) && link.client.is_none();
            link.stage = Stage::Waiting(if was_cut {
                0
            } else {
                self.clock.millis() + RETRY_MILLIS
            });
        }
        link.client
            .into_iter()
            .for_each(|client| self.close(client));
    }

    pub(super) fn send_to_primary(&mut self, bytes: Vec<u8>) {
        if let Some(client) = self
            .replication
            .link
            .as_ref()
            .and_then(|link| link.client)
            .filter(|_| !bytes.is_empty())
        {
            self.deliver(client, &Message::Encoded(bytes.into()));
        }
    }

    /// Once a second: shows the primary that we live, and gives up on it if it does not.
    pub(super) fn beat_for_link(&mut self) {
        let Some(link) = self
            .replication
            .link
            .as_mut()
            .filter(|link| link.client.is_some())
        else {
            return;
        };
        // After a long stall of our own, what has come meanwhile is read before this runs.
        let is_silent = self.clock.millis() - link.heard_at > self.config.repl_timeout * 1000;
        match link.stage {
            Stage::Loading => self.send_to_primary(b"\n".to_vec()),
            Stage::Handshake(_) if is_silent => self.fail_link(
                "Timeout connecting to the MASTER: the handshake got no reply within repl-timeout",
            ),
            Stage::Transfer(_) if is_silent => {
                self.fail_link("Full sync failed: the primary sent nothing within repl-timeout")
            }
            Stage::Streaming if is_silent => {
                self.fail_link("Dropping the link: the primary sent nothing within repl-timeout")
            }
            _ => link.intake.owes_ack = true,
        }
    }
}

impl Core<'_> {
    pub(super) fn advance_link(&mut self) {
        if let Err(cause) = self.step_link() {
            self.engine.fail_link(&cause);
        }
    }

    fn step_link(&mut self) -> Result<(), String> {
        let Engine {
            replication, clock, ..
        } = self.engine;
        let Some(link) = &mut replication.link else {
            return Ok(());
        };
        match &mut link.stage {
            Stage::Waiting(until) if clock.millis() >= *until => {
                log::info!(
                    "Opening a link to the primary at {}:{}",
                    link.host,
                    link.port
                );
                let ((sender, receiver), address) =
                    (mpsc::channel(), (link.host.clone(), link.port));
                link.stage = Stage::Resolving(receiver);
                let resolve =
                    move || _ = sender.send(address.to_socket_addrs().map(Iterator::collect));
                if link.host.parse::<IpAddr>().is_ok() {
                    resolve()
                } else {
                    replication.resolver.run(resolve)
                }
                self.step_link()
            }
            Stage::Resolving(receiver) => match receiver.try_recv() {
                Err(TryRecvError::Empty) => Ok(()),
                found => {
                    let connected = found
                        .map_err(io::Error::other)
                        .flatten()
                        .and_then(|addresses| self.connect_link(addresses));
                    connected.map_err(|error| {
                        format!("The primary cannot be reached: {}", describe(&error))
                    })
                }
            },
            Stage::Handshake(_) => self.shake_hands(),
            Stage::Transfer(_) => self.receive_snapshot(),
            Stage::Streaming => {
                self.apply_stream();
                Ok(())
            }
            Stage::Halted => {
                self.engine.resume_if_errors_are_ignored();
                Ok(())
            }
            Stage::Waiting(_) | Stage::Loading => Ok(()),
        }
    }

    /// Each attempt takes the name's next address, those of IPv4 first.
    fn connect_link(&mut self, mut addresses: Vec<SocketAddr>) -> io::Result<()> {
        addresses.sort_by_key(SocketAddr::is_ipv6);
        let attempts = self
            .engine
            .replication
            .link
            .as_ref()
            .map_or(0, |link| link.attempts);
        self.engine
            .replication
            .link
            .iter_mut()
            .for_each(|link| link.attempts += 1);
        let address = addresses
            .get(attempts % addresses.len().max(1))
            .ok_or(io::ErrorKind::AddrNotAvailable)?;
        let (client, mut output) = (self.io.connect(*address, self.engine)?, Vec::new());
        log::info!("Starting the handshake with the primary at {address}");
        if let Some(link) = &mut self.engine.replication.link {
            (link.client, link.inbox, link.heard_at) =
                (Some(client), Vec::new(), self.engine.clock.millis());
            link.stage = Stage::Handshake(Handshake::start(&mut output));
        }
        self.engine.send_to_primary(output);
        Ok(())
    }

    fn shake_hands(&mut self) -> Result<(), String> {
        let Engine {
            replication,
            config,
            ..
        } = self.engine;
        let Some(Link {
            stage: Stage::Handshake(handshake),
            inbox,
            ..
        }) = &mut replication.link
        else {
            return Ok(());
        };
        let is_failover = replication.failover.is_some();
        let (us, mut output) = (
            Introduction {
                config,
                history: &replication.history,
                is_failover,
            },
            Vec::new(),
        );
        let outcome = handshake.advance(inbox, &mut output, &us);
        self.engine.send_to_primary(output);
        match &outcome {
            Err(cause) if is_failover => {
                log::warn!("{cause}");
                self.abort_failover(
                    "Failover target rejected psync request, or a step of the handshake before it",
                );
                return Ok(());
            }
            Ok(Some(_)) => self.engine.end_failover(),
            _ => {}
        }
        match outcome? {
            None => return Ok(()),
            Some(Verdict::FullSync { id, offset }) => self.expect_snapshot(id, offset),
            Some(Verdict::Continue { id }) => {
                log::info!(
                    "Successful partial resynchronization: the stream continues from our offset"
                );
                if let Some(id) = id.filter(|id| *id != self.engine.replication.history.id) {
                    // Our replicas learn the new id by reconnecting.
                    self.engine.replication.history.branch(id);
                    self.engine.drop_replicas(|_| true);
                }
                self.begin_streaming();
            }
        }
        self.step_link()
    }

    pub(super) fn begin_streaming(&mut self) {
        let engine = &mut *self.engine;
        let Some(link) = &mut engine.replication.link else {
            return;
        };
        let Some(client) = link
            .client
            .and_then(|handle| engine.clients.get_mut(handle))
        else {
            return link.stage = Stage::Waiting(0);
        };
        client.session.db = engine.replication.stream_db;
        client.session.mode |= Mode::REPLY_OFF;
        (client.session.connected_at, link.heard_at) =
            (engine.clock.millis(), engine.clock.millis());
        (link.stage, link.down_since, link.intake.owes_ack) = (Stage::Streaming, None, true);
        link.obstacle = None;
        link.failed_loads = 0;
        // The next attempt takes the same address, which has just worked.
        link.attempts -= 1;
        engine.status.is_stale = false;
    }
}
