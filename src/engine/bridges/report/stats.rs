//! The sections of counters.

use std::time::Duration;

use crate::engine::notify::Topic;
use crate::engine::observe::report::{Fields, Value};
use crate::engine::observe::stats::{Rate, Stats};
use crate::engine::{Core, Engine};

/// Counters of work that respd never does: it has no I/O threads, and its reply buffers have one size.
const NEVER_HAPPENING: [&str; 6] = [
    "io_threaded_reads_processed",
    "io_threaded_writes_processed",
    "io_threaded_total_prefetch_batches",
    "io_threaded_total_prefetch_entries",
    "reply_buffer_shrinks",
    "reply_buffer_expands",
];

pub fn gather(core: &mut Core, fields: &mut Fields) {
    let engine = &*core.engine;
    let stats = &engine.observe.stats;
    let persistence = engine.persistence.status(&engine.clock, core.db);
    let replication = engine
        .replication
        .status(&engine.config, engine.clock.now());
    let syncs = &replication.syncs;
    let latest_fork = Value::Microseconds(persistence.counters.latest_fork);
    let tracking = engine.notify.tracking.counts();
    let subscribed = |topic| engine.notify.pubsub.subscribers(topic).len();

    add_traffic(stats, fields);
    fields
        .add("sync_full", syncs.full)
        .metric("replica_resyncs_full");
    fields
        .add("sync_partial_ok", syncs.partial)
        .metric("replica_partial_resync_accepted");
    fields
        .add("sync_partial_err", syncs.refused_partial)
        .metric("replica_partial_resync_denied");
    add_keys(core, fields);
    fields
        .add("pubsub_channels", subscribed(Topic::Channel))
        .metric("pubsub_channels");
    fields
        .add("pubsub_patterns", subscribed(Topic::Pattern))
        .metric("pubsub_patterns");
    fields.add("pubsubshard_channels", subscribed(Topic::Shard));
    fields
        .add("latest_fork_usec", latest_fork)
        .metric("latest_fork_seconds");
    fields.add("total_forks", persistence.counters.forks);
    fields.add("migrate_cached_sockets", persistence.migration_links);
    fields.add("tracking_total_keys", tracking.keys);
    fields.add("tracking_total_items", tracking.items);
    fields.add("tracking_total_prefixes", tracking.prefixes);
    fields.add("slave_expires_tracked_keys", replication.own_expiring_keys);
    fields.add("unexpected_error_replies", replication.unexpected_errors);
    fields.add("total_error_replies", stats.error_replies);
    fields.add("dump_payload_sanitizations", stats.checked_payloads);
    add_defrag(engine, fields);
    for name in NEVER_HAPPENING {
        fields.add(name, 0);
    }
    add_event_loop(stats, fields);
    let reasons = ["auth", "cmd", "key", "channel", "db", "tls_cert"];
    for (reason, total) in reasons.into_iter().zip(engine.acl.log.totals) {
        fields.add_with_suffix("acl_access_denied_", reason, total);
    }
}

fn add_traffic(stats: &Stats, fields: &mut Fields) {
    let input = stats.input_bytes + stats.replication_input_bytes;
    let output = stats.output_bytes + stats.replication_output_bytes;
    let rates = &stats.rates;
    fields
        .add("total_connections_received", stats.connections)
        .metric("connections_received_total");
    fields
        .add("total_commands_processed", stats.calls)
        .metric("commands_processed_total");
    fields.add("instantaneous_ops_per_sec", per_second(&rates.calls));
    fields
        .add("total_net_input_bytes", input)
        .metric("net_input_bytes_total");
    fields
        .add("total_net_output_bytes", output)
        .metric("net_output_bytes_total");
    fields.add("total_net_repl_input_bytes", stats.replication_input_bytes);
    fields.add(
        "total_net_repl_output_bytes",
        stats.replication_output_bytes,
    );
    fields.add(
        "instantaneous_input_kbps",
        kilobytes_per_second(&rates.input),
    );
    fields.add(
        "instantaneous_output_kbps",
        kilobytes_per_second(&rates.output),
    );
    fields.add(
        "instantaneous_input_repl_kbps",
        kilobytes_per_second(&rates.replication_input),
    );
    fields.add(
        "instantaneous_output_repl_kbps",
        kilobytes_per_second(&rates.replication_output),
    );
    fields
        .add("rejected_connections", stats.rejected_connections)
        .metric("rejected_connections_total");
}

