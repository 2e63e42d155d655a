//! `point`. As an operand of arithmetic it is a complex number, so adding moves a shape and multiplying turns it.

use super::fuzzy;
use crate::Result;
use crate::builtins::float::{add, divide, multiply};

#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

/// The length of a vector, computed so that no square overflows.
pub(super) fn hypotenuse(x: f64, y: f64) -> f64 {
    if x.is_infinite() || y.is_infinite() {
        return f64::INFINITY;
    }
    let longer = fuzzy::max(x.abs(), y.abs());
    let shorter = fuzzy::min(x.abs(), y.abs());
    if shorter == 0.0 {
        return longer;
    }
    let ratio = shorter / longer;
    longer * (1.0 + ratio * ratio).sqrt()
}

impl Point {
    pub(crate) fn is_same(self, other: Point) -> bool {
        fuzzy::all_eq([self.x, self.y], [other.x, other.y])
    }

    pub(crate) fn magnitude(self) -> f64 {
        hypotenuse(self.x, self.y)
    }

    pub(crate) fn distance(self, other: Point) -> f64 {
        hypotenuse(self.x - other.x, self.y - other.y)
    }

    pub(crate) fn midpoint(self, other: Point) -> Point {
        Point {
            x: (self.x + other.x) / 2.0,
            y: (self.y + other.y) / 2.0,
        }
    }

    pub(crate) fn plus(self, other: Point) -> Result<Point> {
        Ok(Point {
            x: add(self.x, other.x)?,
            y: add(self.y, other.y)?,
        })
    }

    pub(crate) fn minus(self, other: Point) -> Result<Point> {
        self.plus(Point {
            x: -other.x,
            y: -other.y,
        })
    }

    pub(crate) fn times(self, other: Point) -> Result<Point> {
        Ok(Point {
            x: add(multiply(self.x, other.x)?, -multiply(self.y, other.y)?)?,
            y: add(multiply(self.x, other.y)?, multiply(self.y, other.x)?)?,
        })
    }

    pub(crate) fn over(self, other: Point) -> Result<Point> {
        let norm = add(multiply(other.x, other.x)?, multiply(other.y, other.y)?)?;
        let product = self.times(Point {
            x: other.x,
            y: -other.y,
        })?;
        Ok(Point {
            x: divide(product.x, norm)?,
            y: divide(product.y, norm)?,
        })
    }
}
