//! Unions, intersections and differences of sorted sets and plain sets.

use std::borrow::Cow;

use std::hash::{Hash, Hasher};

use super::Layout;
use crate::collections::listpack::ElementBytes;
use crate::commands::prelude::*;
use crate::commands::sources;
use crate::keyspace::{Db, Entry};
use crate::resp::Request;
use crate::sys::random::HashMap;
use crate::text::number::parse_f64;
use crate::types::Kind;
use crate::types::set::Set;
use crate::types::sorted_set::{self, Scored, SortedSet};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Union,
    Intersection,
    Difference,
}

#[derive(Clone, Copy)]
enum Aggregate {
    Sum,
    Min,
    Max,
}

impl Aggregate {
    fn parse(args: &mut Args) -> Outcome<Self> {
        match &*args.keyword()? {
            b"SUM" => Ok(Self::Sum),
            b"MIN" => Ok(Self::Min),
            b"MAX" => Ok(Self::Max),
            _ => Err(Error::SYNTAX),
        }
    }

    fn apply(self, so_far: f64, next: f64) -> f64 {
        match self {
            Self::Sum => nan_as_zero(so_far + next),
            Self::Min if next < so_far => next,
            Self::Max if next > so_far => next,
            Self::Min | Self::Max => so_far,
        }
    }
}

fn nan_as_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

enum Members<'a> {
    Sorted(Cow<'a, SortedSet>),
    /// Each has the score 1.
    Plain(Cow<'a, Set>),
}

struct Source<'a> {
    members: Members<'a>,
    weight: f64,
}

/// Reads `numkeys` and the keys, and admits them.
fn parse_keys<'k>(cx: &mut Context, args: &mut Args<'k>) -> Outcome<Request<'k>> {
    let count = args.integer()?;
    if count < 1 {
        let command = args.command_name();
        return Err(format!("ERR at least 1 input key is needed for '{command}' command").into());
    }
    let keys = args.take(count as usize)?;
    sources::admit(cx, keys)?;
    Ok(keys)
}

impl<'a> Source<'a> {
    fn all_at(db: &'a Db, keys: Request) -> Outcome<Vec<Self>> {
        keys.iter()
            .map(|key| Self::of(db.find_unexpired(key)))
            .collect()
    }

    fn of(entry: Option<&'a Entry>) -> Outcome<Self> {
        let members = match entry {
            Some(entry) if entry.kind() == Kind::Set => Members::Plain(entry.value()?),
            Some(entry) => Members::Sorted(entry.value()?),
            None => Members::Sorted(Cow::default()),
        };
        Ok(Self {
            members,
            weight: 1.0,
        })
    }

    fn len(&self) -> usize {
        match &self.members {
            Members::Sorted(set) => set.len(),
            Members::Plain(set) => set.len(),
        }
    }

    /// The weighted score, which can be NaN.
    fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.members {
            Members::Sorted(set) => set.score(member).map(|score| score * self.weight),
            Members::Plain(set) => set.contains(member).then_some(self.weight),
        }
    }

    /// The members with their weighted scores.
    fn iter(&self) -> Box<dyn Iterator<Item = Scored<'_>> + '_> {
        match &self.members {
            Members::Sorted(set) => Box::new(
                set.iter()
                    .map(|(member, score)| (member, nan_as_zero(score * self.weight))),
            ),
            Members::Plain(set) => Box::new(set.iter().map(|member| (member, self.weight))),
        }
    }
}

/// A member as the key of a map.
struct Name<'a>(ElementBytes<'a>);

impl PartialEq for Name<'_> {
    fn eq(&self, other: &Self) -> bool {
        *self.0 == *other.0
    }
}

impl Eq for Name<'_> {}

impl Hash for Name<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

type Scores<'a> = HashMap<Name<'a>, f64>;

fn union<'a>(sources: &'a [Source], aggregate: Aggregate) -> Vec<Scored<'a>> {
    let mut scores = Scores::default();
    scores.reserve(sources.last().map_or(0, Source::len));
    for (member, score) in sources.iter().flat_map(Source::iter) {
        scores
            .entry(Name(member))
            .and_modify(|so_far| *so_far = aggregate.apply(*so_far, score))
            .or_insert(score);
    }
    scores
        .into_iter()
        .map(|(name, score)| (name.0, score))
        .collect()
}

