//! How the process's descriptors are shared out, so that no kind of connection can take those that
//! a save needs.

use crate::engine::Engine;
use crate::sys::daemon;

/// For files, pipes, the link to a primary, two listening addresses, and the smallest pool of
/// `MIGRATE`'s links.
const RESERVED: usize = 32;
const RESERVED_ADDRESSES: usize = 2;
/// Three pools hold connections that `maxclients` does not count: those to the metrics port, refused
/// TLS connections, and the links of `MIGRATE`.
const POOLS: usize = 3;
const MIN_POOL_SIZE: usize = 4;
const MAX_POOL_SIZE: usize = 64;

impl Engine {
    /// Raises the descriptor limit for `maxclients` and the pools, and returns how many clients it
    /// allows.
    pub(super) fn make_room_for_clients(&self) -> usize {
        if !self.process.hosting().owns_process() {
            return self.config.maxclients;
        }
        let reserved = self.reserved_descriptors();
        let wanted = self.config.maxclients + reserved + POOLS * (MAX_POOL_SIZE - MIN_POOL_SIZE);
        let limit = daemon::raise_descriptor_limit(wanted as u64) as usize;
        limit.saturating_sub(reserved).min(self.config.maxclients)
    }

    /// How many connections each pool may hold. Beyond their least size, they share what clients can
    /// never need.
    pub fn connection_pool_size(&self) -> usize {
        let limit = usize::try_from(daemon::descriptor_limit()).unwrap_or(usize::MAX);
        let spare = limit.saturating_sub(self.config.maxclients + self.reserved_descriptors());
        (MIN_POOL_SIZE + spare / POOLS).min(MAX_POOL_SIZE)
    }

    fn reserved_descriptors(&self) -> usize {
        let addresses = self.config.bind.len();
        let mut reserved = RESERVED + addresses.saturating_sub(RESERVED_ADDRESSES);
        for port in [self.config.tls_port, self.config.metrics_port] {
            if port != 0 {
                reserved += addresses + MIN_POOL_SIZE;
            }
        }
        reserved
    }
}
