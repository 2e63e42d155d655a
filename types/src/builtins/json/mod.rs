//! The functions of `json` and `jsonb`.

mod access;
pub(crate) mod build;
pub(super) mod modify;
mod path;
pub(crate) mod populate;

use crate::Builtin;

pub(super) const FAMILIES: &[&[Builtin]] = &[
    access::SHARED,
    access::FUNCTIONS,
    build::FUNCTIONS,
    build::AGGREGATES,
    modify::FUNCTIONS,
    path::FUNCTIONS,
    populate::FUNCTIONS,
];
