//! Which collation an expression has, and where it changes a comparison or a call.
//!
//! Values always compare by code point. Where a collation would give another answer, each side of the comparison is
//! wrapped in an [`ExprKind::CollationKey`]. A call carries the collation of its arguments to the function.

use std::collections::HashSet;
use std::sync::Arc;

pub(super) use lockpoint_types::collation::Comparing;
use lockpoint_types::collation::{Letters, UNDETERMINED, check_determined, resolve, system};
use lockpoint_types::{Builtin, Oid, Result, Type, TypeCatalog, TypeKind, Value, bail};

use super::Binder;
use crate::catalog::{
    C_COLLATION, DEFAULT_COLLATION, IndexKey, IndexMethod, Relation, compares_bytes,
};
use crate::tree::{Call, Callee, Child, Expr, ExprKind};
use crate::{Context, ast};

impl Context<'_> {
    /// Whether the collation gives other answers than code points do.
    fn is_linguistic(&self, collation: Oid, comparing: Comparing) -> bool {
        if collation == 0 {
            return false;
        }
        if collation == DEFAULT_COLLATION {
            return comparing == Comparing::Order && self.env.has_linguistic_default();
        }
        self.catalog
            .collation(collation)
            .is_some_and(|it| match comparing {
                Comparing::Equality => !it.deterministic,
                Comparing::Order => {
                    it.locale.is_some()
                        || it
                            .collate
                            .as_ref()
                            .is_some_and(|name| !system::is_plain(name))
                }
            })
    }

    /// What is compared in the place of a value, under a collation that makes a difference.
    pub(crate) fn collation_key(
        &self,
        value: Expr,
        collation: Oid,
        mut comparing: Comparing,
    ) -> Expr {
        // A nondeterministic collation has one key for both purposes, so an index of those keys also gives the order.
        if self.is_linguistic(collation, Comparing::Equality) {
            comparing = Comparing::Equality;
        }
        let collation = resolve(collation, value.ty, self.env);
        Expr::new(
            ExprKind::CollationKey {
                operand: Box::new(value),
                collation,
                comparing,
            },
            Type::BYTEA,
        )
    }

    /// Whether an index holds this key in the order of the database's collation, and not in that of code points.
    ///
    /// One that enforces a constraint never does. Equality is all that it needs, so it can take keys as long as
    /// PostgreSQL's, and stays valid under any version of the collator.
    pub(super) fn is_kept_in_order(
        &self,
        index: &Relation,
        key: &IndexKey,
        ty: Type,
        collation: Oid,
    ) -> bool {
        resolve(collation, ty, self.env) == DEFAULT_COLLATION
            && self.env.has_linguistic_default()
            && matches!(
                self.catalog.base_type(ty),
                Type::TEXT | Type::VARCHAR | Type::BPCHAR
            )
            && !key.operator_class.as_deref().is_some_and(compares_bytes)
            && index
                .as_index()
                .is_some_and(|index| !index.unique && index.method == IndexMethod::BTree)
            && self.catalog.constraint_of_index(index.oid).is_none()
    }

    /// Whether values of this type and collation may compare otherwise than their keys do.
    pub(crate) fn compares_by_key(&self, ty: Type, collation: Oid, comparing: Comparing) -> bool {
        let mut pending = Vec::new();
        let mut seen = HashSet::new();
        let mut next = Some((ty, collation));
        while let Some((ty, collation)) = next {
            if collation == UNDETERMINED
                || self.is_linguistic(resolve(collation, ty, self.env), comparing)
            {
                return true;
            }
            match self.catalog.find(ty).map(|info| &info.kind) {
                // The fields of an anonymous record are known only when it is computed.
                _ if ty == Type::RECORD || ty == Type::RECORD_ARRAY => return true,
                _ if ty == Type::CITEXT && self.env.letters() != Letters::Unicode => return true,
                Some(
                    TypeKind::Array(inner)
                    | TypeKind::Multirange(inner)
                    | TypeKind::Domain { base: inner, .. },
                ) => {
                    pending.push((*inner, collation));
                }
                Some(TypeKind::Range(subtype)) if ty.builtin().is_none() => {
                    pending.push((*subtype, self.catalog.range_collation(ty)));
                }
                Some(TypeKind::Composite(shape)) if seen.insert(ty) => {
                    pending.extend(shape.fields.iter().map(|field| (field.ty, field.collation)));
                }
                _ => {}
            }
            next = pending.pop();
        }
        false
    }
}

