//! The trimming options of `XADD` and `XTRIM`.

use super::ids;
use crate::commands::prelude::*;
use crate::commands::range::zero_as_unlimited;
use crate::types::stream::{Threshold, Trim};

/// An approximate trim without `LIMIT` stops after this many full blocks, within these bounds.
const DEFAULT_BLOCKS: usize = 100;
const LIMIT_FOR_UNBOUNDED_BLOCKS: usize = 10_000;
const MAX_DEFAULT_LIMIT: usize = 1_000_000;

#[derive(Default)]
pub struct TrimOptions {
    threshold: Option<Threshold>,
    is_approximate: bool,
    limit: Option<usize>,
}

impl TrimOptions {
    /// Takes the next option, if it is one of these.
    pub fn accept(&mut self, args: &mut Args) -> Outcome<bool> {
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
    pub fn finish(self, cx: &Context) -> Outcome<Option<Trim>> {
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
        Ok(self.threshold.map(|threshold| Trim {
            threshold,
            approximate_limit,
        }))
    }

    pub fn lacks_threshold(&self) -> bool {
        self.threshold.is_none() && self.limit.is_none_or(|limit| limit == 0)
    }
}

fn parse_not_negative(args: &mut Args, option: &str) -> Outcome<usize> {
    usize::try_from(args.integer()?)
        .map_err(|_| format!("ERR The {option} argument must be >= 0.").into())
}
