//! The functions and operators of full-text search.

mod documents;
mod inspection;
mod json;
mod queries;
mod ranking;
mod vectors;

use crate::Builtin;

pub(super) const FAMILIES: &[&[Builtin]] = &[
    documents::FUNCTIONS,
    inspection::FUNCTIONS,
    queries::FUNCTIONS,
    ranking::FUNCTIONS,
    vectors::FUNCTIONS,
];
