//! The commands of replication: those of operators, and those that servers send each other.

use std::time::Duration;

use super::prelude::*;
use crate::replication::{AckKind, Address, Failover, ReplicaOptions, ResumeRequest};
use crate::sys::clock::Instant;
use crate::text::lossy;
use crate::text::number::parse_digits;

const SYNCING: Flags = Flags::of(&[ADMIN, NO_SCRIPT, NO_ASYNC_LOADING, NO_MULTI]);
const REPOINTING: Flags = Flags::of(&[ADMIN, NO_SCRIPT, STALE, NO_ASYNC_LOADING]);
const LEAST_OF_SHARDS: &str = "request_policy:all_shards response_policy:agg_min";

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::new("replicaof", 3, replicaof).flags(&[REPOINTING])
        .doc("5.0.0", "(host port:int | NO ONE)", "Makes the server follow another, or stop following."),
    Command::new("slaveof", 3, replicaof).flags(&[REPOINTING])
        .doc("1.0.0", "(host port:int | NO ONE)", "Makes the server follow another, or stop following.")
        .deprecated("5.0.0", "REPLICAOF"),
    Command::new("role", 1, role).flags(&[NO_SCRIPT, LOADING, STALE, FAST]).acl(&[category::ADMIN, category::DANGEROUS])
        .doc("2.8.12", "", "Says whom the server follows, or who follows it."),
    Command::new("failover", -1, failover).flags(&[ADMIN, NO_SCRIPT, STALE])
        .doc("6.2.0", "[TO host port:int [FORCE]] [ABORT] [TIMEOUT milliseconds:int]",
            "Changes places with a replica, losing no write."),
    Command::new("sync", 1, |cx, _| sync(cx, None)).flags(&[SYNCING])
        .doc("1.0.0", "", "Asks for a snapshot, and then for every effect."),
    Command::new("psync", -3, psync).flags(&[SYNCING])
        .doc("2.8.0", "replicationid offset:int", "Asks for the effects from some point, or else as SYNC does."),
    Command::new("replconf", -1, replconf).flags(&[ADMIN, NO_SCRIPT, LOADING, STALE, ALLOW_BUSY])
        .doc("3.0.0", "[option value]...", "Carries what a replica and its primary tell each other."),
]};

#[rustfmt::skip]
pub static WAITING: Family = Family { group: "generic", categories: category::CONNECTION, commands: &[
    Command::new("wait", 3, wait).flags(&[BLOCKING])
        .doc("3.0.0", "replicas:int timeout:int", "Waits until replicas have this connection's writes.")
        .tips(LEAST_OF_SHARDS),
    Command::new("waitaof", 4, waitaof).flags(&[BLOCKING])
        .doc("7.2.0", "local:int replicas:int timeout:int",
            "Waits until this connection's writes are on disk, here or at replicas.").tips(LEAST_OF_SHARDS),
]};

fn replicaof(cx: &mut Context, args: &mut Args) -> Outcome {
    if cx.engine.replication.is_failing_over() {
        return Err("ERR REPLICAOF not allowed while failing over.".into());
    }
    if cx.session.role != Role::Client {
        return Err("ERR Command is not valid when client is a replica.".into());
    }
    let host = args.keyword()?;
    if &*host == b"NO" && args.accept("ONE") {
        if cx.engine.replication.is_replica() {
            cx.engine.promote();
            log::info!(
                "This server is now a primary, by REPLICAOF NO ONE from client {}",
                cx.describe_self()
            );
        }
        cx.reply.ok();
        return Ok(());
    }

    let primary = Address {
        host: checked_host(host.raw)?,
        port: args.integer_or(0..=65535, "ERR Invalid master port")? as u16,
    };
    if cx.engine.replication.is_following(&primary) {
        cx.reply.status("OK Already connected to specified master");
        return Ok(());
    }
    log::info!(
        "This server is now a replica of {primary}, by REPLICAOF from client {}",
        cx.describe_self()
    );
    cx.core().follow(primary);
    cx.reply.ok();
    Ok(())
}

/// A host's name ends up in `INFO`, the log and the configuration file.
fn checked_host(host: &[u8]) -> Outcome<String> {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_%".contains(byte);
    if !(1..=255).contains(&host.len()) || !host.iter().all(is_plain) {
        return Err("ERR Invalid host name or address".into());
    }
    Ok(lossy(host).into())
}

fn role(cx: &mut Context, _: &mut Args) -> Outcome {
    let engine = &*cx.engine;
    let status = engine
        .replication
        .status(&engine.config, engine.clock.now());
    let offset = status.offset as i64;
    if let Some(link) = status.link {
        cx.reply.array(5);
        cx.reply.bulk("slave");
        cx.reply.bulk(link.host);
        cx.reply.count(link.port.into());
        cx.reply.bulk(link.state);
        cx.reply.integer(if link.is_up { offset } else { -1 });
        return Ok(());
    }

    let mut replicas = status.replicas;
    replicas.retain(|replica| replica.is_online);
    cx.reply.array(3);
    cx.reply.bulk("master");
    cx.reply.integer(offset);
    cx.reply.array(replicas.len());
    for replica in replicas {
        let port = replica.port.to_string();
        let acknowledged = replica.acknowledged.to_string();
        cx.reply.bulks([replica.host, port, acknowledged]);
    }
    Ok(())
}

fn sync(cx: &mut Context, request: Option<ResumeRequest>) -> Outcome {
    if cx.session.role != Role::Client {
        return Ok(());
    }
    if !cx.reply.is_empty() {
        return Err("ERR SYNC and PSYNC are invalid with pending output".into());
    }
    cx.become_replica(request)
}

