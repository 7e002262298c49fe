//! The sections about what the server is, and where it listens.

use crate::config::{Choice, Config};
use crate::engine::Core;
use crate::engine::observe::report::{Fields, Value};
use crate::sys::clock::Instant;
use crate::sys::usage;

pub fn gather(core: &mut Core, fields: &mut Fields) {
    let engine = &*core.engine;
    let config = &engine.config;
    let clock = &engine.clock;
    let uptime = clock.now() - Instant::START;
    let port = if config.port == 0 {
        config.tls_port
    } else {
        config.port
    };
    let executable = std::env::current_exe().unwrap_or_default();
    let config_file = config.file.clone().unwrap_or_default();

    fields
        .add("redis_version", crate::REDIS_VERSION)
        .instance_label();
    fields.add("respd_version", crate::VERSION).instance_label();
    fields.add("redis_git_sha1", "00000000");
    fields.add("redis_git_dirty", 0);
    fields.add("redis_build_id", format!("respd-{}", crate::VERSION));
    fields.add("redis_mode", "standalone").instance_label();
    fields.add("os", usage::system_name()).instance_label();
    fields.add("arch_bits", usize::BITS);
    fields.add("monotonic_clock", clock.source_name());
    fields.add("multiplexing_api", "epoll");
    fields.add("atomicvar_api", "rust-std");
    // Redis gives the same when another compiler has built it.
    fields.add("gcc_version", "0.0.0");
    fields
        .add("process_id", engine.world.process_id())
        .metric("process_id")
        .instance_label();
    fields.add("process_supervised", config.supervised.name());
    fields
        .add("run_id", engine.process.run_id().to_owned())
        .instance_label();
    fields.add("tcp_port", port);
    fields.add("server_time_usec", clock.unix_micros());
    fields
        .add("uptime_in_seconds", Value::Seconds(uptime))
        .metric("uptime_in_seconds");
    fields.add("uptime_in_days", uptime.as_secs() / 86_400);
    fields.add("hz", config.hz);
    fields.add("configured_hz", config.hz);
    fields.add("lru_clock", clock.unix_seconds() & 0xff_ffff);
    fields.add("executable", executable.display().to_string());
    fields.add("config_file", config_file.display().to_string());
    fields.add("io_threads_active", 0);
    fields.add("availability_zone", config.availability_zone.clone());
    if let Some(deadline) = engine.shutdown.deadline() {
        let time_left = Value::Milliseconds(deadline - clock.now());
        fields.add("shutdown_in_milliseconds", time_left);
    }
    add_listeners(config, fields);
}

/// Each kind of listener keeps its number, whichever others there are.
fn add_listeners(config: &Config, fields: &mut Fields) {
    if config.port != 0 {
        fields.add("listener0", port_listener("tcp", config, config.port));
    }
    if !config.unixsocket.is_empty() {
        let mut parts = Fields::default();
        parts.add("name", "unix");
        parts.add("bind", config.unixsocket.clone());
        fields.add("listener1", parts);
    }
    if config.tls_port != 0 {
        fields.add("listener2", port_listener("tls", config, config.tls_port));
    }
}

fn port_listener(name: &'static str, config: &Config, port: u16) -> Fields {
    let mut parts = Fields::default();
    parts.add("name", name);
    for host in &config.bind {
        parts.add("bind", host.clone());
    }
    parts.add("port", port);
    parts
}

pub fn gather_cluster(_: &mut Core, fields: &mut Fields) {
    fields
        .add("cluster_enabled", false)
        .metric("cluster_enabled");
}

/// The main thread does all of the I/O.
pub fn gather_threads(core: &mut Core, fields: &mut Fields) {
    let stats = &core.engine.observe.stats;
    let mut parts = Fields::default();
    parts.add("clients", core.engine.clients.len());
    parts.add("reads", stats.reads);
    parts.add("writes", stats.writes);
    fields.add("io_thread_0", parts);
}
