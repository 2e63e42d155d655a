//! The functions of dates, times and intervals.

mod arithmetic;
mod construct;
mod extract;

use crate::Builtin;

pub(super) const FAMILIES: &[&[Builtin]] = &[
    arithmetic::FUNCTIONS,
    arithmetic::OVERLAPS,
    construct::FUNCTIONS,
    extract::FUNCTIONS,
];
