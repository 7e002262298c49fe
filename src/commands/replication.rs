//! The commands of replication: those of operators, and those that servers send each other.

use super::prelude::*;
use crate::engine::replication::{Demand, Failover};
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
    Command::new("wait", 3, wait)
        .doc("3.0.0", "replicas:int timeout:int", "Waits until replicas have this connection's writes.")
        .tips(LEAST_OF_SHARDS),
    Command::new("waitaof", 4, waitaof).flags(&[BLOCKING])
        .doc("7.2.0", "local:int replicas:int timeout:int",
            "Waits until this connection's writes are on disk, here or at replicas.").tips(LEAST_OF_SHARDS),
]};

fn replicaof(cx: &mut Context, args: &mut Args) -> Outcome {
    if cx.engine.replication.failover.is_some() {
        return Err("ERR REPLICAOF not allowed while failing over.".into());
    }
    if cx.session.role != Role::Client {
        return Err("ERR Command is not valid when client is a replica.".into());
    }
    let host = args.keyword()?;
    if &*host == b"NO" && args.accept("ONE") {
        if cx.engine.status.is_replica {
            cx.engine.lead();
            log::info!(
                "This server is now a primary, by REPLICAOF NO ONE from client {}",
                cx.describe_self()
            );
        }
        cx.reply.ok();
        return Ok(());
    }
    let (host, port) = (
        checked_host(host.raw)?,
        args.integer_or(0..=65535, "ERR Invalid master port")? as u16,
    );
    let link = cx.engine.replication.link.as_ref();
    let is_same =
        link.is_some_and(|link| link.host.eq_ignore_ascii_case(&host) && link.port == port);
    if is_same && cx.engine.replication_obstacle().is_none() {
        cx.reply.status("OK Already connected to specified master");
        return Ok(());
    }
    log::info!(
        "This server is now a replica of {host}:{port}, by REPLICAOF from client {}",
        cx.describe_self()
    );
    cx.core().follow(host, port);
    cx.reply.ok();
    Ok(())
}

/// A host's name ends up in `INFO`, the log and the configuration file.
fn checked_host(host: &[u8]) -> Outcome<String> {
    let is_plain = (1..=255).contains(&host.len())
        && host
            .iter()
            .all(|byte| byte.is_ascii_alphanumeric() || b".:-_%".contains(byte));
    if is_plain {
        Ok(lossy(host).into())
    } else {
        Err("ERR Invalid host name or address".into())
    }
}

fn role(cx: &mut Context, _: &mut Args) -> Outcome {
    let (replication, offset) = (
        &cx.engine.replication,
        cx.engine.replication_offset() as i64,
    );
    if let Some(link) = &replication.link {
        cx.reply.array(5);
        cx.reply.field("slave").bulk(&link.host);
        cx.reply.count(link.port.into());
        cx.reply
            .field(link.state())
            .integer(if link.is_up() { offset } else { -1 });
    } else {
        let online = replication
            .replicas
            .iter()
            .filter(|replica| replica.is_online());
        cx.reply.array(3);
        cx.reply.field("master").integer(offset);
        cx.reply.array(online.clone().count());
        online.for_each(|replica| {
            cx.reply.bulks([
                &replica.host,
                &replica.options.port.to_string(),
                &replica.acknowledged.to_string(),
            ])
        });
    }
    Ok(())
}

fn sync(cx: &mut Context, wanted: Option<(&[u8], i64)>) -> Outcome {
    match cx.session.role {
        Role::Client if !cx.reply.is_empty() => {
            Err("ERR SYNC and PSYNC are invalid with pending output".into())
        }
        Role::Client => cx.become_replica(wanted),
        _ => Ok(()),
    }
}

fn psync(cx: &mut Context, args: &mut Args) -> Outcome {
    let id = args.bytes()?;
    let next_byte = args.integer().inspect_err(|_| {
        log::warn!(
            "Replica {} asks for synchronization but with a wrong offset",
            cx.describe_self()
        );
    })?;
    if args.accept("FAILOVER") {
        if !cx.engine.status.is_replica {
            return Err("ERR PSYNC FAILOVER can't be sent to a master.".into());
        }
        if !id.eq_ignore_ascii_case(cx.engine.replication.history.id.as_bytes()) {
            return Err("ERR PSYNC FAILOVER replid must match my replid.".into());
        }
        if let Some(obstacle) = cx.engine.replication_obstacle() {
            return Err(format!("ERR PSYNC FAILOVER refused: {}", obstacle.summary).into());
        }
        cx.engine.lead();
        log::info!(
            "This server is now a primary, by PSYNC FAILOVER from client {}",
            cx.describe_self()
        );
    }
    sync(cx, Some((id, next_byte)))
}

