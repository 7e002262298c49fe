//! What the server knows of its own work: counters, slow commands, stalls, and the report of it all.

pub mod command_log;
pub mod histogram;
pub mod hot_keys;
pub mod key_memory;
pub mod latency;
pub mod prometheus;
pub mod report;

pub mod stats;
mod top_keys;

use command_log::{CommandLog, LogKind};
use hot_keys::HotKeys;
use key_memory::KeyMemory;
use latency::LatencyMonitor;
use stats::Stats;

pub struct Observe {
    pub stats: Stats,

    pub latency: LatencyMonitor,
    pub key_memory: KeyMemory,
    /// It is there from `HOTKEYS START` until `HOTKEYS RESET`.
    pub hot_keys: Option<Box<HotKeys>>,
    command_logs: [CommandLog; 3],
}

impl Observe {
    pub fn new(command_count: usize) -> Self {
        Self {
            stats: Stats::new(command_count),
            latency: LatencyMonitor::default(),
            key_memory: KeyMemory::default(),
            hot_keys: None,
            command_logs: Default::default(),
        }
    }

    pub fn command_log(&mut self, kind: LogKind) -> &mut CommandLog {
        &mut self.command_logs[kind as usize]
    }
}
