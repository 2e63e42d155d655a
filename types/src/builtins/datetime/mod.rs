//! The functions of dates, times and intervals.

mod arithmetic;
mod construct;
mod extract;

pub(super) use self::arithmetic::{SINCE_16, zone_for_arithmetic};
use crate::Builtin;

pub(super) const FAMILIES: &[&[Builtin]] = &[
    arithmetic::FUNCTIONS,
    arithmetic::OVERLAPS,
    construct::FUNCTIONS,
    extract::FUNCTIONS,
];
