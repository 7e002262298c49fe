//! The sections about clients and what they have done.

use super::Report;
use crate::engine::Core;
use crate::engine::clients::Client;
use crate::engine::pubsub::Topic;
use crate::engine::session::Role;
use crate::engine::stats::Rate;
use crate::text::lossy;

pub fn clients(core: &mut Core, report: &mut Report) {
    let engine = &*core.engine;
    let count =
        |test: fn(&Client) -> bool| engine.clients.iter().filter(|client| test(client)).count();
    let largest = |size: fn(&Client) -> usize| engine.clients.iter().map(size).max().unwrap_or(0);
    let (with_timeout, blocking_keys, waking_keys) = engine.blocking.counts();
    let (watching, watched_keys) = engine.watches.counts();
    report.add(
        "connected_clients",
        engine.clients.len() - count(|client| client.session.role == Role::Replica),
    );
    report.add("cluster_connections", 0);
    report.add("maxclients", engine.config.maxclients);
    report.add(
        "client_recent_max_input_buffer",
        largest(|client| client.input.allocated()),
    );
    report.add(
        "client_recent_max_output_buffer",
        largest(|client| client.reply.len()),
    );
    report.add("blocked_clients", engine.blocking.waiting);
    report.add("tracking_clients", engine.tracking.counts().0);
    report.add(
        "pubsub_clients",
        count(|client| client.session.subscriptions.is_some()),
    );
    report.add("watching_clients", watching);
    report.add("clients_in_timeout_table", with_timeout);
    report.add("total_watched_keys", watched_keys);
    report.add("total_blocking_keys", blocking_keys);
    report.add("total_blocking_keys_on_nokey", waking_keys);
}

pub fn stats(core: &mut Core, report: &mut Report) {
    let (engine, stats, counters) = (&*core.engine, &core.engine.stats, core.db.counters());
    let per_second = |rate: &Rate| (rate.mean() * 1000.0).round();
    let kilobytes = |rate: &Rate| format!("{:.2}", rate.mean() * 1000.0 / 1024.0);
    let over_maxmemory = engine
        .memory
        .exceeded_since
        .map_or(0, |since| engine.clock.millis() - since);
    let (_, tracked_keys, tracked_items, tracked_prefixes) = engine.tracking.counts();
    report.add("total_connections_received", stats.connections);
    report.add("total_commands_processed", stats.calls);
    report.add("instantaneous_ops_per_sec", per_second(&stats.rates.calls));
    report.add(
        "total_net_input_bytes",
        stats.input_bytes + stats.replication_input_bytes,
    );
    report.add(
        "total_net_output_bytes",
        stats.output_bytes + stats.replication_output_bytes,
    );
    report.add("total_net_repl_input_bytes", stats.replication_input_bytes);
    report.add(
        "total_net_repl_output_bytes",
        stats.replication_output_bytes,
    );
    report.add("instantaneous_input_kbps", kilobytes(&stats.rates.input));
    report.add("instantaneous_output_kbps", kilobytes(&stats.rates.output));
    report.add(
        "instantaneous_input_repl_kbps",
        kilobytes(&stats.rates.replication_input),
    );
    report.add(
        "instantaneous_output_repl_kbps",
        kilobytes(&stats.rates.replication_output),
    );
    report.add("rejected_connections", stats.rejected_connections);
    report.add("sync_full", stats.full_syncs);
    report.add("sync_partial_ok", stats.partial_syncs);
    report.add("sync_partial_err", stats.refused_partial_syncs);
    report.add("expired_subkeys", counters.expired_members);
    report.add("expired_keys", counters.expired_keys);
    report.add(
        "expired_time_cap_reached_count",
        stats.expiry_slices_exhausted,
    );
    report.add(
        "expire_cycle_cpu_milliseconds",
        stats.expiry_nanos / 1_000_000,
    );
    report.add("evicted_keys", counters.evicted_keys);
    report.add("evicted_clients", stats.evicted_clients);
    report.add("evicted_scripts", stats.evicted_scripts);
    report.add(
        "total_eviction_exceeded_time",
        stats.millis_over_maxmemory + over_maxmemory,
    );
    report.add("current_eviction_exceeded_time", over_maxmemory);
    report.add("keyspace_hits", counters.hits);
    report.add("keyspace_misses", counters.misses);
    report.add(
        "pubsub_channels",
        engine.pubsub.subscribers(Topic::Channel).len(),
    );
    report.add(
        "pubsub_patterns",
        engine.pubsub.subscribers(Topic::Pattern).len(),
    );
    report.add(
        "pubsubshard_channels",
        engine.pubsub.subscribers(Topic::Shard).len(),
    );
    report.add("latest_fork_usec", stats.latest_fork_nanos / 1000);
    report.add("total_forks", stats.forks);
    report.add(
        "migrate_cached_sockets",
        engine.storage.migration_links.len(),
    );
    report.add("tracking_total_keys", tracked_keys);
    report.add("tracking_total_items", tracked_items);
    report.add("tracking_total_prefixes", tracked_prefixes);
    report.add(
        "slave_expires_tracked_keys",
        engine.replication.own_expiring_keys(),
    );
    report.add("unexpected_error_replies", stats.unexpected_errors);
    report.add("total_error_replies", stats.error_replies);
    report.add("total_reads_processed", stats.reads);
    report.add("total_writes_processed", stats.writes);
    report.add(
        "client_query_buffer_limit_disconnections",
        stats.query_limit_disconnections,
    );
    report.add(
        "client_output_buffer_limit_disconnections",
        stats.output_limit_disconnections,
    );
    report.add("eventloop_cycles", stats.turns);
    report.add("eventloop_duration_sum", stats.turn_nanos / 1000);
    report.add(
        "eventloop_duration_cmd_sum",
        stats
            .commands
            .iter()
            .map(|command| command.nanos)
            .sum::<u64>()
            / 1000,
    );
    report.add(
        "instantaneous_eventloop_cycles_per_sec",
        per_second(&stats.rates.turns),
    );
    report.add(
        "instantaneous_eventloop_duration_usec",
        (stats.rates.turn_nanos_per_turn.mean() / 1000.0).ceil(),
    );
    for (reason, total) in ["auth", "cmd", "key", "channel"]
        .iter()
        .zip(engine.acl.log.totals)
    {
        report.add(format_args!("acl_access_denied_{reason}"), total);
    }
}

