//! Conversions between built-in types: the contents of `pg_cast`.

use crate::{Env, Result, Type, Value, Volatility};

/// The least that a statement must do to get a cast.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Context {
    Implicit,
    Assignment,
    Explicit,
}

/// Converts a value that is not NULL.
pub type CastFunction = fn(&Value, &dyn Env) -> Result<Value>;

#[derive(Clone, Copy, Debug)]
pub struct Cast {
    pub from: Type,
    pub to: Type,
    pub context: Context,
    /// `None` if the value is already one of the target type.
    pub function: Option<CastFunction>,
    pub volatility: Volatility,
}

pub fn all() -> &'static [Cast] {
    &[]
}

pub fn find(from: Type, to: Type) -> Option<&'static Cast> {
    all().iter().find(|cast| (cast.from, cast.to) == (from, to))
}
