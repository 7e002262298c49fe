//! Client-side caching: who may have cached which keys, and telling them when those change.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::ops::Bound;

use bytes::Bytes;

use super::{Message, Recipients};
use crate::resp::encode_request;
use crate::sys::connection::Handle;
use crate::sys::random::HashMap;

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

/// One client's options.
#[derive(Default)]
pub struct Tracker {
    pub redirect: Option<Handle>,
    pub is_redirect_broken: bool,
    pub is_broadcast: bool,
    pub prefixes: BTreeSet<Vec<u8>>,
    /// The bytes that the prefixes take, here and in the table.
    pub prefixes_size: usize,
    pub selection: Selection,
    /// `CLIENT CACHING` has reversed the selection for the next command.
    pub is_reversed: bool,
    pub ignores_own_writes: bool,
}

impl Tracker {
    pub(super) fn memory_usage(&self) -> usize {
        self.prefixes_size
    }
}

#[derive(Default)]
struct Broadcast {
    clients: BTreeSet<Handle>,
    /// The keys changed in this turn, each with its author if it had only one.
    changed: BTreeMap<Vec<u8>, Handle>,
}

pub struct TrackingCounts {
    pub clients: usize,
    pub keys: usize,
    /// The pairs of a key and a client that has read it.
    pub items: usize,
    pub prefixes: usize,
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

/// Who tracks what.
impl Tracking {
    #[inline]
    pub fn is_in_use(&self) -> bool {
        !self.trackers.is_empty() || !self.readers.is_empty()
    }

    pub fn of(&self, client: Handle) -> Option<&Tracker> {
        self.trackers.get(&client)
    }

    pub fn of_mut(&mut self, client: Handle) -> Option<&mut Tracker> {
        self.trackers.get_mut(&client)
    }

    /// The id of the client that gets this one's invalidations: 0 if it does so itself, and -1 if it
    /// does not track.
    pub fn redirect_id(&self, client: Handle) -> i64 {
        match self.of(client) {
            Some(tracker) => tracker.redirect.map_or(0, |target| target.id as i64),
            None => -1,
        }
    }

    /// Starts tracking, or changes the options. Prefixes add to those that the client has.
    pub fn enable(&mut self, client: Handle, mut tracker: Tracker) {
        let old = self.trackers.remove(&client).unwrap_or_default();
        let added = mem::replace(&mut tracker.prefixes, old.prefixes);
        tracker.prefixes_size = old.prefixes_size;
        for prefix in added {
            let broadcast = self.broadcasts.entry(prefix.clone()).or_default();
            if broadcast.clients.insert(client) {
                let one_copy = prefix.len() + size_of::<Vec<u8>>();
                tracker.prefixes_size += 2 * one_copy + size_of::<Broadcast>();
                tracker.prefixes.insert(prefix);
            }
        }
        self.trackers.insert(client, tracker);
    }

    /// The keys that the client has read stay listed until they change, which is cheaper than a
    /// search.
    pub fn disable(&mut self, client: Handle) {
        let Some(tracker) = self.trackers.remove(&client) else {
            return;
        };
        for prefix in tracker.prefixes {
            let Some(broadcast) = self.broadcasts.get_mut(&prefix) else {
                continue;
            };
            broadcast.clients.remove(&client);
            if broadcast.clients.is_empty() {
                self.broadcasts.remove(&prefix);
            }
        }
    }

    /// Whether the keys that a client's running command reads must be remembered.
    pub fn tracks_reads_of(&self, client: Handle) -> bool {
        self.of(client).is_some_and(|tracker| {
            let is_opt_in = tracker.selection == Selection::OptIn;
            !tracker.is_broadcast && is_opt_in == tracker.is_reversed
        })
    }

    pub fn remember(&mut self, client: Handle, key: &[u8]) {
        if self.readers.entry(key.to_vec()).or_default().insert(client) {
            self.reader_count += 1;
        }
    }

    /// Ends the effect of `CLIENT CACHING`.
    pub fn end_reversal(&mut self, client: Handle) {
        if let Some(tracker) = self.of_mut(client) {
            tracker.is_reversed = false;
        }
    }