fn psync(cx: &mut Context, args: &mut Args) -> Outcome {
    let id = args.bytes()?;
    let next_byte = match args.integer() {
        Ok(next_byte) => next_byte,
        Err(error) => {
            log::warn!(
                "Replica {} asks for synchronization but with a wrong offset",
                cx.describe_self()
            );
            return Err(error);
        }
    };
    if args.accept("FAILOVER") {
        let now = cx.engine.clock.now();
        cx.engine.replication.take_over(id, now)?;
        cx.engine.run_replication_actions();
        log::info!(
            "This server is now a primary, by PSYNC FAILOVER from client {}",
            cx.describe_self()
        );
    }
    sync(cx, Some(ResumeRequest { id, next_byte }))
}

fn replconf(cx: &mut Context, args: &mut Args) -> Outcome {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    // Neither of these has a reply.
    if args.accept("ACK") {
        return replconf_ack(cx, args);
    }
    if args.accept("GETACK") {
        cx.engine.replication.ack_requested();
        return Ok(());
    }
    parse_replica_options(args, cx.session.replica_options.get_or_insert_default())?;
    cx.reply.ok();
    Ok(())
}

fn replconf_ack(cx: &mut Context, args: &mut Args) -> Outcome {
    let offset = parse_digits(args.bytes()?).unwrap_or(0);
    let synced = if args.accept("FACK") {
        args.optional().and_then(parse_digits)
    } else {
        None
    };
    let now = cx.engine.clock.now();
    cx.engine
        .replication
        .replica_acknowledged(cx.session.handle, offset, synced, now);
    Ok(())
}

fn parse_replica_options(args: &mut Args, options: &mut ReplicaOptions) -> Outcome {
    while let Some(option) = args.option() {
        match &*option {
            b"LISTENING-PORT" => options.port = args.integer_in(0..=65535)? as u16,
            b"IP-ADDRESS" => options.host = Some(checked_host(args.bytes()?)?),
            // A capability that we do not know is no error: we simply do not use it.
            b"CAPA" => match &*args.keyword()? {
                b"EOF" => options.takes_marked_snapshot = true,
                b"PSYNC2" => options.takes_new_id = true,
                _ => {}
            },
            b"VERSION" => options.reads_valkey_format = major_version(args.bytes()?) >= Some(9),
            b"RDB-ONLY" => options.wants_snapshot_only = args.integer_in(0..=1)? == 1,
            b"RDB-FILTER-ONLY" => options.filter_keeps_functions = Some(parse_filter(args)?),
            _ => {
                let problem = b"ERR Unrecognized REPLCONF option: ";
                return Err(Error::join(&[problem, option.raw]));
            }
        }
    }
    Ok(())
}

fn major_version(version: &[u8]) -> Option<u64> {
    parse_digits(version.split(|&byte| byte == b'.').next()?)
}

/// Says whether the filter keeps functions.
fn parse_filter(args: &mut Args) -> Outcome<bool> {
    if args.accept("functions") {
        return Ok(true);
    }
    if args.accept("") {
        return Ok(false);
    }
    let problem = b"ERR Unsupported rdb-filter-only option: ";
    Err(Error::join(&[problem, args.bytes()?]))
}

fn failover(cx: &mut Context, args: &mut Args) -> Outcome {
    let now = cx.engine.clock.now();
    let replication = &mut cx.engine.replication;
    if args.len() == 1 && args.accept("ABORT") {
        if !replication.is_failing_over() {
            return Err("ERR No failover in progress.".into());
        }
        replication.abort_failover("a client sent FAILOVER ABORT", now);
    } else {
        replication.begin_failover(parse_failover(args, now)?)?;
    }
    cx.engine.run_replication_actions();
    cx.reply.ok();
    Ok(())
}

fn parse_failover(args: &mut Args, now: Instant) -> Outcome<Failover> {
    let mut failover = Failover::default();
    while let Some(option) = args.option() {
        match &*option {
            b"TIMEOUT" if failover.deadline.is_none() => {
                let millis = args.integer()?;
                if millis <= 0 {
                    return Err("ERR FAILOVER timeout must be greater than 0".into());
                }
                failover.deadline = Some(now + Duration::from_millis(millis as u64));
            }
            b"TO" if failover.target.is_none() => {
                failover.target = Some(Address {
                    host: lossy(args.bytes()?).into(),
                    port: args.integer_in(0..=65535)? as u16,
                });
            }
            b"FORCE" if !failover.is_forced => failover.is_forced = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(failover)
}

fn refuse_on_replica(cx: &Context, command: &str) -> Outcome {
    if cx.engine.replication.is_replica() {
        let note = "A replica's own writes reach no other server, so send it to the primary.";
        return Err(format!("ERR {command} cannot be used with replica instances. {note}").into());
    }
    Ok(())
}

fn wait(cx: &mut Context, args: &mut Args) -> Outcome {
    refuse_on_replica(cx, "WAIT")?;
    let replicas = args.integer()?;
    let timeout = Timeout::from_millis(args.bytes()?, cx.db.now())?;
    cx.await_acks(args, AckKind::Applied, replicas, timeout)
}

fn waitaof(cx: &mut Context, args: &mut Args) -> Outcome {
    let locally = args.integer_in(0..=1)? == 1;
    let replicas = args.count()? as i64;
    let timeout = Timeout::from_millis(args.bytes()?, cx.db.now())?;
    refuse_on_replica(cx, "WAITAOF")?;
    cx.await_acks(args, AckKind::Synced { locally }, replicas, timeout)
}
