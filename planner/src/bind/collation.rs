//! Collations. Values always compare by code point; under another collation, their sort keys are compared instead.

use std::sync::Arc;

use lockpoint_types::collation::Collator;
use lockpoint_types::{Oid, Result, Type, TypeCatalog, bail};

use super::Binder;
use crate::ast;
use crate::catalog::{Collation, DEFAULT_COLLATION};
use crate::tree::{Expr, ExprKind, Same};

/// What a value is compared for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Comparing {
    Equality,
    Order,
}

impl Binder<'_> {
    pub(super) fn is_collatable(&self, ty: Type) -> bool {
        self.cx.catalog.find(ty).is_some_and(|info| info.collatable)
    }

    pub(super) fn collate(&mut self, operand: Expr, name: &ast::QualifiedName) -> Result<Expr> {
        if operand.ty != Type::UNKNOWN && !self.is_collatable(operand.ty) {
            bail!(DATATYPE_MISMATCH, "collations are not supported by type {}", self.cx.type_name(operand.ty));
        }
        let (ty, typmod, collation) = (operand.ty, operand.typmod, self.cx.collation(name)?.oid);
        Ok(Expr { kind: ExprKind::Collate(Box::new(operand)), ty, typmod, collation })
    }

    /// The collation of a result made from these values: one named by `COLLATE` wins over a column's.
    pub(super) fn merged_collation<'e>(&self, values: impl IntoIterator<Item = &'e Expr>) -> Result<Oid> {
        let mut merged = (0, false);
        for value in values.into_iter().filter(|value| value.collation != 0) {
            let explicit = is_explicit(value);
            if explicit && merged.1 && merged.0 != value.collation {
                let (one, other) = (self.collation_name(merged.0), self.collation_name(value.collation));
                bail!(COLLATION_MISMATCH, "collation mismatch between explicit collations \"{one}\" and \"{other}\"");
            }
            if explicit || !merged.1 && [0, DEFAULT_COLLATION].contains(&merged.0) {
                merged = (value.collation, explicit);
            }
        }
        Ok(merged.0)
    }

    /// Both sides of a comparison, as they are to be compared.
    pub(super) fn collated_pair(&self, left: Expr, right: Expr, comparing: Comparing) -> Result<(Expr, Expr)> {
        let collation = self.merged_collation([&left, &right])?;
        let implicit = |side: &Expr| ![0, DEFAULT_COLLATION].contains(&side.collation) && !is_explicit(side);
        if implicit(&left) && implicit(&right) && left.collation != right.collation {
            bail!(INDETERMINATE_COLLATION, "could not determine which collation to use for string comparison");
        }
        Ok((self.collated(left, collation, comparing)?, self.collated(right, collation, comparing)?))
    }

    /// A key of sorting, grouping or `DISTINCT`, as it is to be compared.
    pub(super) fn comparable(&self, key: Expr, comparing: Comparing) -> Result<Expr> {
        let catalog = self.cx.catalog;
        let scalar = catalog.base_type(catalog.element_type(key.ty).unwrap_or(key.ty));
        let unordered = comparing == Comparing::Order && matches!(scalar, Type::XID | Type::CID | Type::ACLITEM);
        if unordered || matches!(scalar, Type::JSON | Type::JSONPATH | Type::VOID | Type::REFCURSOR) {
            let operator = if comparing == Comparing::Order { "ordering" } else { "equality" };
            let ty = self.cx.type_name(key.ty);
            bail!(UNDEFINED_FUNCTION, "could not identify an {operator} operator for type {ty}");
        }
        let collation = key.collation;
        self.collated(key, collation, comparing)
    }

    pub(super) fn collated(&self, value: Expr, collation: Oid, comparing: Comparing) -> Result<Expr> {
        let Some((locale, collation)) = self.linguistic(collation, comparing) else { return Ok(value) };
        let collator = Same(Arc::new(Collator::new(locale, collation.deterministic)?));
        let key = Expr::new(ExprKind::CollationKey { operand: Box::new(value), collator }, Type::BYTEA);
        Ok(Expr { collation: collation.oid, ..key })
    }

    /// The collation and its locale, if it gives other answers than code points do.
    pub(super) fn linguistic(&self, collation: Oid, comparing: Comparing) -> Option<(&str, &Collation)> {
        let collation = self.cx.catalog.collation(Some(collation).filter(|oid| *oid != 0)?)?;
        let matters = comparing == Comparing::Order || !collation.deterministic;
        Some((collation.locale.as_deref().filter(|_| matters)?, collation))
    }

    fn collation_name(&self, oid: Oid) -> &str {
        self.cx.catalog.collation(oid).map_or("default", |collation| &collation.name)
    }
}

fn is_explicit(value: &Expr) -> bool {
    value.any(&|part| matches!(part.kind, ExprKind::Collate(_)) && part.collation == value.collation)
}
