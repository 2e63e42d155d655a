//! The state of the commonest aggregates: `count`, `sum`, `avg`, `min` and `max`.
//!
//! It has a fixed size, so a hash table keeps it in place. Two states can be merged, so a sliding window frame need
//! not be added up afresh for each row.

use std::cmp::Ordering;

use super::sum::Sum;
use super::wrong_arguments;
use crate::{Accumulator, Body, Call, Result, Type, Value};

pub(super) const COUNT: Body = Body::Aggregate(|| Box::new(Summary::Count(0)));
pub(super) const SUM: Body = Body::Aggregate(|| Box::new(Summary::Sum(Sum::default())));
pub(super) const MEAN: Body = Body::Aggregate(|| Box::new(Summary::Mean(Sum::default())));
pub(super) const LEAST: Body = Body::Aggregate(|| Box::new(Summary::Least(Value::Null)));
pub(super) const GREATEST: Body = Body::Aggregate(|| Box::new(Summary::Greatest(Value::Null)));

#[derive(Clone)]
pub enum Summary {
    Count(i64),
    Sum(Sum),
    Mean(Sum),
    Least(Value),
    Greatest(Value),
}

impl Summary {
    /// Takes a row, null or not, if that needs no [`Call`] and no memory, and tells whether it did.
    #[inline]
    pub fn add_quickly(&mut self, args: &[Value]) -> bool {
        match (self, args) {
            (_, [Value::Null]) => true,
            (Summary::Count(count), _) => {
                *count += 1;
                true
            }
            (Summary::Sum(sum) | Summary::Mean(sum), [term]) => sum.add_quickly(term),
            (Summary::Least(least), [value]) => keep_quickly(least, value, Ordering::Greater),
            (Summary::Greatest(greatest), [value]) => keep_quickly(greatest, value, Ordering::Less),
            _ => false,
        }
    }

    /// Whether the result is the same however the rows are bracketed. Sums of floats round differently.
    pub fn is_exact(&self, returns: Type) -> bool {
        let adds = matches!(self, Summary::Sum(_) | Summary::Mean(_));
        !adds || ![Type::FLOAT4, Type::FLOAT8].contains(&returns)
    }

    /// Takes in the state of the same aggregate over the rows that come next. The arguments of `call` are not looked at.
    pub fn merge(&mut self, later: &Summary, call: &Call) -> Result<()> {
        match (self, later) {
            (Summary::Count(count), Summary::Count(more)) => {
                *count += more;
                Ok(())
            }
            (Summary::Sum(sum), Summary::Sum(more)) | (Summary::Mean(sum), Summary::Mean(more)) => {
                sum.merge(more, call)
            }
            (Summary::Least(least), Summary::Least(value)) => {
                keep(least, value, Ordering::Greater, call)
            }
            (Summary::Greatest(greatest), Summary::Greatest(value)) => {
                keep(greatest, value, Ordering::Less, call)
            }
            _ => wrong_arguments(call),
        }
    }
}

/// Of equal values, such as 1.0 and 1.00, PostgreSQL keeps the last.
fn keep(best: &mut Value, value: &Value, losing: Ordering, call: &Call) -> Result<()> {
    if !value.is_null() && (best.is_null() || call.compare(value, best)? != losing) {
        *best = value.clone();
    }
    Ok(())
}

/// As [`keep`], for the types that no collation affects and that are commonly asked for.
#[inline]
fn keep_quickly(best: &mut Value, value: &Value, losing: Ordering) -> bool {
    let order = match (value, &*best) {
        (Value::Int4(value), Value::Int4(best)) => value.cmp(best),
        (Value::Int8(value), Value::Int8(best)) => value.cmp(best),
        (Value::Date(value), Value::Date(best)) => value.cmp(best),
        (Value::Timestamp(value), Value::Timestamp(best))
        | (Value::TimestampTz(value), Value::TimestampTz(best)) => value.cmp(best),
        (Value::Numeric(value), Value::Numeric(best)) if value.as_small().is_some() => {
            value.cmp(best)
        }
        _ => return false,
    };
    if order != losing {
        best.assign(value);
    }
    true
}

impl Accumulator for Summary {
    fn add(&mut self, call: &Call) -> Result<()> {
        match (self, call.args) {
            (Summary::Count(count), _) => {
                *count += 1;
                Ok(())
            }
            (Summary::Sum(sum) | Summary::Mean(sum), _) => sum.add(call),
            (Summary::Least(least), [value]) => keep(least, value, Ordering::Greater, call),
            (Summary::Greatest(greatest), [value]) => keep(greatest, value, Ordering::Less, call),
            _ => wrong_arguments(call),
        }
    }

    fn finish(&self, call: &Call) -> Result<Value> {
        match self {
            Summary::Count(count) => Ok((*count).into()),
            Summary::Sum(sum) => sum.total(call.returns),
            Summary::Mean(sum) => sum.mean(),
            Summary::Least(best) | Summary::Greatest(best) => Ok(best.clone()),
        }
    }

    fn heap_size(&self) -> usize {
        match self {
            Summary::Least(best) | Summary::Greatest(best) => best.heap_size(),
            _ => 0,
        }
    }

    fn as_summary(&self) -> Option<&Summary> {
        Some(self)
    }
}
