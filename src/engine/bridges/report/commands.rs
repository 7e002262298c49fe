//! The sections with a field for each command that has been called, or each error code.

use std::time::Duration;

use crate::engine::Core;
use crate::engine::observe::report::{Fields, Value};
use crate::text::lossy;

pub fn gather_calls(core: &mut Core, fields: &mut Fields) {
    let commands = core.engine.commands.all();
    for (entry, stats) in commands.iter().zip(&core.engine.observe.stats.commands) {
        if stats.calls == 0 && stats.rejected == 0 {
            continue;
        }
        let per_call = micros(stats.duration.as_duration()) / stats.calls.max(1) as f64;
        let mut parts = Fields::default();
        parts.add("calls", stats.calls).metric("commands_total");
        parts
            .add("usec", Value::Microseconds(stats.duration.as_duration()))
            .metric("commands_duration_seconds_total");
        parts.add("usec_per_call", Value::Decimal(per_call, 2));
        parts
            .add("rejected_calls", stats.rejected)
            .metric("commands_rejected_calls_total");
        parts
            .add("failed_calls", stats.failed)
            .metric("commands_failed_calls_total");
        fields
            .add_with_suffix("cmdstat_", entry.full_name.clone(), parts)
            .label("cmd", &entry.full_name);
    }
}

pub fn gather_errors(core: &mut Core, fields: &mut Fields) {
    for (code, &count) in &core.engine.observe.stats.errors_by_code {
        // A script can make a code up, and these two characters mean something in `INFO`.
        let code = lossy(code).replace(['#', ':'], "_");
        let mut parts = Fields::default();
        parts.add("count", count).metric("errors_total");
        fields
            .add_with_suffix("errorstat_", code.clone(), parts)
            .label("err", code);
    }
}

pub fn gather_latencies(core: &mut Core, fields: &mut Fields) {
    let engine = &*core.engine;
    if !engine.config.latency_tracking {
        return;
    }
    for (entry, stats) in engine
        .commands
        .all()
        .iter()
        .zip(&engine.observe.stats.commands)
    {
        let Some(histogram) = &stats.histogram else {
            continue;
        };
        let mut parts = Fields::default();
        for &percent in &engine.config.latency_tracking_info_percentiles {
            let latency = micros(histogram.percentile(percent));
            parts.add_with_suffix("p", percent.to_string(), Value::Decimal(latency, 3));
        }
        fields.add_with_suffix("latency_percentiles_usec_", entry.full_name.clone(), parts);
    }
}

fn micros(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1000.0
}
