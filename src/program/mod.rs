//! respd as a process of its own: arguments, logging and the way out.

mod check_aof;
mod check_rdb;
mod check_server;
mod log_line;
mod logging;
mod service;
mod validation;

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::process::ExitCode;

use crate::commands;
use crate::config::source::Remark;
use crate::config::{Config, Word};
use crate::engine::Hosting;
use crate::server::Server;
use crate::sys::disk::{self, Location};
use crate::{REDIS_VERSION, VERSION};

const USAGE: &str = "\
Usage: respd [FILE] [--DIRECTIVE VALUE ...] [-]
       respd --check-config FILE
       respd --check-server HOST:PORT [OPTION ...]
       respd --check-rdb FILE
       respd --check-aof [--fix | --truncate-to-timestamp SECONDS] FILE
       respd --version | --help

FILE is a redis.conf, and - reads one from standard input. Flags override both.

Examples:
       respd
       respd /etc/redis/redis.conf
       respd --port 7000 --save '' --maxmemory 1gb";

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    crate::sys::alloc::create_own_heap();
    crate::sys::alloc::share_one_c_arena();
    let arguments: Vec<Word> = std::env::args_os()
        .skip(1)
        .map(OsStringExt::into_vec)
        .collect();
    let program = std::env::args_os().next().unwrap_or_default();
    if program.as_bytes().ends_with(b"-check-rdb") {
        return run_tool(check_rdb::main, &arguments);
    }
    if program.as_bytes().ends_with(b"-check-aof") {
        return run_tool(check_aof::main, &arguments);
    }
    match arguments.first().map(Vec::as_slice) {
        Some(b"--check-rdb") => run_tool(check_rdb::main, &arguments[1..]),
        Some(b"--check-aof") => run_tool(check_aof::main, &arguments[1..]),
        Some(b"--check-server") => run_tool(check_server::main, &arguments[1..]),
        Some(b"--check-config") => run_tool(validation::check_config, &arguments[1..]),
        Some(b"-v" | b"--version") => run_tool(print_version, &[]),
        Some(b"-h" | b"--help") => run_tool(print_usage, &[]),
        _ => start(&arguments),
    }
}

/// Runs something that prints a report and ends, as opposed to the server.
fn run_tool(tool: fn(&[Word]) -> ExitCode, arguments: &[Word]) -> ExitCode {
    crate::sys::process::end_on_broken_pipe();
    tool(arguments)
}

fn print_version(_: &[Word]) -> ExitCode {
    // Tools take the version of Redis from after `v=`.
    println!(
        "Redis server v={REDIS_VERSION} sha=00000000:0 malloc=respd+mimalloc bits={} respd={VERSION}",
        usize::BITS
    );
    ExitCode::SUCCESS
}

fn print_usage(_: &[Word]) -> ExitCode {
    println!("{USAGE}");
    ExitCode::SUCCESS
}

/// Messages then show the path as it was given.
fn locate(argument: &[u8]) -> Location {
    Location::new(&disk::working_dir(), OsStr::from_bytes(argument))
}

fn start(arguments: &[Word]) -> ExitCode {
    let loader = validation::load(arguments);
    if let Some(error) = loader.errors.first() {
        report_fatal(error);
        return ExitCode::FAILURE;
    }
    if let Err(cause) = logging::start(&loader.config) {
        eprintln!("{cause}");
        return ExitCode::FAILURE;
    }
    match serve(loader.config, &loader.notices, &loader.warnings) {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            log::warn!("{cause}");
            ExitCode::FAILURE
        }
    }
}

fn report_fatal(error: &Remark) {
    eprintln!("\n*** FATAL CONFIG FILE ERROR (respd {VERSION}) ***");
    if error.line_number > 0 {
        eprintln!(
            "Reading the configuration file {}, at line {}\n>>> '{}'",
            error.source, error.line_number, error.line
        );
    }
    eprintln!("{}", error.message);
}

fn serve(mut config: Config, notices: &[Remark], warnings: &[Remark]) -> Result<(), String> {
    service::detect_supervisor(&mut config);
    service::detach(&config)?;
    log::info!(
        "respd {VERSION} (as Redis {REDIS_VERSION}) is starting, PID: {}",
        std::process::id()
    );
    for notice in notices {
        log::info!("{notice}");
    }
    for warning in warnings {
        log::warn!("{warning}");
    }
    if config.set_proc_title {
        crate::sys::daemon::reserve_title_space();
    }
    let mut server = Server::new(config.clone(), commands::table(), Hosting::OwnProcess)?;
    let pid_file = service::PidFile::create(&config);
    server
        .handle_signals()
        .map_err(|error| format!("Failed to handle signals: {error}"))?;
    crate::sys::process::reset_inherited_signals();
    server.load()?;
    server.run()?;
    server.abandon_data();
    drop(pid_file);
    log::warn!("respd is ready to exit, bye bye");
    Ok(())
}
