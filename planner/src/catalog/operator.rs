//! Operators that users define.

use std::sync::Arc;

use lockpoint_types::{Oid, Type};

use super::{Catalog, FunctionRef};

/// Another spelling for a call of a function.
#[derive(Clone, Debug, PartialEq)]
pub struct UserOperator {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    /// One type for a prefix operator, and else two.
    pub operands: Vec<Type>,
    /// None for a *shell*: an operator that another has named as its commutator or negator, and is yet to be defined.
    pub function: Option<FunctionRef>,
    pub hints: OperatorHints,
}

/// What an operator says of itself to a planner. They are kept for the catalogs and for dumps, and change no plan.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OperatorHints {
    /// These two are no dependencies. One that has been dropped counts as none.
    pub commutator: Option<FunctionRef>,
    pub negator: Option<FunctionRef>,
    /// The names of built-in estimators of selectivity.
    pub restrict: Option<String>,
    pub join: Option<String>,
    pub hashes: bool,
    pub merges: bool,
}

impl Catalog {
    /// In every schema.
    pub fn operators_named<'a>(
        &'a self,
        symbol: &str,
    ) -> impl Iterator<Item = &'a Arc<UserOperator>> + use<'a> {
        self.objects_named(symbol)
            .filter_map(|object| object.as_operator())
    }

    pub fn operator_named(
        &self,
        schema: Oid,
        symbol: &str,
        operands: &[Type],
    ) -> Option<&Arc<UserOperator>> {
        self.operators_named(symbol)
            .find(|it| it.schema == schema && it.operands == operands)
    }

    /// A commutator or negator, unless it has been dropped.
    pub fn linked_operator<'l>(&self, link: &'l Option<FunctionRef>) -> Option<&'l FunctionRef> {
        link.as_ref().filter(|link| match link {
            FunctionRef::Defined(oid) => self.operator(*oid).is_some(),
            FunctionRef::BuiltIn { .. } => true,
        })
    }
}
