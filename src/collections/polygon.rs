//! A polygon on the earth. Its edges are straight on a map of longitudes and latitudes, as in Valkey.

use std::ops::Range;

use super::geohash::{self, Point};

pub struct Polygon {
    vertices: Vec<Point>,
    /// The point of the surface above the mean of the vertices. Distances are measured from it.
    centre: Point,
}

impl Polygon {
    /// There must be some vertices.
    pub fn new(vertices: Vec<Point>) -> Self {
        let (mut x, mut y, mut z) = (0.0, 0.0, 0.0);
        for vertex in &vertices {
            let longitude = vertex.longitude.to_radians();
            let latitude = vertex.latitude.to_radians();
            x += latitude.cos() * longitude.cos();
            y += latitude.cos() * longitude.sin();
            z += latitude.sin();
        }
        let centre = Point {
            longitude: f64::atan2(y, x).to_degrees(),
            latitude: f64::atan2(z, f64::hypot(x, y)).to_degrees(),
        };
        Self { vertices, centre }
    }

    /// The distance from the centre, if the point is inside.
    pub fn distance_within(&self, point: Point) -> Option<f64> {
        self.contains(point).then(|| self.centre.distance_to(point))
    }

    /// From a point inside, a line due east crosses an odd number of edges.
    fn contains(&self, point: Point) -> bool {
        let is_crossed = |(from, to): &(&Point, &Point)| {
            if (from.latitude > point.latitude) == (to.latitude > point.latitude) {
                return false;
            }
            let share = (point.latitude - from.latitude) / (to.latitude - from.latitude);
            point.longitude < from.longitude + share * (to.longitude - from.longitude)
        };
        let edges = self
            .vertices
            .iter()
            .zip(self.vertices.iter().cycle().skip(1));
        edges.filter(is_crossed).count() % 2 == 1
    }

    /// The scores of a few cells that cover the polygon.
    pub fn covering_scores(&self) -> Vec<Range<f64>> {
        let corner = |pick: fn(f64, f64) -> f64| {
            self.vertices
                .iter()
                .fold(self.vertices[0], |corner, vertex| Point {
                    longitude: pick(corner.longitude, vertex.longitude),
                    latitude: pick(corner.latitude, vertex.latitude),
                })
        };
        geohash::scores_between(corner(f64::min), corner(f64::max))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_covering_cells_hold_every_point_inside_once() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut signed = move || random.f64() * 2.0 - 1.0;
        let mut inside = 0;
        for _ in 0..5000 {
            let middle = [signed() * 180.0, signed() * 85.0];
            let degrees = 10f64.powf(signed() * 3.0);
            let mut nearby = || Point {
                longitude: (middle[0] + signed() * degrees).clamp(-180.0, 180.0),
                latitude: (middle[1] + signed() * degrees).clamp(-85.0, 85.0),
            };
            let polygon = Polygon::new((0..5).map(|_| nearby()).collect());
            let cells = polygon.covering_scores();
            for _ in 0..20 {
                let score = nearby().score();
                if polygon.contains(Point::from_score(score)) {
                    assert_eq!(cells.iter().filter(|cell| cell.contains(&score)).count(), 1);
                    inside += 1;
                }
            }
        }
        assert!(inside > 5000);
    }
}