/// Whether an index's entries may differ under another version of ICU, so that it must then be built again.
///
/// It errs toward yes: any key or predicate counts that compares by collation keys, passes a collation to a function,
/// or calls a user's function, whose body may name one.
pub fn index_depends_on_icu(cx: Context, index: &Arc<Relation>) -> Result<bool> {
    let keys = super::stored::index_keys(cx, index)?;
    let uses_collation = |part: &Expr| match &part.kind {
        ExprKind::CollationKey { .. } => true,
        ExprKind::Call(call) | ExprKind::Quantified { operator: call, .. } => {
            let takes_keyed = |ty: &Type| cx.compares_by_key(*ty, 0, Comparing::Order);
            call.collation != 0
                || matches!(call.callee, Callee::User(_))
                || call.types.iter().any(takes_keyed)
        }
        _ => false,
    };
    Ok(keys
        .keys
        .iter()
        .chain(&keys.predicate)
        .any(|expr| expr.any(&uses_collation)))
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
        let ty = operand.ty;
        let typmod = operand.typmod;
        let collation = self.cx.collation(name)?.oid;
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
        let mut merged = 0;
        let mut merged_is_explicit = false;
        for value in values.into_iter().filter(|value| value.collation != 0) {
            let explicit = is_explicit(value);
            if explicit && merged_is_explicit && merged != value.collation {
                let one = self.collation_name(merged);
                let other = self.collation_name(value.collation);
                bail!(
                    COLLATION_MISMATCH,
                    "collation mismatch between explicit collations \"{one}\" and \"{other}\""
                );
            }
            if explicit || !merged_is_explicit && [0, DEFAULT_COLLATION].contains(&merged) {
                merged = value.collation;
                merged_is_explicit = explicit;
            } else if !merged_is_explicit && ![merged, DEFAULT_COLLATION].contains(&value.collation)
            {
                merged = UNDETERMINED;
            }
        }
        Ok(merged)
    }

    /// A `name` sorts by code point, and passes that on to text that it is compared with or becomes. It is only said
    /// where the database's collation would otherwise take over.
    pub(super) fn or_that_of_names<'e>(
        &self,
        collation: Oid,
        values: impl IntoIterator<Item = &'e Expr>,
    ) -> Oid {
        let is_name = |value: &Expr| {
            matches!(
                self.cx.catalog.base_type(value.ty),
                Type::NAME | Type::NAME_ARRAY
            )
        };
        if collation == 0 && self.cx.env.has_linguistic_default() && values.into_iter().any(is_name)
        {
            return C_COLLATION;
        }
        collation
    }

    /// Both sides of a comparison, as they are to be compared.
    pub(super) fn collated_pair(
        &self,
        left: Expr,
        right: Expr,
        comparing: Comparing,
    ) -> Result<(Expr, Expr)> {
        let collation = self.merged_collation([&left, &right])?;
        let collation = self.or_that_of_names(collation, [&left, &right]);
        check_determined(collation)?;
        if !self.needs_key(&left, collation, comparing)?
            && !self.needs_key(&right, collation, comparing)?
        {
            return Ok((left, right));
        }
        self.check_fields_collate_alike(&left, &right, comparing)?;
        Ok((
            self.key_of(left, collation, comparing),
            self.key_of(right, collation, comparing),
        ))
    }

    /// No collation wins over another between the fields of two records.
    fn check_fields_collate_alike(
        &self,
        left: &Expr,
        right: &Expr,
        comparing: Comparing,
    ) -> Result<()> {
        let (Some(left), Some(right)) = (self.record_shape(left)?, self.record_shape(right)?)
        else {
            return Ok(());
        };
        for (left, right) in left.fields.iter().zip(&right.fields) {
            let matters = |collation| self.cx.is_linguistic(collation, comparing);
            if left.collation != right.collation
                && (matters(left.collation) || matters(right.collation))
            {
                return check_determined(UNDETERMINED);
            }
        }
        Ok(())
    }

    /// A key of sorting, grouping or `DISTINCT`, as it is to be compared.
    pub(super) fn comparable(&self, key: Expr, comparing: Comparing) -> Result<Expr> {
        let catalog = self.cx.catalog;
        let scalar = catalog.base_type(catalog.element_type(key.ty).unwrap_or(key.ty));
        let unordered = comparing == Comparing::Order
            && matches!(scalar, Type::XID | Type::CID | Type::ACLITEM);
        if unordered || scalar.lacks_equality() || matches!(scalar, Type::VOID | Type::REFCURSOR) {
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
        if comparing == Comparing::Order && key.as_column().is_some() {
            check_determined(collation)?;
        }
        check_no_conflict(&key)?;
        self.collated(key, collation, comparing)
    }

    /// The value as it is to be compared: its key, if that can make a difference.
    pub(super) fn collated(
        &self,
        value: Expr,
        collation: Oid,
        comparing: Comparing,
    ) -> Result<Expr> {
        if self.needs_key(&value, collation, comparing)? {
            return Ok(self.key_of(value, collation, comparing));
        }
        Ok(value)
    }

    fn needs_key(&self, value: &Expr, collation: Oid, comparing: Comparing) -> Result<bool> {
        Ok(match self.record_shape(value)? {
            Some(shape) => shape.fields.iter().any(|field| {
                self.cx
                    .compares_by_key(field.ty, field.collation, comparing)
            }),
            None => self.cx.compares_by_key(value.ty, collation, comparing),
        })
    }

    pub(super) fn key_of(&self, value: Expr, collation: Oid, comparing: Comparing) -> Expr {
        self.cx.collation_key(value, collation, comparing)
    }

    /// Gives a call the collation of its arguments.
    pub(super) fn apply_collation(&self, call: &mut Call) -> Result<()> {
        call.collation = self.merged_collation(&call.args)?;
        if call.collation == 0 && call.args.iter().any(is_name) {
            call.collation = C_COLLATION;
        }
        for arg in &call.args {
            call.collation = resolve(call.collation, arg.ty, self.cx.env);
        }
        if let Callee::Builtin(builtin) = call.callee
            && self.cx.is_linguistic(call.collation, Comparing::Equality)
            && searches_within_strings(builtin)
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "nondeterministic collations are not supported for pattern matching and substring searches"
            );
        }
        if let Some(steps) = call
            .steps
            .as_mut()
            .and_then(|steps| Arc::get_mut(&mut steps.0))
        {
            for step in [&mut steps.transition].into_iter().chain(&mut steps.finish) {
                step.collation = call.collation;
            }
        }
        Ok(())
    }

    /// That of the arguments, or else that of the domain which the function returns.
    pub(super) fn result_collation(&self, call: &Call, returns: Type) -> Result<Oid> {
        let of_arguments = self.merged_collation(call.args.iter().map(Expr::uncollated))?;
        if of_arguments != 0 && !self.is_collatable(returns) {
            return Ok(0);
        }
        Ok(self.cx.catalog.collation_or_domains(of_arguments, returns))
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
            (UNDETERMINED, _) | (0, Type::UNKNOWN) => return Ok(Expr::null(Type::TEXT)),
            (0, Type::NAME) => "C",
            (collation, _) => self.collation_name(collation),
        };
        Ok(Expr::constant(
            Value::text(&*lockpoint_types::identifier::quote(name)),
            Type::TEXT,
        ))
    }

    fn collation_name(&self, oid: Oid) -> &str {
        self.cx
            .catalog
            .collation(oid)
            .map_or("default", |collation| &collation.name)
    }
}

