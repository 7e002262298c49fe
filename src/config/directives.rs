//! Every directive. A row is: field, type, names, format, default, traits.

use std::path::PathBuf;

use super::choices::*;
use super::compound::*;
use super::events::{EventClass, EventLetters};
use super::formats::*;
use super::{DataDir, Directive, Traits, Word};
use crate::sys::HAS_LINUX_API;
use crate::sys::disk::Location;

const LARGEST: usize = isize::MAX as usize;
const PORT: Int = Int(0, 65535);
const COUNT: Int = Int(0, i32::MAX as i64);
const POSITIVE: Int = Int(1, i32::MAX as i64);
const LONG_COUNT: Int = Int(0, i64::MAX);
const SIZE: Memory = Memory(0, LARGEST);
const YES_ON_LINUX: &str = if HAS_LINUX_API { "yes" } else { "no" };

macro_rules! directives {
    ($($field:ident: $type:ty = $($name:literal)|+, $format:expr, $default:expr $(, $($trait:ident)|+)?;)*) => {
        /// The value of every directive.
        #[derive(Clone)]
        pub struct Config {
            $(pub $field: $type,)*
            /// The words of each `user` line.
            pub users: Vec<Vec<Word>>,
            /// The old and new name of each `rename-command` line.
            pub renamed_commands: Vec<(Word, Word)>,
            /// The file that the server was started with.
            pub file: Option<PathBuf>,
            /// The same file, wherever its folder has been moved since.
            pub file_location: Option<Location>,
            /// A list element of this size stays out of listpacks. Only `DEBUG` lowers it.
            pub list_packed_threshold: Option<usize>,
            /// The bytes that a forkless snapshot copies at a time, from which its other sizes
            /// follow. Only tests lower it.
            pub snapshot_piece_size: usize,
        }

        pub static DIRECTIVES: &[Directive] = &[$(Directive {
            names: &[$($name),+],
            traits: Traits::empty()$($(.union(Traits::$trait))+)?,
            default: $default,
            assign: |config, words| Format::<$type>::assign(&$format, &mut config.$field, words),
            show: |config| Format::<$type>::show(&$format, &config.$field),
        }),*];

        impl Config {
            fn blank() -> Self {
                Self {
                    $($field: Default::default(),)*
                    users: Vec::new(),
                    renamed_commands: Vec::new(),
                    file: None,
                    file_location: None,
                    list_packed_threshold: None,
                    snapshot_piece_size: 64 << 10,
                }
            }
        }
    };
}

impl Default for Config {
    fn default() -> Self {
        let mut config = Self::blank();
        for directive in DIRECTIVES {
            // Only `dir` can fail, when the working folder is gone. Paths then stay relative.
            let _ = directive.set(&mut config, directive.default.as_bytes());
        }
        config
    }
}

