//! Comparing a string with a value or a digest, and the commands that delete it on that condition.

use xxhash_rust::xxh3::xxh3_64;

use crate::commands::keys::delete_key;
use crate::commands::prelude::*;
use crate::engine::args::Keyword;
use crate::resp::Request;

const DIGEST_LEN: usize = 16;

/// The string's XXH3 hash, in hexadecimal.
fn digest_of(text: &[u8]) -> String {
    format!("{:0DIGEST_LEN$x}", xxh3_64(text))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    Unequal,
    DigestEqual,
    DigestUnequal,
}

impl Comparison {
    #[inline]
    pub fn of_option(option: &[u8]) -> Option<Self> {
        match option {
            b"IFEQ" => Some(Self::Equal),
            b"IFNE" => Some(Self::Unequal),
            b"IFDEQ" => Some(Self::DigestEqual),
            b"IFDNE" => Some(Self::DigestUnequal),
            _ => None,
        }
    }

    /// A missing string is unequal to everything.
    pub fn holds(self, text: Option<&[u8]>, operand: &[u8]) -> Outcome<bool> {
        let is_equal = match (text, self) {
            (None, _) => false,
            (Some(text), Self::Equal | Self::Unequal) => text == operand,
            _ if operand.len() != DIGEST_LEN => {
                return Err("ERR must be exactly 16 hexadecimal characters".into());
            }
            (Some(text), _) => operand.eq_ignore_ascii_case(digest_of(text).as_bytes()),
        };
        Ok(is_equal == matches!(self, Self::Equal | Self::DigestEqual))
    }
}

pub fn digest(cx: &mut Context, args: &mut Args) -> Outcome {
    let text = cx.db.read_text(args.bytes()?)?;
    cx.reply.bulk_or_null(text.map(|text| digest_of(&text)));
    Ok(())
}

pub fn delex(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    if !matches!(args.len(), 0 | 2) {
        return Err(Error::wrong_arity(args.command_name()));
    }
    let deletes = match (cx.db.find_or_expire(key), args.option()) {
        (None, _) => false,
        (Some(_), None) => true,
        (Some(entry), Some(option)) => {
            let Ok(text) = entry.text() else {
                return Err("ERR Key should be of string type if conditions are specified".into());
            };
            let Some(comparison) = Comparison::of_option(&option) else {
                return Err("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE".into());
            };
            comparison.holds(Some(&text), args.bytes()?)?
        }
    };
    if deletes {
        delete_key(cx, key, cx.engine.config.lazyfree_lazy_user_del);
    }
    cx.reply.flag(deletes);
    Ok(())
}

/// Only with a condition does `DELEX` look at the value.
pub fn delex_keys(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    if has_comparison(request, 2) {
        visit(1, RW | DELETE);
    } else {
        visit(1, RM | DELETE);
    }
}

/// Whether any argument from `start` on is an option such as `IFEQ`.
pub fn has_comparison(request: Request, start: usize) -> bool {
    let mut words = request.iter().skip(start).map(Keyword::new);
    words.any(|word| Comparison::of_option(&word).is_some())
}

pub fn delifeq(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let text = cx.db.find_text_or_expire(key)?;
    let matches = Comparison::Equal.holds(text.as_deref(), args.bytes()?)?;
    if matches {
        delete_key(cx, key, false);
    }
    cx.reply.flag(matches);
    Ok(())
}
