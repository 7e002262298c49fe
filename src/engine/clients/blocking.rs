//! Clients that wait: for keys, for acknowledgements, for a flush, for a pause to end or for a
//! shutdown.
//!
//! A client that waits for keys keeps its request. When one of the keys changes and holds the right
//! type, the request runs again, and either answers or goes back to waiting in its old place.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::Timeout;
use crate::engine::command::CommandRef;
use crate::engine::key_index::KeyIndex;
use crate::keyspace::FreeMark;
use crate::replication::AckDemand;
use crate::resp::{OwnedRequest, Request};
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;
use crate::types::Kind;

/// What a blocking command waits for.
pub struct KeyWait<'a> {
    pub keys: Request<'a>,
    pub kind: Kind,
    pub timeout: Timeout,
    /// Run again even if the key is gone or has another type, so as to report that.
    pub wake_if_gone: bool,
    /// The request to run again, where it is not the one that came (`XREAD` resolves `$`).
    pub retry_as: Option<OwnedRequest>,
    /// Run again after this long even if no key has changed, since time alone may give an answer.
    pub retry_after: Option<Duration>,
}

impl<'a> KeyWait<'a> {
    pub fn new(keys: Request<'a>, kind: Kind, timeout: Timeout) -> Self {
        Self {
            keys,
            kind,
            timeout,
            wake_if_gone: false,
            retry_as: None,
            retry_after: None,
        }
    }
}

pub enum Reason {
    Keys {
        db: usize,
        keys: OwnedRequest,
        kind: Kind,
        wake_if_gone: bool,
        retry_at: Option<Instant>,
    },
    /// `WAIT` or `WAITAOF`.
    Acks(AckDemand),
    /// A flush has happened, and is answered once its memory is free.
    Freeing(FreeMark),
    /// The request has not run yet.
    Paused,
    Shutdown,
}

impl Reason {
    /// Whether it is worth trying again, now that one of the keys holds `found`.
    pub fn is_woken_by(&self, found: Option<Kind>) -> bool {
        match *self {
            Self::Keys {
                kind, wake_if_gone, ..
            } => wake_if_gone || found == Some(kind),
            _ => false,
        }
    }
}

/// A waiter's place in every line that it stands in. Lower ones came first.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

pub struct Wait {
    pub reason: Reason,
    pub request: OwnedRequest,
    /// `None` if the request has not run yet.
    pub command: Option<CommandRef>,
    /// How long the command has run so far.
    pub time_spent: Duration,
    ticket: Ticket,
    deadline: Option<Instant>,
}

/// Those who wait for one key.
#[derive(Default)]
struct Line {
    waiters: BTreeMap<Ticket, Handle>,
    waking_if_gone: usize,
    is_ready: bool,
}

pub struct BlockingCounts {
    pub with_timeout: usize,
    pub keys: usize,
    pub keys_waking_if_gone: usize,
}

#[derive(Default)]
pub struct Blocking {
    lines: KeyIndex<Line>,
    /// The keys that have changed, in order.
    ready: VecDeque<(usize, Vec<u8>)>,
    ack_waiters: BTreeMap<Handle, AckDemand>,
    flush_waiters: BTreeMap<Handle, FreeMark>,
    deadlines: BTreeSet<(Instant, Handle)>,
    /// When a client is to try again, and a key whose line it stands in.
    retries: BTreeMap<(Instant, Handle), (usize, Vec<u8>)>,
    last_ticket: Ticket,
    waiting: usize,
}

impl Blocking {
    /// How many clients wait, for whatever reason.
    pub fn waiting(&self) -> usize {
        self.waiting
    }

    #[inline]
    pub fn ack_waiters(&self) -> &BTreeMap<Handle, AckDemand> {
        &self.ack_waiters
    }

    #[inline]
    pub fn flush_waiters(&self) -> &BTreeMap<Handle, FreeMark> {
        &self.flush_waiters
    }

    pub fn counts(&self) -> BlockingCounts {
        let lines = || self.lines.values();
        BlockingCounts {
            with_timeout: self.deadlines.len(),
            keys: lines().count(),
            keys_waking_if_gone: lines().filter(|line| line.waking_if_gone > 0).count(),
        }
    }

    /// Puts a client at the end of the lines. Its session must keep the wait.
    pub fn begin(
        &mut self,
        client: Handle,
        reason: Reason,
        command: Option<CommandRef>,
        request: OwnedRequest,
        deadline: Option<Instant>,
    ) -> Box<Wait> {
        self.last_ticket.0 += 1;
        let wait = Box::new(Wait {
            reason,
            request,
            command,
            time_spent: Duration::ZERO,
            ticket: self.last_ticket,
            deadline,
        });
        self.enlist(client, &wait);
        wait
    }

