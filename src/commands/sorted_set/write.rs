//! Adding, rescoring and removing members by name.

use crate::commands::prelude::*;
use crate::config::Config;
use crate::engine::args::double;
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
        // No option starts as most scores do.
        while args
            .peek()
            .is_some_and(|word| word.first().is_some_and(u8::is_ascii_alphabetic))
        {
            *match &*args.clone().keyword()? {
                b"NX" => &mut self.only_new,
                b"XX" => &mut self.only_existing,
                b"GT" => &mut self.only_greater,
                b"LT" => &mut self.only_less,
                b"CH" => &mut self.count_changed,
                b"INCR" => &mut self.increment,
                _ => break,
            } = true;
            args.optional();
        }
        if args.is_empty() || !args.len().is_multiple_of(2) {
            Err(Error::SYNTAX)
        } else if self.only_new && self.only_existing {
            Err("ERR XX and NX options at the same time are not compatible".into())
        } else if u8::from(self.only_new) + u8::from(self.only_greater) + u8::from(self.only_less)
            > 1
        {
            Err("ERR GT, LT, and/or NX options at the same time are not compatible".into())
        } else if self.increment && args.len() > 2 {
            Err("ERR INCR option supports a single increment-element pair".into())
        } else {
            Ok(self)
        }
    }

    /// The score that a member is to get, if any. An increment can make it NaN.
    #[inline]
    fn new_score(self, old: Option<f64>, given: f64) -> Option<f64> {
        let Some(old) = old else {
            return (!self.only_existing).then_some(given);
        };
        let score = if self.increment { old + given } else { given };
        let is_refused = self.only_new
            || (self.only_greater && score <= old)
            || (self.only_less && score >= old);
        (!is_refused).then_some(score)
    }

    /// Returns the member's old score and the one that it was to get.
    #[inline]
    fn apply(
        self,
        set: &mut SortedSet,
        member: &[u8],
        given: f64,
        config: &Config,
    ) -> (Option<f64>, Option<f64>) {
        let mut new = None;
        let old = set.update(member, config, |old| {
            new = self.new_score(old, given);
            new.filter(|score| !score.is_nan())
        });
        (old, new)
    }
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
    let (mut added, mut rescored, mut last_score) = (0, 0, None);
    let contents = &mut *set;
    if !options.only_existing {
        contents.anticipate(members.size_hint().0, &cx.engine.config);
    }
    for (member, given) in members {
        let old;
        (old, last_score) = options.apply(contents, member, given, &cx.engine.config);
        match (old, last_score) {
            (_, Some(new)) if new.is_nan() => {
                return Err("ERR resulting score is not a number (NaN)".into());
            }
            (None, Some(_)) => added += 1,
            (Some(old), Some(new)) if old != new => rescored += 1,
            _ => {}
        }
    }
    set.changed(
        if options.increment { "zincr" } else { "zadd" },
        added + rescored,
    );
    match last_score {
        _ if !options.increment => cx.reply.count(if options.count_changed {
            added + rescored
        } else {
            added
        }),
        Some(score) => cx.reply.double(score),
        None => cx.reply.null(),
    }
    Ok(())
}

#[inline]
fn parse_and_add(cx: &mut Context, args: &mut Args, defaults: AddOptions) -> Outcome {
    let key = args.bytes()?;
    let options = defaults.parse(args)?;
    // The first pair is apart so that the usual request allocates nothing.
    let (score, member) = (args.double()?, args.bytes()?);
    let mut others = Vec::with_capacity(args.len() / 2);
    while let Some(score) = args.optional() {
        others.push((args.bytes()?, double(score)?));
    }
    add(
        cx,
        key,
        options,
        std::iter::once((member, score)).chain(others),
    )
}

pub fn zadd(cx: &mut Context, args: &mut Args) -> Outcome {
    parse_and_add(cx, args, AddOptions::default())
}

pub fn zincrby(cx: &mut Context, args: &mut Args) -> Outcome {
    parse_and_add(
        cx,
        args,
        AddOptions {
            increment: true,
            ..AddOptions::default()
        },
    )
}

pub fn zrem(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut removed = 0;
    if let Some(mut set) = cx.db.edit::<SortedSet>(args.bytes()?)? {
        removed = args
            .rest()
            .iter()
            .filter(|member| set.remove(member))
            .count();
        set.changed("zrem", removed);
    }
    cx.reply.count(removed);
    Ok(())
}
