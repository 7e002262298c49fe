//! The counters behind `INFO`.

use std::collections::BTreeMap;

use super::command::CommandRef;

/// Scripts can invent error codes without end.
const MAX_ERROR_CODES: usize = 128;
const RATE_SAMPLES: usize = 16;

#[derive(Default, Clone)]
pub struct CommandStats {
    pub calls: u64,
    pub nanos: u64,
    pub rejected: u64,
    pub failed: u64,
    pub histogram: Option<Box<Histogram>>,
}

/// Counts durations up to a second in buckets that are at most 3% wide.
#[derive(Clone)]
pub struct Histogram([u64; Self::BUCKETS]);

impl Histogram {
    const PRECISION_BITS: u32 = 5;
    const BUCKETS: usize = (31 - Self::PRECISION_BITS as usize) << Self::PRECISION_BITS;

    #[inline]
    fn record(&mut self, nanos: u64) {
        let shift = (nanos | 1 << Self::PRECISION_BITS).ilog2() - Self::PRECISION_BITS;
        let bucket = ((shift as usize) << Self::PRECISION_BITS) + (nanos >> shift) as usize;
        self.0[bucket.min(Self::BUCKETS - 1)] += 1;
    }

    /// Each bucket's longest duration in nanoseconds, with the number of calls up to there.
    pub fn cumulative(&self) -> impl Iterator<Item = (u64, u64)> {
        self.0.iter().enumerate().scan(0, |total, (bucket, count)| {
            *total += count;
            let shift = (bucket >> Self::PRECISION_BITS).saturating_sub(1);
            Some((
                (((bucket - (shift << Self::PRECISION_BITS)) as u64 + 1) << shift) - 1,
                *total,
            ))
        })
    }

    pub fn percentile(&self, percent: f64) -> u64 {
        let rank = (self.0.iter().sum::<u64>() as f64 * percent / 100.0)
            .round()
            .max(1.0) as u64;
        self.cumulative()
            .find(|&(_, total)| total >= rank)
            .map_or(0, |(nanos, _)| nanos)
    }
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
        if let Some((last_value, last_base)) = self.last.replace((value, base)) {
            self.samples[self.next] =
                (value - last_value) as f64 / (base - last_base).max(1) as f64;
            self.next = (self.next + 1) % RATE_SAMPLES;
        }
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

#[derive(Default)]
pub struct Stats {
    /// By the command's number.
    pub commands: Vec<CommandStats>,
    pub calls: u64,
    pub error_replies: u64,
    pub errors_by_code: BTreeMap<Vec<u8>, u64>,
    pub connections: u64,
    pub rejected_connections: u64,
    pub query_limit_disconnections: u64,
    pub output_limit_disconnections: u64,
    pub evicted_clients: u64,
    pub evicted_scripts: u64,
    pub reads: u64,
    pub writes: u64,
    /// Without the bytes of replication.
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub replication_input_bytes: u64,
    pub replication_output_bytes: u64,
    pub turns: u64,
    pub turn_nanos: u64,
    pub longest_turn_nanos: u64,
    pub most_calls_in_a_turn: u64,
    pub log_nanos: u64,
    pub cron_nanos: u64,
    pub expiry_nanos: u64,
    pub expiry_slices_exhausted: u64,
    pub full_syncs: u64,
    pub partial_syncs: u64,
    pub refused_partial_syncs: u64,
    /// Commands from the primary that failed here.
    pub unexpected_errors: u64,
    pub millis_over_maxmemory: u64,
    pub saves: u64,
    pub rewrites: u64,
    pub forks: u64,
    pub latest_fork_nanos: u64,
    pub peak_memory: usize,
    pub rates: Rates,
}

impl Stats {
    pub fn new(command_count: usize) -> Self {
        Self {
            commands: vec![CommandStats::default(); command_count],
            ..Self::default()
        }
    }

    #[inline]
    pub fn count_call(
        &mut self,
        command: CommandRef,
        nanos: u64,
        failed: bool,
        with_histogram: bool,
    ) {
        self.calls += 1;
        let stats = &mut self.commands[command.id];
        stats.calls += 1;
        stats.nanos += nanos;
        stats.failed += u64::from(failed);
        if with_histogram {
            stats
                .histogram
                .get_or_insert_with(|| Box::new(Histogram([0; Histogram::BUCKETS])))
                .record(nanos);
        }
    }

    #[inline]
    pub fn count_read(&mut self, bytes: usize, is_replication: bool) {
        self.reads += 1;
        *if is_replication {
            &mut self.replication_input_bytes
        } else {
            &mut self.input_bytes
        } += bytes as u64;
    }

    #[inline]
    pub fn count_write(&mut self, bytes: usize, is_replication: bool) {
        self.writes += u64::from(bytes > 0);
        *if is_replication {
            &mut self.replication_output_bytes
        } else {
            &mut self.output_bytes
        } += bytes as u64;
    }

    /// `calls_before` is what `calls` was when the turn began.
    #[inline]
    pub fn count_turn(&mut self, nanos: u64, calls_before: u64) {
        (self.turns, self.turn_nanos) = (self.turns + 1, self.turn_nanos + nanos);
        self.longest_turn_nanos = self.longest_turn_nanos.max(nanos);
        self.most_calls_in_a_turn = self
            .most_calls_in_a_turn
            .max(self.calls.saturating_sub(calls_before));
    }

    pub fn count_error(&mut self, error: &[u8]) {
        self.error_replies += 1;
        let code = error
            .iter()
            .take(32)
            .position(|&byte| byte == b' ')
            .map_or(&b"ERR"[..], |end| &error[..end]);
        if let Some(count) = self.errors_by_code.get_mut(code) {
            *count += 1;
        } else if self.errors_by_code.len() < MAX_ERROR_CODES {
            self.errors_by_code.insert(code.to_vec(), 1);
        }
    }

    pub(super) fn sample_rates(&mut self, millis: u64) {
        let rates = &mut self.rates;
        rates.calls.sample(self.calls, millis);
        rates
            .input
            .sample(self.input_bytes + self.replication_input_bytes, millis);
        rates
            .output
            .sample(self.output_bytes + self.replication_output_bytes, millis);
        rates
            .replication_input
            .sample(self.replication_input_bytes, millis);
        rates
            .replication_output
            .sample(self.replication_output_bytes, millis);
        rates.turns.sample(self.turns, millis);
        rates
            .turn_nanos_per_turn
            .sample(self.turn_nanos, self.turns);
    }
}
