//! The keys that clients have named in `WATCH`.

use crate::engine::key_index::KeyIndex;
use crate::sys::clock::UnixMillis;
use crate::sys::connection::Handle;
use crate::sys::random::{HashMap, HashSet};

#[derive(Default)]
struct Watcher {
    keys: Vec<(usize, Vec<u8>)>,
    memory_usage: usize,
    is_touched: bool,
    /// When the first of the keys expires, which counts as a change even if nobody removes it.
    first_expiry: Option<UnixMillis>,
}

pub struct WatchCounts {
    pub clients: usize,
    pub keys: usize,
}

#[derive(Default)]
pub struct Watches {
    by_key: KeyIndex<HashSet<Handle>>,
    by_client: HashMap<Handle, Watcher>,
}

impl Watches {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    pub fn watch(&mut self, client: Handle, db: usize, key: &[u8], expiry: Option<UnixMillis>) {
        let watcher = self.by_client.entry(client).or_default();
        if watcher.is_touched {
            return;
        }
        if self.by_key.get_or_default(db, key).insert(client) {
            watcher.keys.push((db, key.to_vec()));
            watcher.memory_usage += 2 * (key.len() + size_of::<Vec<u8>>());
            watcher.first_expiry = watcher.first_expiry.into_iter().chain(expiry).min();
        }
    }

    /// A key that has changed once is of no more interest, so further writes to it cost nothing.
    pub fn touch(&mut self, db: usize, key: &[u8]) {
        let Some(clients) = self.by_key.remove(db, key) else {
            return;
        };
        for client in clients {
            if let Some(watcher) = self.by_client.get_mut(&client) {
                watcher.is_touched = true;
            }
        }
    }

    pub fn touch_where(&mut self, db: usize, is_affected: impl Fn(&[u8]) -> bool) {
        let keys = self.by_key.keys_in(db);
        let affected: Vec<_> = keys.filter(|key| is_affected(key)).cloned().collect();
        for key in &affected {
            self.touch(db, key);
        }
    }

    /// Whether one of a client's keys has been written to.
    pub fn is_touched(&self, client: Handle) -> bool {
        let watcher = self.by_client.get(&client);
        watcher.is_some_and(|watcher| watcher.is_touched)
    }

    /// Whether one of a client's keys has been written to, or has expired.
    pub fn is_dirty(&self, client: Handle, now: UnixMillis) -> bool {
        self.by_client.get(&client).is_some_and(|watcher| {
            watcher.is_touched || watcher.first_expiry.is_some_and(|at| at < now)
        })
    }

    pub fn forget(&mut self, client: Handle) {
        let Some(watcher) = self.by_client.remove(&client) else {
            return;
        };
        for (db, key) in watcher.keys {
            let Some(clients) = self.by_key.get_mut(db, &key) else {
                continue;
            };
            clients.remove(&client);
            if clients.is_empty() {
                self.by_key.remove(db, &key);
            }
        }
    }

    pub fn key_count_of(&self, client: Handle) -> usize {
        let watcher = self.by_client.get(&client);
        watcher.map_or(0, |watcher| watcher.keys.len())
    }

    pub(super) fn memory_usage_of(&self, client: Handle) -> usize {
        let watcher = self.by_client.get(&client);
        watcher.map_or(0, |watcher| watcher.memory_usage)
    }

    pub fn counts(&self) -> WatchCounts {
        WatchCounts {
            clients: self.by_client.len(),
            keys: self.by_key.values().count(),
        }
    }
}
