//! The latency monitor: a short history of the stalls above `latency-monitor-threshold`, by cause.

use std::collections::{BTreeMap, VecDeque};

use super::Engine;

const SAMPLES: usize = 160;

#[derive(Default)]
pub struct History {
    /// The Unix second and the worst milliseconds within it, oldest first.
    pub samples: VecDeque<(i64, u64)>,
    pub worst: u64,
}

#[derive(Default)]
pub struct LatencyMonitor {
    pub events: BTreeMap<&'static str, History>,
}

impl Engine {
    pub fn note_latency(&mut self, event: &'static str, nanos: u64) {
        let (millis, threshold) = (nanos / 1_000_000, self.config.latency_monitor_threshold);
        if threshold == 0 || millis < threshold {
            return;
        }
        let (history, second) = (
            self.latency.events.entry(event).or_default(),
            self.clock.unix_seconds(),
        );
        history.worst = history.worst.max(millis);
        match history.samples.back_mut() {
            Some((at, worst)) if *at == second => *worst = millis.max(*worst),
            _ => history.samples.push_back((second, millis)),
        }
        if history.samples.len() > SAMPLES {
            history.samples.pop_front();
        }
    }
}
