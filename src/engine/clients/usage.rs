//! How much memory each client holds. It is kept only under `maxmemory-clients`.

use std::collections::BTreeSet;

use crate::config::{ClientsMemory, Config};
use crate::sys::connection::Handle;
use crate::sys::random::HashMap;

/// A lower limit would leave no way to connect and raise it.
const MIN_LIMIT: usize = 128 * 1024;

#[derive(Default)]
pub struct Usage {
    sizes: HashMap<Handle, usize>,
    by_size: BTreeSet<(usize, Handle)>,
    total: usize,
    /// The clients whose sizes are out of date.
    resized: BTreeSet<Handle>,
}

impl Usage {
    #[inline]
    pub fn note_resized(&mut self, client: Handle, config: &Config) {
        if config.maxmemory_clients != ClientsMemory::Unlimited {
            self.resized.insert(client);
        }
    }

    /// A client that must be measured again, and then given to `record` or `forget`.
    pub fn next_resized(&mut self) -> Option<Handle> {
        self.resized.pop_first()
    }

    pub fn record(&mut self, client: Handle, size: usize) {
        self.forget(client);
        self.sizes.insert(client, size);
        self.by_size.insert((size, client));
        self.total += size;
    }

    pub fn forget(&mut self, client: Handle) {
        if let Some(size) = self.sizes.remove(&client) {
            self.by_size.remove(&(size, client));
            self.total -= size;
        }
    }

    /// The largest client, if together they hold too much.
    pub fn next_victim(&self, config: &Config) -> Option<Handle> {
        let limit = match config.maxmemory_clients {
            ClientsMemory::Unlimited => 0,
            ClientsMemory::Bytes(bytes) => bytes,
            ClientsMemory::PercentOfMaxmemory(percent) => config.maxmemory / 100 * percent,
        };
        if limit == 0 || self.total <= limit.max(MIN_LIMIT) {
            return None;
        }
        self.by_size.last().map(|&(_, client)| client)
    }
}
