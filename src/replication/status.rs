//! What `INFO` and `ROLE` show of replication.

use std::time::Duration;

use super::Replication;
use super::history::PreviousStream;
use super::link::{Link, TransferProgress};
use super::primary::{Replica, SyncCounters};
use crate::config::Config;
use crate::sys::clock::Instant;

pub struct Status {
    /// It is there exactly while we are a replica.
    pub link: Option<LinkStatus>,
    pub replicas: Vec<ReplicaStatus>,
    /// The replicas that `min-replicas-to-write` counts, if that is in use.
    pub good_replicas: Option<usize>,
    /// In the words of `INFO`.
    pub failover_state: &'static str,
    pub id: String,
    pub previous: Option<PreviousStream>,
    /// How far our data has come in the stream.
    pub offset: u64,
    pub backlog: Option<BacklogStatus>,
    pub syncs: SyncCounters,
    /// The commands from the primary that failed here.
    pub unexpected_errors: u64,
    /// The keys that clients of a writable replica gave an expiry.
    pub own_expiring_keys: usize,
}

pub struct BacklogStatus {
    /// The offset before its first byte.
    pub start: u64,
    pub len: u64,
}

pub struct ReplicaStatus {
    pub host: String,
    pub port: u16,
    /// In the words of `INFO`.
    pub state: &'static str,
    pub is_online: bool,
    pub acknowledged: u64,
    pub lag: Duration,
}

pub struct LinkStatus {
    pub host: String,
    pub port: u16,
    /// In the words of `ROLE`.
    pub state: &'static str,
    pub is_up: bool,
    /// The time since the primary last sent anything.
    pub idle: Duration,
    /// `None` while the link is up, or if it never was.
    pub down_for: Option<Duration>,
    /// `None` while the link is down.
    pub up_for: Option<Duration>,
    /// This and the attempts are since we were told to follow this primary.
    pub total_downtime: Duration,
    pub attempts: u64,
    /// Those of the present outage, or of the last.
    pub latest_attempts: u64,
    /// The offset, with the bytes that have arrived and are not applied.
    pub read_offset: u64,
    /// It is there while a full sync is under way.
    pub transfer: Option<TransferProgress>,
    /// Why the link is down, where connecting again does not help.
    pub obstacle: Option<String>,
}

impl Replication {
    pub fn status(&self, config: &Config, now: Instant) -> Status {
        let offset = self.history.offset();
        let replicas = self.primary.replicas().iter();
        Status {
            link: self
                .link
                .as_ref()
                .map(|link| link_status(link, offset, now)),
            replicas: replicas
                .map(|replica| replica_status(replica, now))
                .collect(),
            good_replicas: self.primary.good_replicas(config, now),
            failover_state: self.failover_state(),
            id: self.history.id().into(),
            previous: self.history.previous().cloned(),
            offset,
            backlog: self.history.backlog().map(|backlog| BacklogStatus {
                start: backlog.start(),
                len: offset - backlog.start(),
            }),
            syncs: self.primary.counters(),
            unexpected_errors: self.unexpected_errors,
            own_expiring_keys: self.own_keys.len(),
        }
    }
}

fn replica_status(replica: &Replica, now: Instant) -> ReplicaStatus {
    ReplicaStatus {
        host: replica.address().host.clone(),
        port: replica.address().port,
        state: replica.state(),
        is_online: replica.is_online(),
        acknowledged: replica.acknowledged(),
        lag: replica.lag(now),
    }
}

fn link_status(link: &Link, offset: u64, now: Instant) -> LinkStatus {
    let outages = link.outages();
    LinkStatus {
        host: link.address().host.clone(),
        port: link.address().port,
        state: link.state(),
        is_up: link.is_up(),
        idle: now - link.heard_at(),
        down_for: link.down_since().map(|since| now - since),
        up_for: link.is_up().then(|| now - outages.ended_at),
        total_downtime: outages.downtime(link.down_since(), now),
        attempts: outages.attempts,
        latest_attempts: outages.latest_attempts,
        read_offset: offset + link.unapplied() as u64,
        transfer: link.transfer_progress(),
        obstacle: link.obstacle().map(ToString::to_string),
    }
}