    pub fn counts(&self) -> TrackingCounts {
        TrackingCounts {
            clients: self.trackers.len(),
            keys: self.readers.len(),
            items: self.reader_count,
            prefixes: self.broadcasts.len(),
        }
    }
}

/// Invalidation.
impl Tracking {
    pub(super) fn invalidate(
        &mut self,
        key: &[u8],
        author: Handle,
        recipients: &mut impl Recipients,
    ) {
        for (prefix, broadcast) in &mut self.broadcasts {
            if !key.starts_with(prefix) {
                continue;
            }
            let known_author = broadcast.changed.entry(key.to_vec()).or_insert(author);
            if *known_author != author {
                *known_author = Handle::NONE;
            }
            self.has_broadcast_pending = true;
        }
        self.tell_readers(key, author, recipients);
    }

    pub fn invalidate_everything(&mut self, recipients: &mut impl Recipients) {
        for (&client, tracker) in &mut self.trackers {
            send_invalidation(client, tracker, None, recipients);
        }
        self.readers.clear();
        self.reader_count = 0;
    }

    /// Sends this turn's broadcasts, and trims the table toward `max_keys` unless that is zero.
    pub fn finish_turn(&mut self, max_keys: usize, recipients: &mut impl Recipients) {
        if self.has_broadcast_pending {
            self.has_broadcast_pending = false;
            self.send_broadcasts(recipients);
        }
        if max_keys == 0 {
            return;
        }
        let excess = self.readers.len().saturating_sub(max_keys);
        for _ in 0..excess.min(FORGOTTEN_PER_TURN.max(excess / 10)) {
            self.forget_one_key(recipients);
        }
    }

    fn forget_one_key(&mut self, recipients: &mut impl Recipients) {
        let after_last = (Bound::Excluded(&self.last_forgotten), Bound::Unbounded);
        let later = self.readers.range::<Vec<u8>, _>(after_last);
        if let Some((key, _)) = later.chain(&self.readers).next() {
            let key = key.clone();
            self.tell_readers(&key, Handle::NONE, recipients);
            self.last_forgotten = key;
        }
    }

    fn tell_readers(&mut self, key: &[u8], author: Handle, recipients: &mut impl Recipients) {
        let Some(readers) = self.readers.remove(key) else {
            return;
        };
        self.reader_count -= readers.len();
        let keys = encode_keys([key].into_iter());
        for reader in readers {
            let Some(tracker) = self.trackers.get_mut(&reader) else {
                continue;
            };
            let is_ignored = tracker.ignores_own_writes && reader == author;
            if !tracker.is_broadcast && !is_ignored {
                send_invalidation(reader, tracker, Some(keys.clone()), recipients);
            }
        }
    }

    fn send_broadcasts(&mut self, recipients: &mut impl Recipients) {
        for broadcast in self.broadcasts.values_mut() {
            if broadcast.changed.is_empty() {
                continue;
            }
            let changed = mem::take(&mut broadcast.changed);
            let all = encode_keys(changed.keys().map(Vec::as_slice));
            for &client in &broadcast.clients {
                let Some(tracker) = self.trackers.get_mut(&client) else {
                    continue;
                };
                let by_others = changed
                    .iter()
                    .filter(|(_, author)| **author != client)
                    .map(|(key, _)| key.as_slice());
                if !tracker.ignores_own_writes {
                    send_invalidation(client, tracker, Some(all.clone()), recipients);
                } else if by_others.clone().next().is_some() {
                    send_invalidation(client, tracker, Some(encode_keys(by_others)), recipients);
                }
            }
        }
    }
}

fn encode_keys<'a>(keys: impl Iterator<Item = &'a [u8]> + Clone) -> Bytes {
    let mut bytes = Vec::new();
    encode_request(&mut bytes, keys);
    bytes.into()
}

fn send_invalidation(
    client: Handle,
    tracker: &mut Tracker,
    keys: Option<Bytes>,
    recipients: &mut impl Recipients,
) {
    if let Some(target) = tracker.redirect
        && !recipients.is_open(target)
    {
        tracker.is_redirect_broken = true;
        recipients.deliver(client, &Message::RedirectBroken(target.id));
        return;
    }
    let message = Message::Invalidate {
        keys,
        is_redirected: tracker.redirect.is_some(),
    };
    recipients.deliver(tracker.redirect.unwrap_or(client), &message);
}
