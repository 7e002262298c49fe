//! Random configurations. Each directive keeps its default more often than not.

use std::sync::LazyLock;

use super::timeline::Timeline;
use crate::config::{Config, Directive};

/// Small limits, so that little data reaches every encoding, rewrite and overflow.
const CHOICES: &[(&str, &[&str])] = &[
    ("save", &["", "1 1", "5 20"]),
    ("stop-writes-on-bgsave-error", &["no"]),
    ("bgsave-default-method", &["fork"]),
    ("rdb-key-save-delay", &["-3", "200", "3000"]),
    ("rdbcompression", &["no"]),
    ("rdb-del-sync-files", &["yes"]),
    ("no-appendfsync-on-rewrite", &["yes"]),
    ("auto-aof-rewrite-min-size", &["1kb", "20kb"]),
    ("aof-use-rdb-preamble", &["no"]),
    ("aof-timestamp-enabled", &["yes"]),
    ("aof-disable-auto-gc", &["yes"]),
    ("loading-process-events-interval-bytes", &["1024"]),
    ("repl-diskless-sync", &["no"]),
    ("repl-diskless-sync-delay", &["0", "1"]),
    ("repl-diskless-sync-max-replicas", &["1", "2"]),
    ("repl-diskless-load", &["on-empty-db", "swapdb"]),
    ("repl-backlog-size", &["16kb"]),
    ("repl-backlog-ttl", &["2"]),
    ("repl-timeout", &["15"]),
    ("repl-ping-replica-period", &["1"]),
    ("replica-lazy-flush", &["yes"]),
    ("replica-serve-stale-data", &["no"]),
    ("replica-ignore-disk-write-errors", &["yes"]),
    ("client-output-buffer-limit", &["replica 32kb 0 0"]),
    ("shutdown-timeout", &["0", "1"]),
    ("hz", &["2", "30"]),
    ("lazyfree-lazy-expire", &["yes"]),
    ("lazyfree-lazy-user-del", &["yes"]),
    ("lazyfree-lazy-user-flush", &["yes"]),
    ("notify-keyspace-events", &["KEA"]),
    ("hash-max-listpack-entries", &["0", "3"]),
    ("list-max-listpack-size", &["2"]),
    ("list-compress-depth", &["1"]),
    ("set-max-intset-entries", &["2"]),
    ("set-max-listpack-entries", &["0", "3"]),
    ("zset-max-listpack-entries", &["0", "3"]),
    ("stream-node-max-entries", &["2"]),
];

pub fn defaults() -> Config {
    static DEFAULTS: LazyLock<Config> = LazyLock::new(Config::default);
    DEFAULTS.clone()
}

pub fn random(timeline: &Timeline) -> Config {
    let mut config = defaults();
    // The AOF is where most promises are made, so it is on more often than it is by default.
    set(
        &mut config,
        "appendonly",
        timeline.pick(&["yes", "yes", "no"]),
    );
    set(
        &mut config,
        "appendfsync",
        timeline.pick(&["always", "always", "everysec", "no"]),
    );
    // Small pieces have small values frozen, and make writers wait early.
    let default = config.snapshot_piece_size;
    config.snapshot_piece_size = timeline.pick(&[32, 32, 64, 128, 512, default]);
    log::info!("== Pieces of {} bytes", config.snapshot_piece_size);
    for (name, values) in CHOICES {
        if timeline.one_in(3) {
            set(&mut config, name, timeline.pick(values));
        }
    }
    config
}

pub fn set(config: &mut Config, name: &str, value: &str) {
    log::info!("== {name} {value}");
    let directive = Directive::find(name.as_bytes()).expect(name);
    directive.set(config, value.as_bytes()).expect(name);
}
