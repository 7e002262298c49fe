//! `XTRIM`, and the trimming options that `XADD` shares with it.

use super::{ids, references};
use crate::commands::prelude::*;
use crate::commands::range::zero_as_unlimited;
use crate::types::stream::{
    Dropped, IdText, Log, References, Stream, StreamId, Threshold, Trim, Trimmed,
};

/// An approximate trim without `LIMIT` stops after this many full blocks, within these bounds.
const DEFAULT_BLOCKS: usize = 100;
const LIMIT_FOR_UNBOUNDED_BLOCKS: usize = 10_000;
const MAX_DEFAULT_LIMIT: usize = 1_000_000;

#[derive(Default)]
pub struct TrimOptions {
    threshold: Option<Threshold>,
    is_approximate: bool,
    limit: Option<usize>,
    references: Option<References>,
}

impl TrimOptions {
    /// Takes the next option, if it is one of these.
    pub fn accept(&mut self, args: &mut Args) -> Outcome<bool> {
        if references::accept(&mut self.references, args) {
            return Ok(true);
        }
        if args.len() < 2 {
            return Ok(false);
        }
        if args.accept("LIMIT") {
            self.limit = Some(parse_not_negative(args, "LIMIT")?);
            return Ok(true);
        }
        let by_length = args.accept("MAXLEN");
        if !by_length && !args.accept("MINID") {
            return Ok(false);
        }
        if self.threshold.is_some() {
            return Err("ERR syntax error, give only one MAXLEN or MINID".into());
        }
        if args.len() >= 2 && !args.accept("=") {
            self.is_approximate = args.accept("~");
        }
        self.threshold = Some(if by_length {
            Threshold::MaxLen(parse_not_negative(args, "MAXLEN")?)
        } else {
            Threshold::MinId(ids::exact(args.bytes()?)?)
        });
        Ok(true)
    }

    #[inline]
    pub fn finish(self, cx: &Context) -> Outcome<Option<Trimming>> {
        let limit = match self.limit {
            Some(1..) if self.threshold.is_none() => {
                return Err("ERR syntax error, LIMIT needs MAXLEN or MINID".into());
            }
            // Redis propagates an approximate trim as an exact one, but leaves its LIMIT in.
            _ if cx.session.is_from_primary_or_aof() => 0,
            Some(_) if !self.is_approximate => {
                return Err("ERR syntax error, LIMIT needs approximate trimming with ~".into());
            }
            Some(limit) => limit,
            None => match cx.engine.config.stream_node_max_entries {
                0 => LIMIT_FOR_UNBOUNDED_BLOCKS,
                entries => entries
                    .saturating_mul(DEFAULT_BLOCKS)
                    .min(MAX_DEFAULT_LIMIT),
            },
        };
        let approximate_limit = if self.is_approximate {
            Some(zero_as_unlimited(limit))
        } else {
            None
        };
        Ok(self.threshold.map(|threshold| Trimming {
            trim: Trim {
                threshold,
                approximate_limit,
            },
            references: self.references.unwrap_or_default(),
        }))
    }

    pub fn names_references(&self) -> bool {
        self.references.is_some()
    }

    fn lacks_threshold(&self) -> bool {
        self.threshold.is_none() && self.limit.is_none_or(|limit| limit == 0)
    }
}

fn parse_not_negative(args: &mut Args, option: &str) -> Outcome<usize> {
    usize::try_from(args.integer()?)
        .map_err(|_| format!("ERR The {option} argument must be >= 0.").into())
}

#[derive(Clone, Copy)]
pub struct Trimming {
    pub trim: Trim,
    pub references: References,
}

impl Trimming {
    pub fn is_approximate(self) -> bool {
        self.trim.approximate_limit.is_some()
    }

    /// What to propagate for the trim that left `log`.
    pub fn effect<'a>(self, key: &'a [u8], trimmed: &'a Trimmed, log: &Log) -> TrimEffect<'a> {
        let after_last = trimmed.last.and_then(StreamId::next);
        let has_spared_older = trimmed
            .last
            .is_some_and(|last| !log.is_empty() && log.first_id() < last);
        match after_last {
            Some(id) if has_spared_older => TrimEffect::Below(id.text(), b"ACKED"),
            Some(id) if references::are_too_many(key, &trimmed.dropped) => {
                TrimEffect::Below(id.text(), b"DELREF")
            }
            None if has_spared_older => TrimEffect::AllAcknowledged,
            _ => TrimEffect::Length {
                len: Numeral::integer(log.len()),
                key,
                dropped: &trimmed.dropped,
            },
        }
    }
}

/// A trim in a form that does the same on every server. What an approximate one removes depends on
/// where blocks end, and only Redis 8.2 and later know the options about references.
pub enum TrimEffect<'a> {
    /// The length that it left, and the pending entries that it dropped.
    Length {
        len: Numeral,
        key: &'a [u8],
        dropped: &'a Dropped,
    },
    /// An exact trim below an id, with the option that no older command can stand for.
    Below(IdText, &'static [u8]),
    /// It went as far as the highest possible id.
    AllAcknowledged,
}

impl TrimEffect<'_> {
    pub fn options(&self) -> Vec<&[u8]> {
        match self {
            Self::Length { len, .. } => vec![b"MAXLEN", b"=", len],
            Self::Below(id, option) => vec![b"MINID", b"=", id, option],
            Self::AllAcknowledged => vec![b"MAXLEN", b"=", b"0", b"ACKED"],
        }
    }

    /// It must follow the command that has the options.
    pub fn propagate_acknowledgements(&self, effects: &mut Effects) {
        if let Self::Length { key, dropped, .. } = self {
            references::propagate_dropped(effects, key, dropped);
        }
    }
}

pub fn xtrim(cx: &mut Context, args: &mut Args) -> Outcome {
    const NO_THRESHOLD: Error = Error::new("ERR syntax error, XTRIM needs MAXLEN or MINID");
    let key = args.bytes()?;
    let mut options = TrimOptions::default();
    while options.accept(args)? {}
    args.end()?;
    if options.lacks_threshold() {
        return Err(NO_THRESHOLD);
    }
    let names_references = options.names_references();
    let trimming = options.finish(cx)?.ok_or(NO_THRESHOLD)?;

    let Some(mut stream) = cx.db.edit::<Stream>(key)? else {
        cx.reply.count(0);
        return Ok(());
    };
    let trimmed = stream.trim(trimming.trim, trimming.references);
    stream.changed("xtrim", trimmed.count);
    if trimmed.count > 0 && (trimming.is_approximate() || names_references) {
        let effect = trimming.effect(key, &trimmed, &stream.log);
        let head: [&[u8]; _] = [b"XTRIM", key];
        cx.engine
            .effects
            .propagate_as_iter(head.into_iter().chain(effect.options()));
        effect.propagate_acknowledgements(&mut cx.engine.effects);
    }
    cx.reply.count(trimmed.count);
    Ok(())
}
