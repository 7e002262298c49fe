//! The work between turns of the loop, and the work that is due `hz` times a second.

use std::time::Duration;

use crate::engine::clients::Role;
use crate::engine::{Core, Engine};
use crate::sys::alloc;
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;

/// No slice of background work holds clients up for longer than this.
const SLICE: Duration = Duration::from_micros(250);
/// How often the loop looks whether a flush has been freed.
const FLUSH_POLL_INTERVAL: Duration = Duration::from_millis(1);
const MIN_CLIENTS_PER_TICK: usize = 16;
const ATTACK_WARNING_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Cron {
    next_tick: Instant,
    /// When to go on, while expired keys or a resize are left over from the last slice.
    next_slice: Option<Instant>,
    last_expiry_db: usize,
    last_visited_client: u64,
    next_attack_warning: Instant,
    calls_at_last_tick: u64,
    expiry_is_off: bool,
    is_paused: bool,
}

impl Cron {
    /// `DEBUG PAUSE-CRON`.
    pub fn set_paused(&mut self, is_paused: bool) {
        self.is_paused = is_paused;
    }

    pub(super) fn is_paused(&self) -> bool {
        self.is_paused
    }

    /// `DEBUG SET-ACTIVE-EXPIRE`.
    pub fn set_active_expiry(&mut self, is_on: bool) {
        self.expiry_is_off = !is_on;
    }

    /// A web page can send requests without end, and must not fill the log.
    pub fn may_warn_of_attack(&mut self, now: Instant) -> bool {
        if now < self.next_attack_warning {
            return false;
        }
        self.next_attack_warning = now + ATTACK_WARNING_INTERVAL;
        true
    }
}

impl Engine {
    /// How long the loop may sleep.
    #[inline]
    pub fn time_until_due(&self) -> Duration {
        if self.clients.has_runnable() || self.memory.is_evicting() {
            return Duration::ZERO;
        }
        let awaits_flush = !self.clients.blocking.flush_waiters().is_empty();
        let deadlines = [
            self.cron.next_slice,
            self.defrag.next_deadline(),
            awaits_flush.then(|| self.clock.now() + FLUSH_POLL_INTERVAL),
            self.persistence.next_deadline(self.clock.now()),
            self.replication.next_deadline(),
            self.clients.blocking.next_deadline(),
            self.clients.pause.next_deadline(),
        ];
        let earliest = deadlines.into_iter().flatten();
        earliest.fold(self.cron.next_tick, Instant::min) - self.clock.now()
    }

    /// Buffers keep their size from turn to turn, and give it up once commands stop coming.
    fn release_spare_memory(&mut self) {
        self.clients.thin_pool();
        let calls = self.observe.stats.calls;
        if self.cron.calls_at_last_tick == calls {
            self.release_spare_effects_memory();
            self.replication.release_spare_memory();
            self.links.release_spare_memory();
        }
        self.cron.calls_at_last_tick = calls;
    }

    /// Checks a share of the clients, so that each is seen about once a second.
    fn visit_clients(&mut self) {
        let share = (self.clients.len() / self.config.hz as usize).max(MIN_CLIENTS_PER_TICK);
        let unvisited = self.clients.handles_after(self.cron.last_visited_client);
        let handles: Vec<_> = unvisited.take(share).collect();
        // Fewer than a share means that the round is over.
        self.cron.last_visited_client = handles.get(share - 1).map_or(0, |handle| handle.id);
        for handle in handles {
            self.visit_client(handle);
        }
    }

    fn visit_client(&mut self, handle: Handle) {
        let Some(client) = self.clients.get_mut(handle) else {
            return;
        };
        let now = self.clock.now();
        let timeout = Duration::from_secs(self.config.timeout);
        let session = &client.session;
        let can_time_out =
            !timeout.is_zero() && session.role == Role::Client && !session.is_listening();
        if can_time_out && now - session.active_at > timeout {
            log::debug!("Closing a client that sent nothing within 'timeout'");
            self.close(handle);
        } else if client.is_over_output_limit(&self.config, now) {
            self.close_for_output_limit(handle);
        }
    }
}