fn intersection<'a>(
    sources: &'a [Source],
    aggregate: Aggregate,
) -> impl Iterator<Item = Scored<'a>> {
    sources[0].iter().filter_map(move |(member, first)| {
        let mut score = first;
        for other in &sources[1..] {
            score = aggregate.apply(score, other.score(&member)?);
        }
        Some((member, score))
    })
}

/// Looks each member up in the other sets, or strikes their members out, whichever is less work.
fn difference<'a>(first: &'a Source, others: &'a [Source]) -> Vec<Scored<'a>> {
    let total = first.len() + others.iter().map(Source::len).sum::<usize>();
    if first.len().saturating_mul(others.len()) / 2 <= total {
        return first
            .iter()
            .filter(|(member, _)| others.iter().all(|other| other.score(member).is_none()))
            .collect();
    }
    let mut scores: Scores = first
        .iter()
        .map(|(member, score)| (Name(member), score))
        .collect();
    for (member, _) in others.iter().flat_map(Source::iter) {
        scores.remove(&Name(member));
    }
    scores
        .into_iter()
        .map(|(name, score)| (name.0, score))
        .collect()
}

struct Combination<'a> {
    operation: Operation,
    /// At least one. Unless their order matters, the smallest is first.
    sources: Vec<Source<'a>>,
    aggregate: Aggregate,
    with_scores: bool,
}

impl<'a> Combination<'a> {
    fn parse(mut sources: Vec<Source<'a>>, args: &mut Args, operation: Operation) -> Outcome<Self> {
        let mut aggregate = Aggregate::Sum;
        let mut with_scores = false;
        while let Some(option) = args.option() {
            match &*option {
                b"WITHSCORES" if args.command().has(READONLY) => with_scores = true,
                _ if operation == Operation::Difference => return Err(Error::SYNTAX),
                b"WEIGHTS" => {
                    for (weight, source) in args.take(sources.len())?.iter().zip(&mut sources) {
                        source.weight =
                            parse_f64(weight).ok_or("ERR weight value is not a float")?;
                    }
                }
                b"AGGREGATE" => aggregate = Aggregate::parse(args)?,
                _ => return Err(Error::SYNTAX),
            }
        }
        // Sums are rounded at each step, so Redis's order is kept for unions too.
        if operation != Operation::Difference {
            sources.sort_by_key(Source::len);
        }
        Ok(Self {
            operation,
            sources,
            aggregate,
            with_scores,
        })
    }

    /// The result, in no particular order.
    fn members(&self) -> Vec<Scored<'_>> {
        match self.operation {
            Operation::Union => union(&self.sources, self.aggregate),
            Operation::Intersection => intersection(&self.sources, self.aggregate).collect(),
            Operation::Difference => difference(&self.sources[0], &self.sources[1..]),
        }
    }
}

pub fn read(cx: &mut Context, args: &mut Args, operation: Operation) -> Outcome {
    let keys = parse_keys(cx, args)?;
    let combination = Combination::parse(Source::all_at(&cx.db, keys)?, args, operation)?;
    let mut members = combination.members();
    let layout = Layout::of(cx.reply, combination.with_scores);
    sorted_set::sort(&mut members);
    layout.begin(cx.reply, members.len());
    for (member, score) in &members {
        layout.write(cx.reply, member, *score);
    }
    Ok(())
}

pub fn store(cx: &mut Context, args: &mut Args, operation: Operation) -> Outcome {
    let destination = args.bytes()?;
    let keys = parse_keys(cx, args)?;
    let combination = Combination::parse(Source::all_at(&cx.db, keys)?, args, operation)?;
    let result = SortedSet::from_distinct(combination.members(), &cx.engine.config);
    cx.reply.count(result.len());
    cx.db.store(destination, result, args.command_name());
    Ok(())
}

pub fn zintercard(cx: &mut Context, args: &mut Args) -> Outcome {
    let keys = parse_keys(cx, args)?;
    let mut sources = Source::all_at(&cx.db, keys)?;
    let limit = sources::parse_limit(args)?;
    sources.sort_by_key(Source::len);
    cx.reply
        .count(intersection(&sources, Aggregate::Sum).take(limit).count());
    Ok(())
}
