//! Aggregate functions. Over no rows, `count` is 0 and almost every other is NULL.

mod basic;
mod ordered;
mod statistics;
mod sum;
mod summary;

pub(super) use self::basic::{SINCE_16, SINCE_18};
pub use self::summary::Summary;
use crate::{Builtin, Call, Error, Result};

pub(super) const FAMILIES: &[&[Builtin]] = &[
    basic::AGGREGATES,
    basic::EXTREMES,
    sum::AGGREGATES,
    statistics::SPREADS,
    statistics::REGRESSIONS,
    ordered::AGGREGATES,
];

#[cold]
fn wrong_arguments<T>(call: &Call) -> Result<T> {
    Err(Error::internal(format!(
        "aggregate arguments have the wrong types: {:?}",
        call.args
    )))
}
