//! Client-side caching: who may have cached which keys, and telling them when those change.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use bytes::Bytes;
use foldhash::HashMap;

use super::Engine;
use super::clients::{Handle, Message};
use super::command::CommandRef;
use crate::resp::{Request, encode_request};

/// How many keys one turn may forget to get the table back under its limit.
const FORGOTTEN_PER_TURN: usize = 1000;

/// Which reads are tracked.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Selection {
    #[default]
    All,
    OptIn,
    OptOut,
}

#[derive(Default)]
pub struct Tracker {
    pub redirect: Option<Handle>,
    pub is_redirect_broken: bool,
    pub is_broadcast: bool,
    pub prefixes: BTreeSet<Vec<u8>>,
    /// The bytes that they take, here and in the table.
    pub prefixes_size: usize,
    pub selection: Selection,
    /// `CLIENT CACHING` has reversed the selection for the next command.
    pub is_reversed: bool,
    pub ignores_own_writes: bool,
}

#[derive(Default)]
struct Broadcast {
    clients: BTreeSet<Handle>,
    /// The keys changed in this turn, each with its author if it had only one.
    changed: BTreeMap<Vec<u8>, Handle>,
}

/// As in Redis, keys are tracked by name, whatever their database.
#[derive(Default)]
pub struct Tracking {
    trackers: HashMap<Handle, Tracker>,
    readers: BTreeMap<Vec<u8>, BTreeSet<Handle>>,
    reader_count: usize,
    /// Forgetting goes round the table from here, so that no key is always the first to go.
    last_forgotten: Vec<u8>,
    broadcasts: BTreeMap<Vec<u8>, Broadcast>,
    has_broadcast_pending: bool,
}

impl Tracking {
    #[inline]
    pub fn is_in_use(&self) -> bool {
        !self.trackers.is_empty() || !self.readers.is_empty()
    }

    pub fn of(&self, client: Handle) -> Option<&Tracker> {
        self.trackers.get(&client)
    }

    /// The id of the client that gets this one's invalidations; 0 if it does itself, and -1 if it does not track.
    pub fn redirect_id(&self, client: Handle) -> i64 {
        self.of(client).map_or(-1, |tracker| {
            tracker.redirect.map_or(0, |target| target.id as i64)
        })
    }

    pub fn of_mut(&mut self, client: Handle) -> Option<&mut Tracker> {
        self.trackers.get_mut(&client)
    }

    /// Starts tracking, or changes the options. Prefixes add to those that the client has.
    pub fn enable(&mut self, client: Handle, mut tracker: Tracker) {
        let old = self.trackers.remove(&client).unwrap_or_default();
        tracker.prefixes_size = old.prefixes_size;
        for prefix in std::mem::replace(&mut tracker.prefixes, old.prefixes) {
            if self
                .broadcasts
                .entry(prefix.clone())
                .or_default()
                .clients
                .insert(client)
            {
                tracker.prefixes_size +=
                    2 * (prefix.len() + size_of::<Vec<u8>>()) + size_of::<Broadcast>();
                tracker.prefixes.insert(prefix);
            }
        }
        self.trackers.insert(client, tracker);
    }

    /// The keys that the client has read stay listed until they change; that is cheaper than a search.
    pub fn disable(&mut self, client: Handle) {
        for prefix in self
            .trackers
            .remove(&client)
            .into_iter()
            .flat_map(|tracker| tracker.prefixes)
        {
            if self
                .broadcasts
                .get_mut(&prefix)
                .is_some_and(|group| group.clients.remove(&client) && group.clients.is_empty())
            {
                self.broadcasts.remove(&prefix);
            }
        }
    }

    pub(super) fn remember(&mut self, client: Handle, command: CommandRef, request: Request) {
        let is_tracked = |tracker: &Tracker| {
            !tracker.is_broadcast && (tracker.selection == Selection::OptIn) == tracker.is_reversed
        };
        if self.of(client).is_some_and(is_tracked) {
            command.for_each_key(request, &mut |index, _| {
                let readers = self
                    .readers
                    .entry(request.get(index).unwrap_or_default().to_vec())
                    .or_default();
                self.reader_count += usize::from(readers.insert(client));
            });
        }
    }

