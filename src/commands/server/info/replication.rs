//! The replication section. Sentinel reads it, so its words are exactly Redis's.

use super::Report;
use crate::engine::replication::Link;
use crate::engine::{Core, Engine};

pub fn replication(core: &mut Core, report: &mut Report) {
    core.engine.collect_feed();
    let engine = &*core.engine;
    let (replication, history) = (&engine.replication, &engine.replication.history);
    report.add(
        "role",
        if engine.status.is_replica {
            "slave"
        } else {
            "master"
        },
    );
    replication
        .link
        .iter()
        .for_each(|link| describe_link(engine, link, report));
    report.add("connected_slaves", replication.replicas.len());
    engine
        .good_replicas()
        .iter()
        .for_each(|count| report.add("min_slaves_good_slaves", count));
    for (index, replica) in replication.replicas.iter().enumerate() {
        let (address, lag) = (
            format!("ip={},port={}", replica.host, replica.options.port),
            replica.lag(engine.clock.millis()),
        );
        let progress = format!(
            "state={},offset={},lag={lag}",
            replica.state(),
            replica.acknowledged
        );
        report.add(
            format_args!("slave{index}"),
            format_args!("{address},{progress}"),
        );
    }
    report.add("master_failover_state", engine.failover_state());
    report.add("master_replid", &history.id);
    report.add(
        "master_replid2",
        history
            .previous
            .as_ref()
            .map_or(&"0".repeat(40), |(id, _)| id),
    );
    report.add("master_repl_offset", history.offset());
    report.add(
        "second_repl_offset",
        history
            .previous
            .as_ref()
            .map_or(-1, |(_, offset)| i128::from(*offset) + 1),
    );
    report.add("repl_backlog_active", u8::from(history.backlog.is_some()));
    report.add("repl_backlog_size", engine.config.repl_backlog_size);
    report.add(
        "repl_backlog_first_byte_offset",
        history
            .backlog
            .as_ref()
            .map_or(0, |backlog| backlog.start() + 1),
    );
    report.add(
        "repl_backlog_histlen",
        history.backlog.as_ref().map_or(0, |backlog| backlog.len()),
    );
}

fn describe_link(engine: &Engine, link: &Link, report: &mut Report) {
    let seconds_since = |millis: u64| ((engine.clock.millis() - millis) / 1000) as i64;
    let (offset, is_syncing) = (engine.replication_offset(), link.state() == "sync");
    report.add("master_host", &link.host);
    report.add("master_port", link.port);
    report.add(
        "master_link_status",
        if link.is_up() { "up" } else { "down" },
    );
    report.add(
        "master_last_io_seconds_ago",
        if link.is_up() {
            seconds_since(link.heard_at)
        } else {
            -1
        },
    );
    report.add("master_sync_in_progress", u8::from(is_syncing));
    report.add("slave_read_repl_offset", offset + link.unapplied() as u64);
    report.add("slave_repl_offset", offset);
    if is_syncing {
        let (total, received) = link.transfer_progress();
        report.add("master_sync_total_bytes", total.unwrap_or(0));
        report.add("master_sync_read_bytes", received);
        report.add(
            "master_sync_left_bytes",
            i128::from(total.unwrap_or(0)) - i128::from(received),
        );
        report.add(
            "master_sync_perc",
            format_args!(
                "{:.2}",
                total.map_or(0.0, |total| 100.0 * received as f64 / total.max(1) as f64)
            ),
        );
        report.add(
            "master_sync_last_io_seconds_ago",
            seconds_since(link.heard_at),
        );
    }
    if !link.is_up() {
        report.add(
            "master_link_down_since_seconds",
            link.down_since.map_or(-1, seconds_since),
        );
    }
    let mut priority = engine.config.replica_priority;
    if let Some(obstacle) = engine.replication_obstacle() {
        report.add("master_link_down_reason", obstacle);
        // Sentinel never promotes a replica of this priority.
        priority = 0;
    }
    report.add("slave_priority", priority);
    report.add("slave_read_only", u8::from(engine.config.replica_read_only));
    report.add(
        "replica_announced",
        u8::from(engine.config.replica_announced),
    );
}
