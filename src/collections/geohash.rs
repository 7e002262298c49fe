//! Points on the earth as 52-bit numbers, in which every cell of a grid is one range.
//!
//! The constants and the order of floating-point operations decide stored scores and printed
//! distances, so they are part of the format.

use std::ops::Range;

const EARTH_RADIUS: f64 = 6_372_797.560_856;
/// Half the equator, in the Mercator projection.
const HALF_EQUATOR: f64 = 20_037_726.37;
const RADIANS_PER_DEGREE: f64 = std::f64::consts::PI / 180.0;
/// The finest grid has this many bits for each axis.
const MAX_DEPTH: u32 = 26;

/// A coordinate that runs from minus this to this.
#[derive(Clone, Copy)]
struct Axis(f64);

const LONGITUDE: Axis = Axis(180.0);
/// As far as the Mercator projection goes.
const LATITUDE: Axis = Axis(85.051_128_78);
const FULL_LATITUDE: Axis = Axis(90.0);

impl Axis {
    fn index(self, degrees: f64, depth: u32) -> u32 {
        ((degrees + self.0) / (2.0 * self.0) * f64::from(1 << depth)) as u32
    }

    fn span(self, index: u32, depth: u32) -> Range<f64> {
        let edge = |index: f64| -self.0 + index / f64::from(1 << depth) * (2.0 * self.0);
        edge(index.into())..edge(f64::from(index) + 1.0)
    }

    fn middle(self, index: u32) -> f64 {
        let span = self.span(index, MAX_DEPTH);
        ((span.start + span.end) / 2.0).clamp(-self.0, self.0)
    }
}

/// The shifts and masks that take 32 bits, step by step, to the even positions of 64.
const SPREAD: [(u32, u64); 6] = [
    (32, 0x0000_0000_ffff_ffff),
    (16, 0x0000_ffff_0000_ffff),
    (8, 0x00ff_00ff_00ff_00ff),
    (4, 0x0f0f_0f0f_0f0f_0f0f),
    (2, 0x3333_3333_3333_3333),
    (1, 0x5555_5555_5555_5555),
];

fn interleave(column: u32, row: u32) -> u64 {
    let spread = |bits: u32| {
        SPREAD.iter().fold(bits.into(), |bits: u64, (shift, mask)| {
            (bits | bits << shift) & mask
        })
    };
    spread(column) << 1 | spread(row)
}

fn even_bits(bits: u64) -> u32 {
    SPREAD.iter().rfold(bits, |bits, (shift, mask)| {
        (bits & mask) | (bits & mask) >> shift
    }) as u32
}

#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    pub fn new(longitude: f64, latitude: f64) -> Option<Self> {
        (longitude.abs() <= LONGITUDE.0 && latitude.abs() <= LATITUDE.0).then_some(Self {
            longitude,
            latitude,
        })
    }

    /// The middle of the cell that a score names. Any score gives some point.
    pub fn from_score(score: f64) -> Self {
        // Redis on x86-64 converts the scores that are out of range in these ways.
        let hash = if score < 0.0 {
            score as i64 as u64
        } else if score >= u64::MAX as f64 {
            0
        } else {
            score as u64
        };
        Self {
            longitude: LONGITUDE.middle(even_bits(hash >> 1)),
            latitude: LATITUDE.middle(even_bits(hash)),
        }
    }

    pub fn score(self) -> f64 {
        self.hash(LATITUDE) as f64
    }

    /// The standard geohash text. There are bits for ten letters; the last is padding.
    pub fn text(self) -> [u8; 11] {
        const LETTERS: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let hash = self.hash(FULL_LATITUDE);
        std::array::from_fn(|index| {
            if index < 10 {
                LETTERS[(hash >> (47 - 5 * index)) as usize % 32]
            } else {
                b'0'
            }
        })
    }

    /// The distance in metres, along a great circle.
    pub fn distance_to(self, other: Self) -> f64 {
        let [from, to] = [self, other].map(|point| point.latitude * RADIANS_PER_DEGREE);
        let across = ((other.longitude * RADIANS_PER_DEGREE - self.longitude * RADIANS_PER_DEGREE)
            / 2.0)
            .sin();
        if across == 0.0 {
            return EARTH_RADIUS * (to - from).abs();
        }
        let along = ((to - from) / 2.0).sin();
        let haversine = along * along + from.cos() * to.cos() * across * across;
        2.0 * EARTH_RADIUS * haversine.sqrt().min(1.0).asin()
    }

    fn hash(self, latitude: Axis) -> u64 {
        interleave(
            LONGITUDE.index(self.longitude, MAX_DEPTH),
            latitude.index(self.latitude, MAX_DEPTH),
        )
    }
}

