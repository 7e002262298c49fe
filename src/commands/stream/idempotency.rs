//! Idempotent producers: the options of `XADD`, and `XCFGSET` and `XIDMPRECORD`.

use super::ids;
use crate::commands::prelude::*;
use crate::resp::Request;
use crate::types::stream::{IdempotencyLimits, MessageKey, Stream, content_name};

/// `IDMP` or `IDMPAUTO`.
#[derive(Clone, Copy)]
pub struct IdmpOption<'a> {
    pub producer: &'a [u8],
    /// Without one, the message is named after its contents.
    message: Option<&'a [u8]>,
}

impl<'a> IdmpOption<'a> {
    /// Takes the next option into `chosen`, if it is one of these.
    pub fn accept(chosen: &mut Option<Self>, args: &mut Args<'a>) -> Outcome<bool> {
        let is_named = args.len() >= 3 && args.accept("IDMP");
        let is_automatic = !is_named && args.len() >= 2 && args.accept("IDMPAUTO");
        if !is_named && !is_automatic {
            return Ok(false);
        }
        if chosen.is_some() {
            return Err("ERR syntax error, IDMP/IDMPAUTO specified multiple times".into());
        }
        let option = if is_named { "IDMP" } else { "IDMPAUTO" };
        let mut not_empty = |what| match args.bytes()? {
            [] => Err(Error::from(format!(
                "ERR syntax error, {option} requires a non-empty {what} ID"
            ))),
            name => Ok(name),
        };
        let producer = not_empty("producer")?;
        let message = if is_named {
            Some(not_empty("idempotent")?)
        } else {
            None
        };
        *chosen = Some(Self { producer, message });
        Ok(true)
    }

    /// The producer's name for a message with these fields and values.
    pub fn message_name(self, pairs: Request) -> Vec<u8> {
        match self.message {
            Some(name) => name.to_vec(),
            None => content_name(pairs.iter()).to_vec(),
        }
    }
}

fn parse_limit(args: &mut Args, name: &str, max: u64, unit: &str) -> Outcome<u64> {
    match u64::try_from(args.integer()?) {
        Ok(limit) if (1..=max).contains(&limit) => Ok(limit),
        _ => Err(format!("ERR {name} must be between 1 and {max} {unit}").into()),
    }
}

pub fn xcfgset(cx: &mut Context, args: &mut Args) -> Outcome {
    let repeated = |name| Error::from(format!("ERR {name} specified multiple times"));
    let key = args.bytes()?;
    let mut stream = cx.db.edit::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    if args.is_empty() {
        return Err("ERR At least one parameter must be specified".into());
    }
    let mut duration = None;
    let mut size = None;
    while let Some(option) = args.option() {
        match &*option {
            _ if args.is_empty() => return Err(Error::SYNTAX),
            b"IDMP-DURATION" if duration.is_some() => return Err(repeated("IDMP-DURATION")),
            b"IDMP-MAXSIZE" if size.is_some() => return Err(repeated("IDMP-MAXSIZE")),
            b"IDMP-DURATION" => {
                let max = IdempotencyLimits::MAX_DURATION_SECONDS;
                duration = Some(parse_limit(args, "IDMP-DURATION", max, "seconds")?);
            }
            b"IDMP-MAXSIZE" => {
                let max = IdempotencyLimits::MAX_SIZE as u64;
                size = Some(parse_limit(args, "IDMP-MAXSIZE", max, "entries")? as usize);
            }
            _ => return Err(Error::SYNTAX),
        }
    }

    let idempotency = stream.use_idempotency(&cx.engine.config);
    let old = idempotency.limits();
    idempotency.set_limits(IdempotencyLimits {
        duration_seconds: duration.unwrap_or(old.duration_seconds),
        max_size: size.unwrap_or(old.max_size),
    });
    stream.changed_quietly(None, 1);
    cx.reply.ok();
    Ok(())
}

pub fn xidmprecord(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let message = MessageKey {
        producer: args.bytes()?,
        message: args.bytes()?,
    };
    let id = ids::exact(args.bytes()?)?;
    if message.producer.is_empty() {
        return Err("ERR producer ID must be non-empty".into());
    }
    if message.message.is_empty() {
        return Err("ERR idempotent ID must be non-empty".into());
    }

    let now = cx.db.now();
    let mut stream = cx.db.edit::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    // Redis's AOF also has the records of entries that were deleted since.
    if stream.log.get(id).is_none() && !cx.session.is_from_primary_or_aof() {
        return Err("ERR No such message in stream".into());
    }
    match stream.find_message(message, now) {
        Some(known) if known == id => {}
        // The primary had forgotten the record that this one replaces.
        Some(_) if !cx.session.is_from_primary_or_aof() => {
            return Err(
                "ERR IID already exists for this producer with a different stream ID".into(),
            );
        }
        _ => {
            let idempotency = stream.use_idempotency(&cx.engine.config);
            idempotency.record(message, id, now);
            stream.changed_quietly(None, 1);
        }
    }
    cx.reply.ok();
    Ok(())
}
