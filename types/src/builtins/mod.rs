//! The functions, operators and aggregates that need nothing from a session but its [`Env`](crate::Env).

mod comparison;
pub(crate) mod integer;

use std::sync::LazyLock;

use crate::{Builtin, Library};

const FAMILIES: &[&[Builtin]] = &[integer::ARITHMETIC, integer::EACH_WIDTH, integer::FUNCTIONS];

static LIBRARY: LazyLock<Library> =
    LazyLock::new(|| Library::new(FAMILIES.concat().into_iter().chain(comparison::operators())));

pub fn all() -> &'static [Builtin] {
    LIBRARY.all()
}

/// The overloads of a function's name or an operator's symbol.
pub fn named(name: &str) -> &'static [Builtin] {
    LIBRARY.named(name)
}
