//! `FAILOVER`: pause writes, let a replica catch up, and then ask it to be our primary.

use crate::engine::pause::{Purpose, Scope};
use crate::engine::{Core, Engine};

pub struct Failover {
    /// Without one, the first replica to catch up is taken.
    pub target: Option<(String, u16)>,
    /// In milliseconds of the engine's clock.
    pub deadline: Option<u64>,
    /// At the deadline, go ahead instead of giving up.
    pub is_forced: bool,
}

impl Engine {
    pub fn begin_failover(&mut self, failover: Failover) {
        self.ask_replicas_for_acks();
        self.pause.begin(Purpose::Failover, Scope::Writes, u64::MAX);
        self.replication.failover = Some(failover);
    }

    /// As `INFO` gives it.
    pub fn failover_state(&self) -> &'static str {
        match self.replication.failover {
            None => "no-failover",
            Some(_) if self.status.is_replica => "failover-in-progress",
            Some(_) => "waiting-for-sync",
        }
    }

    pub(super) fn end_failover(&mut self) {
        self.replication.failover = None;
        self.pause.end(Purpose::Failover);
    }
}

impl Core<'_> {
    pub fn abort_failover(&mut self, cause: &str) {
        log::info!("FAILOVER aborted: {cause}");
        if self.engine.status.is_replica {
            self.engine.lead();
        }
        self.engine.end_failover();
    }

    pub(super) fn advance_failover(&mut self) {
        let engine = &*self.engine;
        let Some(failover) = engine
            .replication
            .failover
            .as_ref()
            .filter(|_| !engine.status.is_replica)
        else {
            return;
        };
        let caught_up = engine.replication.replicas.iter().filter(|replica| {
            replica.is_online() && replica.acknowledged >= engine.replication_offset()
        });
        let mut addresses = caught_up.map(|replica| (replica.host.clone(), replica.options.port));
        let ready = addresses.find(|address| {
            failover
                .target
                .as_ref()
                .is_none_or(|target| target == address)
        });
        let is_overdue = failover
            .deadline
            .is_some_and(|deadline| engine.clock.millis() >= deadline);
        match (
            ready,
            failover.target.clone().filter(|_| failover.is_forced),
        ) {
            (Some((host, port)), _) => {
                log::info!(
                    "Replica {host}:{port} has caught up, and is asked to become the primary"
                );
                self.follow(host, port);
            }
            _ if !is_overdue => {}
            (None, Some((host, port))) => {
                log::info!(
                    "Replica {host}:{port} is still behind, but FORCE was given: time out \
                    exceeded, failing over."
                );
                self.follow(host, port);
            }
            (None, None) => self.abort_failover("no eligible replica caught up within the TIMEOUT"),
        }
    }
}
