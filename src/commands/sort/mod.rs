//! `SORT`: the elements of a list, set or sorted set, ordered and replaced by way of other keys.

mod lookup;

use std::cmp::Ordering;
use std::ops::Range;

use lookup::{Lookups, Pattern};

use super::prelude::*;
use crate::engine::command::keys::{Begin, KeySpec};
use crate::keyspace::Entry;
use crate::resp::{OwnedRequest, Request};
use crate::text::number::parse_f64;
use crate::text::until_nul;
use crate::types::Kind;
use crate::types::list::{End, List};
use crate::types::set::Set;
use crate::types::sorted_set::SortedSet;

const SOURCE: KeySpec = key(1, &[RO, ACCESS]);
const PATTERNS: KeySpec = KeySpec {
    begin: Begin::Unknown,
    ..SOURCE
};
const DESTINATION: KeySpec = KeySpec {
    flags: KeyFlags::of(&[OW, UPDATE]),
    ..PATTERNS
};
const CATEGORIES: Categories = Categories::of(&[
    category::LIST,
    category::SET,
    category::SORTED_SET,
    category::DANGEROUS,
]);
/// A result that is fed is also staged, and copied for the AOF and replicas, in buffers that double.
const COPIES_WHEN_FED: usize = 8;

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "generic", categories: CATEGORIES, commands: &[
    Command::new("sort", -2, sort).flags(&[WRITE, DENY_OOM]).keys(&[SOURCE, PATTERNS, DESTINATION]).key_finder(sort_keys)
        .doc("1.0.0", "key [BY by-pattern:pattern] [LIMIT offset:int count:int] [GET get-pattern:pattern]... \
            [ASC | DESC] [ALPHA] [STORE destination:key]",
            "Gives or stores the elements of a list, set or sorted set in order."),
    Command::new("sort_ro", -2, sort).flags(&[READONLY]).keys(&[SOURCE, PATTERNS])
        .key_finder(|_, visit| visit(1, SOURCE.flags))
        .doc("7.0.0", "key [BY by-pattern:pattern] [LIMIT offset:int count:int] [GET get-pattern:pattern]... \
            [ASC | DESC] [ALPHA]",
            "Gives the elements of a list, set or sorted set in order."),
]};

fn sort_keys(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    visit(1, SOURCE.flags);
    let (mut index, mut destination) = (2, None);
    while let Some(word) = request.get(index) {
        let is = |option: &str| word.eq_ignore_ascii_case(option.as_bytes());
        if is("STORE") && index + 1 < request.len() {
            destination = Some(index + 1);
        }
        index += if is("LIMIT") {
            3
        } else {
            1 + usize::from(is("BY") || is("GET") || is("STORE"))
        };
    }
    destination
        .into_iter()
        .for_each(|index| visit(index, DESTINATION.flags));
}

#[derive(Default)]
struct Options<'a> {
    by: Option<Pattern<'a>>,
    /// A `BY` pattern without a star leaves the elements in their own order.
    unsorted: bool,
    gets: Vec<Pattern<'a>>,
    offset: usize,
    count: Option<usize>,
    descending: bool,
    alphabetic: bool,
    destination: Option<&'a [u8]>,
}