pub fn commands(core: &mut Core, report: &mut Report) {
    let entries = core
        .engine
        .commands
        .all()
        .iter()
        .zip(&core.engine.stats.commands);
    for (entry, stats) in entries.filter(|(_, stats)| stats.calls + stats.rejected > 0) {
        let (micros, each) = (
            stats.nanos / 1000,
            stats.nanos as f64 / 1000.0 / stats.calls.max(1) as f64,
        );
        let times = format!(
            "calls={},usec={micros},usec_per_call={each:.2}",
            stats.calls
        );
        let name = format_args!("cmdstat_{}", entry.full_name);
        report.add(
            name,
            format_args!(
                "{times},rejected_calls={},failed_calls={}",
                stats.rejected, stats.failed
            ),
        );
    }
}

pub fn errors(core: &mut Core, report: &mut Report) {
    for (code, count) in &core.engine.stats.errors_by_code {
        report.add(
            format_args!("errorstat_{}", lossy(code).replace(['#', ':'], "_")),
            format_args!("count={count}"),
        );
    }
}

pub fn latencies(core: &mut Core, report: &mut Report) {
    let config = &core.engine.config;
    for (entry, stats) in core
        .engine
        .commands
        .all()
        .iter()
        .zip(&core.engine.stats.commands)
    {
        if let Some(histogram) = stats.histogram.as_ref().filter(|_| config.latency_tracking) {
            let percentile = |&percent: &f64| {
                format!(
                    "p{percent}={:.3}",
                    histogram.percentile(percent) as f64 / 1000.0
                )
            };
            let percentiles: Vec<_> = config
                .latency_tracking_info_percentiles
                .iter()
                .map(percentile)
                .collect();
            report.add(
                format_args!("latency_percentiles_usec_{}", entry.full_name),
                percentiles.join(","),
            );
        }
    }
}

pub fn debug(core: &mut Core, report: &mut Report) {
    let stats = &core.engine.stats;
    report.add("eventloop_duration_aof_sum", stats.log_nanos / 1000);
    report.add("eventloop_duration_cron_sum", stats.cron_nanos / 1000);
    report.add("eventloop_duration_max", stats.longest_turn_nanos / 1000);
    report.add("eventloop_cmd_per_cycle_max", stats.most_calls_in_a_turn);
}
