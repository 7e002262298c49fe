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
        let number = args::integer(argument)?;
        if number <= 0 {
            return Err(Error::invalid_expiry(command));
        }
        self.to_deadline(number, now)
            .ok_or_else(|| Error::invalid_expiry(command))
    }
}

/// An option such as `EX 10`. Its time is parsed later, because other errors take precedence.
#[derive(Clone, Copy)]
pub struct TimeOption<'a> {
    form: TimeForm,
    argument: &'a [u8],
}

impl<'a> TimeOption<'a> {
    /// Reads the time that follows `option`. An `earlier` option may only be repeated.
    #[inline]
    pub fn parse(option: &[u8], args: &mut Args<'a>, earlier: Option<Self>) -> Outcome<Self> {
        let Some(form) = TimeForm::of_option(option) else {
            return Err(Error::SYNTAX);
        };
        if earlier.is_some_and(|earlier| earlier.form != form) {
            return Err(Error::SYNTAX);
        }
        Ok(Self {
            form,
            argument: args.bytes()?,
        })
    }

    #[inline]
    pub fn to_deadline(self, now: UnixMillis, command: &str) -> Outcome<UnixMillis> {
        self.form.parse_positive(self.argument, now, command)
    }
}

/// Gives an existing key an expiry, or deletes it if that is past, and propagates which it was.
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
