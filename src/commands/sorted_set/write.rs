//! Adding, rescoring and removing members by name.

use crate::commands::prelude::*;
use crate::config::Config;
use crate::engine::args::{Keyword, double};
use crate::types::sorted_set::SortedSet;

/// Which members `ZADD` and `GEOADD` touch, and how.
#[derive(Default, Clone, Copy)]
pub struct AddOptions {
    pub only_new: bool,
    pub only_existing: bool,
    pub only_greater: bool,
    pub only_less: bool,
    /// Counts rescored members as well as new ones.
    pub count_changed: bool,
    pub increment: bool,
}

impl AddOptions {
    #[inline]
    fn parse(mut self, args: &mut Args) -> Outcome<Self> {
        while let Some(word) = args.peek() {
            // No option starts as most scores do.
            if !word.first().is_some_and(u8::is_ascii_alphabetic) {
                break;
            }
            match &*Keyword::new(word) {
                b"NX" => self.only_new = true,
                b"XX" => self.only_existing = true,
                b"GT" => self.only_greater = true,
                b"LT" => self.only_less = true,
                b"CH" => self.count_changed = true,
                b"INCR" => self.increment = true,
                _ => break,
            }
            args.skip();
        }
        if args.is_empty() || !args.len().is_multiple_of(2) {
            return Err(Error::SYNTAX);
        }
        if self.only_new && self.only_existing {
            return Err("ERR XX and NX options at the same time are not compatible".into());
        }
        let compares = self.only_greater || self.only_less;
        if (self.only_new && compares) || (self.only_greater && self.only_less) {
            return Err("ERR GT, LT, and/or NX options at the same time are not compatible".into());
        }
        if self.increment && args.len() > 2 {
            return Err("ERR INCR option supports a single increment-element pair".into());
        }
        Ok(self)
    }

    /// The score that a member is to get, if any. An increment can make it NaN.
    #[inline]
    fn new_score(self, old: Option<f64>, given: f64) -> Option<f64> {
        let Some(old) = old else {
            return if self.only_existing {
                None
            } else {
                Some(given)
            };
        };
        let score = if self.increment { old + given } else { given };
        let is_refused = self.only_new
            || (self.only_greater && score <= old)
            || (self.only_less && score >= old);
        if is_refused { None } else { Some(score) }
    }

    /// Gives a member its new score, unless that is NaN.
    #[inline]
    fn apply(self, set: &mut SortedSet, member: &[u8], given: f64, config: &Config) -> ScoreChange {
        let mut new = None;
        let old = set.update(member, config, |old| {
            new = self.new_score(old, given);
            new.filter(|score| !score.is_nan())
        });
        ScoreChange { old, new }
    }
}

struct ScoreChange {
    /// `None` if the member was not there.
    old: Option<f64>,
    /// `None` if the options left the member alone.
    new: Option<f64>,
}

/// Adds members with their scores, and replies as `ZADD` does.
#[inline]
pub fn add<'m>(
    cx: &mut Context,
    key: &[u8],
    options: AddOptions,
    members: impl Iterator<Item = (&'m [u8], f64)>,
) -> Outcome {
    let mut set = cx.db.edit_or_new::<SortedSet>(key)?;
    let mut added = 0;
    let mut rescored = 0;
    let mut last_score = None;
    let contents = &mut *set;
    if !options.only_existing {
        contents.anticipate(members.size_hint().0, &cx.engine.config);
    }
    for (member, given) in members {
        let change = options.apply(contents, member, given, &cx.engine.config);
        last_score = change.new;
        let Some(new) = change.new else {
            continue;
        };
        if new.is_nan() {
            return Err("ERR resulting score is not a number (NaN)".into());
        }
        match change.old {
            None => added += 1,
            Some(old) if old != new => rescored += 1,
            Some(_) => {}
        }
    }
    let event = if options.increment { "zincr" } else { "zadd" };
    set.changed(event, added + rescored);
    if options.increment {
        match last_score {
            Some(score) => cx.reply.double(score),
            None => cx.reply.null(),
        }
    } else if options.count_changed {
        cx.reply.count(added + rescored);
    } else {
        cx.reply.count(added);
    }
    Ok(())
}

#[inline]
fn parse_and_add(cx: &mut Context, args: &mut Args, defaults: AddOptions) -> Outcome {
    let key = args.bytes()?;
    let options = defaults.parse(args)?;
    // The first pair is apart so that the usual request allocates nothing.
    let score = args.double()?;
    let member = args.bytes()?;
    let mut others = Vec::with_capacity(args.len() / 2);
    while let Some(score) = args.optional() {
        others.push((args.bytes()?, double(score)?));
    }
    let members = std::iter::once((member, score)).chain(others);
    add(cx, key, options, members)
}

pub fn zadd(cx: &mut Context, args: &mut Args) -> Outcome {
    parse_and_add(cx, args, AddOptions::default())
}

pub fn zincrby(cx: &mut Context, args: &mut Args) -> Outcome {
    let defaults = AddOptions {
        increment: true,
        ..AddOptions::default()
    };
    parse_and_add(cx, args, defaults)
}

pub fn zrem(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut removed = 0;
    if let Some(mut set) = cx.db.edit::<SortedSet>(args.bytes()?)? {
        for member in args.rest().iter() {
            if set.remove(member) {
                removed += 1;
            }
        }
        set.changed("zrem", removed);
    }
    cx.reply.count(removed);
    Ok(())
}
