//! Periods: the ranges and multiranges of temporal keys, as sets.

use crate::multirange::{complement, intersection, ranges, spans};
use crate::range::Ends;
use crate::{Env, Result, Value};

/// A null is not empty.
pub fn is_empty(period: &Value) -> bool {
    !period.is_null() && ranges(period).all(|range| range.cuts().is_none())
}

fn shared<'a>(one: &'a Value, other: &'a Value, env: &dyn Env) -> Result<Vec<Ends<'a>>> {
    Ok(intersection(&spans([one], env)?, &spans([other], env)?))
}

pub fn overlap(one: &Value, other: &Value, env: &dyn Env) -> Result<bool> {
    Ok(!shared(one, other, env)?.is_empty())
}

/// Whether `periods`, which do not overlap each other, leave no gap in the part of `wanted` that lies `within`.
pub fn cover(periods: &[Value], wanted: &Value, within: &Value, env: &dyn Env) -> Result<bool> {
    let mut covered = spans(periods, env)?;
    covered.sort();
    Ok(intersection(&shared(wanted, within, env)?, &complement(covered)).is_empty())
}
