//! `polygon`: the area within a closed path, its edges included.

use super::path::ring;
use super::{Circle, Point, Rectangle, Segment, fuzzy, segment};
use crate::{Env, Result};

#[derive(Clone, Debug)]
pub struct Polygon {
    /// Never empty.
    pub points: Vec<Point>,
}

/// Whether the point is on the ring, or the ring winds around it.
pub(super) fn surrounds(points: &[Point], point: Point) -> bool {
    let mut winding = 0_i64;
    for Segment { start, end } in ring(points) {
        // Positive if the point is to the left of the edge.
        let side =
            (start.x - point.x) * (end.y - point.y) - (end.x - point.x) * (start.y - point.y);
        if fuzzy::is_zero(side) && Rectangle::new(start, end).overlaps(Rectangle::new(point, point))
        {
            return true;
        }
        match (start.y <= point.y, end.y <= point.y) {
            (true, false) if side > 0.0 => winding += 1,
            (false, true) if side < 0.0 => winding -= 1,
            _ => {}
        }
    }
    winding != 0
}

impl Polygon {
    fn edges(&self) -> Vec<Segment> {
        ring(&self.points).collect()
    }

    pub(crate) fn bounds(&self) -> Rectangle {
        let first = Rectangle::new(self.points[0], self.points[0]);
        self.points.iter().fold(first, |bounds, &point| {
            bounds.union(Rectangle::new(point, point))
        })
    }

    /// The mean of its vertices.
    pub(crate) fn center(&self) -> Point {
        Point {
            x: self.mean(|point| point.x),
            y: self.mean(|point| point.y),
        }
    }

    /// Around its center, at the mean distance of its vertices.
    pub(crate) fn circle(&self) -> Circle {
        let center = self.center();
        Circle {
            center,
            radius: self.mean(|point| point.distance(center)),
        }
    }

    fn mean(&self, measure: impl Fn(Point) -> f64) -> f64 {
        self.points
            .iter()
            .fold(0.0, |sum, &point| sum + measure(point))
            / self.points.len() as f64
    }

    /// Whether they have the same vertices in the same order, from any start and in either direction.
    pub(crate) fn is_same(&self, other: &Polygon, env: &dyn Env) -> Result<bool> {
        let count = self.points.len();
        if count != other.points.len() {
            return Ok(false);
        }
        for start in 0..count {
            env.check_interrupts()?;
            let matches = |step: usize| {
                let mut own = self.points.iter().enumerate();
                own.all(|(index, point)| {
                    point.is_same(other.points[(start + index * step) % count])
                })
            };
            if matches(1) || matches(count - 1) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn contains_point(&self, point: Point) -> bool {
        surrounds(&self.points, point)
    }

    pub(crate) fn contains(&self, inner: &Polygon, env: &dyn Env) -> Result<bool> {
        if !self.bounds().contains(inner.bounds()) {
            return Ok(false);
        }
        for edge in ring(&inner.points) {
            if !self.contains_segment(edge, env)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Between two places where it meets an edge, a segment is wholly inside or wholly outside.
    fn contains_segment(&self, segment: Segment, env: &dyn Env) -> Result<bool> {
        let mut stops = vec![segment.start, segment.end];
        stops.extend(ring(&self.points).filter_map(|edge| segment.intersection(edge)));
        stops.sort_by(|a, b| {
            a.distance(segment.start)
                .total_cmp(&b.distance(segment.start))
        });
        for piece in stops.windows(2) {
            env.check_interrupts()?;
            if !self.contains_point(piece[0].midpoint(piece[1])) {
                return Ok(false);
            }
        }
        Ok(self.contains_point(segment.start) && self.contains_point(segment.end))
    }

    pub(crate) fn overlaps(&self, other: &Polygon, env: &dyn Env) -> Result<bool> {
        Ok(self.bounds().overlaps(other.bounds())
            && (self.contains_point(other.points[0])
                || other.contains_point(self.points[0])
                || segment::any_cross(&self.edges(), &other.edges(), env)?))
    }

    pub(crate) fn distance(&self, other: &Polygon, env: &dyn Env) -> Result<Option<f64>> {
        if self.overlaps(other, env)? {
            return Ok(Some(0.0));
        }
        segment::least_distance(&self.edges(), &other.edges(), env)
    }

    pub(crate) fn distance_to(&self, point: Point) -> f64 {
        if self.contains_point(point) {
            return 0.0;
        }
        // The last digit depends on the direction of an edge, and PostgreSQL takes the closing one backward.
        let mut edges = self.edges();
        edges[0] = Segment::new(edges[0].end, edges[0].start);
        segment::distance_to(&edges, point)
    }
}