directives! {
    // Network
    bind: Vec<String> = "bind", Addresses, "* -::*", WORDS;
    bind_source_addr: String = "bind-source-addr", Text, "";
    port: u16 = "port", PORT, "6379";
    protected_mode: bool = "protected-mode", YesNo, "yes";
    tcp_backlog: i32 = "tcp-backlog", COUNT, "511", FIXED;
    tcp_keepalive: u64 = "tcp-keepalive", COUNT, "300";
    timeout: u64 = "timeout", COUNT, "0";
    unixsocket: String = "unixsocket", Text, "", FIXED;
    unixsocketperm: u32 = "unixsocketperm", Octal, "0", FIXED;
    unixsocketgroup: String = "unixsocketgroup", Text, "";
    socket_mark_id: u32 = "socket-mark-id", LinuxOnly(Int(0, u32::MAX as i64)), "0", FIXED;
    metrics_port: u16 = "metrics-port", PORT, "0";
    availability_zone: String = "availability-zone", Text, "";
    rdma_port: u16 = "rdma-port", UnsupportedPort("respd has no RDMA; remove this line or set it to 0"), "0";

    // Clients
    maxclients: usize = "maxclients", Int(1, u32::MAX as i64), "10000";
    client_query_buffer_limit: usize = "client-query-buffer-limit", Memory(1 << 20, LARGEST), "1gb";
    client_output_buffer_limit: [OutputLimit; 3] =
        "client-output-buffer-limit", OutputLimits, "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", WORDS;
    proto_max_bulk_len: usize = "proto-max-bulk-len", Memory(1 << 20, LARGEST), "512mb";
    legacy_bulk_commands: bool = "legacy-bulk-commands", YesNo, "no";
    tracking_table_max_keys: usize = "tracking-table-max-keys", LONG_COUNT, "1000000";
    notify_keyspace_events: EventClass = "notify-keyspace-events", EventLetters, "";

    // TLS
    tls_port: u16 = "tls-port", PORT, "0";
    tls_cert_file: String = "tls-cert-file", Text, "";
    tls_key_file: String = "tls-key-file", Text, "";
    tls_key_file_pass: String = "tls-key-file-pass", Text, "", SECRET;
    tls_client_cert_file: String = "tls-client-cert-file", Text, "";
    tls_client_key_file: String = "tls-client-key-file", Text, "";
    tls_client_key_file_pass: String = "tls-client-key-file-pass", Text, "", SECRET;
    tls_ca_cert_file: String = "tls-ca-cert-file", Text, "";
    tls_ca_cert_dir: String = "tls-ca-cert-dir", Text, "";
    tls_auth_clients: TlsAuthClients = "tls-auth-clients", OneOf, "yes";
    tls_auth_clients_user: CertificateField = "tls-auth-clients-user", OneOf, "off";
    tls_auto_reload_interval: u64 = "tls-auto-reload-interval", COUNT, "0";
    tls_replication: bool = "tls-replication", YesNo, "no";
    tls_cluster: bool = "tls-cluster", YesNo, "no";
    tls_dh_params_file: String = "tls-dh-params-file", Text, "";
    tls_protocols: String = "tls-protocols", Text, "";
    tls_ciphers: String = "tls-ciphers", Text, "";
    tls_ciphersuites: String = "tls-ciphersuites", Text, "";
    tls_prefer_server_ciphers: bool = "tls-prefer-server-ciphers", YesNo, "no";
    tls_session_caching: bool = "tls-session-caching", YesNo, "yes";
    tls_session_cache_size: usize = "tls-session-cache-size", COUNT, "20480";
    tls_session_cache_timeout: u64 = "tls-session-cache-timeout", COUNT, "300";
    max_new_tls_connections_per_cycle: usize = "max-new-tls-connections-per-cycle", Int(1, 1000), "1";

    // Access
    requirepass: Vec<u8> = "requirepass", Raw, "", SECRET;
    aclfile: String = "aclfile", Text, "", FIXED;
    acllog_max_len: usize = "acllog-max-len", LONG_COUNT, "128";
    acl_pubsub_default: DefaultChannels = "acl-pubsub-default", OneOf, "resetchannels";
    enable_protected_configs: Enabled = "enable-protected-configs", OneOf, "no", FIXED;
    enable_debug_command: Enabled = "enable-debug-command", OneOf, "no", FIXED;
    enable_module_command: Enabled = "enable-module-command", OneOf, "no", FIXED | INERT;

    // The process
    daemonize: bool = "daemonize", YesNo, "no", FIXED;
    supervised: Supervised = "supervised", OneOf, "no", FIXED;
    pidfile: String = "pidfile", Text, "", FIXED;
    loglevel: LogLevel = "loglevel", OneOf, "notice";
    logfile: String = "logfile", Text, "", FIXED;
    log_format: LogFormat = "log-format", OneOf, "legacy";
    log_timestamp_format: LogTimestampFormat = "log-timestamp-format", OneOf, "legacy";
    syslog_enabled: bool = "syslog-enabled", YesNo, "no", FIXED;
    syslog_ident: String = "syslog-ident", Text, "redis", FIXED;
    syslog_facility: SyslogFacility = "syslog-facility", OneOf, "local0", FIXED;
    set_proc_title: bool = "set-proc-title", LinuxOnly(YesNo), YES_ON_LINUX, FIXED;
    proc_title_template: String = "proc-title-template", TitleTemplate, "{title} {listen-addr} {server-mode}";
    oom_score_adj: OomScoreAdj = "oom-score-adj", LinuxOnly(OneOf), "no";
    oom_score_adj_values: [i32; 3] = "oom-score-adj-values", OomScores, "0 200 800", WORDS;
    shutdown_timeout: u64 = "shutdown-timeout", COUNT, "10";
    shutdown_on_sigint: ShutdownFlags = "shutdown-on-sigint", ShutdownWords, "default", WORDS;
    shutdown_on_sigterm: ShutdownFlags = "shutdown-on-sigterm", ShutdownWords, "default", WORDS;
    hz: u32 = "hz", Clamped(1, 500), "10";
    databases: usize = "databases", Int(1, 1 << 20), "16", FIXED;

    // Memory
    maxmemory: usize = "maxmemory", Memory(0, usize::MAX), "0";
    maxmemory_policy: EvictionPolicy = "maxmemory-policy", OneOf, "noeviction";
    maxmemory_samples: usize = "maxmemory-samples", Int(1, 64), "5";
    maxmemory_eviction_tenacity: u32 = "maxmemory-eviction-tenacity", Int(0, 100), "10";
    maxmemory_clients: ClientsMemory = "maxmemory-clients", MemoryOrPercent, "0";
    lfu_log_factor: u32 = "lfu-log-factor", COUNT, "10";
    lfu_decay_time: u32 = "lfu-decay-time", COUNT, "1";
    active_expire_effort: u64 = "active-expire-effort", Int(1, 10), "1";
    activerehashing: bool = "activerehashing", YesNo, "yes";
    lazyfree_lazy_eviction: bool = "lazyfree-lazy-eviction", YesNo, "no";
    lazyfree_lazy_expire: bool = "lazyfree-lazy-expire", YesNo, "no";
    lazyfree_lazy_server_del: bool = "lazyfree-lazy-server-del", YesNo, "no";
    lazyfree_lazy_user_del: bool = "lazyfree-lazy-user-del", YesNo, "no";
    lazyfree_lazy_user_flush: bool = "lazyfree-lazy-user-flush", YesNo, "no";

    // Encodings
    hash_max_listpack_entries: usize =
        "hash-max-listpack-entries" | "hash-max-ziplist-entries", LONG_COUNT, "512";
    hash_max_listpack_value: usize = "hash-max-listpack-value" | "hash-max-ziplist-value", SIZE, "64";
    list_max_listpack_size: i32 =
        "list-max-listpack-size" | "list-max-ziplist-size", Int(i32::MIN as i64, i32::MAX as i64), "-2";
    list_compress_depth: usize = "list-compress-depth", COUNT, "0";
    set_max_intset_entries: usize = "set-max-intset-entries", LONG_COUNT, "512";
    set_max_listpack_entries: usize = "set-max-listpack-entries", LONG_COUNT, "128";
    set_max_listpack_value: usize = "set-max-listpack-value", LONG_COUNT, "64";
    zset_max_listpack_entries: usize =
        "zset-max-listpack-entries" | "zset-max-ziplist-entries", LONG_COUNT, "128";
    zset_max_listpack_value: usize = "zset-max-listpack-value" | "zset-max-ziplist-value", SIZE, "64";
    hll_sparse_max_bytes: usize = "hll-sparse-max-bytes", SIZE, "3000";
    stream_idmp_duration: u64 = "stream-idmp-duration", Int(1, 86_400), "100";
    stream_idmp_maxsize: usize = "stream-idmp-maxsize", Int(1, 10_000), "100";
    stream_node_max_bytes: usize = "stream-node-max-bytes", SIZE, "4096";
    stream_node_max_entries: usize = "stream-node-max-entries", LONG_COUNT, "100";

    // Snapshots
    dir: DataDir = "dir", Folder, ".", PROTECTED;
    dbfilename: String = "dbfilename", FileName("dbfilename", "filename"), "dump.rdb", PROTECTED;
    save: Vec<(u64, u64)> = "save", SavePoints, "3600 1 300 100 60 10000", WORDS;
    bgsave_default_method: SnapshotMethod = "bgsave-default-method", OneOf, "forkless";
    stop_writes_on_bgsave_error: bool = "stop-writes-on-bgsave-error", YesNo, "yes";
    rdbcompression: bool = "rdbcompression", YesNo, "yes";
    rdbchecksum: bool = "rdbchecksum", YesNo, "yes", FIXED;
    rdb_version: RdbVersion = "rdb-version", OneOf, "auto";
    rdb_skip_module_aux: bool = "rdb-skip-module-aux", YesNo, "no";
    rdb_del_sync_files: bool = "rdb-del-sync-files", YesNo, "no";
    rdb_save_incremental_fsync: bool = "rdb-save-incremental-fsync", YesNo, "yes";

    // The append-only file
    appendonly: bool = "appendonly", YesNo, "no";
    appendfilename: String =
        "appendfilename", FileName("appendfilename", "filename"), "appendonly.aof", FIXED;
    appenddirname: String = "appenddirname", FileName("appenddirname", "dirname"), "appendonlydir", FIXED;
    appendfsync: AppendFsync = "appendfsync", OneOf, "everysec";
    no_appendfsync_on_rewrite: bool = "no-appendfsync-on-rewrite", YesNo, "no";
    auto_aof_rewrite_percentage: u64 = "auto-aof-rewrite-percentage", COUNT, "100";
    auto_aof_rewrite_min_size: usize = "auto-aof-rewrite-min-size", SIZE, "64mb";
    aof_load_truncated: bool = "aof-load-truncated", YesNo, "yes";
    aof_load_corrupt_tail_max_size: u64 = "aof-load-corrupt-tail-max-size", LONG_COUNT, "0";
    aof_use_rdb_preamble: bool = "aof-use-rdb-preamble", YesNo, "yes";
    aof_timestamp_enabled: bool = "aof-timestamp-enabled", YesNo, "no";
    aof_rewrite_incremental_fsync: bool = "aof-rewrite-incremental-fsync", YesNo, "yes";

    // Replication
    replicaof: Option<(String, u16)> = "replicaof" | "slaveof", Primary, "", FIXED | WORDS;
    masterauth: Vec<u8> = "masterauth" | "primaryauth", Raw, "", SECRET;
    masteruser: Vec<u8> = "masteruser" | "primaryuser", Raw, "", SECRET;
    replica_serve_stale_data: bool = "replica-serve-stale-data" | "slave-serve-stale-data", YesNo, "yes";
    replica_read_only: bool = "replica-read-only" | "slave-read-only", YesNo, "yes";
    replica_priority: u32 = "replica-priority" | "slave-priority", COUNT, "100";
    replica_announced: bool = "replica-announced", YesNo, "yes";
    replica_announce_ip: String = "replica-announce-ip" | "slave-announce-ip", Text, "";
    replica_announce_port: u16 = "replica-announce-port" | "slave-announce-port", PORT, "0";
    replica_ignore_maxmemory: bool = "replica-ignore-maxmemory" | "slave-ignore-maxmemory", YesNo, "yes";
    replica_ignore_disk_write_errors: bool = "replica-ignore-disk-write-errors", YesNo, "no";
    replica_lazy_flush: bool = "replica-lazy-flush" | "slave-lazy-flush", YesNo, "no";
    repl_diskless_sync: bool = "repl-diskless-sync", YesNo, "yes";
    repl_diskless_sync_delay: u64 = "repl-diskless-sync-delay", COUNT, "5";
    repl_diskless_sync_max_replicas: usize = "repl-diskless-sync-max-replicas", COUNT, "0";
    repl_diskless_load: DisklessLoad = "repl-diskless-load", OneOf, "disabled";
    repl_ping_replica_period: u64 = "repl-ping-replica-period" | "repl-ping-slave-period", POSITIVE, "10";
    repl_timeout: u64 = "repl-timeout", POSITIVE, "60";
    repl_disable_tcp_nodelay: bool = "repl-disable-tcp-nodelay", YesNo, "no";
    repl_backlog_size: usize = "repl-backlog-size", Memory(1, LARGEST), "1mb";
    repl_backlog_ttl: u64 = "repl-backlog-ttl", LONG_COUNT, "3600";
    min_replicas_to_write: usize = "min-replicas-to-write" | "min-slaves-to-write", COUNT, "0";
    min_replicas_max_lag: u64 = "min-replicas-max-lag" | "min-slaves-max-lag", COUNT, "10";
    propagation_error_behavior: PropagationErrors = "propagation-error-behavior", OneOf, "stop";
    import_mode: bool = "import-mode", YesNo, "no";

    // Scripts
    busy_reply_threshold: u64 = "busy-reply-threshold" | "lua-time-limit", LONG_COUNT, "5000";
    lua_memory_limit: usize = "lua-memory-limit", SIZE, "0";
    lua_enable_deprecated_api: bool = "lua-enable-deprecated-api" | "lua-enable-insecure-api",
        Unsupported("respd's scripts never get getfenv, setfenv or newproxy; remove this line or set it to no"), "no",
        FIXED | HIDDEN;

    // Introspection
    slowlog_log_slower_than: i64 = "slowlog-log-slower-than" | "commandlog-execution-slower-than", Int(-1, i64::MAX), "10000";
    slowlog_max_len: usize = "slowlog-max-len" | "commandlog-slow-execution-max-len", LONG_COUNT, "128";
    commandlog_request_larger_than: i64 = "commandlog-request-larger-than", MemoryOrOff, "1mb";
    commandlog_large_request_max_len: usize = "commandlog-large-request-max-len", LONG_COUNT, "128";
    commandlog_reply_larger_than: i64 = "commandlog-reply-larger-than", MemoryOrOff, "1mb";
    commandlog_large_reply_max_len: usize = "commandlog-large-reply-max-len", LONG_COUNT, "128";
    latency_monitor_threshold: u64 = "latency-monitor-threshold", LONG_COUNT, "0";
    latency_tracking: bool = "latency-tracking", YesNo, "yes";
    latency_tracking_info_percentiles: Vec<f64> =
        "latency-tracking-info-percentiles", Percentiles, "50 99 99.9", WORDS;
    key_memory_histograms: bool = "key-memory-histograms", YesNo, "no";
    hide_user_data_from_log: bool = "hide-user-data-from-log", YesNo, "no";

    // Defragmentation
    activedefrag: bool = "activedefrag", YesNo, "yes";
    active_defrag_cycle_min: u32 = "active-defrag-cycle-min", Int(1, 99), "1";
    active_defrag_cycle_max: u32 = "active-defrag-cycle-max", Int(1, 99), "25";
    active_defrag_ignore_bytes: usize = "active-defrag-ignore-bytes", Memory(1, LARGEST), "10mb";
    active_defrag_max_scan_fields: u64 = "active-defrag-max-scan-fields", Int(1, i64::MAX), "1000";
    active_defrag_threshold_lower: u32 = "active-defrag-threshold-lower", Int(0, 1000), "10";
    active_defrag_threshold_upper: u32 = "active-defrag-threshold-upper", Int(0, 1000), "100";
    active_defrag_cycle_us: u32 = "active-defrag-cycle-us", Int(0, 100_000), "500";

    // Aids to testing
    rdb_key_save_delay: i64 = "rdb-key-save-delay", Int(i32::MIN as i64, i32::MAX as i64), "0", HIDDEN;
    key_load_delay: i64 = "key-load-delay", Int(i32::MIN as i64, i32::MAX as i64), "0", HIDDEN;
    loading_process_events_interval_bytes: usize =
        "loading-process-events-interval-bytes", Memory(1024, i32::MAX as usize), "2mb", HIDDEN;
    aof_disable_auto_gc: bool = "aof-disable-auto-gc", YesNo, "no";

    // Tuning for parts of Redis that respd does not have
    io_threads: u32 = "io-threads", Int(1, 128), "1", FIXED | INERT;
    io_threads_do_reads: bool = "io-threads-do-reads", YesNo, "no", FIXED | INERT;
    jemalloc_bg_thread: bool = "jemalloc-bg-thread", YesNo, "yes", INERT;
    dynamic_hz: bool = "dynamic-hz", YesNo, "yes", INERT;
    disable_thp: bool = "disable-thp", YesNo, "yes", FIXED | INERT;
    always_show_logo: bool = "always-show-logo", YesNo, "no", FIXED | INERT;
    crash_log_enabled: bool = "crash-log-enabled", YesNo, "yes", INERT;
    crash_memcheck_enabled: bool = "crash-memcheck-enabled", YesNo, "yes", INERT;
    ignore_warnings: String = "ignore-warnings", Text, "", INERT;
    locale_collate: String = "locale-collate", Text, "", INERT;
    sanitize_dump_payload: SanitizePayload = "sanitize-dump-payload", OneOf, "no", INERT;
    server_cpulist: String = "server-cpulist" | "server_cpulist", Text, "", INERT;
    bio_cpulist: String = "bio-cpulist" | "bio_cpulist", Text, "", INERT;
    aof_rewrite_cpulist: String = "aof-rewrite-cpulist" | "aof_rewrite_cpulist", Text, "", INERT;
    bgsave_cpulist: String = "bgsave-cpulist" | "bgsave_cpulist", Text, "", INERT;
    max_new_connections_per_cycle: u32 = "max-new-connections-per-cycle", Int(1, 1000), "10", INERT;
    use_exit_on_panic: bool = "use-exit-on-panic", YesNo, "no", HIDDEN | INERT;
    watchdog_period: u32 = "watchdog-period", COUNT, "0", HIDDEN | INERT;
    lookahead: u32 = "lookahead", POSITIVE, "16", INERT;
    prefetch_batch_max_size: u32 = "prefetch-batch-max-size", Int(0, 128), "16", INERT;
    lazyexpire_nested_arbitrary_keys: bool = "lazyexpire-nested-arbitrary-keys", YesNo, "yes", HIDDEN | INERT;
    repl_rdb_channel: bool = "repl-rdb-channel", YesNo, "yes", HIDDEN | INERT;
    replica_full_sync_buffer_limit: usize = "replica-full-sync-buffer-limit", SIZE, "0", INERT;
    vset_force_single_threaded_execution: bool = "vset-force-single-threaded-execution", YesNo, "no", INERT;

    // The same, for Valkey
    dual_channel_replication_enabled: bool = "dual-channel-replication-enabled", YesNo, "no", INERT;
    extended_redis_compatibility: bool = "extended-redis-compatibility", YesNo, "no", INERT;
    hash_seed: Vec<u8> = "hash-seed", Raw, "", SECRET | INERT;
    mptcp: bool = "mptcp", YesNo, "no", INERT;
    repl_mptcp: bool = "repl-mptcp", YesNo, "no", INERT;
    rdb_version_check: String = "rdb-version-check", AnyOf(&["strict", "relaxed"]), "strict", INERT;
    rdma_bind: Vec<String> = "rdma-bind", Addresses, "", WORDS | INERT;
    rdma_completion_vector: i32 = "rdma-completion-vector", Int(-1, 1024), "-1", INERT;
    rdma_rx_size: usize = "rdma-rx-size", Memory(64 << 10, 16 << 20), "1mb", INERT;
    debug_context: String = "debug-context", Text, "", HIDDEN | INERT;
    enable_debug_assert: bool = "enable-debug-assert", YesNo, "no", FIXED | HIDDEN | INERT;
    io_threads_always_active: bool = "io-threads-always-active", YesNo, "no", HIDDEN | INERT;
    min_io_threads_avoid_copy_reply: u32 = "min-io-threads-avoid-copy-reply", COUNT, "7", HIDDEN | INERT;
    min_string_size_avoid_copy_reply: u32 = "min-string-size-avoid-copy-reply", COUNT, "16384", HIDDEN | INERT;
    min_string_size_avoid_copy_reply_threaded: u32 = "min-string-size-avoid-copy-reply-threaded", COUNT, "65536",
        HIDDEN | INERT;

    // Cluster mode, which cannot be switched on
    cluster_enabled: bool =
        "cluster-enabled", Unsupported("respd has no cluster mode; remove this line or set it to no"), "no", FIXED;
    cluster_config_file: String = "cluster-config-file", Text, "nodes.conf", FIXED | INERT;
    cluster_port: u16 = "cluster-port", PORT, "0", FIXED | INERT;
    cluster_node_timeout: u64 = "cluster-node-timeout", LONG_COUNT, "15000", INERT;
    cluster_replica_validity_factor: u32 =
        "cluster-replica-validity-factor" | "cluster-slave-validity-factor", COUNT, "10", INERT;
    cluster_replica_no_failover: bool =
        "cluster-replica-no-failover" | "cluster-slave-no-failover", YesNo, "no", INERT;
    cluster_migration_barrier: u32 = "cluster-migration-barrier", COUNT, "1", INERT;
    cluster_allow_replica_migration: bool = "cluster-allow-replica-migration", YesNo, "yes", INERT;
    cluster_require_full_coverage: bool = "cluster-require-full-coverage", YesNo, "yes", INERT;
    cluster_allow_reads_when_down: bool = "cluster-allow-reads-when-down", YesNo, "no", INERT;
    cluster_allow_pubsubshard_when_down: bool = "cluster-allow-pubsubshard-when-down", YesNo, "yes", INERT;
    cluster_link_sendbuf_limit: usize = "cluster-link-sendbuf-limit", SIZE, "0", INERT;
    cluster_preferred_endpoint_type: EndpointType = "cluster-preferred-endpoint-type", OneOf, "ip", INERT;
    cluster_announce_ip: String = "cluster-announce-ip", Text, "", INERT;
    cluster_announce_hostname: String = "cluster-announce-hostname", Text, "", INERT;
    cluster_announce_human_nodename: String = "cluster-announce-human-nodename", Text, "", INERT;
    cluster_announce_port: u16 = "cluster-announce-port", PORT, "0", INERT;
    cluster_announce_tls_port: u16 = "cluster-announce-tls-port", PORT, "0", INERT;
    cluster_announce_bus_port: u16 = "cluster-announce-bus-port", PORT, "0", INERT;
    cluster_ping_interval: u64 = "cluster-ping-interval", LONG_COUNT, "0", HIDDEN | INERT;
    cluster_compatibility_sample_ratio: u32 = "cluster-compatibility-sample-ratio", Int(0, 100), "0", INERT;
    cluster_slot_stats_enabled: String = "cluster-slot-stats-enabled", AnyOf(&["no", "yes", "cpu", "net", "mem"]), "no",
        WORDS | INERT;
    cluster_slot_migration_handoff_max_lag_bytes: usize = "cluster-slot-migration-handoff-max-lag-bytes", SIZE, "1mb", INERT;
    cluster_slot_migration_write_pause_timeout: u64 = "cluster-slot-migration-write-pause-timeout", LONG_COUNT, "10000",
        INERT;
    cluster_slot_migration_max_archived_tasks: u32 = "cluster-slot-migration-max-archived-tasks", POSITIVE, "32",
        HIDDEN | INERT;
    cluster_slot_migration_sync_buffer_drain_timeout: u64 = "cluster-slot-migration-sync-buffer-drain-timeout", LONG_COUNT,
        "60000", HIDDEN | INERT;
    cluster_slot_migration_log_max_len: u64 = "cluster-slot-migration-log-max-len", LONG_COUNT, "1000", INERT;
    slot_migration_max_failover_repl_bytes: i64 = "slot-migration-max-failover-repl-bytes", MemoryOrOff, "0", INERT;
    cluster_announce_client_ipv4: String = "cluster-announce-client-ipv4", Text, "", INERT;
    cluster_announce_client_ipv6: String = "cluster-announce-client-ipv6", Text, "", INERT;
    cluster_announce_client_port: u16 = "cluster-announce-client-port", PORT, "0", INERT;
    cluster_announce_client_tls_port: u16 = "cluster-announce-client-tls-port", PORT, "0", INERT;
    cluster_blacklist_ttl: u64 = "cluster-blacklist-ttl", LONG_COUNT, "60", INERT;
    cluster_config_save_behavior: String = "cluster-config-save-behavior", AnyOf(&["sync", "best-effort"]), "sync", INERT;
    cluster_databases: u32 = "cluster-databases", POSITIVE, "1", INERT;
    cluster_manual_failover_timeout: u32 = "cluster-manual-failover-timeout", POSITIVE, "5000", INERT;
    cluster_message_gossip_perc: u32 = "cluster-message-gossip-perc", Int(1, 100), "10", HIDDEN | INERT;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_default_is_valid_and_reads_back() {
        let mut config = Config::default();
        for directive in DIRECTIVES {
            assert_eq!(
                directive.set(&mut config, directive.default.as_bytes()),
                Ok(()),
                "{}",
                directive.name()
            );
            let shown = directive.get(&config);
            assert_eq!(
                directive.set(&mut config, &shown),
                Ok(()),
                "{}",
                directive.name()
            );
            assert_eq!(directive.get(&config), shown, "{}", directive.name());
        }
    }
}
