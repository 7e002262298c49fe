//! Commands on the server as a whole.

pub mod command;
mod command_docs;
pub mod command_log;
pub mod config;
pub mod databases;
pub mod hot_keys;
mod info;
pub mod latency;
pub mod memory;

use super::prelude::*;
use crate::config::ShutdownFlags;
use crate::engine::clients::{Mode, Reason};
use crate::sys::random;

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::new("info", -1, info::info).flags(&[LOADING, STALE]).acl(&[category::DANGEROUS])
        .doc("1.0.0", "[section...]", "Reports on the server.")
        .tips(tips::REPORT_PER_SHARD),
    Command::new("time", 1, time).flags(&[LOADING, STALE, FAST])
        .doc("2.6.0", "", "Gives the server's time, in seconds and microseconds.").tips(tips::VARYING),
    Command::new("dbsize", 1, databases::dbsize).flags(&[READONLY, FAST]).acl(&[category::KEYSPACE])
        .doc("1.0.0", "", "Counts the keys of the selected database.")
        .tips("request_policy:all_shards response_policy:agg_sum"),
    Command::new("flushdb", -1, databases::flushdb).flags(&[WRITE]).acl(&[category::KEYSPACE, category::DANGEROUS])
        .doc("1.0.0", "[ASYNC | SYNC]", "Empties the selected database.").tips(tips::EVERY_SHARD),
    Command::new("flushall", -1, databases::flushall).flags(&[WRITE]).acl(&[category::KEYSPACE, category::DANGEROUS])
        .databases(Databases::All)
        .doc("1.0.0", "[ASYNC | SYNC]", "Empties every database.").tips(tips::EVERY_SHARD),
    Command::new("swapdb", 3, databases::swapdb).flags(&[WRITE, FAST]).acl(&[category::KEYSPACE, category::DANGEROUS])
        .databases(Databases::FirstTwo)
        .doc("4.0.0", "index1:int index2:int", "Exchanges the contents of two databases."),
    Command::new("monitor", 1, monitor).flags(&[ADMIN, NO_SCRIPT, LOADING, STALE])
        .doc("1.0.0", "", "Shows every command as it runs."),
    Command::new("shutdown", -1, shutdown).flags(&[ADMIN, NO_SCRIPT, LOADING, STALE, NO_MULTI, ALLOW_BUSY])
        .doc("1.0.0", "[NOSAVE | SAVE] [NOW] [FORCE] [SAFE] [FAILOVER] [ABORT]", "Saves as configured, and stops the server."),
    Command::new("lolwut", -1, lolwut).flags(&[READONLY, FAST])
        .doc("5.0.0", "[VERSION version:int]", "Draws a picture, and gives the version."),
    Command::container("module", &[
        Command::new("list", 2, module_list).flags(&[ADMIN, NO_SCRIPT])
            .doc("4.0.0", "", "Lists the modules: there are none.").tips(tips::UNORDERED),
        Command::new("load", -3, no_modules).flags(&[ADMIN, NO_SCRIPT, NO_ASYNC_LOADING])
            .doc("4.0.0", "path [argument...]", "Is refused: respd cannot load modules."),
        Command::new("loadex", -3, no_modules).flags(&[ADMIN, NO_SCRIPT, NO_ASYNC_LOADING])
            .doc("7.0.0", "path [argument...]", "Is refused: respd cannot load modules."),
        Command::new("unload", 3, no_modules).flags(&[ADMIN, NO_SCRIPT, NO_ASYNC_LOADING])
            .doc("4.0.0", "name", "Is refused: respd cannot load modules."),
    ]).doc("4.0.0", "", "Looks at modules."),
]};

fn time(cx: &mut Context, _: &mut Args) -> Outcome {
    let micros = match cx.session.role {
        Role::Script => cx.engine.scripts.frozen_unix_micros(),
        _ => cx.engine.clock.unix_micros(),
    };
    cx.reply.array(2);
    cx.reply.bulk(&*Numeral::integer(micros / 1_000_000));
    cx.reply.bulk(&*Numeral::integer(micros % 1_000_000));
    Ok(())
}

fn monitor(cx: &mut Context, _: &mut Args) -> Outcome {
    if !cx.may_block() {
        return Err("ERR MONITOR isn't allowed for DENY BLOCKING client".into());
    }
    if cx.session.role == Role::Client && !cx.session.mode.contains(Mode::MONITOR) {
        cx.session.mode |= Mode::MONITOR;
        cx.engine.notify.monitors.add(cx.session.handle);
        cx.reply.ok();
    }
    Ok(())
}

fn shutdown(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut flags = ShutdownFlags::empty();
    let mut aborts = false;
    while let Some(option) = args.option() {
        match &*option {
            b"ABORT" => aborts = true,
            word => flags |= ShutdownFlags::parse(word).ok_or(Error::SYNTAX)?,
        }
    }
    if flags.contains(ShutdownFlags::SAVE | ShutdownFlags::NOSAVE) || (aborts && !flags.is_empty())
    {
        return Err(Error::SYNTAX);
    }
    if aborts {
        return abort_shutdown(cx);
    }
    if flags.contains(ShutdownFlags::FAILOVER) {
        return Err("ERR SHUTDOWN FAILOVER is only supported in cluster mode.".into());
    }
    if !flags.contains(ShutdownFlags::NOW) && !cx.may_block() {
        return Err(
            "ERR SHUTDOWN without NOW or ABORT isn't allowed for DENY BLOCKING client".into(),
        );
    }
    // Half of a script's writes must not be saved.
    if !flags.contains(ShutdownFlags::NOSAVE)
        && let Some(busy) = cx.engine.busy_error()
    {
        return Err(busy);
    }
    cx.core().shut_down(flags)?;
    if !cx.engine.shutdown.is_done() {
        cx.wait(args, Reason::Shutdown, Timeout::NEVER);
    }
    Ok(())
}

fn abort_shutdown(cx: &mut Context) -> Outcome {
    if !cx.core().abort_shutdown() {
        return Err("ERR No shutdown in progress.".into());
    }
    log::info!("Shutdown manually aborted: the server carries on");
    cx.reply.ok();
    Ok(())
}

/// Draws a maze of slashes.
fn lolwut(cx: &mut Context, args: &mut Args) -> Outcome {
    const ROWS: usize = 8;
    const COLUMNS: usize = 48;
    const WALLS: [char; 2] = ['/', '\\'];
    if args.len() >= 2 && args.accept("VERSION") {
        args.integer()?;
    }
    let mut maze = String::new();
    for _ in 0..ROWS {
        for _ in 0..COLUMNS {
            maze.push(WALLS[random::usize(..WALLS.len())]);
        }
        maze.push('\n');
    }
    cx.reply.text(format!(
        "{maze}\nrespd {}, as Redis ver. {}\n",
        crate::VERSION,
        crate::REDIS_VERSION
    ));
    Ok(())
}

fn module_list(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.array(0);
    Ok(())
}

fn no_modules(_: &mut Context, _: &mut Args) -> Outcome {
    Err("ERR MODULE command not allowed: respd cannot load modules".into())
}

/// There are only a few hundred commands and directives, and each name given costs much more than
/// its bytes.
fn check_name_count(args: &Args) -> Outcome {
    const MAX_NAMES: usize = 1 << 20;
    if args.len() > MAX_NAMES {
        Err(format!("ERR at most {MAX_NAMES} names can be given").into())
    } else {
        Ok(())
    }
}
