//! The subcommands of `DEBUG` about saving and loading.

use std::time::Duration;

use crate::collections::table::Item;
use crate::commands::prelude::*;
use crate::config::Config;
use crate::persistence::rdb::{LoadOptions, payload};
use crate::persistence::{Job, digest};
use crate::text::hex;
use crate::types::list::{Block, List};

const UNKNOWN_RELOAD_OPTION: Error =
    Error::new("ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.");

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
        keeps_expired: cx.engine.replication.is_replica(),
        ..LoadOptions::default()
    };
    let mut keeps_data = false;
    let mut saves = true;
    while let Some(option) = args.option() {
        match &*option {
            b"MERGE" => options.merges = true,
            b"NOFLUSH" => keeps_data = true,
            b"NOSAVE" => saves = false,
            _ => return Err(UNKNOWN_RELOAD_OPTION),
        }
    }
    begin_load(cx)?;
    if saves {
        cx.core().cancel_job(&[Job::Save]);
        cx.core().save().map_err(|error| format!("ERR {error}"))?;
    }
    if let Err(cause) = cx.core().reload_snapshot(options, keeps_data) {
        return fail_load(&format!("Error trying to load the RDB dump: {cause}"));
    }
    log::info!("DEBUG RELOAD has loaded the snapshot");
    cx.reply.ok();
    Ok(())
}

fn loadaof(cx: &mut Context, _: &mut Args) -> Outcome {
    begin_load(cx)?;
    if let Err(cause) = cx.core().reload_aof() {
        return fail_load(&cause);
    }
    log::info!("DEBUG LOADAOF has loaded the AOF");
    cx.reply.ok();
    Ok(())
}

fn begin_load(cx: &mut Context) -> Outcome {
    if cx.session.role == Role::Script {
        return Err("ERR A script cannot load data".into());
    }
    cx.engine.effects.propagate_nothing();
    let persistence = &cx.engine.persistence;
    if persistence.is_loading() || persistence.is_loading_async() {
        return Err(Error::LOADING);
    }
    Ok(())
}

fn fail_load(cause: &str) -> Outcome {
    log::warn!("{cause}");
    Err(format!("ERR {cause}").into())
}

fn digest(cx: &mut Context, _: &mut Args) -> Outcome {
    let fingerprint = digest::of_databases(cx.db.keyspace().databases());
    cx.reply.status(hex(&fingerprint));
    Ok(())
}

fn digest_value(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.reply.array(args.len());
    for key in args.rest().iter() {
        let entry = cx.db.database().find(key);
        let fingerprint = entry.map(digest::of_value).unwrap_or_default();
        cx.reply.status(hex(&fingerprint));
    }
    Ok(())
}

/// Unlike other commands, it also shows a key that has expired but is still there.
fn object(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let entry = cx.db.database().find(key).ok_or(Error::NO_SUCH_KEY)?;
    let config = &cx.engine.config;
    let saved_len =
        payload::dump(entry, config).map_or(0, |payload| payload.len() - payload::OVERHEAD);
    let policy = cx.db.usage_policy();
    let idle = if policy.counts_frequency {
        0
    } else {
        policy.idle_millis(entry.usage(), cx.db.now()) / 1000
    };
    let mut text = format!(
        "Value at:{:p} refcount:1 encoding:{} serializedlength:{saved_len} lru:{} lru_seconds_idle:{idle}",
        entry.key().as_ptr(),
        entry.encoding(),
        entry.usage(),
    );
    if entry.packed().is_none()
        && let Ok(list) = entry.value::<List>()
    {
        text.push_str(&describe_blocks(&list, config));
    }
    cx.reply.status(text);
    Ok(())
}

/// The fields that Redis shows of a quicklist.
fn describe_blocks(list: &List, config: &Config) -> String {
    let size = |block| match block {
        Block::Packed(bytes) | Block::Plain(bytes) => bytes.len(),
        Block::Compressed { size, .. } => size,
    };
    format!(
        " ql_nodes:{} ql_avg_node:{:.2} ql_listpack_max:{} ql_compressed:{} ql_uncompressed_size:{}",
        list.blocks().len(),
        list.len() as f64 / list.blocks().len() as f64,
        config.list_max_listpack_size,
        u8::from(config.list_compress_depth != 0),
        list.blocks().map(size).sum::<usize>(),
    )
}

fn aof_flush_sleep(cx: &mut Context, args: &mut Args) -> Outcome {
    let delay = Duration::from_micros(args.count()? as u64);
    cx.engine.persistence.set_aof_flush_delay(delay);
    cx.reply.ok();
    Ok(())
}

fn set_skip_checksum_validation(cx: &mut Context, args: &mut Args) -> Outcome {
    let skips = args.integer()? != 0;
    cx.engine.persistence.set_skips_checksums(skips);
    cx.reply.ok();
    Ok(())
}
