//! Adding places and looking them up by name.

use super::{parse_point, parse_unit, write_distance, write_point};
use crate::collections::geohash::Point;
use crate::commands::prelude::*;
use crate::commands::sorted_set::{self, AddOptions};
use crate::types::sorted_set::SortedSet;

pub fn locate(set: Option<&SortedSet>, member: &[u8]) -> Option<Point> {
    set?.score(member).map(Point::from_score)
}

pub fn geoadd(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let mut options = AddOptions::default();
    while let Some(option) = args.peek_option() {
        match &*option {
            b"NX" => options.only_new = true,
            b"XX" => options.only_existing = true,
            b"CH" => options.count_changed = true,
            _ => break,
        }
        args.skip();
    }
    if args.is_empty()
        || !args.len().is_multiple_of(3)
        || (options.only_new && options.only_existing)
    {
        return Err(Error::SYNTAX);
    }
    let mut places = Vec::with_capacity(args.len() / 3);
    while !args.is_empty() {
        let score = parse_point(args)?.score();
        places.push((args.bytes()?, score));
    }
    sorted_set::add(cx, key, options, places.into_iter())
}

pub fn geopos(cx: &mut Context, args: &mut Args) -> Outcome {
    let set = cx.db.read::<SortedSet>(args.bytes()?)?;
    cx.reply.array(args.len());
    for member in args.rest().iter() {
        match locate(set.as_deref(), member) {
            Some(point) => write_point(cx.reply, point),
            None => cx.reply.null_array(),
        }
    }
    Ok(())
}

pub fn geohash(cx: &mut Context, args: &mut Args) -> Outcome {
    let set = cx.db.read::<SortedSet>(args.bytes()?)?;
    cx.reply.array(args.len());
    for member in args.rest().iter() {
        let point = locate(set.as_deref(), member);
        cx.reply.bulk_or_null(point.map(Point::text));
    }
    Ok(())
}

pub fn geodist(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let from = args.bytes()?;
    let to = args.bytes()?;
    let unit = if args.len() == 1 {
        parse_unit(args)?
    } else {
        1.0
    };
    args.end()?;
    let set = cx.db.read::<SortedSet>(key)?;
    match locate(set.as_deref(), from).zip(locate(set.as_deref(), to)) {
        Some((from, to)) => write_distance(cx.reply, from.distance_to(to) / unit),
        None => cx.reply.null(),
    }
    Ok(())
}
