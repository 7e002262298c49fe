//! The arguments of `GEOSEARCH` and of the `GEORADIUS` commands that it replaces.

use super::places::locate;
use super::{parse_point, parse_unit};
use crate::collections::geohash::{Area, Point, Shape};
use crate::collections::polygon::Polygon;
use crate::commands::prelude::*;
use crate::resp::Request;
use crate::text::number::parse_f64;
use crate::types::sorted_set::SortedSet;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    AroundPoint,
    AroundMember,
    Search,
    SearchStore,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    NearestFirst,
    FarthestFirst,
}

#[derive(Clone, Copy)]
enum Origin {
    Point(Point),
    /// It has no point if the key is missing.
    Member(Option<Point>),
}

#[derive(Default)]
pub struct Query<'a> {
    origin: Option<Origin>,
    shape: Option<Shape>,
    /// It takes the place of both the origin and the shape.
    pub polygon: Option<Polygon>,
    /// The metres in the unit of the shape, which is also that of the results.
    pub unit: f64,
    order: Option<Order>,
    pub count: Option<usize>,
    /// Any `count` places will do, not just the nearest.
    pub any: bool,
    pub with_distance: bool,
    pub with_hash: bool,
    pub with_coordinates: bool,
    pub destination: Option<&'a [u8]>,
    pub stores_distance: bool,
}

/// Of several destinations, the last one counts.
pub fn radius_keys(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    visit(1, RO | ACCESS);
    let mut destination = None;
    let mut index = 5;
    while let Some(option) = request.get(index) {
        index += 1;
        let stores =
            option.eq_ignore_ascii_case(b"STORE") || option.eq_ignore_ascii_case(b"STOREDIST");
        if stores && index < request.len() {
            destination = Some(index);
            index += 1;
        }
    }
    if let Some(index) = destination {
        visit(index, OW | UPDATE);
    }
}

fn parse_member(args: &mut Args, set: Option<&SortedSet>) -> Outcome<Origin> {
    match locate(set, args.bytes()?) {
        None if set.is_some() => Err("ERR could not decode requested zset member".into()),
        point => Ok(Origin::Member(point)),
    }
}

fn parse_length(args: &mut Args, name: &str) -> Outcome<f64> {
    parse_f64(args.bytes()?).ok_or_else(|| format!("ERR need numeric {name}").into())
}

