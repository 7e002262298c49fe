//! Places, which are members of sorted sets whose scores are geohashes.

mod places;
mod query;
mod search;

use query::Form;

use super::prelude::*;
use crate::collections::geohash::Point;
use crate::engine::command::keys::{Begin, KeySpec};
use crate::resp::ReplyBuffer;

const SOURCE: KeySpec = key(1, &[RO, ACCESS]);

const fn destination(option: &'static str, search_from: isize) -> KeySpec {
    KeySpec {
        begin: Begin::Keyword(option, search_from),
        ..key(0, &[OW, UPDATE])
    }
}

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "geo", categories: category::GEO, commands: &[
    Command::new("geoadd", -5, places::geoadd).flags(&[WRITE, DENY_OOM]).keys(&[key(1, &[RW, UPDATE])]).members(4, 3)
        .doc("3.2.0", "key [NX | XX] [CH] (longitude:double latitude:double member)...", "Adds places, or moves them."),
    Command::new("geopos", -2, places::geopos).flags(&[READONLY]).keys(&[SOURCE]).members(2, 1)
        .doc("3.2.0", "key [member...]", "Gives the longitude and latitude of places."),
    Command::new("geohash", -2, places::geohash).flags(&[READONLY]).keys(&[SOURCE]).members(2, 1)
        .doc("3.2.0", "key [member...]", "Gives places as standard geohash strings."),
    Command::new("geodist", -4, places::geodist).flags(&[READONLY]).keys(&[SOURCE]).members(2, 1)
        .doc("3.2.0", "key member1 member2 [M | KM | FT | MI]", "Gives the distance between two places."),
    Command::new("geosearch", -7, |cx, args| search::run(cx, args, Form::Search)).flags(&[READONLY]).keys(&[SOURCE])
        .doc("6.2.0", "key [FROMMEMBER member | FROMLONLAT (longitude:double latitude:double)] \
            (BYRADIUS radius:double (M | KM | FT | MI) | BYBOX width:double height:double (M | KM | FT | MI) \
              | BYPOLYGON num-vertices:int (longitude:double latitude:double)...) \
            [ASC | DESC] [COUNT count:int [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
            "Finds the places within a circle, a box or a polygon."),
    Command::new("geosearchstore", -8, |cx, args| search::run(cx, args, Form::SearchStore)).flags(&[WRITE, DENY_OOM])
        .keys(&[key(1, &[OW, UPDATE]), key(2, &[RO, ACCESS])])
        .doc("6.2.0", "destination:key source:key [FROMMEMBER member | FROMLONLAT (longitude:double latitude:double)] \
            (BYRADIUS radius:double (M | KM | FT | MI) | BYBOX width:double height:double (M | KM | FT | MI) \
              | BYPOLYGON num-vertices:int (longitude:double latitude:double)...) \
            [ASC | DESC] [COUNT count:int [ANY]] [STOREDIST]",
            "Copies the places within a circle, a box or a polygon to another key."),
    Command::new("georadius", -6, |cx, args| search::run(cx, args, Form::AroundPoint)).flags(&[WRITE, DENY_OOM])
        .keys(&[SOURCE, destination("STORE", 6), destination("STOREDIST", 6)]).key_finder(query::radius_keys)
        .doc("3.2.0", "key longitude:double latitude:double radius:double (M | KM | FT | MI) [WITHCOORD] [WITHDIST] \
            [WITHHASH] [COUNT count:int [ANY]] [ASC | DESC] [STORE destination:key | STOREDIST destination:key]",
            "Finds or copies the places near a point.")
        .deprecated("6.2.0", "GEOSEARCH or GEOSEARCHSTORE with BYRADIUS"),
    Command::new("georadius_ro", -6, |cx, args| search::run(cx, args, Form::AroundPoint)).flags(&[READONLY]).keys(&[SOURCE])
        .doc("3.2.10", "key longitude:double latitude:double radius:double (M | KM | FT | MI) [WITHCOORD] [WITHDIST] \
            [WITHHASH] [COUNT count:int [ANY]] [ASC | DESC]", "Finds the places near a point.")
        .deprecated("6.2.0", "GEOSEARCH with BYRADIUS"),
    Command::new("georadiusbymember", -5, |cx, args| search::run(cx, args, Form::AroundMember)).flags(&[WRITE, DENY_OOM])
        .keys(&[SOURCE, destination("STORE", 5), destination("STOREDIST", 5)]).key_finder(query::radius_keys)
        .doc("3.2.0", "key member radius:double (M | KM | FT | MI) [WITHCOORD] [WITHDIST] [WITHHASH] \
            [COUNT count:int [ANY]] [ASC | DESC] [STORE destination:key | STOREDIST destination:key]",
            "Finds or copies the places near another.")
        // If the key is missing, the radius and the unit may be anything.
        .lax_syntax("key member radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count:int [ANY]] \
            [ASC | DESC] [STORE destination:key | STOREDIST destination:key]")
        .deprecated("6.2.0", "GEOSEARCH or GEOSEARCHSTORE with FROMMEMBER and BYRADIUS"),
    Command::new("georadiusbymember_ro", -5, |cx, args| search::run(cx, args, Form::AroundMember))
        .flags(&[READONLY]).keys(&[SOURCE])
        .doc("3.2.10", "key member radius:double (M | KM | FT | MI) [WITHCOORD] [WITHDIST] [WITHHASH] \
            [COUNT count:int [ANY]] [ASC | DESC]", "Finds the places near another.")
        .deprecated("6.2.0", "GEOSEARCH with FROMMEMBER and BYRADIUS"),
]};

fn parse_point(args: &mut Args) -> Outcome<Point> {
    let longitude = args.double()?;
    let latitude = args.double()?;
    Point::new(longitude, latitude).ok_or_else(|| {
        format!("ERR invalid longitude,latitude pair {longitude:.6},{latitude:.6}").into()
    })
}

/// The metres in a unit.
fn parse_unit(args: &mut Args) -> Outcome<f64> {
    match &*args.keyword()? {
        b"M" => Ok(1.0),
        b"KM" => Ok(1000.0),
        b"FT" => Ok(0.3048),
        b"MI" => Ok(1609.34),
        _ => Err("ERR unsupported unit provided. The units are M, KM, FT and MI.".into()),
    }
}

fn write_point(reply: &mut ReplyBuffer, point: Point) {
    reply.array(2);
    reply.double(point.longitude);
    reply.double(point.latitude);
}

/// A distance is a string in both protocols.
fn write_distance(reply: &mut ReplyBuffer, distance: f64) {
    reply.bulk(format!("{distance:.4}"));
}
