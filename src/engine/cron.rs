//! The work between turns of the loop, and the work that is due `hz` times a second.

use std::time::Duration;

use super::replication::Link;
use super::session::{Mode, Role};
use super::{Core, Engine, Hosting};
use crate::sys::alloc;

/// No slice of background work holds clients up for longer than this.
const SLICE_NANOS: u64 = 250_000;
const MIN_CLIENTS_PER_TICK: usize = 16;

#[derive(Default)]
pub struct Cron {
    /// In nanoseconds of the engine's clock, as is the next.
    next_tick: u64,
    /// When to go on, while expired keys or a resize are left over from the last slice.
    next_slice: Option<u64>,
    next_expiry_db: usize,
    last_visited_client: u64,
    next_attack_warning: u64,
    calls_at_last_tick: u64,
    /// `DEBUG SET-ACTIVE-EXPIRE 0`.
    pub expiry_is_off: bool,
    /// `DEBUG PAUSE-CRON 1`.
    pub is_paused: bool,
}

impl Cron {
    /// A web page can send requests without end, and must not fill the log.
    pub(super) fn may_warn_of_attack(&mut self, millis: u64) -> bool {
        let is_time = millis >= self.next_attack_warning;
        self.next_attack_warning = if is_time {
            millis + 60_000
        } else {
            self.next_attack_warning
        };
        is_time
    }
}

impl Engine {
    /// How long the loop may sleep.
    #[inline]
    pub fn time_until_due(&self) -> Duration {
        let replication = self
            .replication
            .wake_within
            .map(|nanos| self.clock.nanos() + nanos);
        let deadlines = [
            replication,
            self.cron.next_slice,
            self.blocking.next_deadline(),
            self.pause.next_deadline(),
        ];
        let due = deadlines
            .into_iter()
            .flatten()
            .fold(self.cron.next_tick, u64::min);
        Duration::from_nanos(
            if self.clients.to_run.is_empty() && !self.memory.is_evicting {
                due.saturating_sub(self.clock.nanos())
            } else {
                0
            },
        )
    }

    /// Buffers keep their size from turn to turn, and give it up once commands stop coming.
    fn release_spare_memory(&mut self) {
        self.clients.thin_pool();
        if std::mem::replace(&mut self.cron.calls_at_last_tick, self.stats.calls)
            == self.stats.calls
        {
            self.effects.release_spare_memory();
            self.replication
                .link
                .iter_mut()
                .for_each(Link::release_spare_memory);
        }
    }

    /// Checks a share of the clients, so that each is seen about once a second.
    fn visit_clients(&mut self) {
        let share = (self.clients.len() / self.config.hz as usize).max(MIN_CLIENTS_PER_TICK);
        let handles: Vec<_> = self
            .clients
            .handles_after(self.cron.last_visited_client)
            .take(share)
            .collect();
        self.cron.last_visited_client = handles.get(share - 1).map_or(0, |handle| handle.id);
        let (now, timeout) = (self.clock.millis(), self.config.timeout * 1000);
        for handle in handles {
            let Some(client) = self.clients.get_mut(handle) else {
                continue;
            };
            let session = &client.session;
            let is_listening = session.subscriptions.is_some()
                || session.wait.is_some()
                || session.mode.contains(Mode::MONITOR);
            if timeout != 0
                && session.role == Role::Client
                && !is_listening
                && now - session.active_at > timeout
            {
                log::debug!("Closing a client that sent nothing within 'timeout'");
                self.close(handle);
            } else if client.is_over_output_limit(&self.config, now) {
                self.close_for_output_limit(handle);
            }
        }
    }
}

impl Core<'_> {
    /// Does what has fallen due. The reactor calls it once a turn, after the clients' requests.
    pub fn run_due_work(&mut self) {
        let now = self.engine.clock.tick();
        self.time_out_overdue();
        if self.engine.calls.is_nested() || self.engine.shutdown.is_done {
            return;
        }
        self.advance_replication();
        if self.engine.shutdown.is_done {
            return;
        }
        if now >= self.engine.cron.next_tick {
            self.engine.cron.next_tick = now + 1_000_000_000 / u64::from(self.engine.config.hz);
            if !self.engine.cron.is_paused {
                self.tick();
                self.engine.stats.cron_nanos += self.engine.clock.tick() - now;
            }
        }
        if self.engine.cron.next_slice.is_some_and(|due| due <= now) {
            self.run_slice();
        }
        self.release_paused();
        if self.engine.blocking.has_ready_keys() {
            self.serve_ready_keys();
        }
        if self.engine.memory.is_evicting {
            self.make_room();
        }
        if self.engine.tracking.is_in_use() {
            self.engine.finish_tracking_turn();
        }
        self.engine.evict_clients();
    }

    /// Makes this turn's effects as durable as configured. The reactor calls it before it writes.
    pub fn before_replies(&mut self) {
        self.storage_before_replies();
        self.replication_before_replies();
    }

    fn tick(&mut self) {
        let engine = &mut *self.engine;
        engine.stats.sample_rates(engine.clock.millis());
        engine.stats.peak_memory = engine.stats.peak_memory.max(alloc::used_memory());
        engine.headroom.measure_if_due(engine.clock.millis());
        engine.visit_clients();
        engine.release_spare_memory();
        engine.scripts.debuggers.reap();
        engine.cron.next_slice.get_or_insert(0);
        if engine.hosting == Hosting::OwnProcess {
            alloc::release_free_pages(false);
        }
        self.storage_tick();
        self.continue_shutdown();
    }

    /// Expires keys and resizes tables for one slice. If work is left, the clients get three times
    /// as long before the next, or less with a higher `active-expire-effort`.
    fn run_slice(&mut self) {
        let started = self.engine.clock.tick();
        let mut is_unfinished = self.expire_until(started + SLICE_NANOS);
        let expiry_nanos = self.engine.clock.tick() - started;
        self.engine.stats.expiry_nanos += expiry_nanos;
        self.engine.stats.expiry_slices_exhausted += u64::from(is_unfinished);
        self.engine.note_latency("expire-cycle", expiry_nanos);
        if self.engine.config.activerehashing && !self.engine.status.has_child {
            while !is_unfinished && self.db.resize_step() {
                is_unfinished = self.engine.clock.tick() > started + SLICE_NANOS;
            }
        }
        let rest = 3 * SLICE_NANOS / self.engine.config.active_expire_effort;
        self.engine.cron.next_slice = is_unfinished.then(|| self.engine.clock.nanos() + rest);
    }

    /// Removes what has expired. Says whether the clock reached `deadline` first.
    pub fn expire_until(&mut self, deadline: u64) -> bool {
        if self.engine.cron.expiry_is_off
            || self.engine.pause.is_on()
            || self.engine.status.is_replica
        {
            return false;
        }
        let count = self.db.databases().len();
        for _ in 0..count {
            let db = (self.engine.cron.next_expiry_db + 1) % count;
            self.engine.cron.next_expiry_db = db;
            while self
                .db
                .may_hold_expired(db, self.engine.clock.unix_millis())
                && self.maintain(|keyspace, now| keyspace.expire_some(db, now))
            {
                if self.engine.clock.tick() > deadline {
                    return true;
                }
            }
        }
        false
    }
}
