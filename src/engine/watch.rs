//! The keys that clients have named in `WATCH`.

use foldhash::{HashMap, HashSet};

use super::clients::Handle;
use super::key_index::KeyIndex;
use crate::sys::clock::UnixMillis;

#[derive(Default)]
struct Watcher {
    keys: Vec<(usize, Vec<u8>)>,
    size: usize,
    is_dirty: bool,
    /// When the first of the keys expires, which counts as a change even if nobody removes it.
    first_expiry: Option<UnixMillis>,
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
        if !watcher.is_dirty && self.by_key.get_or_default(db, key).insert(client) {
            watcher.keys.push((db, key.to_vec()));
            watcher.size += 2 * (key.len() + size_of::<Vec<u8>>());
            watcher.first_expiry = watcher.first_expiry.into_iter().chain(expiry).min();
        }
    }

    /// A key that has changed once is of no more interest, so further writes to it cost nothing.
    pub fn touch(&mut self, db: usize, key: &[u8]) {
        for client in self.by_key.remove(db, key).into_iter().flatten() {
            self.by_client
                .entry(client)
                .and_modify(|watcher| watcher.is_dirty = true);
        }
    }

    pub fn touch_where(&mut self, db: usize, is_affected: impl Fn(&[u8]) -> bool) {
        let affected: Vec<_> = self
            .by_key
            .keys_in(db)
            .filter(|key| is_affected(key))
            .cloned()
            .collect();
        affected.iter().for_each(|key| self.touch(db, key));
    }

    pub fn is_dirty(&self, client: Handle, now: UnixMillis) -> bool {
        self.by_client.get(&client).is_some_and(|watcher| {
            watcher.is_dirty || watcher.first_expiry.is_some_and(|at| at < now)
        })
    }

    pub fn forget(&mut self, client: Handle) {
        for (db, key) in self
            .by_client
            .remove(&client)
            .into_iter()
            .flat_map(|watcher| watcher.keys)
        {
            if self
                .by_key
                .get_mut(db, &key)
                .is_some_and(|clients| clients.remove(&client) && clients.is_empty())
            {
                self.by_key.remove(db, &key);
            }
        }
    }

    /// How many keys a client watches, and the bytes that this takes.
    pub fn usage_of(&self, client: Handle) -> (usize, usize) {
        self.by_client
            .get(&client)
            .map_or((0, 0), |watcher| (watcher.keys.len(), watcher.size))
    }

    /// The number of watching clients, and of watched keys.
    pub fn counts(&self) -> (usize, usize) {
        (self.by_client.len(), self.by_key.values().count())
    }
}
