//! The counters of clients, commands and the loop. Each subsystem keeps its own.

use std::collections::BTreeMap;
use std::time::Duration;

use super::histogram::Histogram;
use crate::sys::clock::{Elapsed, Instant};

/// Scripts can invent error codes without end.
const MAX_ERROR_CODES: usize = 128;
const MAX_ERROR_CODE_LEN: usize = 32;
const RATE_SAMPLES: usize = 16;

#[derive(Default, Clone)]
pub struct CommandStats {
    pub calls: u64,
    pub duration: Elapsed,
    pub rejected: u64,
    pub failed: u64,
    pub histogram: Option<Box<Histogram>>,
}

/// How fast a counter has grown over the last few cron ticks.
#[derive(Default)]
pub struct Rate {
    samples: [f64; RATE_SAMPLES],
    next: usize,
    last: Option<(u64, u64)>,
}

impl Rate {
    /// Samples the growth of `value` per unit of `base`.
    fn sample(&mut self, value: u64, base: u64) {
        if let Some((last_value, last_base)) = self.last {
            self.samples[self.next] =
                (value - last_value) as f64 / (base - last_base).max(1) as f64;
            self.next = (self.next + 1) % RATE_SAMPLES;
        }
        self.last = Some((value, base));
    }

    pub fn mean(&self) -> f64 {
        self.samples.iter().sum::<f64>() / RATE_SAMPLES as f64
    }
}

/// All but `turn_nanos_per_turn` are per millisecond.
#[derive(Default)]
pub struct Rates {
    pub calls: Rate,
    pub input: Rate,
    pub output: Rate,
    pub replication_input: Rate,
    pub replication_output: Rate,
    pub turns: Rate,
    pub turn_nanos_per_turn: Rate,
}

/// A plain record: whoever sees an event counts it here.
#[derive(Default)]
pub struct Stats {
    /// By the command's id.
    pub commands: Vec<CommandStats>,
    pub calls: u64,
    pub error_replies: u64,
    pub errors_by_code: BTreeMap<Vec<u8>, u64>,

    pub connections: u64,
    pub rejected_connections: u64,
    pub query_limit_disconnections: u64,
    pub output_limit_disconnections: u64,
    pub evicted_clients: u64,
    /// The payloads of `RESTORE` that were decoded, which always checks them in full.
    pub checked_payloads: u64,

    pub reads: u64,
    pub writes: u64,
    /// These two are without the bytes of replication.
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub replication_input_bytes: u64,
    pub replication_output_bytes: u64,

    pub turns: u64,
    pub turn_time: Duration,
    pub longest_turn: Duration,
    pub most_calls_in_a_turn: u64,
    pub defrag: DefragCounters,
    pub cron_time: Duration,
    pub expiry_time: Duration,
    /// What expired without a command having met it.
    pub actively_expired_keys: u64,
    pub actively_expired_members: u64,
    pub expiry_slices_exhausted: u64,

    pub time_over_maxmemory: Duration,
    pub peak_memory: usize,
    /// A Unix second.
    pub peak_memory_time: i64,
    pub rates: Rates,
}

impl Stats {
    pub fn new(command_count: usize) -> Self {
        Self {
            commands: vec![CommandStats::default(); command_count],
            ..Self::default()
        }
    }

    #[inline(always)]
    pub fn count_call(
        &mut self,
        command_id: usize,
        duration: Elapsed,
        failed: bool,
        with_histogram: bool,
    ) {
        self.calls += 1;
        let stats = &mut self.commands[command_id];
        stats.calls += 1;
        stats.duration += duration;
        stats.failed += u64::from(failed);
        if with_histogram {
            let histogram = stats.histogram.get_or_insert_with(Histogram::boxed);
            histogram.record(duration);
        }
    }

    pub fn count_error(&mut self, error: &[u8]) {
        self.error_replies += 1;
        let start = &error[..error.len().min(MAX_ERROR_CODE_LEN)];
        let code = memchr::memchr(b' ', start).map_or(&b"ERR"[..], |end| &error[..end]);
        if let Some(count) = self.errors_by_code.get_mut(code) {
            *count += 1;
        } else if self.errors_by_code.len() < MAX_ERROR_CODES {
            self.errors_by_code.insert(code.to_vec(), 1);
        }
    }

    #[inline]
    pub fn count_read(&mut self, bytes: usize) {
        self.reads += 1;
        self.input_bytes += bytes as u64;
    }

    pub fn count_replication_read(&mut self, bytes: usize) {
        self.reads += 1;
        self.replication_input_bytes += bytes as u64;
    }

    #[inline]
    pub fn count_write(&mut self, bytes: usize) {
        self.writes += u64::from(bytes > 0);
        self.output_bytes += bytes as u64;
    }

    pub fn count_replication_write(&mut self, bytes: usize) {
        self.writes += 1;
        self.replication_output_bytes += bytes as u64;
    }

    /// `calls_before` is what `calls` was when the turn began.
    #[inline]
    pub fn count_turn(&mut self, duration: Duration, calls_before: u64) {
        self.turns += 1;
        self.turn_time += duration;
        self.longest_turn = self.longest_turn.max(duration);
        let calls = self.calls.saturating_sub(calls_before);
        self.most_calls_in_a_turn = self.most_calls_in_a_turn.max(calls);
    }

    pub fn note_memory(&mut self, used: usize, unix_seconds: i64) {
        if used > self.peak_memory {
            self.peak_memory = used;
            self.peak_memory_time = unix_seconds;
        }
    }

    pub fn sample_rates(&mut self, now: Instant) {
        let millis = (now - Instant::START).as_millis() as u64;
        let replication_input = self.replication_input_bytes;
        let replication_output = self.replication_output_bytes;
        let input = self.input_bytes + replication_input;
        let output = self.output_bytes + replication_output;
        let turn_nanos = self.turn_time.as_nanos() as u64;

        let rates = &mut self.rates;
        rates.calls.sample(self.calls, millis);
        rates.input.sample(input, millis);
        rates.output.sample(output, millis);
        rates.replication_input.sample(replication_input, millis);
        rates.replication_output.sample(replication_output, millis);
        rates.turns.sample(self.turns, millis);
        rates.turn_nanos_per_turn.sample(turn_nanos, self.turns);
    }
}

#[derive(Default)]
pub struct DefragCounters {
    /// The blocks that were moved, and those that were looked at and left.
    pub hits: u64,
    pub misses: u64,
    /// The same for whole keys.
    pub key_hits: u64,
    pub key_misses: u64,
    /// How long the passes that are over took, from start to end.
    pub time: Duration,
}
