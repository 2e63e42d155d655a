//! The functions that came after PostgreSQL 15, listed by the version that brought them.

mod arrays;
mod identifiers;
mod json;
mod numbers;
mod scalars;

use crate::{Builtin, PostgresVersion};

const SINCE_16: &[&[Builtin]] = &[
    arrays::SINCE_16,
    json::SINCE_16,
    numbers::SINCE_16,
    scalars::SINCE_16,
    super::aggregate::SINCE_16,
    super::datetime::SINCE_16,
];

const SINCE_17: &[&[Builtin]] = &[
    identifiers::SINCE_17,
    json::SINCE_17,
    numbers::SINCE_17,
    scalars::SINCE_17,
];

const SINCE_18: &[&[Builtin]] = &[
    arrays::SINCE_18,
    identifiers::SINCE_18,
    json::SINCE_18,
    numbers::SINCE_18,
    scalars::SINCE_18,
    super::aggregate::SINCE_18,
];

pub(super) fn all() -> impl Iterator<Item = Builtin> {
    let versions = [
        (PostgresVersion::V16, SINCE_16),
        (PostgresVersion::V17, SINCE_17),
        (PostgresVersion::V18, SINCE_18),
    ];
    versions.into_iter().flat_map(|(since, families)| {
        let builtins = families.concat().into_iter();
        builtins.map(move |builtin| Builtin { since, ..builtin })
    })
}
