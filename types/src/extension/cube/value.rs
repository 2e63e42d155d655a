//! The value of a `cube`, its order and its text.

use std::cmp::Ordering;
use std::fmt::{self, Write};

use crate::io::float;
use crate::value::compare_floats;
use crate::{Result, Type, Value, bail, error, string};

pub(crate) const DIMENSIONS_MAX: usize = 100;

/// A box with up to 100 dimensions, by two opposite corners as they were given. They are the same for a point.
#[derive(Clone, Debug)]
pub struct Cube {
    pub(crate) sides: Vec<Side>,
}

/// The coordinates of the first and the second corner in one dimension.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Side {
    pub first: f64,
    pub second: f64,
}

impl Side {
    pub(crate) fn new(first: f64, second: f64) -> Side {
        Side { first, second }
    }

    pub(super) fn at(coordinate: f64) -> Side {
        Side::new(coordinate, coordinate)
    }

    pub(super) fn low(self) -> f64 {
        if self.first < self.second {
            self.first
        } else {
            self.second
        }
    }

    pub(super) fn high(self) -> f64 {
        if self.first > self.second {
            self.first
        } else {
            self.second
        }
    }
}

impl Cube {
    /// The one way to make a cube. Corners that are equal become identical, so that a point has one form.
    pub(crate) fn new(sides: impl IntoIterator<Item = Side>) -> Result<Cube> {
        let mut cube = Cube {
            sides: sides.into_iter().take(DIMENSIONS_MAX + 1).collect(),
        };
        if cube.sides.len() > DIMENSIONS_MAX {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a cube cannot have more than {DIMENSIONS_MAX} dimensions"
            );
        }
        if cube.is_point() {
            for side in &mut cube.sides {
                side.second = side.first;
            }
        }
        Ok(cube)
    }

    pub(crate) fn is_point(&self) -> bool {
        self.sides
            .iter()
            .all(|side| compare_floats(side.first, side.second).is_eq())
    }

    /// A cube lies at 0 in the dimensions that it lacks.
    pub(super) fn side(&self, dimension: usize) -> Side {
        self.sides.get(dimension).copied().unwrap_or_default()
    }

    /// The lower corner and then the upper, by which cubes sort.
    ///
    /// Between cubes of different dimensions this differs from `<`, which is not transitive there.
    pub(crate) fn sort_key(&self) -> [Vec<Value>; 2] {
        [Side::low, Side::high].map(|end| {
            self.sides
                .iter()
                .map(|&side| Value::Float8(end(side)))
                .collect()
        })
    }

    /// What `<` and `>` answer: the shared dimensions decide first, then the others against 0, then their count.
    pub(super) fn compare(&self, other: &Cube) -> Ordering {
        let (own_count, other_count) = (self.sides.len(), other.sides.len());
        let shared = own_count.min(other_count);
        for dimensions in [0..shared, shared..own_count.max(other_count)] {
            for end in [Side::low, Side::high] {
                for dimension in dimensions.clone() {
                    let order =
                        compare_floats(end(self.side(dimension)), end(other.side(dimension)));
                    if order.is_ne() {
                        return order;
                    }
                }
            }
        }
        own_count.cmp(&other_count)
    }

    /// Reads `x, y`, `(x, y)`, `(x, y), (x, y)`, or the last in square brackets.
    pub(in crate::extension) fn parse(text: &str) -> Result<Cube> {
        let invalid = || error!(INVALID_TEXT_REPRESENTATION, "invalid input syntax for cube");
        let corner = |list: &str| -> Result<Vec<f64>> {
            if string::trim(list).is_empty() {
                return Ok(Vec::new());
            }
            if list.split(',').count() > DIMENSIONS_MAX {
                return Err(invalid());
            }
            list.split(',')
                .map(|number| float::parse(number, Type::FLOAT8))
                .collect()
        };
        let text = string::trim(text);
        let bracketed = text
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'));
        let inside = string::trim(bracketed.unwrap_or(text));
        let lists = inside
            .strip_prefix('(')
            .and_then(|rest| rest.strip_suffix(')'));
        let Some((first, rest)) = lists.and_then(|lists| lists.split_once(')')) else {
            if bracketed.is_some() || text.is_empty() {
                return Err(invalid());
            }
            return Cube::new(corner(lists.unwrap_or(text))?.into_iter().map(Side::at));
        };
        let after_comma = string::trim(rest).strip_prefix(',').map(string::trim);
        let second = after_comma
            .and_then(|rest| rest.strip_prefix('('))
            .ok_or_else(invalid)?;
        let (first, second) = (corner(first)?, corner(second)?);
        if first.len() != second.len() {
            return Err(invalid());
        }
        Cube::between(&first, &second)
    }

    pub(crate) fn between(first: &[f64], second: &[f64]) -> Result<Cube> {
        Cube::new(
            first
                .iter()
                .zip(second)
                .map(|(&first, &second)| Side::new(first, second)),
        )
    }

    /// The first corner, and the second unless the cube is a point.
    pub(crate) fn corners(&self) -> Vec<Vec<f64>> {
        let mut corners = vec![self.sides.iter().map(|side| side.first).collect()];
        if !self.is_point() {
            corners.push(self.sides.iter().map(|side| side.second).collect());
        }
        corners
    }

    pub(crate) fn write(&self, extra_digits: i8, out: &mut dyn Write) -> fmt::Result {
        for (index, corner) in self.corners().into_iter().enumerate() {
            out.write_str(if index == 0 { "(" } else { ",(" })?;
            for (dimension, coordinate) in corner.into_iter().enumerate() {
                out.write_str(if dimension == 0 { "" } else { ", " })?;
                float::write(coordinate, extra_digits, out)?;
            }
            out.write_char(')')?;
        }
        Ok(())
    }
}