/// A key of sorting or grouping needs one collation, whether or not any rows are compared.
pub(super) fn check_no_conflict(key: &Expr) -> Result<()> {
    if key.collation == UNDETERMINED {
        bail!(
            COLLATION_MISMATCH,
            "collation mismatch between implicit collations"
        );
    }
    Ok(())
}

fn searches_within_strings(builtin: &Builtin) -> bool {
    let is_pattern_operator =
        builtin.name.trim_start_matches('!').starts_with('~') && !builtin.name.contains(['<', '>']);
    let is_pattern_substring = builtin.name == "substring" && builtin.params[1] == Type::TEXT;
    is_pattern_operator
        || is_pattern_substring
        || builtin.name.starts_with("regexp_")
        || matches!(
            builtin.name,
            "like"
                | "notlike"
                | "strpos"
                | "position"
                | "replace"
                | "split_part"
                | "starts_with"
                | "^@"
                | "string_to_array"
                | "string_to_table"
        )
}

/// Whether it is of the type `name`, whose collation is `C`, or was until it became text.
fn is_name(value: &Expr) -> bool {
    match &value.kind {
        ExprKind::Cast { operand, .. } if value.ty == Type::TEXT => operand.ty == Type::NAME,
        _ => value.ty == Type::NAME,
    }
}

/// Whether its collation comes from a `COLLATE` within it, through values that have it too.
fn is_explicit(value: &Expr) -> bool {
    let passes_on = |part: &Expr| part.collation == value.collation && is_explicit(part);
    match &value.kind {
        ExprKind::Collate(_) => true,
        ExprKind::Case {
            branches,
            otherwise,
            ..
        } => branches.iter().any(|(_, result)| passes_on(result)) || passes_on(otherwise),
        _ => {
            let mut found = false;
            value.each_child(&mut |child| {
                found = found || matches!(child, Child::Expr(part) if passes_on(part.uncollated()));
            });
            found
        }
    }
}
