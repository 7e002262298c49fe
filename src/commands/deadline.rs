//! The four ways in which commands give an expiry.

use super::keys::delete_key;
use super::prelude::*;
use crate::engine::args;
use crate::sys::clock::UnixMillis;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TimeForm {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl TimeForm {
    /// The form that an option such as `EX` announces.
    #[inline]
    pub fn of_option(option: &[u8]) -> Option<Self> {
        match option {
            b"EX" => Some(Self::Seconds),
            b"PX" => Some(Self::Millis),
            b"EXAT" => Some(Self::UnixSeconds),
            b"PXAT" => Some(Self::UnixMillis),
            _ => None,
        }
    }

    /// `None` on overflow.
    #[inline]
    pub fn to_deadline(self, number: i64, now: UnixMillis) -> Option<UnixMillis> {
        match self {
            Self::Seconds => number.checked_mul(1000)?.checked_add(now),
            Self::Millis => number.checked_add(now),
            Self::UnixSeconds => number.checked_mul(1000),
            Self::UnixMillis => Some(number),
        }
    }

    /// For commands that insist on a time above zero.
    #[inline]
    pub fn parse_positive(
        self,
        argument: &[u8],
        now: UnixMillis,
        command: &str,
    ) -> Outcome<UnixMillis> {
        let number = Some(args::integer(argument)?).filter(|&number| number > 0);
        number
            .and_then(|number| self.to_deadline(number, now))
            .ok_or_else(|| Error::invalid_expiry(command))
    }
}

/// Gives an existing key an expiry, or deletes it if that is past, and feeds which it was.
pub fn expire_key(cx: &mut Context, key: &[u8], at: UnixMillis) {
    if cx.db.is_past(at) {
        delete_as_expired(cx, key);
    } else {
        cx.db.set_expiry(key, Some(at));
        cx.engine
            .effects
            .propagate_as(&[b"PEXPIREAT", key, &Numeral::integer(at)]);
    }
}

/// Deletes a key that was given an expiry in the past.
pub fn delete_as_expired(cx: &mut Context, key: &[u8]) {
    delete_key(cx, key, cx.engine.config.lazyfree_lazy_expire);
}
