//! `SORT`: the elements of a list, set or sorted set, ordered and replaced by way of other keys.

mod lookup;
mod options;
mod order;

use std::ops::Range;

use lookup::{Lookups, Pattern};
use options::Options;

use super::prelude::*;
use crate::engine::args::Keyword;
use crate::engine::command::keys::{Begin, KeySpec};
use crate::keyspace::Entry;
use crate::resp::{OwnedRequest, ReplyBuffer, Request};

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
/// A propagated result is staged, and then copied for the AOF and replicas, in buffers that double.
const COPIES_WHEN_PROPAGATED: usize = 8;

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
    let mut index = 2;
    let mut destination = None;
    while let Some(word) = request.get(index) {
        match &*Keyword::new(word) {
            b"STORE" if index + 1 < request.len() => {
                destination = Some(index + 1);
                index += 2;
            }
            b"BY" | b"GET" => index += 2,
            b"LIMIT" => index += 3,
            _ => index += 1,
        }
    }
    if let Some(index) = destination {
        visit(index, DESTINATION.flags);
    }
}

/// The indexes of the elements to sort or, if there is no sorting to do, of those in the window.
fn needed_indexes(options: &Options, len: usize) -> Range<usize> {
    if !options.unsorted {
        return 0..len;
    }
    let window = options.window(len);
    if options.descending {
        len - window.end..len - window.start
    } else {
        window
    }
}

fn read_elements(entry: &Entry, options: &Options) -> Outcome<OwnedRequest> {
    let mut elements = OwnedRequest::default();
    match entry.kind() {
        Kind::List => {
            let list = entry.value::<List>()?;
            let needed = needed_indexes(options, list.len());
            list.for_each(needed, |element| elements.push(element));
        }
        Kind::SortedSet => {
            let set = entry.value::<SortedSet>()?;
            for (member, _) in set.range(needed_indexes(options, set.len())) {
                elements.push(&member);
            }
        }
        _ => {
            let set = entry.value::<Set>()?;
            let needed = needed_indexes(options, set.len());
            for member in set.iter().take(needed.end).skip(needed.start) {
                elements.push(&member);
            }
        }
    }
    Ok(elements)
}

fn sort(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let mut options = Options::parse(cx, args)?;
    let entry = cx.db.read_entry(key);
    let is_set = entry.is_some_and(|entry| entry.kind() == Kind::Set);
    if options.unsorted && is_set {
        // A set's own order differs between servers, so it must not decide what is written.
        if options.destination.is_some() || cx.session.role == Role::Script {
            options.unsorted = false;
            options.alphabetic = true;
            options.by = None;
        } else {
            options.descending = false;
        }
    }
    let elements = match entry {
        Some(entry) => read_elements(entry, &options)?,
        None => OwnedRequest::default(),
    };
    // Equal weights leave elements in a set's own order, so running the command again would not do.
    let propagates_result = is_set
        && options.keeps_ties()
        && options.destination.is_some()
        && cx.engine.effects.is_propagating();
    let room = cx.room();
    let mut lookups = Lookups::new(&mut cx.db, room, elements.as_request().len());
    let elements = order::arrange(
        &options,
        &mut lookups,
        elements.as_request().iter().collect(),
    )?;

    let Some(destination) = options.destination else {
        let start = cx.reply.defer();
        let outcome = write_results(cx.reply, &mut lookups, &elements, options.gets());
        if outcome.is_err() {
            cx.reply.abandon(start);
        }
        return outcome;
    };
    let mut list = List::default();
    let mut stored_bytes = 0;
    for element in &elements {
        for &get in options.gets() {
            let result = lookups.get(get, element)?.unwrap_or_default();
            stored_bytes += result.len() + size_of::<&[u8]>();
            list.push(End::Back, &result, &cx.engine.config);
        }
    }
    let len = list.len();
    // Without the memory for its result, the command itself is propagated, as Redis always does.
    if propagates_result && len > 0 && stored_bytes < cx.room() / COPIES_WHEN_PROPAGATED {
        propagate_list(&mut cx.engine.effects, destination, &list);
    }
    cx.db.store(destination, list, "sortstore");
    // Each stored element counts as a change.
    cx.db.keyspace_mut().add_dirty(len.saturating_sub(1) as u64);
    cx.reply.count(len);
    Ok(())
}

fn write_results(
    reply: &mut ReplyBuffer,
    lookups: &mut Lookups,
    elements: &[&[u8]],
    gets: &[Pattern],
) -> Outcome {
    reply.array(elements.len() * gets.len());
    for element in elements {
        for &get in gets {
            reply.bulk_or_null(lookups.get(get, element)?);
        }
    }
    Ok(())
}

fn propagate_list(effects: &mut Effects, key: &[u8], list: &List) {
    let mut push: OwnedRequest = [b"RPUSH", key].into_iter().collect();
    list.for_each(0..list.len(), |element| push.push(element));
    effects.propagate_as(&[b"DEL", key]);
    effects.propagate_as_iter(push.as_request().iter());
}
