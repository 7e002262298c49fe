//! Waiting until writes have reached replicas or disks: `WAIT`, `WAITAOF` and shutting down.

use crate::engine::clients::{Reason, Timeout};
use crate::engine::{Args, Context, Core, Engine, Error, Outcome};
use crate::replication::{AckDemand, AckKind, AofProgress};

const NO_LOCAL_AOF: Error =
    Error::new("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");

impl Engine {
    pub(super) fn aof_progress(&self) -> AofProgress {
        AofProgress {
            written: self.persistence.aof_offset(),
            synced: self.persistence.aof_synced_offset(),
        }
    }

    pub fn ask_replicas_for_acks(&mut self) {
        self.replication.ask_for_acks();
    }

    pub fn replicas_lag(&self) -> bool {
        self.replication.replicas_lag()
    }

    pub fn report_lag(&self) {
        self.replication.report_lag();
    }
}

impl Context<'_> {
    /// Answers once so many `replicas` have this client's writes so far, or on the timeout.
    pub fn await_acks(
        &mut self,
        args: &Args,
        kind: AckKind,
        replicas: i64,
        timeout: Timeout,
    ) -> Outcome {
        let demand = AckDemand {
            kind,
            replicas,
            stream_offset: self.session.wrote_up_to.replicas,
            aof_offset: self.session.wrote_up_to.aof,
        };
        self.check_demand(demand)?;
        let aof = self.engine.aof_progress();
        if self.engine.replication.tally(demand, aof).is_met || !self.may_block() {
            self.reply_with_acks(demand);
        } else {
            self.engine.replication.ack_wait_began();
            self.wait(args, Reason::Acks(demand), timeout);
        }
        Ok(())
    }

    fn check_demand(&self, demand: AckDemand) -> Outcome {
        if demand.is_impossible(&self.engine.config) {
            return Err(NO_LOCAL_AOF);
        }
        Ok(())
    }

    /// Says how far the writes have come, whether or not that meets the demand.
    pub fn reply_with_acks(&mut self, demand: AckDemand) {
        let aof = self.engine.aof_progress();
        let tally = self.engine.replication.tally(demand, aof);
        if let AckKind::Synced { .. } = demand.kind {
            self.reply.array(2);
            self.reply.flag(tally.is_synced_locally);
        }
        self.reply.count(tally.replicas);
    }
}

impl Core<'_> {
    pub(super) fn answer_ack_waiters(&mut self) {
        let engine = &mut *self.engine;
        let aof = engine.aof_progress();
        let settled = engine.replication.settled_waiters(
            engine.clients.blocking.ack_waiters(),
            &engine.config,
            aof,
            engine.clients.pause.is_on(),
        );
        for (waiter, demand) in settled {
            self.answer_waiter(waiter, |cx, _| {
                cx.check_demand(demand)?;
                cx.reply_with_acks(demand);
                Ok(())
            });
        }
    }
}
