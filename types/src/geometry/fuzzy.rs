//! Comparisons of coordinates. Those with short names take numbers within [`EPSILON`] of each other for equal.

use crate::value::compare_floats;

const EPSILON: f64 = 1e-6;

pub fn is_zero(a: f64) -> bool {
    a.abs() <= EPSILON
}

pub fn eq(a: f64, b: f64) -> bool {
    a == b || is_zero(a - b)
}

pub fn ne(a: f64, b: f64) -> bool {
    a != b && (a - b).abs() > EPSILON
}

pub fn lt(a: f64, b: f64) -> bool {
    a + EPSILON < b
}

pub fn le(a: f64, b: f64) -> bool {
    a <= b + EPSILON
}

pub fn gt(a: f64, b: f64) -> bool {
    lt(b, a)
}

pub fn ge(a: f64, b: f64) -> bool {
    le(b, a)
}

/// Whether the numbers of two shapes are pairwise equal: exactly so, if any of them is not a number.
pub fn all_eq<const N: usize>(left: [f64; N], right: [f64; N]) -> bool {
    let has_nan = left.iter().chain(&right).any(|it| it.is_nan());
    let mut pairs = left.into_iter().zip(right);
    pairs.all(|(a, b)| {
        if has_nan {
            compare_floats(a, b).is_eq()
        } else {
            eq(a, b)
        }
    })
}

/// Exact, and with NaN above every number, as are [`min`] and [`max`].
pub fn is_less(a: f64, b: f64) -> bool {
    compare_floats(a, b).is_lt()
}

pub fn min(a: f64, b: f64) -> f64 {
    if is_less(a, b) { a } else { b }
}

pub fn max(a: f64, b: f64) -> f64 {
    if is_less(b, a) { a } else { b }
}