fn replconf(cx: &mut Context, args: &mut Args) -> Outcome {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    // Neither of these has a reply.
    if args.accept("ACK") {
        let offset = parse_digits(args.bytes()?).unwrap_or(0);
        let synced = args
            .accept("FACK")
            .then(|| parse_digits(args.optional()?))
            .flatten();
        cx.engine.note_ack(cx.session.handle, offset, synced);
        return Ok(());
    }
    if args.accept("GETACK") {
        let offset = cx.engine.replication_offset();
        cx.engine
            .replication
            .link
            .iter_mut()
            .for_each(|link| link.request_ack(offset));
        return Ok(());
    }
    let options = cx.session.replica_options.get_or_insert_default();
    while let Some(option) = args.option() {
        match &*option {
            b"LISTENING-PORT" => options.port = args.integer_in(0..=65535)? as u16,
            b"IP-ADDRESS" => options.host = Some(checked_host(args.bytes()?)?),
            b"CAPA" if args.accept("eof") => options.takes_marked_snapshot = true,
            b"CAPA" if args.accept("psync2") => options.takes_new_id = true,
            b"CAPA" => _ = args.bytes()?,
            b"VERSION" => {
                options.reads_valkey_format = args
                    .bytes()?
                    .split(|&byte| byte == b'.')
                    .next()
                    .and_then(parse_digits)
                    >= Some(9)
            }
            b"RDB-ONLY" => options.wants_snapshot_only = args.integer_in(0..=1)? == 1,
            b"RDB-FILTER-ONLY" if args.accept("functions") => {
                options.filter_keeps_functions = Some(true)
            }
            b"RDB-FILTER-ONLY" if args.accept("") => options.filter_keeps_functions = Some(false),
            b"RDB-FILTER-ONLY" => {
                return Err(Error::join(&[
                    b"ERR Unsupported rdb-filter-only option: ",
                    args.bytes()?,
                ]));
            }
            _ => {
                return Err(Error::join(&[
                    b"ERR Unrecognized REPLCONF option: ",
                    option.raw,
                ]));
            }
        }
    }
    cx.reply.ok();
    Ok(())
}

fn failover(cx: &mut Context, args: &mut Args) -> Outcome {
    if args.len() == 1 && args.accept("ABORT") {
        cx.engine
            .replication
            .failover
            .as_ref()
            .ok_or("ERR No failover in progress.")?;
        cx.core().abort_failover("a client sent FAILOVER ABORT");
        cx.reply.ok();
        return Ok(());
    }
    let mut failover = Failover {
        target: None,
        deadline: None,
        is_forced: false,
    };
    while let Some(option) = args.option() {
        match &*option {
            b"TIMEOUT" if failover.deadline.is_none() => match args.integer()? {
                ..=0 => return Err("ERR FAILOVER timeout must be greater than 0".into()),
                millis => failover.deadline = Some(cx.engine.clock.millis() + millis as u64),
            },
            b"TO" if failover.target.is_none() => {
                failover.target = Some((
                    lossy(args.bytes()?).into(),
                    args.integer_in(0..=65535)? as u16,
                ))
            }
            b"FORCE" if !failover.is_forced => failover.is_forced = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    check_failover(cx, &failover)?;
    cx.engine.begin_failover(failover);
    cx.reply.ok();
    Ok(())
}

fn check_failover(cx: &Context, failover: &Failover) -> Outcome {
    let replication = &cx.engine.replication;
    let find = |(host, port): &(String, u16)| {
        replication
            .replicas
            .iter()
            .find(|replica| replica.host == *host && replica.options.port == *port)
    };
    Err(Error::new(match failover.target.as_ref().map(find) {
        _ if replication.failover.is_some() => "ERR FAILOVER already in progress.",
        _ if cx.engine.status.is_replica => "ERR FAILOVER is not valid when server is a replica.",
        _ if replication.replicas.is_empty() => "ERR FAILOVER requires connected replicas.",
        target if failover.is_forced && (failover.deadline.is_none() || target.is_none()) => {
            "ERR FAILOVER with force option requires both a timeout and target HOST and IP."
        }
        Some(None) => "ERR FAILOVER target HOST and PORT is not a replica.",
        Some(Some(replica)) if !replica.is_online() => "ERR FAILOVER target replica is not online.",
        _ => return Ok(()),
    }))
}

fn refuse_on_replica(cx: &Context, command: &str) -> Outcome {
    let note = "A replica's own writes reach no other server, so send it to the primary.";
    if cx.engine.status.is_replica {
        Err(format!("ERR {command} cannot be used with replica instances. {note}").into())
    } else {
        Ok(())
    }
}

fn wait(cx: &mut Context, args: &mut Args) -> Outcome {
    refuse_on_replica(cx, "WAIT")?;
    let (replicas, timeout) = (
        args.integer()?,
        Timeout::from_millis(args.bytes()?, cx.db.now())?,
    );
    cx.await_acks(args, Demand::Received { replicas }, timeout)
}

fn waitaof(cx: &mut Context, args: &mut Args) -> Outcome {
    let demand = Demand::Durable {
        locally: args.integer_in(0..=1)? == 1,
        replicas: args.count()? as i64,
    };
    let timeout = Timeout::from_millis(args.bytes()?, cx.db.now())?;
    refuse_on_replica(cx, "WAITAOF")?;
    cx.await_acks(args, demand, timeout)
}
