//! The section about replication. Sentinel reads it, so its words are exactly Redis's.

use crate::config::Config;
use crate::engine::Core;
use crate::engine::observe::report::{Field, Fields, Value};
use crate::replication::{LinkStatus, Status};

const NO_ID: &str = "0000000000000000000000000000000000000000";

pub fn gather(core: &mut Core, fields: &mut Fields) {
    let engine = &*core.engine;
    let config = &engine.config;
    let status = engine.replication.status(config, engine.clock.now());
    let role = match status.link {
        Some(_) => "slave",
        None => "master",
    };

    fields.add("role", role).instance_label();
    if let Some(link) = &status.link {
        add_link(link, status.offset, fields);
        add_replica_settings(link, config, fields);
    }
    add_replicas(&status, fields);
    fields.add("master_failover_state", status.failover_state);
    add_history(&status, config, fields);
}

fn add_link(link: &LinkStatus, offset: u64, fields: &mut Fields) {
    let expose = |field: &mut Field, metric| {
        field.metric(metric);
        field.label("master_host", &link.host);
        field.label("master_port", link.port.to_string());
    };
    let idle = Value::seconds_or_never(link.is_up.then_some(link.idle));

    fields.add("master_host", link.host.clone());
    fields.add("master_port", link.port);
    let field = fields.add("master_link_status", Value::Up(link.is_up));
    expose(field, "master_link_up");
    let field = fields.add("master_last_io_seconds_ago", idle);
    expose(field, "master_last_io_seconds_ago");
    let field = fields.add("master_sync_in_progress", link.transfer.is_some());
    expose(field, "master_sync_in_progress");
    fields.add("slave_read_repl_offset", link.read_offset);
    let field = fields.add("slave_repl_offset", offset);
    expose(field, "slave_repl_offset");
    // The primary holds its stream back until we have loaded its snapshot.
    fields.add("replica_full_sync_buffer_size", 0);
    fields.add("replica_full_sync_buffer_peak", 0);
    fields.add("master_current_sync_attempts", link.latest_attempts);
    fields.add("master_total_sync_attempts", link.attempts);

    if let Some(transfer) = &link.transfer {
        // As in Redis, the bytes left are negative while the total is unknown.
        let total = transfer.total.unwrap_or(0);
        let left = i128::from(total) - i128::from(transfer.received);
        fields.add("master_sync_total_bytes", total);
        fields.add("master_sync_read_bytes", transfer.received);
        fields.add("master_sync_left_bytes", left);
        fields.add(
            "master_sync_perc",
            Value::progress(transfer.received, total),
        );
        fields.add("master_sync_last_io_seconds_ago", Value::Seconds(link.idle));
    }
    if let Some(up_for) = link.up_for {
        fields.add("master_link_up_since_seconds", Value::Seconds(up_for));
        fields.add("master_client_io_thread", 0);
    } else {
        let down_for = Value::seconds_or_never(link.down_for);
        fields.add("master_link_down_since_seconds", down_for);
    }
    fields.add(
        "total_disconnect_time_sec",
        Value::Seconds(link.total_downtime),
    );
    if let Some(obstacle) = &link.obstacle {
        fields.add("master_link_down_reason", obstacle.clone());
    }
}

fn add_replica_settings(link: &LinkStatus, config: &Config, fields: &mut Fields) {
    // Sentinel never promotes a replica of priority zero.
    let priority = match link.obstacle {
        Some(_) => 0,
        None => config.replica_priority,
    };
    fields.add("slave_priority", priority);
    fields.add("slave_read_only", config.replica_read_only);
    fields.add("replica_announced", config.replica_announced);
}

fn add_replicas(status: &Status, fields: &mut Fields) {
    fields
        .add("connected_slaves", status.replicas.len())
        .metric("connected_slaves");
    if let Some(count) = status.good_replicas {
        fields.add("min_slaves_good_slaves", count);
    }
    for (index, replica) in status.replicas.iter().enumerate() {
        let mut parts = Fields::default();
        parts.add("ip", replica.host.clone());
        parts.add("port", replica.port);
        parts.add("state", replica.state);
        parts
            .add("offset", replica.acknowledged)
            .metric("connected_slave_offset_bytes");
        parts
            .add("lag", Value::Seconds(replica.lag))
            .metric("connected_slave_lag_seconds");
        parts.add("io-thread", 0);
        fields
            .add_with_suffix("slave", index.to_string(), parts)
            .label("slave_ip", &replica.host)
            .label("slave_port", replica.port.to_string())
            .label("slave_state", replica.state);
    }
}

/// Redis counts the first byte of a stream as 1, and so its offsets of single bytes are one more
/// than ours.
fn add_history(status: &Status, config: &Config, fields: &mut Fields) {
    let (previous_id, previous_end) = match &status.previous {
        Some(previous) => (previous.id.clone(), i128::from(previous.shared_until) + 1),
        None => (NO_ID.into(), -1),
    };
    let (first_byte, backlog_len) = match &status.backlog {
        Some(backlog) => (backlog.start + 1, backlog.len),
        None => (0, 0),
    };
    fields.add("master_replid", status.id.clone());
    fields.add("master_replid2", previous_id);
    fields
        .add("master_repl_offset", status.offset)
        .metric("master_repl_offset");
    fields.add("second_repl_offset", previous_end);
    fields
        .add("repl_backlog_active", status.backlog.is_some())
        .metric("repl_backlog_is_active");
    fields
        .add("repl_backlog_size", config.repl_backlog_size)
        .metric("replication_backlog_bytes");
    fields.add("repl_backlog_first_byte_offset", first_byte);
    fields
        .add("repl_backlog_histlen", backlog_len)
        .metric("repl_backlog_history_bytes");
}
