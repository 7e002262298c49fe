//! A value as bytes, and back.

use super::keys::delete_key;
use super::prelude::*;
use crate::config::Config;
use crate::engine::args::integer;
use crate::keyspace::{Entry, Event};
use crate::persistence::rdb::payload::{self, Payload};
use crate::resp::Request;
use crate::sys::clock::UnixMillis;

const BAD_FOOTER: Error = Error::unsupported("ERR DUMP payload version or checksum are wrong");
const BAD_FORMAT: Error = Error::unsupported("ERR Bad data format");

const RESTORE_SYNTAX: &str =
    "key ttl:int serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds:int] [FREQ frequency:int]";

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "generic", categories: category::KEYSPACE, commands: &[
    Command::new("dump", 2, dump).flags(&[READONLY]).keys(&[key(1, &[RO, ACCESS])])
        .doc("2.6.0", "key", "Gives a value in the form that RESTORE takes.").tips(tips::VARYING),
    Command::new("restore", -4, restore).flags(&[WRITE, DENY_OOM]).acl(&[category::DANGEROUS]).keys(&[key(1, &[OW, UPDATE])])
        .precheck(check_payload).doc("2.6.0", RESTORE_SYNTAX, "Makes a key from what DUMP gave."),
    Command::new("restore-asking", -4, restore).flags(&[WRITE, DENY_OOM, ASKING]).acl(&[category::DANGEROUS])
        .keys(&[key(1, &[OW, UPDATE])]).precheck(check_payload)
        .doc("3.0.0", RESTORE_SYNTAX, "RESTORE, as a cluster's MIGRATE sends it."),
]};

fn dump(cx: &mut Context, args: &mut Args) -> Outcome {
    match cx.db.read_entry(args.bytes()?) {
        Some(entry) => cx
            .reply
            .shared_bulk(&serialize(entry, &cx.engine.config)?.into()),
        None => cx.reply.null(),
    }
    Ok(())
}

pub fn serialize(entry: &Entry, config: &Config) -> Outcome<Vec<u8>> {
    payload::dump(entry, config).map_err(|cause| format!("ERR {cause}").into())
}

/// A newer server's payload may be of a version or a type that we lack.
fn check_payload(config: &Config, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let _ttl = args.bytes()?;
    let bytes = args.bytes()?;
    let payload = Payload::open(bytes, payload::has_checksum(bytes)).ok_or(BAD_FOOTER)?;
    payload
        .restore(key, None, config, usize::MAX)
        .map_err(|_| BAD_FORMAT)?;
    Ok(())
}

#[derive(Default)]
struct RestoreOptions {
    replaces: bool,
    is_absolute: bool,
    idle_seconds: Option<u64>,
    frequency: Option<u8>,
}

fn parse_restore_options(args: &mut Args) -> Outcome<RestoreOptions> {
    let mut options = RestoreOptions::default();
    while let Some(option) = args.option() {
        match &*option {
            b"REPLACE" => options.replaces = true,
            b"ABSTTL" => options.is_absolute = true,
            b"IDLETIME" if options.frequency.is_none() => {
                let seconds = args
                    .integer()?
                    .try_into()
                    .map_err(|_| "ERR Invalid IDLETIME value, must be >= 0")?;
                options.idle_seconds = Some(seconds);
            }
            b"FREQ" if options.idle_seconds.is_none() => {
                let frequency = args
                    .integer()?
                    .try_into()
                    .map_err(|_| "ERR Invalid FREQ value, must be >= 0 and <= 255")?;
                options.frequency = Some(frequency);
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(options)
}

fn restore(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let ttl = args.bytes()?;
    let bytes = args.bytes()?;
    let options = parse_restore_options(args)?;
    if !options.replaces && cx.db.find_or_expire(key).is_some() {
        return Err("BUSYKEY Target key name already exists.".into());
    }
    let config = &cx.engine.config;
    let now = cx.db.now();
    let expiry = match integer(ttl)? {
        ..0 => return Err("ERR Invalid TTL value, must be >= 0".into()),
        0 => None,
        at if options.is_absolute => Some(at),
        ttl => Some(
            now.checked_add(ttl)
                .ok_or_else(|| Error::invalid_expiry("restore"))?,
        ),
    };
    let is_trusted_without_checksum =
        cx.session.is_from_primary_or_aof() && !payload::has_checksum(bytes);
    let skips_checksums = is_trusted_without_checksum || cx.engine.persistence.skips_checksums();
    let payload = Payload::open(bytes, !skips_checksums).ok_or(BAD_FOOTER)?;
    cx.engine.observe.stats.checked_payloads += 1;
    // A string is expanded in a buffer, and then copied into its value.
    let max_string_len = cx.room() / 2;
    let mut entry = payload
        .restore(key, expiry, config, max_string_len)
        .map_err(|fault| {
            log::debug!("RESTORE refused a payload: {fault}");
            BAD_FORMAT
        })?;

    if expiry.is_some_and(|at| cx.db.is_past(at)) {
        delete_key(cx, key, config.lazyfree_lazy_server_del);
    } else {
        let policy = cx.db.usage_policy();
        entry.set_usage(policy.restored(options.idle_seconds, options.frequency, now));
        cx.db.insert(entry, Event::generic("restore"));
        if !options.is_absolute
            && let Some(at) = expiry
        {
            propagate_with_absolute_ttl(&mut cx.engine.effects, args.request(), at);
        }
    }
    cx.reply.ok();
    Ok(())
}

fn propagate_with_absolute_ttl(effects: &mut Effects, request: Request, at: UnixMillis) {
    const TTL_INDEX: usize = 2;
    let at = Numeral::integer(at);
    let before = request.iter().take(TTL_INDEX);
    let after = request.iter().skip(TTL_INDEX + 1);
    effects.propagate_as_iter(before.chain([&*at]).chain(after).chain([&b"ABSTTL"[..]]));
}
