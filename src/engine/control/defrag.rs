//! Giving memory back: free slabs to the kernel, and sparse ones by moving what is left in them.

use std::time::Duration;

use crate::config::Config;
use crate::engine::{Core, Engine};
use crate::keyspace::{DefragPass, Keyspace};
use crate::sys::alloc::{self, Heap, Mover, Waste};
use crate::sys::clock::Instant;

/// Free slabs go back to the kernel once nobody has needed them for this long.
const IDLE_TIME: Duration = Duration::from_secs(1);
const RELEASE_SLICE: Duration = Duration::from_micros(250);
/// What `active-defrag-cycle-us 0` stands for.
const DEFAULT_SLICE: Duration = Duration::from_micros(500);
/// How often a busy server with a `maxmemory` looks at its waste, besides at each tick.
const CHECK_INTERVAL: Duration = Duration::from_millis(2);
/// Waste that takes the server beyond `maxmemory` is dealt with from this share of that on. At
/// twice as much it gets as much time as the clients, at three times as much twice their time.
const TOLERATED_SHARE: usize = 20;
const MIN_TOLERATED: usize = 1 << 20;
const MAX_PRESSURE: usize = 4;
const MAX_URGENT_SLICE: Duration = Duration::from_millis(10);
/// A pass that was in vain is repeated after so many times its duration.
const RETRY_FACTOR: u32 = 20;
const MIN_RETRY_DELAY: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Defrag {
    pass: Option<Pass>,
    /// It is due then, and is worth waking up for if there is a pass or more to release.
    next_slice: Instant,
    is_releasing: bool,
    last_slice_ended: Instant,
    next_idle_mark: Instant,
    /// The waste that the last pass found it could do nothing about.
    stuck: usize,
    /// A pass can be unlucky, so that counts only until this time.
    stuck_until: Instant,
}

struct Pass {
    started_at: Instant,
    stage: Stage,
    /// The bytes of the slabs that it set out to empty.
    condemned: usize,
    /// The percentage of the time that it gets.
    effort: u32,
}

enum Stage {
    Condemning,
    Moving(DefragPass),
    Pardoning,
}

impl Defrag {
    /// The percentage of the time that a pass is getting, or zero.
    pub fn effort(&self) -> u32 {
        self.pass.as_ref().map_or(0, |pass| pass.effort)
    }

    pub fn running_for(&self, now: Instant) -> Duration {
        self.pass
            .as_ref()
            .map_or(Duration::ZERO, |pass| now - pass.started_at)
    }

    #[inline]
    pub(super) fn next_deadline(&self) -> Option<Instant> {
        (self.pass.is_some() || self.is_releasing).then_some(self.next_slice)
    }

    /// Makes the next turn look for work, unless that is under way.
    pub(super) fn wake(&mut self) {
        if self.next_deadline().is_none() {
            self.next_slice = Instant::START;
        }
    }
}

fn tolerated_waste(config: &Config) -> usize {
    (config.maxmemory / TOLERATED_SHARE).max(MIN_TOLERATED)
}

/// How far `waste` bytes take the server beyond `maxmemory`, in multiples of what is tolerated.
fn pressure(config: &Config, waste: usize) -> u32 {
    if config.maxmemory == 0 {
        return 0;
    }
    let room = config.maxmemory.saturating_sub(alloc::used_memory());
    (waste.saturating_sub(room) / tolerated_waste(config)).min(MAX_PRESSURE) as u32
}

fn percent_of_used(bytes: usize) -> u32 {
    (bytes.saturating_mul(100) / alloc::used_memory().max(1)).min(u32::MAX as usize) as u32
}

fn is_worth_a_pass(config: &Config, gain: usize) -> bool {
    let is_above_thresholds = gain >= config.active_defrag_ignore_bytes
        && percent_of_used(gain) >= config.active_defrag_threshold_lower;
    is_above_thresholds || pressure(config, gain) > 0
}

/// It rises from `active-defrag-cycle-min` to `-max` between the two thresholds.
fn effort(config: &Config, gain: usize) -> u32 {
    let least = config.active_defrag_cycle_min;
    let most = config.active_defrag_cycle_max.max(least);
    let lower = config.active_defrag_threshold_lower;
    let span = config.active_defrag_threshold_upper.saturating_sub(lower);
    match pressure(config, gain) {
        pressure @ 2.. => most.max(100 - 100 / pressure),
        1 => most,
        0 if span == 0 => most,
        0 => {
            let above = percent_of_used(gain).saturating_sub(lower).min(span);
            least + (most - least) * above / span
        }
    }
}

impl Core<'_> {
    #[inline]
    pub(super) fn reclaim_memory(&mut self, now: Instant) {
        if now >= self.engine.defrag.next_slice {
            match alloc::own_heap() {
                Some(heap) => self.engine.reclaim_for_one_slice(heap, self.db),
                None => self.engine.defrag.next_slice = Instant::NEVER,
            }
        }
    }
}

