//! The ways in which commands spell entry ids.

use std::ops::RangeInclusive;

use crate::commands::prelude::*;
use crate::text::number::parse_digits;
use crate::types::stream::StreamId;

const INVALID: Error = Error::new("ERR Invalid stream ID specified as stream command argument");
const MAX_LEN: usize = 127;

/// What C's `strtoull` takes, but for negative numbers.
fn part(text: &[u8]) -> Outcome<u64> {
    let text = text.trim_ascii_start();
    parse_digits(text.strip_prefix(b"+").unwrap_or(text)).ok_or(INVALID)
}

fn with_default_sequence(text: &[u8], sequence: u64) -> Outcome<StreamId> {
    match memchr::memchr(b'-', text) {
        _ if text.len() > MAX_LEN => Err(INVALID),
        Some(dash) => Ok(StreamId::new(
            part(&text[..dash])?,
            part(&text[dash + 1..])?,
        )),
        None => Ok(StreamId::new(part(text)?, sequence)),
    }
}

/// `millis-sequence`, or `millis` alone for its first id.
pub fn exact(text: &[u8]) -> Outcome<StreamId> {
    with_default_sequence(text, 0)
}

/// Like [`exact`], with `-` and `+` for the lowest and highest ids.
pub fn exact_or_extreme(text: &[u8]) -> Outcome<StreamId> {
    extreme(text).map_or_else(|| exact(text), Ok)
}

fn extreme(text: &[u8]) -> Option<StreamId> {
    match text {
        b"-" => Some(StreamId::MIN),
        b"+" => Some(StreamId::MAX),
        _ => None,
    }
}

/// The id at one end of a range, and whether a `(` excludes it.
fn bound(text: &[u8], sequence: u64) -> Outcome<(StreamId, bool)> {
    match (text.strip_prefix(b"("), extreme(text)) {
        (Some(id), _) => Ok((with_default_sequence(id, sequence)?, true)),
        (None, Some(id)) => Ok((id, false)),
        (None, None) => Ok((with_default_sequence(text, sequence)?, false)),
    }
}

pub fn range_start(text: &[u8]) -> Outcome<StreamId> {
    let (id, is_excluded) = bound(text, 0)?;
    if is_excluded {
        id.next()
            .ok_or("ERR invalid start ID for the interval".into())
    } else {
        Ok(id)
    }
}

/// The range may be reversed, and so empty.
pub fn range(start: &[u8], end: &[u8]) -> Outcome<RangeInclusive<StreamId>> {
    let (start, (end, is_excluded)) = (range_start(start)?, bound(end, u64::MAX)?);
    Ok(start..=if is_excluded {
        end.previous()
            .ok_or("ERR invalid end ID for the interval")?
    } else {
        end
    })
}

/// The id that `XADD` asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NewId {
    FromClock,
    NextWithin(u64),
    Exact(StreamId),
}

impl NewId {
    #[inline]
    pub fn parse(text: &[u8]) -> Outcome<Self> {
        match text {
            b"*" => Ok(Self::FromClock),
            [millis @ .., b'-', b'*'] if text.len() <= MAX_LEN => {
                part(millis).map(Self::NextWithin)
            }
            _ => exact(text).map(Self::Exact),
        }
    }

    #[inline]
    pub fn after(self, last: StreamId, now: i64) -> Outcome<StreamId> {
        let next = last
            .next()
            .ok_or("ERR The stream has exhausted the last possible ID, so no entry can follow")?;
        let id = match self {
            Self::FromClock => next.max(StreamId::new(now.try_into().unwrap_or(0), 0)),
            Self::NextWithin(millis) if millis == next.millis => next,
            Self::NextWithin(millis) => StreamId::new(millis, 0),
            Self::Exact(id) => id,
        };
        if id > last {
            Ok(id)
        } else {
            Err(
                "ERR The ID specified in XADD is equal or smaller than the target stream top item"
                    .into(),
            )
        }
    }
}
