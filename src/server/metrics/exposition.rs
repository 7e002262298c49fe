//! `INFO` in Prometheus's text format, under redis_exporter's names.
//!
//! Only the fields listed here are shown, so nothing that `INFO` gains can leak through.

use std::fmt::Write;

/// The field of `INFO`, and the metric's name after `redis_`. A name in `_total` is a counter.
const PLAIN: &[(&str, &str)] = &[
    ("uptime_in_seconds", "uptime_in_seconds"),
    ("process_id", "process_id"),
    ("connected_clients", "connected_clients"),
    ("blocked_clients", "blocked_clients"),
    ("tracking_clients", "tracking_clients"),
    ("clients_in_timeout_table", "clients_in_timeout_table"),
    ("maxclients", "config_maxclients"),
    (
        "client_recent_max_input_buffer",
        "client_recent_max_input_buffer_bytes",
    ),
    (
        "client_recent_max_output_buffer",
        "client_recent_max_output_buffer_bytes",
    ),
    ("used_memory", "memory_used_bytes"),
    ("used_memory_rss", "memory_used_rss_bytes"),
    ("used_memory_peak", "memory_used_peak_bytes"),
    ("used_memory_overhead", "memory_used_overhead_bytes"),
    ("used_memory_startup", "memory_used_startup_bytes"),
    ("used_memory_dataset", "memory_used_dataset_bytes"),
    ("used_memory_lua", "memory_used_lua_bytes"),
    ("used_memory_scripts", "memory_used_scripts_bytes"),
    ("maxmemory", "memory_max_bytes"),
    ("maxmemory", "config_maxmemory"),
    ("mem_fragmentation_ratio", "mem_fragmentation_ratio"),
    ("mem_fragmentation_bytes", "mem_fragmentation_bytes"),
    ("mem_clients_normal", "mem_clients_normal"),
    ("mem_clients_slaves", "mem_clients_slaves"),
    ("lazyfree_pending_objects", "lazyfree_pending_objects"),
    ("loading", "loading_dump_file"),
    ("rdb_changes_since_last_save", "rdb_changes_since_last_save"),
    ("rdb_bgsave_in_progress", "rdb_bgsave_in_progress"),
    ("rdb_last_save_time", "rdb_last_save_timestamp_seconds"),
    ("rdb_last_bgsave_status", "rdb_last_bgsave_status"),
    ("rdb_last_cow_size", "rdb_last_cow_size_bytes"),
    ("aof_enabled", "aof_enabled"),
    ("aof_rewrite_in_progress", "aof_rewrite_in_progress"),
    ("aof_rewrite_scheduled", "aof_rewrite_scheduled"),
    ("aof_last_bgrewrite_status", "aof_last_bgrewrite_status"),
    ("aof_last_write_status", "aof_last_write_status"),
    ("aof_current_size", "aof_current_size_bytes"),
    ("aof_base_size", "aof_base_size_bytes"),
    ("total_connections_received", "connections_received_total"),
    ("total_commands_processed", "commands_processed_total"),
    ("rejected_connections", "rejected_connections_total"),
    ("total_net_input_bytes", "net_input_bytes_total"),
    ("total_net_output_bytes", "net_output_bytes_total"),
    ("expired_keys", "expired_keys_total"),
    ("evicted_keys", "evicted_keys_total"),
    ("keyspace_hits", "keyspace_hits_total"),
    ("keyspace_misses", "keyspace_misses_total"),
    ("pubsub_channels", "pubsub_channels"),
    ("pubsub_patterns", "pubsub_patterns"),
    ("sync_full", "replica_resyncs_full"),
    ("sync_partial_ok", "replica_partial_resync_accepted"),
    ("sync_partial_err", "replica_partial_resync_denied"),
    ("connected_slaves", "connected_slaves"),
    ("master_repl_offset", "master_repl_offset"),
    ("repl_backlog_active", "repl_backlog_is_active"),
    ("repl_backlog_size", "replication_backlog_bytes"),
    ("repl_backlog_histlen", "repl_backlog_history_bytes"),
    ("used_cpu_sys", "cpu_sys_seconds_total"),
    ("used_cpu_user", "cpu_user_seconds_total"),
    ("used_cpu_sys_children", "cpu_sys_children_seconds_total"),
    ("used_cpu_user_children", "cpu_user_children_seconds_total"),
    ("cluster_enabled", "cluster_enabled"),
];

/// These are labelled with the primary's address.
const OF_PRIMARY: &[(&str, &str)] = &[
    ("master_link_status", "master_link_up"),
    ("master_last_io_seconds_ago", "master_last_io_seconds_ago"),
    ("master_sync_in_progress", "master_sync_in_progress"),
    ("slave_repl_offset", "slave_repl_offset"),
];