    /// The numbers of clients, keys, pairs of the two, and prefixes.
    pub fn counts(&self) -> (usize, usize, usize, usize) {
        (
            self.trackers.len(),
            self.readers.len(),
            self.reader_count,
            self.broadcasts.len(),
        )
    }
}

fn encoded<'a>(keys: impl Iterator<Item = &'a [u8]> + Clone) -> Bytes {
    let mut bytes = Vec::new();
    encode_request(&mut bytes, keys);
    bytes.into()
}

impl Engine {
    pub(super) fn invalidate(&mut self, key: &[u8], author: Handle) {
        for (_, group) in self
            .tracking
            .broadcasts
            .iter_mut()
            .filter(|(prefix, _)| key.starts_with(prefix))
        {
            let known = group.changed.entry(key.to_vec()).or_insert(author);
            *known = if *known == author {
                author
            } else {
                Handle::NONE
            };
            self.tracking.has_broadcast_pending = true;
        }
        self.tell_readers(key, author);
    }

    fn tell_readers(&mut self, key: &[u8], author: Handle) {
        let Some(readers) = self.tracking.readers.remove(key) else {
            return;
        };
        self.tracking.reader_count -= readers.len();
        let keys = encoded([key].into_iter());
        for reader in readers {
            if self.tracking.of(reader).is_some_and(|tracker| {
                !(tracker.is_broadcast || (tracker.ignores_own_writes && reader == author))
            }) {
                self.send_invalidation(reader, Some(keys.clone()));
            }
        }
    }

    pub fn invalidate_everything(&mut self) {
        let clients: Vec<_> = self.tracking.trackers.keys().copied().collect();
        clients
            .into_iter()
            .for_each(|client| self.send_invalidation(client, None));
        (self.tracking.readers, self.tracking.reader_count) = (BTreeMap::new(), 0);
    }

    /// Sends this turn's broadcasts, and trims the table.
    pub(super) fn finish_tracking_turn(&mut self) {
        if std::mem::take(&mut self.tracking.has_broadcast_pending) {
            let groups = self
                .tracking
                .broadcasts
                .values_mut()
                .filter(|group| !group.changed.is_empty());
            let groups: Vec<_> = groups
                .map(|group| (group.clients.clone(), std::mem::take(&mut group.changed)))
                .collect();
            groups
                .iter()
                .for_each(|(clients, changed)| self.broadcast(clients, changed));
        }
        let limit = self.config.tracking_table_max_keys;
        let excess = if limit == 0 {
            0
        } else {
            self.tracking.readers.len().saturating_sub(limit)
        };
        for _ in 0..excess.min(FORGOTTEN_PER_TURN.max(excess / 10)) {
            let Tracking {
                readers,
                last_forgotten,
                ..
            } = &self.tracking;
            let later =
                readers.range::<Vec<u8>, _>((Bound::Excluded(last_forgotten), Bound::Unbounded));
            let Some(key) = later.chain(readers).next().map(|(key, _)| key.clone()) else {
                break;
            };
            self.tell_readers(&key, Handle::NONE);
            self.tracking.last_forgotten = key;
        }
    }

    fn broadcast(&mut self, clients: &BTreeSet<Handle>, changed: &BTreeMap<Vec<u8>, Handle>) {
        let all = encoded(changed.keys().map(Vec::as_slice));
        for &client in clients {
            let by_others = changed
                .iter()
                .filter(|(_, author)| **author != client)
                .map(|(key, _)| key.as_slice());
            if !self
                .tracking
                .of(client)
                .is_some_and(|tracker| tracker.ignores_own_writes)
            {
                self.send_invalidation(client, Some(all.clone()));
            } else if by_others.clone().next().is_some() {
                self.send_invalidation(client, Some(encoded(by_others)));
            }
        }
    }

    fn send_invalidation(&mut self, client: Handle, keys: Option<Bytes>) {
        let Some(tracker) = self.tracking.trackers.get_mut(&client) else {
            return;
        };
        match tracker.redirect {
            Some(target) if !self.clients.is_open(target) => {
                tracker.is_redirect_broken = true;
                self.deliver(client, &Message::RedirectBroken(target.id));
            }
            target => self.deliver(
                target.unwrap_or(client),
                &Message::Invalidate {
                    keys,
                    is_redirected: target.is_some(),
                },
            ),
        }
    }
}
