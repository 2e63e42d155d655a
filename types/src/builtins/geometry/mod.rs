//! The functions and operators of the geometric types. Each operator also has PostgreSQL's name for its function.

mod construct;
mod measure;
mod position;
mod relate;

use crate::Builtin;

pub(super) const FAMILIES: &[&[Builtin]] = &[
    construct::FUNCTIONS,
    measure::FUNCTIONS,
    position::FUNCTIONS,
    relate::FUNCTIONS,
];
