//! `line`: the points where `ax + by + c` is zero.

use super::point::hypotenuse;
use super::{Nearest, Point, fuzzy};
use crate::{Result, bail};

/// Invariant: `a` and `b` are not both zero.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub a: f64,
    pub b: f64,
    pub c: f64,
}

/// Turns a negative zero into a positive one.
fn unsigned_if_zero(number: f64) -> f64 {
    number + 0.0
}

impl Line {
    pub(crate) fn new(a: f64, b: f64, c: f64) -> Result<Line> {
        if fuzzy::is_zero(a) && fuzzy::is_zero(b) {
            bail!(
                INVALID_TEXT_REPRESENTATION,
                "invalid line specification: A and B cannot both be zero"
            );
        }
        Ok(Line { a, b, c })
    }

    pub(crate) fn through(point: Point, slope: f64) -> Line {
        if slope.is_infinite() {
            Line {
                a: -1.0,
                b: 0.0,
                c: point.x,
            }
        } else if slope == 0.0 {
            Line {
                a: 0.0,
                b: -1.0,
                c: point.y,
            }
        } else {
            Line {
                a: slope,
                b: -1.0,
                c: unsigned_if_zero(point.y - slope * point.x),
            }
        }
    }

    pub(crate) fn is_horizontal(self) -> bool {
        fuzzy::is_zero(self.a)
    }

    pub(crate) fn is_vertical(self) -> bool {
        fuzzy::is_zero(self.b)
    }

    pub(crate) fn slope(self) -> f64 {
        if self.is_horizontal() {
            0.0
        } else if self.is_vertical() {
            f64::INFINITY
        } else {
            self.a / -self.b
        }
    }

    fn perpendicular_slope(self) -> f64 {
        if self.is_horizontal() {
            f64::INFINITY
        } else if self.is_vertical() {
            0.0
        } else {
            self.b / self.a
        }
    }

    pub(crate) fn is_perpendicular(self, other: Line) -> bool {
        if self.is_horizontal() {
            other.is_vertical()
        } else if other.is_horizontal() {
            self.is_vertical()
        } else if self.is_vertical() || other.is_vertical() {
            false
        } else {
            fuzzy::eq((self.a * other.a) / (self.b * other.b), -1.0)
        }
    }

    /// Whether the coefficients of one are a multiple of the other's.
    pub(crate) fn is_same(self, other: Line) -> bool {
        let own = [self.a, self.b, self.c];
        let others = [other.a, other.b, other.c];
        let has_nan = own.iter().chain(&others).any(|it| it.is_nan());
        let ratio = match others.iter().position(|&it| !fuzzy::is_zero(it)) {
            Some(first) if !has_nan => own[first] / others[first],
            _ => 1.0,
        };
        fuzzy::all_eq(own, others.map(|it| ratio * it))
    }

    pub(crate) fn contains(self, point: Point) -> bool {
        fuzzy::is_zero(self.a * point.x + self.b * point.y + self.c)
    }

    /// None if they are parallel, or the same.
    pub(crate) fn intersection(self, other: Line) -> Option<Point> {
        let (one, other) = if self.is_vertical() {
            (other, self)
        } else {
            (self, other)
        };
        if one.is_vertical() || fuzzy::eq(other.a, one.a * (other.b / one.b)) {
            return None;
        }
        let x = (one.b * other.c - other.b * one.c) / (one.a * other.b - other.a * one.b);
        let y = -(one.a * x + one.c) / one.b;
        Some(Point {
            x: unsigned_if_zero(x),
            y: unsigned_if_zero(y),
        })
    }

    pub(crate) fn distance(self, other: Line) -> f64 {
        if self.intersection(other).is_some() {
            return 0.0;
        }
        let is_usable = |&(own, others): &(f64, f64)| {
            [own, others]
                .iter()
                .all(|&it| !fuzzy::is_zero(it) && !it.is_nan())
        };
        let pair = [(self.a, other.a), (self.b, other.b)]
            .into_iter()
            .find(is_usable);
        let ratio = pair.map_or(1.0, |(own, others)| own / others);
        (self.c - ratio * other.c).abs() / hypotenuse(self.a, self.b)
    }

    pub(crate) fn nearest_to(self, point: Point) -> Nearest {
        match Line::through(point, self.perpendicular_slope()).intersection(self) {
            Some(foot) => Nearest {
                point: foot,
                distance: foot.distance(point),
            },
            None => Nearest {
                point,
                distance: f64::NAN,
            },
        }
    }
}
