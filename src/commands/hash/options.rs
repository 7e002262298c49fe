//! The arguments of the commands that give fields a deadline. Their options come in any order,
//! before or after the fields.

use super::expiry::Deadline;
use crate::commands::deadline::TimeForm;
use crate::commands::prelude::*;
use crate::resp::Request;
use crate::sys::clock::UnixMillis;
use crate::text::until_nul;

const REPEATED_FIELDS: &str = "ERR FIELDS keyword specified multiple times";
const MISSING_FIELDS: &str = "ERR missing FIELDS argument";
const TOO_FEW_ARGUMENTS: &str = "ERR wrong number of arguments";
const UNKNOWN_ARGUMENT: &str = "ERR unknown argument";

fn unknown_argument(word: &[u8]) -> Error {
    Error::join(&[UNKNOWN_ARGUMENT.as_bytes(), b": ", until_nul(word)])
}

/// Takes `numfields` and that many fields, each of `width` arguments.
fn take_fields<'a>(
    args: &mut Args<'a>,
    width: usize,
    bad_count: &'static str,
) -> Outcome<Request<'a>> {
    let count = args.integer_or(1..=i32::MAX.into(), bad_count)? as usize;
    args.take(count * width)
        .map_err(|_| TOO_FEW_ARGUMENTS.into())
}

/// What a field's current deadline must be for it to get a new one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Persistent,
    Volatile,
    Later,
    Earlier,
}

impl Condition {
    const ALL: [Self; 4] = [Self::Persistent, Self::Volatile, Self::Later, Self::Earlier];

    pub fn word(self) -> &'static [u8] {
        match self {
            Self::Persistent => b"NX",
            Self::Volatile => b"XX",
            Self::Later => b"GT",
            Self::Earlier => b"LT",
        }
    }

    /// No deadline counts as the latest.
    pub fn holds(self, current: Option<UnixMillis>, new: UnixMillis) -> bool {
        match self {
            Self::Persistent => current.is_none(),
            Self::Volatile => current.is_some(),
            Self::Later => current.is_some_and(|current| new > current),
            Self::Earlier => current.is_none_or(|current| new < current),
        }
    }
}

/// What follows the time in `HEXPIRE` and its like.
pub struct ExpireOptions<'a> {
    pub condition: Option<Condition>,
    pub names: Request<'a>,
}

impl<'a> ExpireOptions<'a> {
    pub fn parse(args: &mut Args<'a>) -> Outcome<Self> {
        let mut names = None;
        let mut condition = None;
        let mut has_conflict = false;
        while let Some(word) = args.option() {
            if &*word == b"FIELDS" {
                if names.is_some() {
                    return Err(REPEATED_FIELDS.into());
                }
                if args.len() < 2 {
                    return Err(
                        "ERR FIELDS requires at least numfields and one field argument".into(),
                    );
                }
                let bad_count = "ERR Parameter `numFields` should be greater than 0";
                names = Some(take_fields(args, 1, bad_count)?);
                continue;
            }
            let Some(given) = Condition::ALL
                .into_iter()
                .find(|known| known.word() == &*word)
            else {
                return Err(unknown_argument(word.raw));
            };
            has_conflict |= condition.is_some_and(|earlier| earlier != given);
            condition = Some(given);
        }
        let names = names.ok_or(MISSING_FIELDS)?;
        if has_conflict {
            return Err("ERR Multiple condition flags specified".into());
        }
        Ok(Self { condition, names })
    }
}

/// What `HGETEX` or `HSETEX` is told to do to the expiry of its fields.
#[derive(Clone, Copy)]
pub enum ExpiryChange {
    Keep,
    Persist,
    Set(Deadline),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Get,
    Set,
}

/// What follows the key in `HGETEX` and `HSETEX`.
pub struct CombinedOptions<'a> {
    pub change: Option<ExpiryChange>,
    /// Whether the key must exist, or must not.
    pub key_must_exist: Option<bool>,
    /// Whether all of the fields must exist, or none of them.
    pub fields_must_exist: Option<bool>,
    /// For `HSETEX`, each is followed by its value.
    pub fields: Request<'a>,
}

impl<'a> CombinedOptions<'a> {
    pub fn parse(cx: &Context, args: &mut Args<'a>, purpose: Purpose) -> Outcome<Self> {
        let mut change = None;
        let mut key_must_exist = None;
        let mut fields_must_exist = None;
        let mut fields = None;
        while let Some(word) = args.option() {
            match (&*word, purpose) {
                (b"FIELDS", _) if fields.is_some() => return Err(REPEATED_FIELDS.into()),
                (b"FIELDS", _) if args.is_empty() => {
                    return Err(Error::wrong_arity(args.command_name()));
                }
                (b"FIELDS", _) => {
                    let width = if purpose == Purpose::Set { 2 } else { 1 };
                    fields = Some(take_fields(args, width, "ERR invalid number of fields")?);
                }
                (b"EX" | b"PX" | b"EXAT" | b"PXAT" | b"PERSIST" | b"KEEPTTL", _) => {
                    if change.is_some() {
                        return Err(purpose.repeated_expiry());
                    }
                    change = Some(parse_change(cx, args, &word, purpose)?);
                }
                (b"FNX" | b"FXX", Purpose::Get) => return Err(UNKNOWN_ARGUMENT.into()),
                (b"FNX" | b"FXX", _) if fields_must_exist.is_some() => {
                    return Err("ERR Only one of FXX or FNX arguments can be specified".into());
                }
                (b"FNX" | b"FXX", _) => fields_must_exist = Some(&*word == b"FXX"),
                (b"NX" | b"XX", Purpose::Set) => {
                    let must_exist = &*word == b"XX";
                    if key_must_exist == Some(!must_exist) {
                        return Err(Error::SYNTAX);
                    }
                    key_must_exist = Some(must_exist);
                }
                _ => return Err(unknown_argument(word.raw)),
            }
        }
        Ok(Self {
            change,
            key_must_exist,
            fields_must_exist,
            fields: fields.ok_or(MISSING_FIELDS)?,
        })
    }
}

impl Purpose {
    fn repeated_expiry(self) -> Error {
        let last = match self {
            Self::Get => "PERSIST",
            Self::Set => "KEEPTTL",
        };
        format!("ERR Only one of EX, PX, EXAT, PXAT or {last} arguments can be specified").into()
    }
}

fn parse_change(
    cx: &Context,
    args: &mut Args,
    word: &[u8],
    purpose: Purpose,
) -> Outcome<ExpiryChange> {
    if let Some(form) = TimeForm::of_option(word) {
        if args.is_empty() {
            return Err("ERR missing expire time".into());
        }
        return Deadline::parse(cx, args, form).map(ExpiryChange::Set);
    }
    match (word, purpose) {
        (b"PERSIST", Purpose::Get) => Ok(ExpiryChange::Persist),
        (b"KEEPTTL", Purpose::Set) => Ok(ExpiryChange::Keep),
        _ => Err(UNKNOWN_ARGUMENT.into()),
    }
}