impl Core<'_> {
    /// Does what has fallen due. The reactor calls it once a turn, after the clients' requests.
    pub fn run_due_work(&mut self) {
        let now = self.engine.clock.tick();
        self.time_out_overdue();
        self.answer_flushes();
        if self.engine.is_nested() || self.engine.shutdown.is_done() {
            return;
        }
        self.advance_replication();
        if self.engine.shutdown.is_done() {
            return;
        }
        if now >= self.engine.cron.next_tick {
            self.engine.cron.next_tick = now + Duration::from_secs(1) / self.engine.config.hz;
            if !self.engine.cron.is_paused {
                self.tick();
                self.engine.observe.stats.cron_time += self.engine.clock.tick() - now;
            }
        }
        if self.engine.cron.next_slice.is_some_and(|due| due <= now) {
            self.run_slice();
        }
        if alloc::own_heap().is_some() {
            alloc::prefault::pass_on_wishes(&mut self.engine.prefaulter);
        }
        self.reclaim_memory(now);
        self.advance_forkless_snapshot();
        self.release_paused();
        if self.engine.clients.blocking.has_ready_keys() {
            self.serve_ready_keys();
        }
        if self.engine.memory.is_evicting() {
            self.make_room();
        }
        if self.engine.notify.tracking.is_in_use() {
            let max_keys = self.engine.config.tracking_table_max_keys;
            self.engine.send_messages(|notify, recipients| {
                notify.tracking.finish_turn(max_keys, recipients);
            });
        }
        self.engine.evict_clients();
    }

    /// Makes this turn's effects as durable as configured, and only then lets replicas have them.
    /// The reactor calls it before it writes.
    pub fn before_replies(&mut self) {
        self.persistence_before_replies();
        self.replication_before_replies();
    }

    fn tick(&mut self) {
        let engine = &mut *self.engine;
        let now = engine.clock.now();
        let stats = &mut engine.observe.stats;
        stats.sample_rates(now);
        stats.note_memory(alloc::used_memory(), engine.clock.unix_seconds());
        if let Some(hot_keys) = &mut engine.observe.hot_keys {
            hot_keys.stop_if_due(now);
        }
        if engine.clients.headroom.is_measure_due(now) {
            let limits = engine.world.memory_limits();
            engine.clients.headroom.note_limits(limits, now);
        }
        if engine.config.key_memory_histograms {
            engine.observe.key_memory.step(self.db.databases());
        }
        engine.visit_clients();
        engine.release_spare_memory();
        engine.scripts.reap_debuggers();
        if engine.cron.next_slice.is_none() {
            engine.cron.next_slice = Some(Instant::START);
        }
        if engine.process.hosting().owns_process() {
            alloc::release_idle_large_blocks();
            engine.defrag.wake();
        }
        self.persistence_tick();
        self.continue_shutdown();
    }

    /// Expires keys and resizes tables for one slice. If work is left, the clients get three times
    /// as long before the next, or less with a higher `active-expire-effort`.
    fn run_slice(&mut self) {
        let started = self.engine.clock.tick();
        let deadline = started + SLICE;
        let mut is_unfinished = self.expire_until(deadline);
        let expiry_time = self.engine.clock.tick() - started;
        let stats = &mut self.engine.observe.stats;
        stats.expiry_time += expiry_time;
        stats.expiry_slices_exhausted += u64::from(is_unfinished);
        self.engine.note_latency("expire-cycle", expiry_time);

        // Moving buckets would copy the pages that a child shares with us.
        if self.engine.config.activerehashing && !self.engine.persistence.has_child() {
            while !is_unfinished && self.db.resize_step() {
                is_unfinished = self.engine.clock.tick() > deadline;
            }
        }
        let rest = 3 * SLICE / self.engine.config.active_expire_effort as u32;
        self.engine.cron.next_slice = is_unfinished.then(|| self.engine.clock.now() + rest);
    }

    /// Removes what has expired. Says whether the clock reached `deadline` first.
    pub fn expire_until(&mut self, deadline: Instant) -> bool {
        let engine = &*self.engine;
        if engine.cron.expiry_is_off
            || engine.clients.pause.is_on()
            || engine.replication.is_replica()
            || engine.is_importing()
        {
            return false;
        }
        let count = self.db.databases().len();
        for _ in 0..count {
            let db = (self.engine.cron.last_expiry_db + 1) % count;
            self.engine.cron.last_expiry_db = db;
            while self.expire_some(db) {
                if self.engine.clock.tick() > deadline {
                    return true;
                }
            }
        }
        false
    }

    /// Says whether there may be more to do in that database.
    fn expire_some(&mut self, db: usize) -> bool {
        let now = self.engine.clock.unix_millis();
        if !self.db.may_hold_expired(db, now) {
            return false;
        }
        let keys_before = self.db.counters().expired_keys;
        let members_before = self.db.counters().expired_members;
        let has_more = self.maintain(|keyspace, now| keyspace.expire_some(db, now));
        let counters = self.db.counters();
        let stats = &mut self.engine.observe.stats;
        stats.actively_expired_keys += counters.expired_keys - keys_before;
        stats.actively_expired_members += counters.expired_members - members_before;
        has_more
    }
}
