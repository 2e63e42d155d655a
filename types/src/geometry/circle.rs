//! `circle`, with the disc within it.

use std::f64::consts::{PI, SQRT_2, TAU};

use super::{Point, Polygon, Rectangle, fuzzy};
use crate::{Result, bail, check_size};

#[derive(Clone, Copy, Debug)]
pub struct Circle {
    pub center: Point,
    pub radius: f64,
}

impl Circle {
    pub(crate) fn area(self) -> f64 {
        self.radius * self.radius * PI
    }

    pub(crate) fn is_same(self, other: Circle) -> bool {
        fuzzy::all_eq([self.radius], [other.radius]) && self.center.is_same(other.center)
    }

    pub(crate) fn overlaps(self, other: Circle) -> bool {
        fuzzy::le(
            self.center.distance(other.center),
            self.radius + other.radius,
        )
    }

    pub(crate) fn contains(self, inner: Circle) -> bool {
        fuzzy::le(
            self.center.distance(inner.center),
            self.radius - inner.radius,
        )
    }

    /// This test is exact.
    pub(crate) fn contains_point(self, point: Point) -> bool {
        self.center.distance(point) <= self.radius
    }

    /// The distance to a shape that is this far from the center.
    pub(crate) fn gap(self, from_center: f64) -> f64 {
        fuzzy::max(from_center - self.radius, 0.0)
    }

    pub(crate) fn distance(self, other: Circle) -> f64 {
        Circle {
            radius: self.radius + other.radius,
            ..self
        }
        .gap(self.center.distance(other.center))
    }

    pub(crate) fn bounds(self) -> Rectangle {
        self.square(self.radius)
    }

    pub(super) fn inscribed_square(self) -> Rectangle {
        self.square(self.radius / SQRT_2)
    }

    fn square(self, half_side: f64) -> Rectangle {
        let corner = |offset: f64| Point {
            x: self.center.x + offset,
            y: self.center.y + offset,
        };
        Rectangle {
            high: corner(half_side),
            low: corner(-half_side),
        }
    }

    /// A regular polygon, clockwise from the leftmost point.
    pub(crate) fn inscribed_polygon(self, vertices: i32) -> Result<Polygon> {
        if fuzzy::is_zero(self.radius) {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot convert circle with radius zero to polygon"
            );
        }
        if vertices < 2 {
            bail!(INVALID_PARAMETER_VALUE, "must request at least 2 points");
        }
        check_size(vertices as usize * size_of::<Point>())?;
        let step = TAU / f64::from(vertices);
        let vertex = |number: i32| {
            let angle = step * f64::from(number);
            Point {
                x: self.center.x - self.radius * angle.cos(),
                y: self.center.y + self.radius * angle.sin(),
            }
        };
        Ok(Polygon {
            points: (0..vertices).map(vertex).collect(),
        })
    }
}
