//! `cube`: points and boxes of many dimensions.

mod value;

pub use self::value::Cube;
pub(crate) use self::value::{DIMENSIONS_MAX, Side};
use super::{Comparisons, DataType, Extension, OperatorClass};
use crate::{Array, Result, Type, Value, bail, builtins, error};

pub(super) const EXTENSION: Extension = Extension {
    types: &[DataType::new(
        Type::CUBE,
        Comparisons::Equality,
        |text, _| Cube::parse(text).map(Value::from),
    )],
    functions: &[FUNCTIONS],
    operator_classes: &[
        OperatorClass::default("btree", "cube_ops", Type::CUBE),
        OperatorClass::default("gist", "gist_cube_ops", Type::CUBE),
    ],
    ..Extension::new("cube", "1.5", "data type for multidimensional cubes")
};

fn numbers<T>(array: &Array, number: fn(&Value) -> Option<T>) -> Result<Vec<T>> {
    let numbers: Option<Vec<T>> = array.elements().iter().map(number).collect();
    numbers.ok_or_else(|| {
        error!(
            ARRAY_SUBSCRIPT_ERROR,
            "cannot work with arrays containing NULLs"
        )
    })
}

/// The sides of both, in every dimension that either has.
fn side_pairs(left: &Cube, right: &Cube) -> impl Iterator<Item = (Side, Side)> {
    (0..left.sides.len().max(right.sides.len()))
        .map(|dimension| (left.side(dimension), right.side(dimension)))
}

/// How far apart the two are in each dimension.
fn gaps(left: &Cube, right: &Cube) -> impl Iterator<Item = f64> {
    side_pairs(left, right).map(|(left, right)| {
        (left.low() - right.high())
            .max(right.low() - left.high())
            .max(0.0)
    })
}

pub(super) fn distance(left: &Cube, right: &Cube) -> f64 {
    gaps(left, right)
        .fold(0.0, |sum, gap| sum + gap * gap)
        .sqrt()
}

/// The dimensions that only `outer` has do not count.
fn contains(outer: &Cube, inner: &Cube) -> bool {
    let mut shared = side_pairs(outer, inner).take(inner.sides.len());
    shared.all(|(outer, inner)| outer.low() <= inner.low() && inner.high() <= outer.high())
}

/// Moves each face outward by `radius`. Growing may add dimensions, up to `dimensions`; shrinking stops at the middle.
pub(super) fn enlarge(cube: &Cube, radius: f64, dimensions: i32) -> Result<Cube> {
    let wanted = if radius > 0.0 {
        dimensions.clamp(0, DIMENSIONS_MAX as i32) as usize
    } else {
        0
    };
    Cube::new((0..cube.sides.len().max(wanted)).map(|dimension| {
        let side = cube.side(dimension);
        let (low, high) = (side.low() - radius, side.high() + radius);
        if low > high {
            Side::at((low + high) / 2.0)
        } else {
            Side::new(low, high)
        }
    }))
}

/// The side in a dimension that is counted from 1.
fn numbered_side(cube: &Cube, number: i64) -> Option<Side> {
    cube.sides.get(usize::try_from(number - 1).ok()?).copied()
}

