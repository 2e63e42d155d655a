//! `box`: a rectangle whose sides are parallel to the axes.

use super::{Line, Nearest, Point, Segment, fuzzy};
use crate::Result;

/// Invariant: neither coordinate of `low` is above that of `high`.
#[derive(Clone, Copy, Debug)]
pub struct Rectangle {
    pub high: Point,
    pub low: Point,
}

impl Rectangle {
    /// From any two opposite corners.
    pub(crate) fn new(one: Point, other: Point) -> Rectangle {
        Rectangle {
            high: one,
            low: one,
        }
        .union(Rectangle {
            high: other,
            low: other,
        })
    }

    /// The least box that holds both.
    pub(crate) fn union(self, other: Rectangle) -> Rectangle {
        Rectangle {
            high: Point {
                x: fuzzy::max(self.high.x, other.high.x),
                y: fuzzy::max(self.high.y, other.high.y),
            },
            low: Point {
                x: fuzzy::min(self.low.x, other.low.x),
                y: fuzzy::min(self.low.y, other.low.y),
            },
        }
    }

    pub(crate) fn intersection(self, other: Rectangle) -> Option<Rectangle> {
        self.overlaps(other).then(|| Rectangle {
            high: Point {
                x: fuzzy::min(self.high.x, other.high.x),
                y: fuzzy::min(self.high.y, other.high.y),
            },
            low: Point {
                x: fuzzy::max(self.low.x, other.low.x),
                y: fuzzy::max(self.low.y, other.low.y),
            },
        })
    }

    pub(crate) fn map(self, change: impl Fn(Point) -> Result<Point>) -> Result<Rectangle> {
        Ok(Rectangle::new(change(self.high)?, change(self.low)?))
    }

    pub(crate) fn width(self) -> f64 {
        self.high.x - self.low.x
    }

    pub(crate) fn height(self) -> f64 {
        self.high.y - self.low.y
    }

    pub(crate) fn area(self) -> f64 {
        self.width() * self.height()
    }

    pub(crate) fn diagonal(self) -> Segment {
        Segment::new(self.high, self.low)
    }

    pub(crate) fn center(self) -> Point {
        self.diagonal().center()
    }

    /// Clockwise, from the lowest.
    pub(super) fn corners(self) -> [Point; 4] {
        let Rectangle { high, low } = self;
        [
            low,
            Point {
                x: low.x,
                y: high.y,
            },
            high,
            Point {
                x: high.x,
                y: low.y,
            },
        ]
    }

    /// Left, top, bottom and right. Among edges that are equally near to something, the first counts.
    fn edges(self) -> [Segment; 4] {
        let [low, top_left, high, bottom_right] = self.corners();
        [
            (low, top_left),
            (high, top_left),
            (low, bottom_right),
            (high, bottom_right),
        ]
        .map(|(start, end)| Segment::new(start, end))
    }

    pub(crate) fn overlaps(self, other: Rectangle) -> bool {
        fuzzy::le(self.low.x, other.high.x)
            && fuzzy::le(other.low.x, self.high.x)
            && fuzzy::le(self.low.y, other.high.y)
            && fuzzy::le(other.low.y, self.high.y)
    }

    pub(crate) fn contains(self, inner: Rectangle) -> bool {
        fuzzy::ge(self.high.x, inner.high.x)
            && fuzzy::le(self.low.x, inner.low.x)
            && fuzzy::ge(self.high.y, inner.high.y)
            && fuzzy::le(self.low.y, inner.low.y)
    }

    /// This test is exact.
    pub(crate) fn contains_point(self, point: Point) -> bool {
        (self.low.x..=self.high.x).contains(&point.x)
            && (self.low.y..=self.high.y).contains(&point.y)
    }

    pub(crate) fn meets_line(self, line: Line) -> bool {
        self.edges()
            .iter()
            .any(|edge| edge.intersection_with_line(line).is_some())
    }

    pub(crate) fn meets_segment(self, segment: Segment) -> bool {
        self.overlaps(Rectangle::new(segment.start, segment.end))
            && (self.contains_point(segment.start)
                || self.contains_point(segment.end)
                || self
                    .edges()
                    .iter()
                    .any(|edge| edge.intersection(segment).is_some()))
    }

    pub(crate) fn nearest_to(self, point: Point) -> Nearest {
        if self.contains_point(point) {
            return Nearest::touching(point);
        }
        self.nearest_of_edges(|edge| edge.nearest_to(point))
    }

    /// Where the segment enters the box, its point that is nearest to the center.
    pub(crate) fn nearest_to_segment(self, segment: Segment) -> Nearest {
        if self.meets_segment(segment) {
            return Nearest::touching(segment.nearest_to(self.center()).point);
        }
        self.nearest_of_edges(|edge| edge.nearest_to_segment(segment))
    }

    fn nearest_of_edges(self, nearest: impl Fn(Segment) -> Nearest) -> Nearest {
        let [first, others @ ..] = self.edges().map(nearest);
        others.into_iter().fold(first, Nearest::or_nearer)
    }
}
