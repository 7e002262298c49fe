//! The latest refusals, for `ACL LOG`.

use std::collections::VecDeque;

use crate::sys::clock::UnixMillis;

/// A refusal is counted with a like one among this many, if that is recent enough.
const GROUPED_AMONG: usize = 10;
const GROUPED_WITHIN_MILLIS: i64 = 60_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
    Database,
    /// A client's certificate names no user.
    Certificate,
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Self::Auth => "auth",
            Self::Command => "command",
            Self::Key => "key",
            Self::Channel => "channel",
            Self::Database => "database",
            Self::Certificate => "tls-cert",
        }
    }
}

#[derive(PartialEq, Eq)]
pub struct Refusal {
    pub reason: Reason,
    /// `toplevel`, `multi` or `lua`.
    pub context: &'static str,
    pub object: Vec<u8>,
    pub username: Vec<u8>,
}

pub struct Entry {
    pub refusal: Refusal,
    pub id: i64,
    pub count: usize,
    pub client: String,
    pub created: UnixMillis,
    pub updated: UnixMillis,
}

#[derive(Default)]
pub struct Log {
    /// Newest first.
    pub entries: VecDeque<Entry>,
    /// By reason.
    pub totals: [u64; 6],
    next_id: i64,
}

impl Log {
    pub fn add(&mut self, refusal: Refusal, client: String, now: UnixMillis, max_len: usize) {
        self.totals[refusal.reason as usize] += 1;
        let is_alike = |entry: &Entry| {
            entry.refusal == refusal && now - entry.updated <= GROUPED_WITHIN_MILLIS
        };
        let earlier = self.entries.iter().take(GROUPED_AMONG).position(is_alike);
        let entry = match earlier.and_then(|index| self.entries.remove(index)) {
            Some(earlier) => Entry {
                count: earlier.count + 1,
                client,
                updated: now,
                ..earlier
            },
            None => {
                let id = self.next_id;
                self.next_id += 1;
                Entry {
                    refusal,
                    id,
                    count: 1,
                    client,
                    created: now,
                    updated: now,
                }
            }
        };
        self.entries.push_front(entry);
        self.entries.truncate(max_len);
    }
}
