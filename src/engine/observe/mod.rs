//! What the server knows of its own work: counters, slow commands, stalls, and the report of it all.

pub mod histogram;
pub mod latency;
pub mod prometheus;
pub mod report;
pub mod slowlog;
pub mod stats;

use latency::LatencyMonitor;
use slowlog::SlowLog;
use stats::Stats;

pub struct Observe {
    pub stats: Stats,
    pub slowlog: SlowLog,
    pub latency: LatencyMonitor,
}

impl Observe {
    pub fn new(command_count: usize) -> Self {
        Self {
            stats: Stats::new(command_count),
            slowlog: SlowLog::default(),
            latency: LatencyMonitor::default(),
        }
    }
}
