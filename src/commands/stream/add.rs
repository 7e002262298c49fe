//! `XADD`.

use super::idempotency::IdmpOption;
use super::ids::NewId;
use super::range::write_id;
use super::trim::{TrimOptions, Trimming};
use crate::commands::prelude::*;
use crate::config::EventClass;
use crate::keyspace::Event;
use crate::resp::Request;
use crate::types::stream::{Log, MessageKey, Stream, StreamId, Trimmed};

struct Addition<'a> {
    may_create: bool,
    trimming: Option<Trimming>,
    idmp: Option<IdmpOption<'a>>,
    /// Whether the request has an option that Redis 7.0 lacks.
    has_newer_option: bool,
    id: NewId,
    id_position: usize,
    pairs: Request<'a>,
}

impl<'a> Addition<'a> {
    #[inline]
    fn parse(cx: &Context, args: &mut Args<'a>) -> Outcome<Self> {
        let mut options = TrimOptions::default();
        let mut may_create = true;
        let mut idmp = None;
        while args.peek() != Some(b"*") {
            if args.accept("NOMKSTREAM") {
                may_create = false;
            } else if !options.accept(args)? && !IdmpOption::accept(&mut idmp, args)? {
                break;
            }
        }
        let id_position = args.position();
        let id = args.optional().map(NewId::parse).transpose()?;
        let has_chosen_id = id.is_some_and(|id| id != NewId::FromClock);
        if idmp.is_some() && has_chosen_id && !cx.session.is_from_primary_or_aof() {
            return Err(
                "ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs".into(),
            );
        }
        let has_newer_option = idmp.is_some() || options.names_references();
        let trimming = options.finish(cx)?;
        let pairs = args.rest();
        let id = match id {
            Some(id) if !pairs.is_empty() && pairs.len().is_multiple_of(2) => id,
            _ => return Err(Error::wrong_arity("xadd")),
        };
        if id == NewId::Exact(StreamId::MIN) {
            return Err("ERR The ID specified in XADD must be greater than 0-0".into());
        }
        Ok(Self {
            may_create,
            trimming,
            idmp,
            has_newer_option,
            id,
            id_position,
            pairs,
        })
    }
}

pub fn xadd(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let addition = Addition::parse(cx, args)?;
    let pairs = addition.pairs;
    let now = cx.db.now();
    let mut stream = cx.db.edit_or_new::<Stream>(key)?;
    if stream.is_new() && !addition.may_create {
        cx.reply.null();
        return Ok(());
    }

    let names = addition
        .idmp
        .map(|idmp| (idmp.producer, idmp.message_name(pairs)));
    let message = names
        .as_ref()
        .map(|(producer, message)| MessageKey { producer, message });
    if let Some(message) = message
        && addition.id == NewId::FromClock
        && let Some(idempotency) = &mut stream.idempotency
    {
        let earlier = idempotency.find(message, now);
        // Redis propagates a duplicate as it came, and a new message with its id. By the time of a
        // replay the record may have ended, but the message is a duplicate all the same.
        if earlier.is_some() || cx.session.is_from_primary_or_aof() {
            idempotency.duplicates = idempotency.duplicates.saturating_add(1);
            stream.changed_without_propagating();
            cx.engine.effects.repeat_earlier_write();
            write_id(cx.reply, earlier.unwrap_or_default());
            return Ok(());
        }
    }

    let id = addition.id.after(stream.log.last_id(), now)?;
    if !Log::can_hold(pairs.iter()) {
        return Err("ERR Elements are too large to be stored".into());
    }
    let config = &cx.engine.config;
    stream.log.append(id, pairs.iter(), config);
    if let Some(message) = message {
        stream.use_idempotency(config).record(message, id, now);
    }
    let trimmed = match addition.trimming {
        Some(trimming) => stream.trim(trimming.trim, trimming.references),
        None => Trimmed::default(),
    };

    let id = id.text();
    let effects = &mut cx.engine.effects;
    if addition.has_newer_option || addition.trimming.is_some_and(Trimming::is_approximate) {
        let effect = addition
            .trimming
            .map(|trimming| trimming.effect(key, &trimmed, &stream.log));
        let mut head: Vec<&[u8]> = vec![b"XADD", key];
        if let Some(MessageKey { producer, message }) = message {
            head.extend([b"IDMP", producer, message]);
        }
        if let Some(effect) = &effect {
            head.extend(effect.options());
        }
        head.push(&id);
        effects.propagate_as_iter(head.iter().copied().chain(pairs.iter()));
        if let Some(effect) = &effect {
            effect.propagate_acknowledgements(effects);
        }
    } else {
        let head = args.request().iter().take(addition.id_position);
        effects.propagate_as_iter(head.chain([&*id]).chain(pairs.iter()));
    }

    stream.changed("xadd", 1);
    drop(stream);
    if trimmed.count > 0 {
        cx.db.notify(key, Event::new(EventClass::STREAM, "xtrim"));
    }
    cx.reply.bulk(&*id);
    Ok(())
}
