//! The subcommands of `DEBUG` about the engine and the keyspace.

use std::time::Duration;

use crate::collections::table::ArrayShape;
use crate::commands::prelude::*;
use crate::commands::server::config::rewrite_file;
use crate::commands::server::databases::parse_database;
use crate::commands::string::check_length;
use crate::engine::Targets;
use crate::sys::usage;
use crate::text::{Blob, lossy};

const NOT_A_TABLE: &str =
    "ERR The value stored at the specified key is not represented using an hash table";

#[rustfmt::skip]
pub static ROWS: &[Command] = &[
    Command::new("sleep", 3, sleep).doc("", "seconds", "Stops the whole server for a while."),
    Command::new("log", 3, log).doc("", "message", "Writes a line to the log."),
    Command::new("error", 3, |_, args| Err(Error::join(&[args.bytes()?]))).doc("", "text", "Replies with this error."),
    Command::new("protocol", 3, protocol).doc("", "type", "Replies with a sample of one type of the protocol."),
    Command::new("populate", -3, populate)
        .doc("", "count [prefix [size]]", "Makes up strings, which neither the AOF nor replicas get."),
    Command::new("set-active-expire", 3, set_active_expire)
        .doc("", "(0 | 1)", "With 0, keys expire only when a command meets them."),
    Command::new("set-disable-deny-scripts", 3, set_disable_deny_scripts)
        .doc("", "(0 | 1)", "With 1, scripts may call the commands that are not meant for them."),
    Command::new("pause-cron", 3, pause_cron).doc("", "(0 | 1)", "With 1, periodic work stops."),
    Command::new("change-repl-id", 2, change_repl_id).doc("", "", "Starts a new stream, which replicas must sync with."),
    Command::new("replicate", -3, replicate).doc("", "command [argument...]", "Sends replicas a command without running it."),
    Command::new("htstats", -3, htstats).doc("", "db", "Describes a database's hash table."),
    Command::new("htstats-key", -3, htstats_key).doc("", "key", "Describes the hash table of a large value."),
    Command::new("config-rewrite-force-all", 2, |cx, _| rewrite_file(cx, true))
        .doc("", "", "Rewrites the configuration file with every directive."),
];

fn sleep(cx: &mut Context, args: &mut Args) -> Outcome {
    let duration = Duration::try_from_secs_f64(args.double()?).unwrap_or_default();
    cx.engine.world.sleep(duration);
    cx.reply.ok();
    Ok(())
}

fn log(cx: &mut Context, args: &mut Args) -> Outcome {
    log::warn!("DEBUG LOG: {}", lossy(args.bytes()?));
    cx.reply.ok();
    Ok(())
}

/// The samples are those that clients' test suites expect.
fn protocol(cx: &mut Context, args: &mut Args) -> Outcome {
    let reply = &mut *cx.reply;
    match &*args.keyword()? {
        b"STRING" => reply.bulk("Hello World"),
        b"INTEGER" => reply.integer(12345),
        b"DOUBLE" => reply.double_text(b"3.141"),
        b"BIGNUM" => reply.big_number("1234567999999999999999999999999999999"),
        b"NULL" => reply.null(),
        b"TRUE" => reply.boolean(true),
        b"FALSE" => reply.boolean(false),
        b"VERBATIM" => reply.text("This is a verbatim\nstring"),
        b"ARRAY" => {
            reply.array(3);
            for number in 0..3 {
                reply.integer(number);
            }
        }
        b"SET" => {
            reply.set(3);
            for number in 0..3 {
                reply.integer(number);
            }
        }
        b"MAP" => {
            reply.map(3);
            for number in 0..3 {
                reply.integer(number);
                reply.boolean(number == 1);
            }
        }
        b"ATTRIB" => {
            reply.attribute(1, |reply| {
                reply.field("key-popularity").array(2);
                reply.field("key:123").integer(90);
            });
            reply.bulk("Some real reply following the attribute");
        }
        b"PUSH" if reply.is_resp3() => {
            reply.bulk("Some real reply following the push reply");
            reply.push(2);
            reply.field("server-cpu-usage").integer(42);
        }
        b"PUSH" => return Err("ERR RESP2 is not supported by this command".into()),
        _ => {
            let names =
                "string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false";
            return Err(format!("ERR Wrong protocol type name. The names are {names}").into());
        }
    }
    Ok(())
}

fn populate(cx: &mut Context, args: &mut Args) -> Outcome {
    /// About what a key takes beyond its prefix and value.
    const KEY_OVERHEAD: usize = 32;
    let count = args.count()?;
    let prefix = args.optional().unwrap_or(b"key");
    let size = if args.is_empty() { 0 } else { args.count()? };
    args.end()?;
    check_length(cx, size)?;
    if cx.engine.persistence.is_loading() {
        return Err(Error::LOADING);
    }
    if count.saturating_mul(size + prefix.len() + KEY_OVERHEAD) > usage::system_memory() {
        return Err("ERR that many keys would not fit in this machine's memory".into());
    }
    for index in 0..count {
        let number = Numeral::integer(index);
        let key = [prefix, b":", &number].concat();
        let mut value = [b"value:", &*number].concat();
        if size != 0 {
            value.resize(size, 0);
        }
        cx.db.add_text_quietly(&key, Blob::Plain(&value));
    }
    cx.reply.ok();
    Ok(())
}

fn set_active_expire(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.engine.cron.set_active_expiry(args.integer()? != 0);
    cx.reply.ok();
    Ok(())
}

fn set_disable_deny_scripts(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.engine
        .scripts
        .set_allows_every_command(args.integer()? != 0);
    cx.reply.ok();
    Ok(())
}

fn pause_cron(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.engine.cron.set_paused(args.integer()? != 0);
    cx.reply.ok();
    Ok(())
}

fn change_repl_id(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.engine.change_replication_id();
    cx.reply.ok();
    Ok(())
}

fn replicate(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.propagate(Targets::REPLICAS, args.rest().iter());
    cx.reply.ok();
    Ok(())
}

fn htstats(cx: &mut Context, args: &mut Args) -> Outcome {
    let db = parse_database(cx, args)?;
    let database = &cx.db.keyspace().databases()[db];
    cx.reply.text(describe(database.shape()));
    Ok(())
}

fn htstats_key(cx: &mut Context, args: &mut Args) -> Outcome {
    let Some(entry) = cx.db.find_or_expire(args.bytes()?) else {
        return Err(Error::NO_SUCH_KEY);
    };
    let Some(table) = entry.object().and_then(|object| object.members()) else {
        return Err(NOT_A_TABLE.into());
    };
    cx.reply.text(describe(table.shape()));
    Ok(())
}

fn describe(arrays: impl Iterator<Item = ArrayShape>) -> String {
    let mut text = String::new();
    for (array, role) in arrays.zip(["main hash table", "rehashing source"]) {
        text += &format!("Hash table stats ({role}):\n");
        text += &format!(" table size: {}\n", array.buckets);
        text += &format!(" number of elements: {}\n", array.items);
    }
    text
}
