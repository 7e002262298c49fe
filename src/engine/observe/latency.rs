//! The latency monitor: a short history of the stalls above `latency-monitor-threshold`, by cause.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

const SAMPLES: usize = 160;

/// The worst stall within one second.
#[derive(Clone, Copy)]
pub struct Sample {
    pub unix_seconds: i64,
    pub duration: Duration,
}

#[derive(Default)]
pub struct History {
    /// Oldest first.
    pub samples: VecDeque<Sample>,
    pub worst: Duration,
}

#[derive(Default)]
pub struct LatencyMonitor {
    events: BTreeMap<&'static str, History>,
}

impl LatencyMonitor {
    pub fn events(&self) -> &BTreeMap<&'static str, History> {
        &self.events
    }

    /// Only the whole milliseconds are kept, as only those are ever shown.
    pub fn record(&mut self, event: &'static str, duration: Duration, unix_seconds: i64) {
        let duration = Duration::from_millis(duration.as_millis() as u64);
        let history = self.events.entry(event).or_default();
        history.worst = history.worst.max(duration);
        if let Some(last) = history.samples.back_mut()
            && last.unix_seconds == unix_seconds
        {
            last.duration = last.duration.max(duration);
            return;
        }
        if history.samples.len() == SAMPLES {
            history.samples.pop_front();
        }
        history.samples.push_back(Sample {
            unix_seconds,
            duration,
        });
    }

    /// Forgets the events that `is_selected` picks, and says how many they were.
    pub fn reset(&mut self, is_selected: impl Fn(&str) -> bool) -> usize {
        let before = self.events.len();
        self.events.retain(|event, _| !is_selected(event));
        before - self.events.len()
    }
}