impl<'a> Options<'a> {
    fn parse(cx: &Context, args: &mut Args<'a>) -> Outcome<Self> {
        let permit = |option: &str, args: &Args| match cx.may_read_all_keys(args) {
            true => Ok(()),
            false => Err(format!(
                "ERR {option} option of SORT denied due to insufficient ACL permissions."
            )),
        };
        let mut options = Self::default();
        while let Some(option) = args.option() {
            match &*option {
                b"ASC" => options.descending = false,
                b"DESC" => options.descending = true,
                b"ALPHA" => options.alphabetic = true,
                b"LIMIT" if args.len() >= 2 => {
                    options.offset = args.integer()?.max(0) as usize;
                    options.count = usize::try_from(args.integer()?).ok();
                }
                b"STORE" if args.command().has(WRITE) => options.destination = Some(args.bytes()?),
                b"BY" => match Pattern::parse(args.bytes()?) {
                    pattern @ Pattern::Key { .. } => {
                        options.by = permit("BY", args).map(|()| Some(pattern))?
                    }
                    _ => options.unsorted = true,
                },
                b"GET" => {
                    options.gets.push(Pattern::parse(args.bytes()?));
                    permit("GET", args)?;
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    /// Whether elements of equal weight stay in their order. Otherwise their bytes decide.
    fn keeps_ties(&self) -> bool {
        self.alphabetic && self.by.is_some()
    }

    /// The places that `LIMIT` selects among `len`.
    fn window(&self, len: usize) -> Range<usize> {
        let start = self.offset.min(len);
        start..start + self.count.unwrap_or(len).min(len - start)
    }

    /// The elements to sort or, if there is no sorting to do, only those in the window.
    fn read(&self, entry: &Entry) -> Outcome<OwnedRequest> {
        let wanted = |len| match (self.unsorted, self.window(len)) {
            (false, _) => 0..len,
            (true, window) if self.descending => len - window.end..len - window.start,
            (true, window) => window,
        };
        let mut elements = OwnedRequest::default();
        match entry.kind() {
            Kind::List => {
                let list = entry.value::<List>()?;
                list.for_each(wanted(list.len()), |element| elements.push(element));
            }
            Kind::SortedSet => {
                let set = entry.value::<SortedSet>()?;
                set.range(wanted(set.len()))
                    .for_each(|(member, _)| elements.push(&member));
            }
            _ => {
                let set = entry.value::<Set>()?;
                let wanted = wanted(set.len());
                set.iter()
                    .take(wanted.end)
                    .skip(wanted.start)
                    .for_each(|member| elements.push(&member));
            }
        }
        Ok(elements)
    }

    /// The elements in the window, in their final order.
    fn arrange<'e>(
        &self,
        lookups: &mut Lookups,
        mut elements: Vec<&'e [u8]>,
    ) -> Outcome<Vec<&'e [u8]>> {
        if self.unsorted {
            if self.descending {
                elements.reverse();
            }
            return Ok(elements);
        }
        let order = match (self.alphabetic, self.by) {
            (true, None) => self.order(&elements, Ord::cmp),
            (true, Some(by)) => {
                let weights = elements.iter().map(|element| lookups.get(by, element));
                self.order(&weights.collect::<Outcome<Vec<_>>>()?, Ord::cmp)
            }
            (false, by) => {
                let with_score = |&element| {
                    let score = match by {
                        Some(by) => lookups
                            .get(by, element)?
                            .map_or(Some(0.0), |weight| parse_score(&weight)),
                        None => parse_score(element),
                    };
                    Ok((
                        score.ok_or("ERR One or more scores can't be converted into double")?,
                        element,
                    ))
                };
                let scored: Vec<(f64, &[u8])> =
                    elements.iter().map(with_score).collect::<Outcome<_>>()?;
                self.order(&scored, |a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal))
            }
        };
        Ok(order.into_iter().map(|index| elements[index]).collect())
    }

    /// The indexes of the weights in the window. Only those are sorted in full.
    fn order<T>(&self, weights: &[T], compare: impl Fn(&T, &T) -> Ordering) -> Vec<usize> {
        let compare = |&a: &usize, &b: &usize| {
            let order = compare(&weights[a], &weights[b]);
            if self.descending {
                order.reverse()
            } else {
                order
            }
            .then(a.cmp(&b))
        };
        let (window, mut indexes) = (self.window(weights.len()), Vec::from_iter(0..weights.len()));
        if window.end < indexes.len() {
            indexes.select_nth_unstable_by(window.end, compare);
            indexes.truncate(window.end);
        }
        if (1..indexes.len()).contains(&window.start) {
            indexes.select_nth_unstable_by(window.start, compare);
        }
        indexes.drain(..window.start);
        indexes.sort_unstable_by(compare);
        indexes
    }
}

/// Laxer than other numbers: it ends at a zero byte, may follow spaces, and may be empty.
fn parse_score(text: &[u8]) -> Option<f64> {
    match until_nul(text) {
        [] => Some(0.0),
        text => parse_f64(text.trim_ascii_start()),
    }
}

fn sort(cx: &mut Context, args: &mut Args) -> Outcome {
    let (key, mut options) = (args.bytes()?, Options::parse(cx, args)?);
    let entry = cx.db.read_entry(key);
    let is_set = entry.is_some_and(|entry| entry.kind() == Kind::Set);
    if options.unsorted && is_set {
        // A set's own order differs between servers, so it must not decide what is written.
        if options.destination.is_some() || cx.session.role == Role::Script {
            options = Options {
                unsorted: false,
                alphabetic: true,
                by: None,
                ..options
            };
        } else {
            options.descending = false;
        }
    }
    let elements = entry
        .map(|entry| options.read(entry))
        .transpose()?
        .unwrap_or_default();
    // Equal weights leave elements in a set's own order, so running the command again would not do.
    let feeds_result = is_set
        && options.keeps_ties()
        && options.destination.is_some()
        && cx.engine.effects.is_propagating();
    let room = cx.room();
    let mut lookups = Lookups::new(&mut cx.db, room, elements.as_request().len());
    let elements = options.arrange(&mut lookups, elements.as_request().iter().collect())?;

    let gets = if options.gets.is_empty() {
        &[Pattern::Element][..]
    } else {
        &options.gets
    };
    let len = elements.len() * gets.len();
    let results = elements
        .iter()
        .flat_map(|element| gets.iter().map(move |get| (get, element)));
    let mut results = results.map(|(get, element)| lookups.get(*get, element));
    let Some(destination) = options.destination else {
        let start = cx.reply.defer();
        cx.reply.array(len);
        let outcome =
            results.try_for_each(|result| result.map(|found| cx.reply.bulk_or_null(found)));
        return outcome.inspect_err(|_| cx.reply.abandon(start));
    };
    let mut list = List::default();
    let mut stored_bytes = 0;
    for result in results {
        let element = result?.unwrap_or_default();
        stored_bytes += element.len() + size_of::<&[u8]>();
        list.push(End::Back, &element, &cx.engine.config);
    }
    // Without the memory for its result, the command itself is propagated, as Redis always does.
    if feeds_result && len > 0 && stored_bytes < cx.room() / COPIES_WHEN_FED {
        feed_list(&mut cx.engine.effects, destination, &list);
    }
    cx.db.store(destination, list, "sortstore");
    // Each stored element counts as a change.
    cx.db.keyspace_mut().add_dirty(len.saturating_sub(1) as u64);
    cx.reply.count(len);
    Ok(())
}

fn feed_list(effects: &mut Effects, key: &[u8], list: &List) {
    let mut push: OwnedRequest = [b"RPUSH", key].into_iter().collect();
    list.for_each(0..list.len(), |element| push.push(element));
    effects.propagate_as(&[b"DEL", key]);
    effects.propagate_as_iter(push.as_request().iter());
}