/// For fields such as `db0:keys=1,expires=0`: their prefix, the part, the metric, and its units per unit.
const COMPOUND: &[(&str, &str, &str, f64)] = &[
    ("db", "keys", "db_keys", 1.0),
    ("db", "expires", "db_keys_expiring", 1.0),
    ("db", "avg_ttl", "db_avg_ttl_seconds", 1e3),
    ("cmdstat_", "calls", "commands_total", 1.0),
    ("cmdstat_", "usec", "commands_duration_seconds_total", 1e6),
    (
        "cmdstat_",
        "rejected_calls",
        "commands_rejected_calls_total",
        1.0,
    ),
    (
        "cmdstat_",
        "failed_calls",
        "commands_failed_calls_total",
        1.0,
    ),
    ("errorstat_", "count", "errors_total", 1.0),
    ("slave", "offset", "connected_slave_offset_bytes", 1.0),
    ("slave", "lag", "connected_slave_lag_seconds", 1.0),
];

const INSTANCE_LABELS: [&str; 8] = [
    "maxmemory_policy",
    "os",
    "process_id",
    "redis_mode",
    "redis_version",
    "respd_version",
    "role",
    "run_id",
];

pub fn render(info: &str) -> String {
    let fields: Vec<(&str, &str)> = info
        .lines()
        .filter_map(|line| line.split_once(':'))
        .collect();
    let field = |name: &str| {
        fields
            .iter()
            .find(|field| field.0 == name)
            .map(|field| field.1)
    };
    let labels_from = |names: &[&str]| {
        labels(
            names
                .iter()
                .map(|name| (*name, field(name).unwrap_or_default())),
        )
    };
    let mut out = String::new();
    family(&mut out, "up", "the server itself", [(String::new(), 1.0)]);
    family(
        &mut out,
        "instance_info",
        "the server section",
        [(labels_from(&INSTANCE_LABELS), 1.0)],
    );
    let fork_seconds = field("latest_fork_usec")
        .and_then(number)
        .map(|micros| (String::new(), micros / 1e6));
    family(
        &mut out,
        "latest_fork_seconds",
        "latest_fork_usec",
        fork_seconds,
    );
    for (rows, labels) in [
        (PLAIN, String::new()),
        (OF_PRIMARY, labels_from(&["master_host", "master_port"])),
    ] {
        for (source, name) in rows {
            family(
                &mut out,
                name,
                source,
                field(source)
                    .and_then(number)
                    .map(|value| (labels.clone(), value)),
            );
        }
    }
    for (prefix, source, name, divisor) in COMPOUND {
        let sample = |&(field, parts): &(&str, &str)| {
            let (suffix, value) = (field.strip_prefix(prefix)?, number(part(parts, source)?)?);
            let labels = match *prefix {
                "db" => labels([("db", field)]),
                "cmdstat_" => labels([("cmd", suffix)]),
                "errorstat_" => labels([("err", suffix)]),
                _ => labels([
                    ("slave_ip", part(parts, "ip")?),
                    ("slave_port", part(parts, "port")?),
                    ("slave_state", part(parts, "state")?),
                ]),
            };
            Some((labels, value / divisor))
        };
        family(
            &mut out,
            name,
            &format!("{source} of {prefix}*"),
            fields.iter().filter_map(sample),
        );
    }
    out
}

fn part<'a>(parts: &'a str, name: &str) -> Option<&'a str> {
    parts
        .split(',')
        .find_map(|part| part.strip_prefix(name)?.strip_prefix('='))
}

fn number(text: &str) -> Option<f64> {
    match text {
        "ok" | "up" => Some(1.0),
        "err" | "down" => Some(0.0),
        _ => text.parse().ok(),
    }
}

fn labels<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let label = |(name, value): (&str, &str)| {
        format!(
            "{name}=\"{}\"",
            value.replace('\\', "\\\\").replace('"', "\\\"")
        )
    };
    format!(
        "{{{}}}",
        pairs.into_iter().map(label).collect::<Vec<_>>().join(",")
    )
}

/// Prometheus refuses a scrape with a series twice, which odd error codes or replicas could cause.
fn family(
    out: &mut String,
    name: &str,
    source: &str,
    samples: impl IntoIterator<Item = (String, f64)>,
) {
    let samples: std::collections::BTreeMap<_, _> = samples.into_iter().collect();
    if !samples.is_empty() {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(
            out,
            "# HELP redis_{name} From INFO: {source}.\n# TYPE redis_{name} {kind}"
        );
        samples
            .iter()
            .for_each(|(labels, value)| _ = writeln!(out, "redis_{name}{labels} {value}"));
    }
}
