//! `lseg`: the part of a line between two points. The edges of boxes, paths and polygons are segments too.

use super::{Line, Nearest, Point, fuzzy};
use crate::{Env, Result};

#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub start: Point,
    pub end: Point,
}

impl Segment {
    pub(crate) fn new(start: Point, end: Point) -> Segment {
        Segment { start, end }
    }

    pub(crate) fn length(self) -> f64 {
        self.start.distance(self.end)
    }

    pub(crate) fn center(self) -> Point {
        self.start.midpoint(self.end)
    }

    pub(crate) fn is_same(self, other: Segment) -> bool {
        self.start.is_same(other.start) && self.end.is_same(other.end)
    }

    pub(crate) fn is_horizontal(self) -> bool {
        fuzzy::eq(self.start.y, self.end.y)
    }

    pub(crate) fn is_vertical(self) -> bool {
        fuzzy::eq(self.start.x, self.end.x)
    }

    pub(crate) fn slope(self) -> f64 {
        if self.is_vertical() {
            f64::INFINITY
        } else if self.is_horizontal() {
            0.0
        } else {
            (self.start.y - self.end.y) / (self.start.x - self.end.x)
        }
    }

    pub(crate) fn perpendicular_slope(self) -> f64 {
        if self.is_vertical() {
            0.0
        } else if self.is_horizontal() {
            f64::INFINITY
        } else {
            (self.start.x - self.end.x) / (self.end.y - self.start.y)
        }
    }

    pub(crate) fn line(self) -> Line {
        Line::through(self.start, self.slope())
    }

    pub(crate) fn contains(self, point: Point) -> bool {
        fuzzy::eq(
            point.distance(self.start) + point.distance(self.end),
            self.length(),
        )
    }

    pub(crate) fn intersection_with_line(self, line: Line) -> Option<Point> {
        let crossing = self
            .line()
            .intersection(line)
            .filter(|&it| self.contains(it))?;
        // An end is known exactly, where the crossing has been rounded.
        let end = [self.start, self.end]
            .into_iter()
            .find(|end| end.is_same(crossing));
        Some(end.unwrap_or(crossing))
    }

    /// None if they are parallel, even where they overlap.
    pub(crate) fn intersection(self, other: Segment) -> Option<Point> {
        self.intersection_with_line(other.line())
            .filter(|&it| other.contains(it))
    }

    pub(crate) fn nearest_to_line(self, line: Line) -> Nearest {
        if let Some(crossing) = self.intersection_with_line(line) {
            return Nearest::touching(crossing);
        }
        let [start, end] = [self.start, self.end].map(|point| Nearest {
            point,
            ..line.nearest_to(point)
        });
        if start.distance < end.distance {
            start
        } else {
            end
        }
    }

    pub(crate) fn nearest_to(self, target: Point) -> Nearest {
        let point = self
            .nearest_to_line(Line::through(target, self.perpendicular_slope()))
            .point;
        Nearest {
            point,
            distance: point.distance(target),
        }
    }

    /// Unless they cross, an end of one or the other is among the nearest points.
    pub(crate) fn nearest_to_segment(self, other: Segment) -> Nearest {
        if let Some(crossing) = self.intersection(other) {
            return Nearest::touching(crossing);
        }
        let own_end = |point| Nearest {
            point,
            ..other.nearest_to(point)
        };
        self.nearest_to(other.start)
            .or_nearer(self.nearest_to(other.end))
            .or_nearer(own_end(self.start))
            .or_nearer(own_end(self.end))
    }
}

/// Whether an edge of one shape crosses an edge of another.
pub(super) fn any_cross(edges: &[Segment], others: &[Segment], env: &dyn Env) -> Result<bool> {
    for edge in edges {
        env.check_interrupts()?;
        if others
            .iter()
            .any(|&other| edge.intersection(other).is_some())
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// None if either shape has no edge.
pub(super) fn least_distance(
    edges: &[Segment],
    others: &[Segment],
    env: &dyn Env,
) -> Result<Option<f64>> {
    let mut least = None;
    for edge in edges {
        env.check_interrupts()?;
        let distances = others
            .iter()
            .map(|&other| edge.nearest_to_segment(other).distance);
        least = distances.chain(least).reduce(fuzzy::min);
    }
    Ok(least)
}

/// Zero if there is no edge.
pub(super) fn distance_to(edges: &[Segment], point: Point) -> f64 {
    let distances = edges.iter().map(|edge| edge.nearest_to(point).distance);
    distances.reduce(fuzzy::min).unwrap_or(0.0)
}
