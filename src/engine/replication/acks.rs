//! Waiting until writes have reached replicas or disks: `WAIT`, `WAITAOF` and shutting down.

use std::collections::BTreeMap;

use super::replicas::Stage;
use crate::engine::blocking::{Reason, Timeout};
use crate::engine::clients::Handle;
use crate::engine::effects::Offsets;
use crate::engine::{Args, Context, Core, Engine, Error, Outcome};
use crate::resp::ReplyBuffer;

const NO_LOCAL_LOG: Error =
    Error::new("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");

#[derive(Clone, Copy)]
pub enum Demand {
    Received { replicas: i64 },
    Durable { locally: bool, replicas: i64 },
}

#[derive(Default)]
pub(super) struct Waits {
    waiting: BTreeMap<Handle, (Demand, Offsets)>,
    /// The replicas must be asked how far they are.
    must_ask: bool,
    has_news: bool,
    /// Whether the AOF was on, and how durable, at the last look.
    log_state: (bool, Option<u64>),
}

impl Engine {
    /// Takes note of `REPLCONF ACK`.
    pub fn note_ack(&mut self, handle: Handle, offset: u64, synced: Option<u64>) {
        for replica in self
            .replication
            .replicas
            .iter_mut()
            .filter(|replica| replica.handle == handle)
        {
            (replica.acknowledged, replica.synced) = (replica.acknowledged.max(offset), synced);
            if matches!(replica.stage, Stage::AwaitingAck) {
                log::info!(
                    "Full sync of replica {}: it has acknowledged the snapshot",
                    replica.name()
                );
                replica.stage = Stage::Online;
            }
        }
        self.hear_replica(handle);
        self.replication.waits.has_news = true;
        self.count_good_replicas();
    }

    pub fn ask_replicas_for_acks(&mut self) {
        self.tell_replicas(&["REPLCONF", "GETACK", "*"]);
    }

    pub(in crate::engine) fn replicas_lag(&self) -> bool {
        self.replication
            .replicas
            .iter()
            .any(|replica| replica.acknowledged < self.replication_offset())
    }

    /// For the log, just before we exit.
    pub(in crate::engine) fn report_lag(&self) {
        let (replicas, offset) = (&self.replication.replicas, self.replication_offset());
        let lagging = replicas
            .iter()
            .filter(|replica| replica.acknowledged < offset);
        for replica in lagging.clone() {
            let behind = offset - replica.acknowledged;
            log::info!(
                "Lagging replica {} has not acknowledged the last {behind} bytes (its state is {})",
                replica.name(),
                replica.state()
            );
        }
        if !replicas.is_empty() {
            log::info!(
                "{} of {} replicas are in sync as the shutdown goes ahead",
                replicas.len() - lagging.count(),
                replicas.len()
            );
        }
    }

    /// Whether the demand is met, whether our own AOF has the writes, and how many replicas do.
    fn tally(&self, demand: Demand, written: Offsets) -> (bool, bool, usize) {
        let offset = written.replicas.min(self.replication_offset());
        let online = self
            .replication
            .replicas
            .iter()
            .filter(|replica| matches!(replica.stage, Stage::Online));
        let is_local = self
            .storage
            .log
            .synced_offset()
            .is_some_and(|synced| synced >= written.aof);
        let (count, wanted, needs_local) = match demand {
            Demand::Received { replicas } => (
                online
                    .filter(|replica| replica.acknowledged >= offset)
                    .count(),
                replicas,
                false,
            ),
            Demand::Durable { locally, replicas } => (
                online
                    .filter(|replica| replica.synced >= Some(offset))
                    .count(),
                replicas,
                locally,
            ),
        };
        (
            count as i64 >= wanted && (is_local || !needs_local),
            is_local,
            count,
        )
    }

    fn is_impossible(&self, demand: Demand) -> bool {
        matches!(demand, Demand::Durable { locally: true, .. }) && !self.config.appendonly
    }

    fn write_tally(&self, reply: &mut ReplyBuffer, demand: Demand, written: Offsets) {
        let (_, is_local, count) = self.tally(demand, written);
        if let Demand::Durable { .. } = demand {
            reply.array(2);
            reply.flag(is_local);
        }
        reply.count(count);
    }
}

impl Context<'_> {
    /// Answers once this client's writes so far have got as far as it demands, or on the timeout.
    pub fn await_acks(&mut self, args: &Args, demand: Demand, timeout: Timeout) -> Outcome {
        let written = self.session.wrote_up_to;
        if self.engine.is_impossible(demand) {
            return Err(NO_LOCAL_LOG);
        }
        if self.engine.tally(demand, written).0 || !self.may_block() {
            self.engine.write_tally(self.reply, demand, written);
            return Ok(());
        }
        let waits = &mut self.engine.replication.waits;
        waits.waiting.insert(self.session.handle, (demand, written));
        waits.must_ask = true;
        self.wait(args, Reason::Other(|cx, _| cx.end_ack_wait()), timeout);
        Ok(())
    }

    fn end_ack_wait(&mut self) {
        if let Some((demand, written)) = self
            .engine
            .replication
            .waits
            .waiting
            .get(&self.session.handle)
        {
            self.engine.write_tally(self.reply, *demand, *written);
        }
    }
}

impl Core<'_> {
    #[inline]
    pub(super) fn settle_waits(&mut self) {
        let engine = &mut *self.engine;
        let waits = &mut engine.replication.waits;
        if waits.waiting.is_empty() {
            return;
        }
        // Waits also end by a timeout, `CLIENT UNBLOCK` or a closed connection.
        let is_waiting = |handle| {
            engine
                .clients
                .get(handle)
                .and_then(|client| client.session.wait.as_ref())
                .is_some_and(|wait| matches!(wait.reason, Reason::Other(_)))
        };
        let log_state = (engine.config.appendonly, engine.storage.log.synced_offset());
        let has_news = std::mem::take(&mut waits.has_news)
            | (std::mem::replace(&mut waits.log_state, log_state) != log_state);
        if has_news || waits.waiting.len() > engine.blocking.waiting {
            waits.waiting.retain(|&handle, _| is_waiting(handle));
        }
        if !engine.pause.is_on() && std::mem::take(&mut waits.must_ask) {
            engine.ask_replicas_for_acks();
        }
        let waiting =
            engine
                .replication
                .waits
                .waiting
                .iter()
                .take(if has_news { usize::MAX } else { 0 });
        let settled = waiting.filter(|(_, (demand, written))| {
            engine.is_impossible(*demand) || engine.tally(*demand, *written).0
        });
        for (handle, is_impossible) in settled
            .map(|(&handle, (demand, _))| (handle, engine.is_impossible(*demand)))
            .collect::<Vec<_>>()
        {
            if is_impossible {
                self.fail_waiter(handle, NO_LOCAL_LOG)
            } else {
                self.time_out(handle)
            }
        }
    }
}
