//! The subcommands of `DEBUG` about saving and loading.

use std::fmt::Write;
use std::time::Duration;

use crate::collections::table::Item;
use crate::commands::prelude::*;
use crate::engine::storage::Job;
use crate::persistence::digest;
use crate::persistence::rdb::{LoadOptions, payload};
use crate::text::hex;
use crate::types::list::{Block, List};

#[rustfmt::skip]
pub static ROWS: &[Command] = &[
    Command::new("reload", -2, reload)
        .doc("", "[MERGE] [NOFLUSH] [NOSAVE]", "Saves a snapshot, and replaces the data with what it holds."),
    Command::new("loadaof", 2, loadaof).doc("", "", "Replaces the data with what the AOF holds."),
    Command::new("digest", 2, digest).doc("", "", "Gives a fingerprint of all data, the same as Redis's."),
    Command::new("digest-value", -2, digest_value).doc("", "[key...]", "Gives a fingerprint of each value."),
    Command::new("object", 3, object).doc("", "key", "Describes how a value is held and saved."),
    Command::new("aof-flush-sleep", 3, aof_flush_sleep).doc("", "microseconds", "Delays each write to the AOF."),
    Command::new("set-skip-checksum-validation", 3, set_skip_checksum_validation)
        .doc("", "(0 | 1)", "With 1, snapshots and payloads load despite a wrong checksum."),
];

fn reload(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut options = LoadOptions {
        keeps_expired: cx.engine.status.is_replica,
        ..LoadOptions::default()
    };
    let (mut keeps_data, mut saves) = (false, true);
    while let Some(option) = args.option() {
        match &*option {
            b"MERGE" => options.merges = true,
            b"NOFLUSH" => keeps_data = true,
            b"NOSAVE" => saves = false,
            _ => {
                return Err(
                    "ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.".into(),
                );
            }
        }
    }
    begin_load(cx)?;
    if saves {
        if cx.engine.storage.job() == Some(Job::Save) {
            cx.core().cancel_child();
        }
        cx.core().save().map_err(|error| format!("ERR {error}"))?;
    }
    let outcome = cx.core().reload_snapshot(options, keeps_data);
    let outcome = outcome.map_err(|cause| format!("Error trying to load the RDB dump: {cause}"));
    end_load(cx, outcome, "DEBUG RELOAD has loaded the snapshot")
}

fn loadaof(cx: &mut Context, _: &mut Args) -> Outcome {
    begin_load(cx)?;
    let outcome = cx.core().reload_log();
    end_load(cx, outcome, "DEBUG LOADAOF has loaded the AOF")
}

fn begin_load(cx: &mut Context) -> Outcome {
    if cx.session.role == Role::Script {
        return Err("ERR A script cannot load data".into());
    }
    cx.engine.effects.propagate_nothing();
    if cx.engine.status.loading || cx.engine.status.async_loading {
        Err(Error::LOADING)
    } else {
        Ok(())
    }
}

fn end_load(cx: &mut Context, outcome: Result<(), String>, news: &str) -> Outcome {
    outcome
        .inspect_err(|cause| log::warn!("{cause}"))
        .map_err(|cause| format!("ERR {cause}"))?;
    log::info!("{news}");
    cx.reply.ok();
    Ok(())
}

fn digest(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply
        .status(hex(&digest::of_databases(cx.db.keyspace().databases())));
    Ok(())
}

fn digest_value(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.reply.array(args.len());
    for key in args.rest().iter() {
        cx.reply.status(hex(&cx
            .db
            .database()
            .find(key)
            .map(digest::of_value)
            .unwrap_or_default()));
    }
    Ok(())
}

/// Unlike other commands, it also shows a key that has expired but is still there.
fn object(cx: &mut Context, args: &mut Args) -> Outcome {
    let entry = cx
        .db
        .database()
        .find(args.bytes()?)
        .ok_or(Error::NO_SUCH_KEY)?;
    let config = &cx.engine.config;
    let saved_len =
        payload::dump(entry, config).map_or(0, |payload| payload.len() - payload::OVERHEAD);
    let idle = if cx.db.usage_policy().counts_frequency {
        0
    } else {
        cx.db.usage_policy().idle_millis(entry.usage(), cx.db.now()) / 1000
    };
    let mut text = format!(
        "Value at:{:p} refcount:1 encoding:{} serializedlength:{saved_len} lru:{} lru_seconds_idle:{idle}",
        entry.key().as_ptr(),
        entry.encoding(),
        entry.usage(),
    );
    if let Some(list) = entry
        .value::<List>()
        .ok()
        .filter(|_| entry.packed().is_none())
    {
        let size = |block| match block {
            Block::Packed(bytes) | Block::Plain(bytes) => bytes.len(),
            Block::Compressed { size, .. } => size,
        };
        let _ = write!(
            text,
            " ql_nodes:{} ql_avg_node:{:.2} ql_listpack_max:{} ql_compressed:{} ql_uncompressed_size:{}",
            list.blocks().len(),
            list.len() as f64 / list.blocks().len() as f64,
            config.list_max_listpack_size,
            u8::from(config.list_compress_depth != 0),
            list.blocks().map(size).sum::<usize>(),
        );
    }
    cx.reply.status(text);
    Ok(())
}

fn aof_flush_sleep(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.engine.storage.log.flush_delay = Duration::from_micros(args.count()? as u64);
    cx.reply.ok();
    Ok(())
}

fn set_skip_checksum_validation(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.engine.storage.skips_checksums = args.integer()? != 0;
    cx.reply.ok();
    Ok(())
}