impl<'a> Query<'a> {
    /// `args` starts after the source key, which holds `set`.
    pub fn parse(
        args: &mut Args<'a>,
        form: Form,
        set: Option<&SortedSet>,
        destination: Option<&'a [u8]>,
    ) -> Outcome<Self> {
        let mut query = Self {
            destination,
            ..Self::default()
        };
        let is_search = matches!(form, Form::Search | Form::SearchStore);
        match form {
            Form::AroundMember if set.is_none() => {
                // As in Redis, the member, radius and unit go unchecked if the key is missing.
                args.take(3)?;
            }
            Form::AroundMember => {
                query.origin = Some(parse_member(args, set)?);
                query.parse_circle(args)?;
            }
            Form::AroundPoint => {
                query.origin = Some(Origin::Point(parse_point(args)?));
                query.parse_circle(args)?;
            }
            Form::Search | Form::SearchStore => {}
        }
        let may_name_destination = !is_search && args.command().has(WRITE);
        while let Some(option) = args.option() {
            match (&*option, args.len()) {
                (b"WITHDIST", _) => query.with_distance = true,
                (b"WITHHASH", _) => query.with_hash = true,
                (b"WITHCOORD", _) => query.with_coordinates = true,
                (b"ANY", _) => query.any = true,
                (b"ASC", _) => query.order = Some(Order::NearestFirst),
                (b"DESC", _) => query.order = Some(Order::FarthestFirst),
                (b"COUNT", _) => match args.integer()? {
                    ..=0 => return Err("ERR COUNT must be > 0".into()),
                    count => query.count = Some(count as usize),
                },
                (word @ (b"STORE" | b"STOREDIST"), _) if may_name_destination => {
                    query.destination = Some(args.bytes()?);
                    query.stores_distance = word == b"STOREDIST";
                }
                (b"STOREDIST", _) if form == Form::SearchStore => query.stores_distance = true,
                _ if !is_search => return Err(Error::SYNTAX),
                (b"BYPOLYGON", 2..) if query.origin.is_none() && query.shape.is_none() => {
                    query.parse_polygon(args)?;
                }
                _ if query.polygon.is_some() => return Err(Error::SYNTAX),
                (b"FROMMEMBER", _) if !matches!(query.origin, Some(Origin::Point(_))) => {
                    query.origin = Some(parse_member(args, set)?);
                }
                (b"FROMLONLAT", 2..) if !matches!(query.origin, Some(Origin::Member(_))) => {
                    query.origin = Some(Origin::Point(parse_point(args)?));
                }
                (b"BYRADIUS", 2..) if !matches!(query.shape, Some(Shape::Box { .. })) => {
                    query.parse_circle(args)?;
                }
                (b"BYBOX", 3..) if !matches!(query.shape, Some(Shape::Circle { .. })) => {
                    query.parse_box(args)?;
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        let command = args.request().get(0).unwrap_or_default();
        query.check(is_search, command)?;
        Ok(query)
    }

    /// It is unknown if it lies around a member of a missing key.
    pub fn area(&self) -> Option<Area> {
        let (Origin::Point(centre) | Origin::Member(Some(centre))) = self.origin? else {
            return None;
        };
        Some(Area {
            centre,
            shape: self.shape?,
        })
    }

    /// `COUNT` without `ANY` asks for the nearest places, and so implies an order.
    pub fn order(&self) -> Option<Order> {
        match self.order {
            None if self.count.is_some() && !self.any => Some(Order::NearestFirst),
            order => order,
        }
    }

    /// How many details follow each name in the reply.
    pub fn details(&self) -> usize {
        [self.with_distance, self.with_hash, self.with_coordinates]
            .into_iter()
            .filter(|&is_wanted| is_wanted)
            .count()
    }

    fn parse_circle(&mut self, args: &mut Args) -> Outcome {
        let radius = parse_length(args, "radius")?;
        if radius < 0.0 {
            return Err("ERR radius cannot be negative".into());
        }
        self.unit = parse_unit(args)?;
        self.shape = Some(Shape::Circle {
            radius: radius * self.unit,
        });
        Ok(())
    }

    fn parse_box(&mut self, args: &mut Args) -> Outcome {
        let width = parse_length(args, "width")?;
        let height = parse_length(args, "height")?;
        if width < 0.0 || height < 0.0 {
            return Err("ERR height or width cannot be negative".into());
        }
        self.unit = parse_unit(args)?;
        self.shape = Some(Shape::Box {
            width: width * self.unit,
            height: height * self.unit,
        });
        Ok(())
    }

    fn parse_polygon(&mut self, args: &mut Args) -> Outcome {
        let count = args.integer_or(
            i32::MIN.into()..=i64::from(i32::MAX),
            "ERR invalid number of vertices",
        )?;
        if count < 3 || count as usize > args.len() / 2 {
            return Err("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices".into());
        }
        let vertices = (0..count)
            .map(|_| parse_point(args))
            .collect::<Outcome<_>>()?;
        self.polygon = Some(Polygon::new(vertices));
        self.unit = 1.0;
        Ok(())
    }

    fn check(&self, is_search: bool, command: &[u8]) -> Outcome {
        let one_of = |choices: &[u8]| {
            Error::join(&[
                b"ERR exactly one of ",
                choices,
                b" can be specified for ",
                command,
            ])
        };
        let needs_area = is_search && self.polygon.is_none();
        if self.destination.is_some() && self.details() > 0 {
            let storing = if is_search {
                "GEOSEARCHSTORE"
            } else {
                "STORE option in GEORADIUS"
            };
            Err(format!(
                "ERR {storing} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )
            .into())
        } else if needs_area && self.origin.is_none() {
            Err(one_of(b"FROMMEMBER or FROMLONLAT"))
        } else if needs_area && self.shape.is_none() {
            Err(one_of(b"BYRADIUS and BYBOX"))
        } else if self.any && self.count.is_none() {
            Err("ERR the ANY argument requires COUNT argument".into())
        } else {
            Ok(())
        }
    }
}