/// The scores of up to nine cells that cover all between two corners.
pub fn scores_between(southwest: Point, northeast: Point) -> Vec<Range<f64>> {
    let cells = |depth| {
        let columns = LONGITUDE.index(southwest.longitude, depth)
            ..=LONGITUDE.index(northeast.longitude, depth);
        let rows =
            LATITUDE.index(southwest.latitude, depth)..=LATITUDE.index(northeast.latitude, depth);
        [columns, rows]
    };
    let are_few = |&depth: &u32| {
        cells(depth)
            .iter()
            .all(|span| span.end() - span.start() < 3)
    };
    let depth = (1..=MAX_DEPTH).rfind(are_few).unwrap_or(1);
    let [columns, rows] = cells(depth);
    let mut ranges = Vec::new();
    for column in columns {
        for row in rows.clone() {
            ranges.push(scores_of_cell(column, row, depth));
        }
    }
    ranges
}

fn scores_of_cell(column: u32, row: u32, depth: u32) -> Range<f64> {
    let first_score = |hash: u64| (hash << (2 * (MAX_DEPTH - depth))) as f64;
    let hash = interleave(column, row);
    first_score(hash)..first_score(hash + 1)
}

/// The sizes are in metres, and none is negative or NaN.
#[derive(Debug, Clone, Copy)]
pub enum Shape {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
}

/// One axis of the cell that holds an area's centre.
struct Band {
    axis: Axis,
    index: u32,
    depth: u32,
    /// The degrees that the area reaches.
    reach: Range<f64>,
}

impl Band {
    fn neighbour(&self, step: i32) -> u32 {
        if step == 0 {
            self.index
        } else {
            self.index.wrapping_add_signed(step) % (1 << self.depth)
        }
    }

    fn neighbours_suffice(&self) -> bool {
        let span = |step| self.axis.span(self.neighbour(step), self.depth);
        span(-1).start <= self.reach.start && span(1).end >= self.reach.end
    }

