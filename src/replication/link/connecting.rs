//! From the primary's name to its answer to `PSYNC`.

use std::io;
use std::net::SocketAddr;

use super::handshake::{Handshake, Introduction, Verdict};
use super::{Link, Stage};
use crate::config::Config;
use crate::replication::action::Actions;
use crate::replication::history::History;
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;
use crate::sys::describe;
use crate::sys::world::World;

impl Link {
    /// Returns the address to connect to, once an attempt is due and the name has been looked up.
    pub(super) fn poll_address(
        &mut self,
        world: &dyn World,
        now: Instant,
    ) -> io::Result<Option<SocketAddr>> {
        if matches!(self.stage, Stage::Waiting { until } if now >= until) {
            log::info!("Opening a link to the primary at {}", self.address);
            self.outages.note_attempt(self.down_since.unwrap_or(now));
            self.stage = Stage::Resolving(world.resolve(&self.address.host, self.address.port));
        }
        let Stage::Resolving(resolution) = &self.stage else {
            return Ok(None);
        };
        let Some(found) = resolution.poll() else {
            return Ok(None);
        };
        let address = self.choose_address(found?)?;
        self.stage = Stage::Connecting(address);
        Ok(Some(address))
    }

    /// Each attempt takes the name's next address, those of IPv4 first.
    fn choose_address(&mut self, mut addresses: Vec<SocketAddr>) -> io::Result<SocketAddr> {
        if addresses.is_empty() {
            return Err(io::ErrorKind::AddrNotAvailable.into());
        }
        addresses.sort_by_key(SocketAddr::is_ipv6);
        let address = addresses[self.next_address % addresses.len()];
        self.next_address += 1;
        Ok(address)
    }

    pub fn opened(
        &mut self,
        connection: io::Result<Handle>,
        now: Instant,
        history: &mut History,
        actions: &mut Actions,
    ) {
        let Stage::Connecting(address) = self.stage else {
            return;
        };
        match connection {
            Ok(connection) => {
                log::info!("Starting the handshake with the primary at {address}");
                let mut output = Vec::new();
                self.stage = Stage::Handshake(Handshake::start(&mut output));
                self.connection = Some(connection);
                self.heard_at = now;
                self.send(output, actions);
            }
            Err(error) => self.unreachable(&error, now, history, actions),
        }
    }

    pub(super) fn unreachable(
        &mut self,
        error: &io::Error,
        now: Instant,
        history: &mut History,
        actions: &mut Actions,
    ) {
        let cause = format!("The primary cannot be reached: {}", describe(error));
        self.fail(&cause, now, history, actions);
    }

    /// Answers what has arrived. A verdict or an error must be acted on before the next poll.
    pub fn advance_handshake(
        &mut self,
        config: &Config,
        history: &History,
        is_failover: bool,
        actions: &mut Actions,
    ) -> Result<Option<Verdict>, String> {
        let Stage::Handshake(handshake) = &mut self.stage else {
            return Ok(None);
        };
        let introduction = Introduction {
            config,
            history,
            is_failover,
        };
        let mut output = Vec::new();
        let outcome = handshake.advance(&mut self.inbox, &mut output, &introduction);
        self.send(output, actions);
        outcome
    }
}
