//! `FAILOVER`: pause writes, let a replica catch up, and then ask it to be our primary.

use super::{Action, Address, Replication};
use crate::sys::clock::Instant;

#[derive(Default)]
pub struct Failover {
    /// Without one, the first replica to catch up is taken.
    pub target: Option<Address>,
    pub deadline: Option<Instant>,
    /// At the deadline, go ahead instead of giving up.
    pub is_forced: bool,
}

/// The side of the primary that steps down.
impl Replication {
    #[inline]
    pub fn is_failing_over(&self) -> bool {
        self.failover.is_some()
    }

    /// An error is the reply to the command.
    pub fn begin_failover(&mut self, failover: Failover) -> Result<(), &'static str> {
        self.check_failover(&failover)?;
        self.ask_for_acks();
        self.failover = Some(failover);
        self.actions.push_back(Action::PauseWrites);
        Ok(())
    }

    fn check_failover(&self, failover: &Failover) -> Result<(), &'static str> {
        if self.is_failing_over() {
            return Err("ERR FAILOVER already in progress.");
        }
        if self.is_replica() {
            return Err("ERR FAILOVER is not valid when server is a replica.");
        }
        if !self.has_replicas() {
            return Err("ERR FAILOVER requires connected replicas.");
        }
        if failover.is_forced && (failover.deadline.is_none() || failover.target.is_none()) {
            return Err(
                "ERR FAILOVER with force option requires both a timeout and target HOST and IP.",
            );
        }
        let Some(target) = &failover.target else {
            return Ok(());
        };
        let mut replicas = self.primary.replicas().iter();
        match replicas.find(|replica| replica.address() == target) {
            None => Err("ERR FAILOVER target HOST and PORT is not a replica."),
            Some(replica) if replica.is_online() => Ok(()),
            Some(_) => Err("ERR FAILOVER target replica is not online."),
        }
    }

    /// Returns the replica that we must follow now, once there is one.
    pub fn poll_failover(&mut self, now: Instant) -> Option<Address> {
        let failover = self.failover.as_ref()?;
        if self.is_replica() {
            return None;
        }
        if let Some(address) = self.caught_up_replica(failover.target.as_ref()) {
            log::info!("Replica {address} has caught up, and is asked to become the primary");
            return Some(address.clone());
        }
        if failover.deadline.is_none_or(|deadline| now < deadline) {
            return None;
        }
        if failover.is_forced
            && let Some(address) = &failover.target
        {
            log::info!(
                "Replica {address} is still behind, but FORCE was given: time out exceeded, \
                 failing over."
            );
            return Some(address.clone());
        }
        self.abort_failover("no eligible replica caught up within the TIMEOUT", now);
        None
    }

    fn caught_up_replica(&self, target: Option<&Address>) -> Option<&Address> {
        let offset = self.history.offset();
        let replicas = self.primary.replicas().iter();
        replicas
            .filter(|replica| replica.is_online() && replica.acknowledged() >= offset)
            .map(|replica| replica.address())
            .find(|&address| target.is_none_or(|target| target == address))
    }

    pub fn abort_failover(&mut self, cause: &str, now: Instant) {
        log::info!("FAILOVER aborted: {cause}");
        if self.is_replica() {
            self.promote(now);
        }
        self.end_failover();
    }

    pub(super) fn end_failover(&mut self) {
        if self.failover.take().is_some() {
            self.actions.push_back(Action::ResumeWrites);
        }
    }

    pub(super) fn failover_state(&self) -> &'static str {
        match self.failover {
            None => "no-failover",
            Some(_) if self.is_replica() => "failover-in-progress",
            Some(_) => "waiting-for-sync",
        }
    }
}

/// The side of the replica that takes over.
impl Replication {
    /// Obeys `PSYNC FAILOVER` from the primary of the stream `id`. An error is the reply.
    pub fn take_over(&mut self, id: &[u8], now: Instant) -> Result<(), String> {
        if !self.is_replica() {
            return Err("ERR PSYNC FAILOVER can't be sent to a master.".into());
        }
        if !id.eq_ignore_ascii_case(self.history.id().as_bytes()) {
            return Err("ERR PSYNC FAILOVER replid must match my replid.".into());
        }
        if let Some(obstacle) = self.obstacle_summary() {
            return Err(format!("ERR PSYNC FAILOVER refused: {obstacle}"));
        }
        self.promote(now);
        Ok(())
    }
}