    /// The neighbour, unless the area stays clear of it.
    fn needed(&self, step: i32) -> Option<u32> {
        let own = self.axis.span(self.index, self.depth);
        let is_clear =
            (step < 0 && own.start < self.reach.start) || (step > 0 && own.end > self.reach.end);
        (!is_clear || self.depth < 2).then(|| self.neighbour(step))
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Area {
    pub centre: Point,
    pub shape: Shape,
}

impl Area {
    /// The distance from the centre, if the point is inside.
    pub fn distance_within(&self, point: Point) -> Option<f64> {
        match self.shape {
            Shape::Circle { radius } => {
                Some(self.centre.distance_to(point)).filter(|&distance| distance <= radius)
            }
            Shape::Box { width, height } => {
                let level = Point {
                    longitude: self.centre.longitude,
                    ..point
                };
                let is_inside = level.distance_to(self.centre) <= height / 2.0
                    && point.distance_to(level) <= width / 2.0;
                is_inside.then(|| self.centre.distance_to(point))
            }
        }
    }

    /// The scores of up to nine cells that cover the area. Their size and order are Redis's, since
    /// they decide the order of unsorted results.
    pub fn covering_scores(&self) -> Vec<Range<f64>> {
        const STEPS: [(i32, i32); 9] = [
            (0, 0),
            (0, 1),
            (0, -1),
            (1, 0),
            (-1, 0),
            (1, 1),
            (-1, 1),
            (1, -1),
            (-1, -1),
        ];
        let mut depth = self.likely_depth();
        if depth > 1 && !self.bands(depth).iter().all(Band::neighbours_suffice) {
            depth -= 1;
        }
        let [columns, rows] = self.bands(depth);
        let mut ranges = Vec::with_capacity(STEPS.len());
        for (east, north) in STEPS {
            let (Some(column), Some(row)) = (columns.needed(east), rows.needed(north)) else {
                continue;
            };
            let scores = scores_of_cell(column, row, depth);
            // On a coarse grid, opposite neighbours meet on the far side of the earth.
            if !ranges.contains(&scores) {
                ranges.push(scores);
            }
        }
        ranges
    }

    /// The depth at which a cell is about as large as the area.
    fn likely_depth(&self) -> u32 {
        let radius = match self.shape {
            Shape::Circle { radius } => radius,
            Shape::Box { width, height } => (width / 2.0).hypot(height / 2.0),
        };
        let doublings = (0..32)
            .take_while(|&times| radius * 2f64.powi(times) < HALF_EQUATOR)
            .count() as u32;
        // Cells narrow towards the poles.
        let narrowing = [66.0, 80.0]
            .into_iter()
            .filter(|&limit| self.centre.latitude.abs() > limit)
            .count() as u32;
        doublings.saturating_sub(1 + narrowing).clamp(1, MAX_DEPTH)
    }

    fn bands(&self, depth: u32) -> [Band; 2] {
        let (half_width, half_height) = match self.shape {
            Shape::Circle { radius } => (radius, radius),
            Shape::Box { width, height } => (width / 2.0, height / 2.0),
        };
        let Point {
            longitude,
            latitude,
        } = self.centre;
        let north = half_height / EARTH_RADIUS / RADIANS_PER_DEGREE;
        // The area spans the most degrees along its edge nearest to the pole.
        let east = half_width
            / EARTH_RADIUS
            / ((latitude.abs() + north) * RADIANS_PER_DEGREE).cos()
            / RADIANS_PER_DEGREE;
        let band = |axis: Axis, centre: f64, reach: f64| Band {
            axis,
            index: axis.index(centre, depth),
            depth,
            reach: centre - reach..centre + reach,
        };
        // An area that goes over the pole touches every longitude.
        let east = if latitude.abs() + north < 90.0 {
            east
        } else {
            f64::INFINITY
        };
        [
            band(LONGITUDE, longitude, east),
            band(LATITUDE, latitude, north),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_score_keeps_a_point_to_half_a_metre() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let point =
                Point::new(random.f64() * 360.0 - 180.0, random.f64() * 170.0 - 85.0).unwrap();
            assert!(
                Point::from_score(point.score()).distance_to(point) < 0.5,
                "{point:?}"
            );
        }
    }

    #[test]
    fn the_covering_cells_hold_every_point_of_an_area_once() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut signed = move || random.f64() * 2.0 - 1.0;
        let mut inside = 0;
        for round in 0..20_000 {
            let centre = Point::new(signed() * 180.0, signed() * 85.0).unwrap();
            let size = 10f64.powf(4.0 + signed() * 3.5);
            let shape = match round % 2 {
                0 => Shape::Circle { radius: size },
                _ => Shape::Box {
                    width: size * (1.0 + signed()),
                    height: size * (1.0 + signed()),
                },
            };
            let area = Area { centre, shape };
            let degrees = size / 100_000.0;
            let cells = area.covering_scores();
            for _ in 0..20 {
                let east = signed() * degrees / centre.latitude.to_radians().cos();
                let longitude = (centre.longitude + east + 180.0).rem_euclid(360.0) - 180.0;
                let Some(point) = Point::new(longitude, centre.latitude + signed() * degrees)
                else {
                    continue;
                };
                if area
                    .distance_within(Point::from_score(point.score()))
                    .is_some()
                {
                    let holders = cells
                        .iter()
                        .filter(|cell| cell.contains(&point.score()))
                        .count();
                    assert_eq!(holders, 1, "{point:?} in {area:?}");
                    inside += 1;
                }
            }
        }
        assert!(inside > 50_000);
    }
}