    /// Puts a client in the places that `wait` names.
    pub fn enlist(&mut self, client: Handle, wait: &Wait) {
        self.waiting += 1;
        if let Some(deadline) = wait.deadline {
            self.deadlines.insert((deadline, client));
        }
        match &wait.reason {
            Reason::Keys {
                db,
                keys,
                wake_if_gone,
                retry_at,
                ..
            } => {
                if let Some(at) = *retry_at
                    && let Some(key) = keys.as_request().get(0)
                {
                    self.retries.insert((at, client), (*db, key.to_vec()));
                }
                for key in keys.as_request().iter() {
                    let line = self.lines.get_or_default(*db, key);
                    let is_new = line.waiters.insert(wait.ticket, client).is_none();
                    if is_new && *wake_if_gone {
                        line.waking_if_gone += 1;
                    }
                }
            }
            Reason::Acks(demand) => {
                self.ack_waiters.insert(client, *demand);
            }
            Reason::Freeing(mark) => {
                self.flush_waiters.insert(client, *mark);
            }
            Reason::Paused | Reason::Shutdown => {}
        }
    }

    pub fn delist(&mut self, client: Handle, wait: &Wait) {
        self.waiting -= 1;
        if let Some(deadline) = wait.deadline {
            self.deadlines.remove(&(deadline, client));
        }
        match &wait.reason {
            Reason::Keys {
                db,
                keys,
                wake_if_gone,
                retry_at,
                ..
            } => {
                if let Some(at) = *retry_at {
                    self.retries.remove(&(at, client));
                }
                for key in keys.as_request().iter() {
                    let Some(line) = self.lines.get_mut(*db, key) else {
                        continue;
                    };
                    let was_there = line.waiters.remove(&wait.ticket).is_some();
                    if was_there && *wake_if_gone {
                        line.waking_if_gone -= 1;
                    }
                    if line.waiters.is_empty() {
                        self.lines.remove(*db, key);
                    }
                }
            }
            Reason::Acks(_) => {
                self.ack_waiters.remove(&client);
            }
            Reason::Freeing(_) => {
                self.flush_waiters.remove(&client);
            }
            Reason::Paused | Reason::Shutdown => {}
        }
    }
}

/// Keys that have changed.
impl Blocking {
    #[inline]
    pub fn waits_on_keys(&self) -> bool {
        !self.lines.is_empty()
    }

    #[inline]
    pub fn has_ready_keys(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Makes those who wait for a key try again after the running command.
    pub fn signal(&mut self, db: usize, key: &[u8]) {
        if let Some(line) = self.lines.get_mut(db, key)
            && !line.is_ready
        {
            line.is_ready = true;
            self.ready.push_back((db, key.to_vec()));
        }
    }

    pub fn signal_all(&mut self, db: usize) {
        let keys: Vec<_> = self.lines.keys_in(db).cloned().collect();
        for key in &keys {
            self.signal(db, key);
        }
    }

    pub fn next_ready_key(&mut self) -> Option<(usize, Vec<u8>)> {
        let (db, key) = self.ready.pop_front()?;
        if let Some(line) = self.lines.get_mut(db, &key) {
            line.is_ready = false;
        }
        Some((db, key))
    }

    /// The first in a key's line whose ticket is above `after`. If the key is gone, there is one only
    /// while someone in the line cares about that.
    pub fn next_in_line(
        &self,
        db: usize,
        key: &[u8],
        key_exists: bool,
        after: Ticket,
    ) -> Option<(Ticket, Handle)> {
        let line = self.lines.get(db, key)?;
        if !key_exists && line.waking_if_gone == 0 {
            return None;
        }
        let (&ticket, &client) = line.waiters.range(Ticket(after.0 + 1)..).next()?;
        Some((ticket, client))
    }
}

/// Timeouts.
impl Blocking {
    #[inline]
    pub fn next_deadline(&self) -> Option<Instant> {
        let timeout = self.deadlines.first().map(|&(at, _)| at);
        let retry = self.retries.first_key_value().map(|(&(at, _), _)| at);
        timeout.into_iter().chain(retry).min()
    }

    /// Signals the keys of those whose time to try again has come.
    #[inline]
    pub fn signal_due_retries(&mut self, now: Instant) {
        while let Some(first) = self.retries.first_entry()
            && first.key().0 <= now
        {
            let (db, key) = first.remove();
            self.signal(db, &key);
        }
    }

    #[inline]
    pub fn next_overdue(&mut self, now: Instant) -> Option<Handle> {
        if self.deadlines.first()?.0 > now {
            return None;
        }
        self.deadlines.pop_first().map(|(_, client)| client)
    }
}