fn add_keys(core: &Core, fields: &mut Fields) {
    let engine = &*core.engine;
    let stats = &engine.observe.stats;
    let counters = core.db.counters();
    let expiry_time = Value::Milliseconds(stats.expiry_time);
    let current_excess = match engine.memory.exceeded_since() {
        Some(since) => engine.clock.now() - since,
        None => Duration::ZERO,
    };
    let total_excess = stats.time_over_maxmemory + current_excess;
    fields.add("expired_subkeys", counters.expired_members);
    fields.add("expired_subkeys_active", stats.actively_expired_members);
    fields
        .add("expired_keys", counters.expired_keys)
        .metric("expired_keys_total");
    fields.add("expired_keys_active", stats.actively_expired_keys);
    fields.add("expired_stale_perc", stale_percent(core));
    fields.add(
        "expired_time_cap_reached_count",
        stats.expiry_slices_exhausted,
    );
    fields.add("expire_cycle_cpu_milliseconds", expiry_time);
    fields
        .add("evicted_keys", counters.evicted_keys)
        .metric("evicted_keys_total");
    fields.add("evicted_clients", stats.evicted_clients);
    fields.add("evicted_scripts", engine.scripts.evicted_scripts());
    fields.add(
        "total_eviction_exceeded_time",
        Value::Milliseconds(total_excess),
    );
    fields.add(
        "current_eviction_exceeded_time",
        Value::Milliseconds(current_excess),
    );
    fields
        .add("keyspace_hits", counters.hits)
        .metric("keyspace_hits_total");
    fields
        .add("keyspace_misses", counters.misses)
        .metric("keyspace_misses_total");
}

/// Estimates how many of the keys with an expiry are past it, and still there.
fn stale_percent(core: &Core) -> Value {
    const SAMPLES: u64 = 100;
    let now = core.engine.clock.unix_millis();
    let mut expiring = 0;
    let mut stale = 0;
    for (index, database) in core.db.databases().iter().enumerate() {
        expiring += database.expiring() as u64;
        if core.db.may_hold_expired(index, now) {
            let samples = (0..SAMPLES).filter_map(|_| database.random());
            let found = samples.filter(|entry| entry.is_expired_at(now)).count() as u64;
            stale += found * database.len() as u64 / SAMPLES;
        }
    }
    Value::progress(stale.min(expiring), expiring)
}

fn add_event_loop(stats: &Stats, fields: &mut Fields) {
    let turn_time = Value::Microseconds(stats.turn_time);
    let durations = stats
        .commands
        .iter()
        .map(|command| command.duration.as_duration());
    let command_time = Value::Microseconds(durations.sum());
    let turns_per_second = per_second(&stats.rates.turns);
    let micros_per_turn = (stats.rates.turn_nanos_per_turn.mean() / 1000.0).ceil() as u64;
    fields.add("total_reads_processed", stats.reads);
    fields.add("total_writes_processed", stats.writes);
    fields.add(
        "client_query_buffer_limit_disconnections",
        stats.query_limit_disconnections,
    );
    fields.add(
        "client_output_buffer_limit_disconnections",
        stats.output_limit_disconnections,
    );
    fields.add("eventloop_cycles", stats.turns);
    fields.add("eventloop_duration_sum", turn_time);
    fields.add("eventloop_duration_cmd_sum", command_time);
    fields.add("instantaneous_eventloop_cycles_per_sec", turns_per_second);
    fields.add("instantaneous_eventloop_duration_usec", micros_per_turn);
}

pub fn gather_debug(core: &mut Core, fields: &mut Fields) {
    let engine = &*core.engine;
    let stats = &engine.observe.stats;
    let persistence = engine.persistence.status(&engine.clock, core.db);
    let aof_time = Value::Microseconds(persistence.counters.aof_write_time);
    let cron_time = Value::Microseconds(stats.cron_time);
    let longest_turn = Value::Microseconds(stats.longest_turn);
    fields.add("eventloop_duration_aof_sum", aof_time);
    fields.add("eventloop_duration_cron_sum", cron_time);
    fields.add("eventloop_duration_max", longest_turn);
    fields.add("eventloop_cmd_per_cycle_max", stats.most_calls_in_a_turn);

    // Lua has no pages of its own, so its blocks are all that can be laid to it.
    let lua = engine.scripts.vm_memory_usage();
    fields.add("allocator_allocated_lua", lua);
    fields.add("allocator_active_lua", lua);
    fields.add("allocator_resident_lua", lua);
    fields.add("allocator_frag_bytes_lua", 0);
}

fn per_second(rate: &Rate) -> u64 {
    (rate.mean() * 1000.0).round() as u64
}

fn kilobytes_per_second(rate: &Rate) -> Value {
    Value::Decimal(rate.mean() * 1000.0 / 1024.0, 2)
}

fn add_defrag(engine: &Engine, fields: &mut Fields) {
    let counters = &engine.observe.stats.defrag;
    let current = engine.defrag.running_for(engine.clock.now());
    fields
        .add("active_defrag_hits", counters.hits)
        .metric("defrag_hits");
    fields
        .add("active_defrag_misses", counters.misses)
        .metric("defrag_misses");
    fields
        .add("active_defrag_key_hits", counters.key_hits)
        .metric("defrag_key_hits");
    fields
        .add("active_defrag_key_misses", counters.key_misses)
        .metric("defrag_key_misses");
    let total = counters.time + current;
    fields.add("total_active_defrag_time", Value::Milliseconds(total));
    fields.add("current_active_defrag_time", Value::Milliseconds(current));
}
