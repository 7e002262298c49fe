//! Finding the places within an area.

use std::ops::Range;

use super::query::{Form, Order, Query};
use super::{write_distance, write_point};
use crate::collections::geohash::Point;
use crate::collections::listpack::ElementBytes;
use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;
use crate::types::sorted_set::{ScoreCut, SortedSet};

struct Found<'a> {
    member: ElementBytes<'a>,
    score: f64,
    /// In the query's unit.
    distance: f64,
}

pub fn run(cx: &mut Context, args: &mut Args, form: Form) -> Outcome {
    let destination = match form {
        Form::SearchStore => Some(args.bytes()?),
        _ => None,
    };
    let set = cx.db.read::<SortedSet>(args.bytes()?)?;
    let query = Query::parse(args, form, set.as_deref(), destination)?;
    let found = match set.as_deref() {
        Some(set) => find(set, &query),
        None => Vec::new(),
    };
    let Some(destination) = query.destination else {
        cx.reply.array(found.len());
        for place in &found {
            write_place(cx.reply, &query, place);
        }
        return Ok(());
    };
    let scored = |place: &Found<'_>| {
        if query.stores_distance {
            place.distance
        } else {
            place.score
        }
    };
    let members = found
        .iter()
        .map(|place| (&*place.member, scored(place)))
        .collect();
    let result = SortedSet::from_distinct(members, &cx.engine.config);
    cx.reply.count(result.len());
    let event = match form {
        Form::SearchStore => "geosearchstore",
        _ => "georadiusstore",
    };
    if query.polygon.is_some() && cx.engine.effects.is_propagating() {
        propagate_result(cx, destination, &result);
    }
    cx.db.store(destination, result, event);
    Ok(())
}

/// Redis does not know polygons, so it is given what the search found.
fn propagate_result(cx: &mut Context, key: &[u8], result: &SortedSet) {
    const MEMBERS_PER_COMMAND: usize = 512;
    if cx.db.find_or_expire(key).is_some() {
        cx.engine.effects.propagate_as(&[b"DEL", key]);
    }
    let scored: Vec<_> = result
        .iter()
        .map(|(member, score)| (Numeral::double(score), member))
        .collect();
    for batch in scored.chunks(MEMBERS_PER_COMMAND) {
        let pairs = batch
            .iter()
            .flat_map(|(score, member)| [&**score, &**member]);
        cx.engine
            .effects
            .propagate_as_iter([b"ZADD", key].into_iter().chain(pairs));
    }
}

fn find<'a>(set: &'a SortedSet, query: &Query) -> Vec<Found<'a>> {
    if let Some(polygon) = &query.polygon {
        find_in(set, query, polygon.covering_scores(), |point| {
            polygon.distance_within(point)
        })
    } else if let Some(area) = query.area() {
        find_in(set, query, area.covering_scores(), |point| {
            area.distance_within(point)
        })
    } else {
        Vec::new()
    }
}

/// Looks through `cells` for the places to which `distance_within` gives a distance.
fn find_in<'a>(
    set: &'a SortedSet,
    query: &Query,
    cells: Vec<Range<f64>>,
    distance_within: impl Fn(Point) -> Option<f64>,
) -> Vec<Found<'a>> {
    let candidates = cells.into_iter().flat_map(|scores| {
        set.range(set.ranks_by_score(ScoreCut::Below(scores.start), ScoreCut::Below(scores.end)))
    });
    let within = candidates.filter_map(|(member, score)| {
        Some(Found {
            member,
            score,
            distance: distance_within(Point::from_score(score))? / query.unit,
        })
    });
    let count = query.count.unwrap_or(usize::MAX);
    let mut found: Vec<_> = if query.any {
        within.take(count).collect()
    } else {
        within.collect()
    };
    if let Some(order) = query.order() {
        let compare = |a: &Found, b: &Found| match order {
            Order::NearestFirst => a.distance.total_cmp(&b.distance),
            Order::FarthestFirst => b.distance.total_cmp(&a.distance),
        };
        if count < found.len() {
            found.select_nth_unstable_by(count, compare);
            found.truncate(count);
        }
        found.sort_by(compare);
    }
    found
}

fn write_place(reply: &mut ReplyBuffer, query: &Query, place: &Found) {
    if query.details() > 0 {
        reply.array(1 + query.details());
    }
    reply.bulk(place.member);
    if query.with_distance {
        write_distance(reply, place.distance);
    }
    if query.with_hash {
        reply.integer(place.score as i64);
    }
    if query.with_coordinates {
        write_point(reply, Point::from_score(place.score));
    }
}
