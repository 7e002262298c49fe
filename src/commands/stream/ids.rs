//! The ways in which commands spell entry ids.

use std::ops::RangeInclusive;

use crate::commands::prelude::*;
use crate::sys::clock::UnixMillis;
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
    if text.len() > MAX_LEN {
        return Err(INVALID);
    }
    match memchr::memchr(b'-', text) {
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
    extreme_or_id(text, 0)
}

fn extreme_or_id(text: &[u8], sequence: u64) -> Outcome<StreamId> {
    match text {
        b"-" => Ok(StreamId::MIN),
        b"+" => Ok(StreamId::MAX),
        _ => with_default_sequence(text, sequence),
    }
}

/// The first id of a range. A `(` excludes the id after it.
pub fn range_start(text: &[u8]) -> Outcome<StreamId> {
    let Some(excluded) = text.strip_prefix(b"(") else {
        return extreme_or_id(text, 0);
    };
    let id = with_default_sequence(excluded, 0)?;
    id.next()
        .ok_or("ERR invalid start ID for the interval".into())
}

fn range_end(text: &[u8]) -> Outcome<StreamId> {
    let Some(excluded) = text.strip_prefix(b"(") else {
        return extreme_or_id(text, u64::MAX);
    };
    let id = with_default_sequence(excluded, u64::MAX)?;
    id.previous()
        .ok_or("ERR invalid end ID for the interval".into())
}

/// The range may be reversed, and so empty.
pub fn range(start: &[u8], end: &[u8]) -> Outcome<RangeInclusive<StreamId>> {
    Ok(range_start(start)?..=range_end(end)?)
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
    pub fn after(self, last: StreamId, now: UnixMillis) -> Outcome<StreamId> {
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
