//! The sections about the process.

use super::Report;
use crate::config::Choice;
use crate::engine::Core;
use crate::sys::usage::{self, Whose};

pub fn server(core: &mut Core, report: &mut Report) {
    let (engine, config) = (&*core.engine, &core.engine.config);
    let uptime = engine.clock.millis() / 1000;
    report.add("redis_version", crate::REDIS_VERSION);
    report.add("respd_version", crate::VERSION);
    report.add("redis_git_sha1", "00000000");
    report.add("redis_git_dirty", 0);
    report.add("redis_build_id", format_args!("respd-{}", crate::VERSION));
    report.add("redis_mode", "standalone");
    report.add("os", usage::system_name());
    report.add("arch_bits", usize::BITS);
    report.add("monotonic_clock", engine.clock.source());
    report.add("multiplexing_api", "epoll");
    report.add("process_id", std::process::id());
    report.add("process_supervised", config.supervised.name());
    report.add("run_id", &engine.run_id);
    report.add(
        "tcp_port",
        if config.port == 0 {
            config.tls_port
        } else {
            config.port
        },
    );
    report.add("server_time_usec", engine.clock.unix_micros());
    report.add("uptime_in_seconds", uptime);
    report.add("uptime_in_days", uptime / 86_400);
    report.add("hz", config.hz);
    report.add("configured_hz", config.hz);
    report.add("lru_clock", engine.clock.unix_seconds() & 0xff_ffff);
    report.add(
        "executable",
        std::env::current_exe().unwrap_or_default().display(),
    );
    report.add(
        "config_file",
        config.file.clone().unwrap_or_default().display(),
    );
    report.add("io_threads_active", 0);
    if let Some((_, deadline)) = engine.shutdown.pending {
        report.add(
            "shutdown_in_milliseconds",
            deadline.saturating_sub(engine.clock.millis()),
        );
    }
    let on_port = |name, port| {
        config
            .bind
            .iter()
            .fold(format!("name={name}"), |text, host| {
                format!("{text},bind={host}")
            })
            + &format!(",port={port}")
    };
    let listeners = [
        (config.port != 0).then(|| on_port("tcp", config.port)),
        (!config.unixsocket.is_empty()).then(|| format!("name=unix,bind={}", config.unixsocket)),
        (config.tls_port != 0).then(|| on_port("tls", config.tls_port)),
    ];
    for (index, listener) in listeners.iter().enumerate() {
        listener
            .iter()
            .for_each(|listener| report.add(format_args!("listener{index}"), listener));
    }
}

pub fn cpu(_: &mut Core, report: &mut Report) {
    for (suffix, whose) in [
        ("", Whose::Process),
        ("_children", Whose::Children),
        ("_main_thread", Whose::Thread),
    ] {
        let (system, user) = usage::processor_time(whose);
        report.add(
            format_args!("used_cpu_sys{suffix}"),
            format_args!("{:.6}", system.as_secs_f64()),
        );
        report.add(
            format_args!("used_cpu_user{suffix}"),
            format_args!("{:.6}", user.as_secs_f64()),
        );
    }
}