builtins! {
    const FUNCTIONS(call);

    immutable fn cube(coordinate: float8) -> cube { Cube::new([Side::at(coordinate)]) }
    immutable fn cube(first: float8, second: float8) -> cube { Cube::new([Side::new(first, second)]) }
    immutable fn cube(point: float8_array) -> cube { Cube::new(numbers(point, Value::as_f64)?.into_iter().map(Side::at)) }
    immutable fn cube(first: float8_array, second: float8_array) -> cube {
        let (first, second) = (numbers(first, Value::as_f64)?, numbers(second, Value::as_f64)?);
        if first.len() != second.len() {
            bail!(ARRAY_SUBSCRIPT_ERROR, "UR and LL arrays must be of same length");
        }
        Cube::between(&first, &second)
    }
    immutable fn cube(cube: cube, coordinate: float8) -> cube { Cube::new(cube.sides.iter().copied().chain([Side::at(coordinate)])) }
    immutable fn cube(cube: cube, first: float8, second: float8) -> cube {
        Cube::new(cube.sides.iter().copied().chain([Side::new(first, second)]))
    }

    immutable fn cube_dim(cube: cube) -> int4 { cube.sides.len() as i32 }
    immutable fn cube_is_point(cube: cube) -> bool { cube.is_point() }
    immutable fn cube_size(cube: cube) -> float8 {
        if cube.is_point() { 0.0 } else { cube.sides.iter().map(|side| (side.second - side.first).abs()).product::<f64>() }
    }
    immutable fn cube_ll_coord(cube: cube, dimension: int4) -> float8 { numbered_side(cube, dimension.into()).map_or(0.0, Side::low) }
    immutable fn cube_ur_coord(cube: cube, dimension: int4) -> float8 { numbered_side(cube, dimension.into()).map_or(0.0, Side::high) }
    /// Counts through the first corner, and then through the second.
    immutable fn "->" | cube_coord(cube: cube, number: int4) -> float8 {
        let first = numbered_side(cube, number.into()).map(|side| side.first);
        let second = numbered_side(cube, i64::from(number) - cube.sides.len() as i64).map(|side| side.second);
        first.or(second).ok_or_else(|| error!(ARRAY_SUBSCRIPT_ERROR, "cube index {number} is out of bounds"))
    }
    /// Counts the lower and the upper bound of each dimension in turn. A negative number negates the coordinate.
    immutable fn "~>" | cube_coord_llur(cube: cube, number: int4) -> float8 {
        let Some(index) = (number.unsigned_abs() as usize).checked_sub(1) else {
            bail!(ARRAY_SUBSCRIPT_ERROR, "zero cube index is not defined");
        };
        let side = cube.side(index / 2);
        let coordinate = if index.is_multiple_of(2) { side.low() } else { side.high() };
        if number < 0 { -coordinate } else { coordinate }
    }
    immutable fn cube_subset(cube: cube, dimensions: int4_array) -> cube {
        let sides: Option<Vec<Side>> = numbers(dimensions, Value::as_i64)?.into_iter().map(|it| numbered_side(cube, it)).collect();
        Cube::new(sides.ok_or_else(|| error!(ARRAY_SUBSCRIPT_ERROR, "Index out of bounds"))?)
    }
    immutable fn cube_enlarge(cube: cube, radius: float8, dimensions: int4) -> cube { enlarge(cube, radius, dimensions) }
    immutable fn cube_union(left: cube, right: cube) -> cube {
        Cube::new(side_pairs(left, right).map(|(a, b)| Side::new(a.low().min(b.low()), a.high().max(b.high()))))
    }
    immutable fn cube_inter(left: cube, right: cube) -> cube {
        Cube::new(side_pairs(left, right).map(|(a, b)| Side::new(a.low().max(b.low()), a.high().min(b.high()))))
    }

    immutable fn "&&" | cube_overlap(left: cube, right: cube) -> bool { gaps(left, right).all(|gap| gap == 0.0) }
    immutable fn "@>" | cube_contains(outer: cube, inner: cube) -> bool { contains(outer, inner) }
    immutable fn "<@" | cube_contained(inner: cube, outer: cube) -> bool { contains(outer, inner) }
    immutable fn "<->" | cube_distance(left: cube, right: cube) -> float8 { distance(left, right) }
    immutable fn "<#>" | distance_taxicab(left: cube, right: cube) -> float8 { gaps(left, right).fold(0.0, |sum, gap| sum + gap) }
    immutable fn "<=>" | distance_chebyshev(left: cube, right: cube) -> float8 { gaps(left, right).fold(0.0, f64::max) }

    immutable fn cube_cmp(left: cube, right: cube) -> int4 { left.compare(right) as i32 }
    immutable fn "<" | cube_lt(left: cube, right: cube) -> bool { left.compare(right).is_lt() }
    immutable fn "<=" | cube_le(left: cube, right: cube) -> bool { left.compare(right).is_le() }
    immutable fn ">" | cube_gt(left: cube, right: cube) -> bool { left.compare(right).is_gt() }
    immutable fn ">=" | cube_ge(left: cube, right: cube) -> bool { left.compare(right).is_ge() }
}
