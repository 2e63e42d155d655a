//! The functions, operators and aggregates that need nothing from a session but its [`Env`](crate::Env).
//!
//! Overloads follow PostgreSQL's own signatures, since which one a call resolves to decides the type of its result.

mod aggregate;
mod array;
mod bits;
mod bytea;
mod comparison;
pub(crate) mod crypto;
mod datetime;
pub(crate) mod float;
mod formatting;
mod geometry;
pub(crate) mod hash;
pub(crate) mod integer;
mod internal;
pub(crate) mod json;
mod misc;
mod money;
mod multirange;
mod network;
mod newer;
mod numeric;
pub(crate) mod pattern;
mod quoting;
mod range;
mod text;
mod text_search;
mod window;

pub use self::aggregate::Summary;
use std::sync::LazyLock;

use crate::extension::{self, Extension};
use crate::{Builtin, Library};

pub use multirange::construct as construct_multirange;
pub use pattern::like_in_any_case;
pub use range::construct as construct_range;

const CORE: &[&[&[Builtin]]] = &[
    &[
        integer::ARITHMETIC,
        integer::EACH_WIDTH,
        integer::FUNCTIONS,
        float::FUNCTIONS,
        numeric::FUNCTIONS,
    ],
    &[
        text::FUNCTIONS,
        quoting::FUNCTIONS,
        bytea::FUNCTIONS,
        bits::FUNCTIONS,
        crypto::FUNCTIONS,
    ],
    &[
        array::FUNCTIONS,
        range::CONSTRUCTORS,
        range::FUNCTIONS,
        range::AGGREGATES,
    ],
    &[
        network::FUNCTIONS,
        misc::FUNCTIONS,
        hash::FUNCTIONS,
        window::FUNCTIONS,
        window::IN_RANGE,
    ],
    &[
        pattern::OPERATORS,
        pattern::FUNCTIONS,
        formatting::FUNCTIONS,
    ],
    &[
        multirange::CONSTRUCTORS,
        multirange::PREDICATES,
        multirange::FUNCTIONS,
        multirange::AGGREGATES,
    ],
    &[money::FUNCTIONS, money::AGGREGATES],
    &[crate::snapshot::FUNCTIONS],
    aggregate::FAMILIES,
    datetime::FAMILIES,
    geometry::FAMILIES,
    json::FAMILIES,
    text_search::FAMILIES,
];

static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    // What takes an extension's type belongs to that extension.
    let core = CORE
        .concat()
        .concat()
        .into_iter()
        .chain(comparison::operators())
        .chain(internal::send_functions());
    let core = core.chain(internal::extreme_functions());
    let core = core.map(|builtin| Builtin {
        extension: builtin.params.iter().find_map(|ty| ty.extension()),
        ..builtin
    });
    let extensions = extension::ALL.iter().flat_map(Extension::builtins);
    Library::new(core.chain(newer::all()).chain(extensions))
});

pub fn all() -> &'static [Builtin] {
    LIBRARY.all()
}

/// The overloads of a function's name or an operator's symbol.
pub fn named(name: &str) -> &'static [Builtin] {
    LIBRARY.named(name)
}
