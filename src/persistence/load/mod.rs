//! Loading, with other clients answered meanwhile: at start-up, for `DEBUG`, and for a full sync.

mod full_sync;
mod host;
mod replay;
mod snapshot;

pub use full_sync::{load_from_link, load_incoming_file};
pub use host::{Failure, FailureKind, Host};
#[cfg(fuzzing)]
pub use snapshot::load_snapshot;

use super::progress::StartupPoint;
use super::rdb::LoadOptions;
use super::status::LoadProgress;

/// What clients may do during a load.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// They are refused whatever touches the data.
    Exclusive,
    /// They are served the old data.
    Async,
}

/// Loads the data at start-up. An error stops the server.
pub fn load_at_start(host: &mut impl Host) -> Result<(), String> {
    let started = host.clock().tick();
    let has_aof = host.config().appendonly;
    let outcome = if has_aof {
        while_loading(host, Mode::Exclusive, replay::replay_and_open)
    } else {
        while_loading(host, Mode::Exclusive, load_first_snapshot)
    };
    // A load that a shutdown has cut short has not failed.
    if !host.is_shut_down() && outcome? {
        let source = if has_aof { "AOF" } else { "snapshot" };
        let seconds = (host.clock().tick() - started).as_secs_f64();
        log::info!("Loading the {source} took {seconds:.3} seconds");
    }
    note_nothing_unsaved(host);
    Ok(())
}

/// Says whether there was one.
fn load_first_snapshot(host: &mut impl Host) -> Result<bool, String> {
    let options = LoadOptions {
        keeps_expired: host.config().replicaof.is_some(),
        ..LoadOptions::default()
    };
    let Some(loaded) = snapshot::load_file(host, options)? else {
        return Ok(false);
    };
    let databases = host.keyspace().databases().len();
    host.persistence().loads.startup_point = StartupPoint::of(loaded, databases);
    Ok(true)
}

/// Loads `dbfilename` again: beside the present data, or in its place if that succeeds.
pub fn reload_snapshot<H: Host>(
    host: &mut H,
    options: LoadOptions,
    keeps_data: bool,
) -> Result<(), String> {
    let load = |host: &mut H| match snapshot::load_file(host, options)? {
        Some(_) => Ok(()),
        None => Err(format!("There is no {}", host.config().dbfilename)),
    };
    if keeps_data {
        while_loading(host, Mode::Exclusive, load)
    } else {
        replace_data(host, load)
    }
}

/// Replaces the data with what the AOF holds, if that loads.
pub fn reload_aof(host: &mut impl Host) -> Result<(), String> {
    host.with_env(|persistence, env| persistence.flush_aof(env));
    let files = replay::list_files(host)?;
    replace_data(host, |host| replay::replay_files(host, &files))?;
    let reopened = host.with_env(|persistence, env| persistence.reopen_aof(env));
    reopened.map_err(|error| error.to_string())
}

/// The server counts as loading for exactly as long as `load` runs.
fn while_loading<H: Host, T>(host: &mut H, mode: Mode, load: impl FnOnce(&mut H) -> T) -> T {
    let progress = LoadProgress {
        is_async: mode == Mode::Async,
        start_time: host.clock().unix_seconds(),
        ..LoadProgress::default()
    };
    host.persistence().loads.current = Some(progress);
    let outcome = load(host);
    host.persistence().loads.current = None;
    outcome
}

/// Runs `load` without keys or libraries. The old ones come back if it fails.
fn replace_data<H: Host>(
    host: &mut H,
    load: impl FnOnce(&mut H) -> Result<(), String>,
) -> Result<(), String> {
    let mut set_aside = host.keyspace().take_databases();
    let old_libraries = host.swap_libraries(H::Libraries::default());
    let outcome = while_loading(host, Mode::Exclusive, load);
    // The old keys go back even after a success, so that those who watch them hear of their end.
    host.keyspace().exchange_databases(&mut set_aside);
    if outcome.is_err() {
        host.swap_libraries(old_libraries);
        return outcome;
    }
    for (db, contents) in set_aside.into_iter().enumerate() {
        host.install_database(db, contents, false);
    }
    note_nothing_unsaved(host);
    Ok(())
}

fn note_nothing_unsaved(host: &mut impl Host) {
    let changes = host.keyspace().dirty();
    host.persistence().saves.saved_changes = changes;
}

/// Answers other clients once. An error ends the load.
fn take_break(host: &mut impl Host) -> Result<(), &'static str> {
    host.serve_others();
    if host.is_shut_down() {
        return Err("Stopped by a shutdown");
    }
    Ok(())
}