impl Engine {
    fn reclaim_for_one_slice(&mut self, heap: &'static Heap, keyspace: &mut Keyspace) {
        let started = self.clock.tick();
        let waste = heap.waste();
        self.defrag.is_releasing = self.release_free_slabs(heap, waste, started);
        self.begin_or_end_pass(waste, started);
        let mut rest = match self.config.maxmemory {
            0 => Duration::MAX,
            _ => CHECK_INTERVAL,
        };
        if self.defrag.pass.is_some() {
            rest = self.defragment(heap, keyspace, waste, started);
        }
        if self.defrag.is_releasing {
            rest = rest.min(RELEASE_SLICE);
        }
        self.defrag.last_slice_ended = self.clock.tick();
        self.defrag.next_slice = self.clock.now() + rest.min(IDLE_TIME);
    }

    /// Says whether more are left to release.
    fn release_free_slabs(&mut self, heap: &Heap, waste: Waste, now: Instant) -> bool {
        if now >= self.defrag.next_idle_mark {
            self.defrag.next_idle_mark = now + IDLE_TIME;
            heap.mark_idle();
        }
        let keep = match pressure(&self.config, waste.holes + waste.dirty) {
            0 => usize::MAX,
            _ => tolerated_waste(&self.config),
        };
        while heap.collect_some() || heap.release_some(keep) {
            if self.clock.tick() > now + RELEASE_SLICE {
                return true;
            }
        }
        false
    }

    fn begin_or_end_pass(&mut self, waste: Waste, now: Instant) {
        let defrag = &mut self.defrag;
        // Moving would copy the pages that a child shares with us.
        let may_run = self.config.activedefrag && !self.persistence.has_child();
        if let Some(pass) = &mut defrag.pass {
            if !may_run {
                pass.stage = Stage::Pardoning;
            }
            return;
        }
        if now >= defrag.stuck_until {
            defrag.stuck = 0;
        }
        defrag.stuck = defrag.stuck.min(waste.reclaimable);
        let gain = waste.reclaimable - defrag.stuck;
        if may_run && gain > 0 && is_worth_a_pass(&self.config, gain) {
            log::debug!("Defragmenting, to gain up to {gain} bytes");
            defrag.pass = Some(Pass {
                started_at: now,
                stage: Stage::Condemning,
                condemned: 0,
                effort: 0,
            });
        }
    }

    /// Does one slice of the pass, and gives the time that the clients get before the next.
    fn defragment(
        &mut self,
        heap: &'static Heap,
        keyspace: &mut Keyspace,
        waste: Waste,
        started: Instant,
    ) -> Duration {
        let Some(mut pass) = self.defrag.pass.take() else {
            return Duration::ZERO;
        };
        let config = &self.config;
        let gain = waste.reclaimable.saturating_sub(self.defrag.stuck);
        // As in Redis, the effort only rises during a pass.
        pass.effort = pass.effort.max(effort(config, gain));
        let mut slice = match config.active_defrag_cycle_us {
            0 => DEFAULT_SLICE,
            micros => Duration::from_micros(micros.into()),
        };
        let mut rest = slice * (100 - pass.effort) / pass.effort;
        // One turn of the clients can take far longer than a slice, and waste more than it regains.
        if let pressure @ 2.. = pressure(config, gain) {
            let clients_had = started - self.defrag.last_slice_ended;
            slice = slice.max((clients_had * (pressure - 1)).min(MAX_URGENT_SLICE));
            rest = Duration::ZERO;
        }

        let elements = config.active_defrag_max_scan_fields as usize;
        let mut mover = Mover::new(heap, elements);
        let deadline = self.clock.tick() + slice;
        let mut has_more = true;
        while has_more && self.clock.tick() < deadline {
            has_more = self.step_pass(&mut pass, heap, keyspace, &mut mover);
        }

        let now = self.clock.now();
        self.note_latency("active-defrag-cycle", now - started);
        let counters = &mut self.observe.stats.defrag;
        counters.hits += mover.hits;
        counters.misses += mover.misses;
        if has_more {
            self.defrag.pass = Some(pass);
        } else {
            counters.time += now - pass.started_at;
        }
        rest
    }

    /// Returns false once the pass is over.
    fn step_pass(
        &mut self,
        pass: &mut Pass,
        heap: &Heap,
        keyspace: &mut Keyspace,
        mover: &mut Mover,
    ) -> bool {
        match &mut pass.stage {
            Stage::Condemning => {
                if !heap.condemn_some() {
                    pass.condemned = heap.condemned_bytes();
                    pass.stage = Stage::Moving(DefragPass::default());
                }
            }
            Stage::Moving(walk) => {
                let has_more = keyspace.defragment(walk, mover);
                let counters = &mut self.observe.stats.defrag;
                counters.key_hits += std::mem::take(&mut walk.key_hits);
                counters.key_misses += std::mem::take(&mut walk.key_misses);
                if !has_more {
                    // After a pass that was mostly in vain, only new waste is worth another soon.
                    let left = heap.condemned_bytes();
                    self.defrag.stuck = if left > pass.condemned / 2 { left } else { 0 };
                    let now = self.clock.now();
                    let rest = (now - pass.started_at) * RETRY_FACTOR;
                    self.defrag.stuck_until = now + rest.max(MIN_RETRY_DELAY);
                    pass.stage = Stage::Pardoning;
                }
            }
            Stage::Pardoning => return heap.pardon_some(),
        }
        true
    }
}
