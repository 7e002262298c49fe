//! The timeout argument of a blocking command.

use std::time::Duration;

use crate::engine::Outcome;
use crate::sys::clock::UnixMillis;
use crate::text::extended::Extended;
use crate::text::number::{parse_f64, parse_i64};

#[derive(Clone, Copy)]
pub struct Timeout(Option<Duration>);

impl Timeout {
    pub const NEVER: Self = Self(None);

    pub fn from_seconds(argument: &[u8], now: UnixMillis) -> Outcome<Self> {
        let seconds = match parse_f64(argument) {
            Some(seconds) => seconds,
            // Redis reads a wider float, so this is a number, and only out of range.
            None if Extended::parse(argument).is_some() => f64::INFINITY,
            None => return Err("ERR timeout is not a float or out of range".into()),
        };
        Self::checked((seconds * 1000.0).ceil() as i64, now)
    }

    pub fn from_millis(argument: &[u8], now: UnixMillis) -> Outcome<Self> {
        let millis = parse_i64(argument).ok_or("ERR timeout is not an integer or out of range")?;
        Self::checked(millis, now)
    }

    fn checked(millis: i64, now: UnixMillis) -> Outcome<Self> {
        if millis < 0 {
            return Err("ERR timeout is negative".into());
        }
        if now.checked_add(millis).is_none() {
            return Err("ERR timeout is out of range".into());
        }
        if millis == 0 {
            return Ok(Self::NEVER);
        }
        Ok(Self(Some(Duration::from_millis(millis as u64))))
    }

    /// `None` is for ever.
    pub fn duration(self) -> Option<Duration> {
        self.0
    }
}
