//! Collations. Values always compare by code point; under another collation, their sort keys are compared instead.

use std::sync::Arc;

use lockpoint_types::collation::Collator;
use lockpoint_types::{Builtin, Oid, Result, Type, TypeCatalog, bail};

use super::Binder;
use crate::ast;
use crate::catalog::{Collation, DEFAULT_COLLATION};
use crate::tree::{Call, Callee, Conversion, Static};
use crate::tree::{Expr, ExprKind, Same};
use lockpoint_types::cast::{self, Cast};
use lockpoint_types::{Error, Value, Volatility, builtins};

/// The collation of a value made from columns whose collations differ. Only using it is an error.
pub const UNDETERMINED_COLLATION: Oid = Oid::MAX;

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
            bail!(
                DATATYPE_MISMATCH,
                "collations are not supported by type {}",
                self.cx.type_name(operand.ty)
            );
        }
        let (ty, typmod, collation) = (operand.ty, operand.typmod, self.cx.collation(name)?.oid);
        Ok(Expr {
            kind: ExprKind::Collate(Box::new(operand)),
            ty,
            typmod,
            collation,
        })
    }

    /// The collation of a result made from these values: one named by `COLLATE` wins over a column's.
    pub(super) fn merged_collation<'e>(
        &self,
        values: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Oid> {
        let mut merged = (0, false);
        for value in values.into_iter().filter(|value| value.collation != 0) {
            let explicit = is_explicit(value);
            if explicit && merged.1 && merged.0 != value.collation {
                let (one, other) = (
                    self.collation_name(merged.0),
                    self.collation_name(value.collation),
                );
                bail!(
                    COLLATION_MISMATCH,
                    "collation mismatch between explicit collations \"{one}\" and \"{other}\""
                );
            }
            if explicit || !merged.1 && [0, DEFAULT_COLLATION].contains(&merged.0) {
                merged = (value.collation, explicit);
            } else if !merged.1 && ![merged.0, DEFAULT_COLLATION].contains(&value.collation) {
                merged.0 = UNDETERMINED_COLLATION;
            }
        }
        Ok(merged.0)
    }

    /// Both sides of a comparison, as they are to be compared.
    pub(super) fn collated_pair(
        &self,
        left: Expr,
        right: Expr,
        comparing: Comparing,
    ) -> Result<(Expr, Expr)> {
        let collation = self.merged_collation([&left, &right])?;
        check_determined(collation)?;
        Ok((
            self.collated(left, collation, comparing)?,
            self.collated(right, collation, comparing)?,
        ))
    }

    /// A key of sorting, grouping or `DISTINCT`, as it is to be compared.
    pub(super) fn comparable(&self, key: Expr, comparing: Comparing) -> Result<Expr> {
        let catalog = self.cx.catalog;
        let scalar = catalog.base_type(catalog.element_type(key.ty).unwrap_or(key.ty));
        let unordered = comparing == Comparing::Order
            && matches!(scalar, Type::XID | Type::CID | Type::ACLITEM);
        if unordered
            || matches!(
                scalar,
                Type::JSON | Type::JSONPATH | Type::VOID | Type::REFCURSOR
            )
        {
            let operator = if comparing == Comparing::Order {
                "ordering"
            } else {
                "equality"
            };
            let ty = self.cx.type_name(key.ty);
            bail!(
                UNDEFINED_FUNCTION,
                "could not identify an {operator} operator for type {ty}"
            );
        }
        let collation = key.collation;
        if collation == UNDETERMINED_COLLATION {
            bail!(
                COLLATION_MISMATCH,
                "collation mismatch between implicit collations"
            );
        }
        self.collated(key, collation, comparing)
    }

    pub(super) fn collated(
        &self,
        value: Expr,
        collation: Oid,
        comparing: Comparing,
    ) -> Result<Expr> {
        let Some((locale, collation)) = self.linguistic(collation, comparing) else {
            return Ok(value);
        };
        let collator = Same(Arc::new(Collator::new(locale, collation.deterministic)?));
        let key = Expr::new(
            ExprKind::CollationKey {
                operand: Box::new(value),
                collator,
            },
            Type::BYTEA,
        );
        Ok(Expr {
            collation: collation.oid,
            ..key
        })
    }

    /// Readies the inputs of `min`, `GREATEST` and their kin. Returns whether they became keys, of which the one that is
    /// chosen must go through [`text_of_key`].
    pub(super) fn key_extremes(&self, values: &mut [Expr]) -> Result<bool> {
        let collation = self.merged_collation(&*values)?;
        check_determined(collation)?;
        let Some((locale, _)) = self.linguistic(collation, Comparing::Order) else {
            return Ok(false);
        };
        let collator = Same(Arc::new(Collator::new(locale, true)?));
        for value in values {
            if !matches!(
                self.cx.catalog.base_type(value.ty),
                Type::TEXT | Type::VARCHAR
            ) {
                return Err(Error::unsupported(format_args!(
                    "the least or greatest {} under an ICU collation",
                    self.cx.type_name(value.ty)
                )));
            }
            let key = ExprKind::CollationKey {
                operand: Box::new(value.take()),
                collator: collator.clone(),
            };
            *value = Expr {
                collation,
                ..Expr::new(key, Type::BYTEA)
            };
        }
        Ok(true)
    }

    /// Makes a call of a text function honour the collation of its arguments.
    pub(super) fn apply_collation(&self, call: &mut Call) -> Result<()> {
        let collation = self.merged_collation(&call.args)?;
        let language = self
            .linguistic(collation, Comparing::Order)
            .map(|(locale, _)| locale.split(['-', '_', '@']).next());
        let builtin = match &call.callee {
            _ if collation == 0 => return Ok(()),
            Callee::Builtin(builtin) => builtin,
            Callee::User(_) if language.is_some() && call.args.iter().any(is_explicit) => {
                return Err(Error::unsupported(
                    "passing an ICU collation into a user-defined function",
                ));
            }
            Callee::User(_) => return Ok(()),
        };
        let searches = builtin.name.trim_start_matches('!').starts_with('~')
            && !builtin.name.contains(['<', '>'])
            || builtin.name.starts_with("regexp_")
            || matches!(
                builtin.name,
                "strpos"
                    | "position"
                    | "replace"
                    | "split_part"
                    | "starts_with"
                    | "^@"
                    | "string_to_array"
                    | "string_to_table"
            );
        if searches && self.linguistic(collation, Comparing::Equality).is_some() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "nondeterministic collations are not supported for pattern matching and substring searches"
            );
        }
        let twin_in = |family: &'static [Builtin]| {
            family
                .iter()
                .find(|it| (it.name, it.params) == (builtin.name, builtin.params))
        };
        if let (Some(ascii), full) = (twin_in(builtins::ASCII_CASE), twin_in(builtins::FULL_CASE)) {
            check_determined(collation)?;
            if let Some(Some(language @ ("tr" | "az" | "lt"))) = language {
                return Err(Error::unsupported(format_args!(
                    "changing case in language \"{language}\""
                )));
            }
            if matches!(self.collation_name(collation), "C" | "POSIX" | "ucs_basic") {
                call.callee = Callee::Builtin(ascii);
            } else if let Some(full) = full.filter(|_| language.is_some()) {
                call.callee = Callee::Builtin(full);
            }
        }
        Ok(())
    }

    /// `COLLATION FOR (value)`.
    pub(super) fn collation_for(&self, value: &Expr) -> Result<Expr> {
        if value.ty != Type::UNKNOWN && !self.is_collatable(value.ty) {
            bail!(
                DATATYPE_MISMATCH,
                "collations are not supported by type {}",
                self.cx.type_name(value.ty)
            );
        }
        let name = match (value.collation, value.ty) {
            (UNDETERMINED_COLLATION, _) | (0, Type::UNKNOWN) => return Ok(Expr::null(Type::TEXT)),
            (0, Type::NAME) => "C",
            (collation, _) => self.collation_name(collation),
        };
        Ok(Expr::constant(
            Value::text(&*lockpoint_types::identifier::quote(name)),
            Type::TEXT,
        ))
    }

    /// The collation and its locale, if it gives other answers than code points do.
    pub(super) fn linguistic(
        &self,
        collation: Oid,
        comparing: Comparing,
    ) -> Option<(&str, &Collation)> {
        let collation = self
            .cx
            .catalog
            .collation(Some(collation).filter(|oid| *oid != 0)?)?;
        let matters = comparing == Comparing::Order || !collation.deterministic;
        Some((collation.locale.as_deref().filter(|_| matters)?, collation))
    }

    fn collation_name(&self, oid: Oid) -> &str {
        self.cx
            .catalog
            .collation(oid)
            .map_or("default", |collation| &collation.name)
    }
}

/// The text that a deterministic key was made of, with the type and collation of `model`.
pub(super) fn text_of_key(key: ExprKind, model: &Expr) -> Expr {
    static FROM_KEY: Cast = Cast {
        from: Type::BYTEA,
        to: Type::TEXT,
        context: cast::Context::Explicit,
        function: Some(|key, _| {
            Ok(if let Value::Bytea(key) = key {
                Value::text(&*Collator::text_of(key))
            } else {
                Value::Null
            })
        }),
        volatility: Volatility::Immutable,
    };
    model.like(
        Expr::implied_cast(
            Expr::new(key, Type::BYTEA),
            Conversion::Function(Static(&FROM_KEY)),
            model.ty,
        )
        .kind,
    )
}

fn check_determined(collation: Oid) -> Result<()> {
    if collation == UNDETERMINED_COLLATION {
        bail!(
            INDETERMINATE_COLLATION,
            "could not determine which collation to use for string comparison"
        );
    }
    Ok(())
}

fn is_explicit(value: &Expr) -> bool {
    value
        .any(&|part| matches!(part.kind, ExprKind::Collate(_)) && part.collation == value.collation)
}
