//! Converting between types, and choosing one type for several values.

use std::sync::Arc;

use lockpoint_types::cast::{self, Cast};
use lockpoint_types::{
    Category, RecordShape, Result, Type, TypeCatalog, TypeKind, Value, bail, error, io,
};

use super::Binder;
use crate::catalog::{Catalog, FunctionRef};
use crate::tree::{Conversion, Expr, ExprKind, Same, Spelled, Static};

/// How freely a conversion may be applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coercion {
    Implicit,
    Assignment,
    /// PL/pgSQL's assignment, which goes through text where no assignment cast exists.
    Procedural,
    Explicit,
}

/// A way from one base type to another.
pub(super) enum Pathway {
    Relabel,
    Function(&'static Cast),
    Defined(FunctionRef),
    Elements(Type, Type),
    Fields(Arc<RecordShape>),
    /// From the row of a table to that of one that it inherits from.
    Ancestor(Arc<RecordShape>),
    ThroughText,
}

pub(super) fn pathway(
    catalog: &Catalog,
    from: Type,
    to: Type,
    coercion: Coercion,
) -> Option<Pathway> {
    let from = catalog.base_type(from);
    let to = catalog.base_type(to);
    if from == to {
        return Some(Pathway::Relabel);
    }
    let last_resort = || (coercion == Coercion::Procedural).then_some(Pathway::ThroughText);
    let built_in = cast::find(from, to).map(|cast| {
        (
            cast.context,
            if cast.function.is_some() {
                Pathway::Function(cast)
            } else {
                Pathway::Relabel
            },
        )
    });
    let defined = || {
        let cast = catalog.cast_between(from, to)?;
        Some((
            cast.context,
            cast.function
                .clone()
                .map_or(Pathway::ThroughText, Pathway::Defined),
        ))
    };
    if let Some((context, pathway)) = defined().or(built_in) {
        let needed = match context {
            cast::Context::Implicit => Coercion::Implicit,
            cast::Context::Assignment => Coercion::Assignment,
            cast::Context::Explicit => Coercion::Explicit,
        };
        return if coercion < needed {
            last_resort()
        } else {
            Some(pathway)
        };
    }
    let source = catalog.find(from)?;
    let target = catalog.find(to)?;
    match (&source.kind, &target.kind) {
        (_, TypeKind::Multirange(range)) if *range == from && coercion == Coercion::Explicit => {
            Some(Pathway::Function(&cast::TO_MULTIRANGE))
        }
        (TypeKind::Composite(_), _) if to == Type::RECORD => Some(Pathway::Relabel),
        (_, TypeKind::Composite(shape)) if from == Type::RECORD => {
            Some(Pathway::Fields(Arc::clone(shape)))
        }
        (TypeKind::Composite(_), TypeKind::Composite(shape)) if inherits(catalog, from, to) => {
            Some(Pathway::Ancestor(Arc::clone(shape)))
        }
        (TypeKind::Composite(_), TypeKind::Composite(shape))
            if coercion == Coercion::Procedural =>
        {
            Some(Pathway::Fields(Arc::clone(shape)))
        }
        (TypeKind::Array(from), TypeKind::Array(element))
            if !matches!(to, Type::INT2VECTOR | Type::OIDVECTOR)
                && pathway(catalog, *from, *element, coercion).is_some() =>
        {
            Some(Pathway::Elements(*from, *element))
        }
        _ if target.category == Category::String && coercion >= Coercion::Assignment => {
            Some(Pathway::ThroughText)
        }
        _ if source.category == Category::String && coercion == Coercion::Explicit => {
            Some(Pathway::ThroughText)
        }
        _ => last_resort(),
    }
}

fn inherits(catalog: &Catalog, heir: Type, ancestor: Type) -> bool {
    let tables = catalog
        .relation_of_type(heir)
        .zip(catalog.relation_of_type(ancestor));
    tables.is_some_and(|(heir, ancestor)| {
        catalog
            .descendants(ancestor.oid)
            .iter()
            .any(|it| it.oid == heir.oid)
    })
}

pub(super) fn converts_implicitly(catalog: &Catalog, from: Type, to: Type) -> bool {
    from == to || from == Type::UNKNOWN || pathway(catalog, from, to, Coercion::Implicit).is_some()
}

/// The type that all of `types` are to be converted to, or the two whose categories differ.
pub(super) fn common_type(catalog: &Catalog, types: &[Type]) -> Result<Type, (Type, Type)> {
    if let Some(first) = types
        .first()
        .filter(|first| **first != Type::UNKNOWN && types.iter().all(|ty| ty == *first))
    {
        return Ok(*first);
    }
    let mut known = types
        .iter()
        .filter(|ty| **ty != Type::UNKNOWN)
        .map(|ty| catalog.base_type(*ty));
    let Some(mut chosen) = known.next() else {
        return Ok(Type::TEXT);
    };
    let traits = |ty| {
        catalog.find(ty).map_or((Category::User, false), |info| {
            (info.category, info.preferred)
        })
    };
    for ty in known {
        if ty == chosen {
            continue;
        }
        let (category, preferred) = traits(chosen);
        if traits(ty).0 != category {
            return Err((chosen, ty));
        }
        if !preferred
            && converts_implicitly(catalog, chosen, ty)
            && !converts_implicitly(catalog, ty, chosen)
        {
            chosen = ty;
        }
    }
    Ok(chosen)
}

impl Binder<'_> {
    /// `expr` as a value of type `to`, or none if there is no such conversion.
    pub(super) fn try_coerce(
        &mut self,
        expr: Expr,
        to: Type,
        typmod: i32,
        coercion: Coercion,
    ) -> Result<Option<Expr>> {
        if expr.ty == to && (typmod < 0 || typmod == expr.typmod) {
            return Ok(Some(expr));
        }
        let catalog = self.cx.catalog;
        let written = coercion == Coercion::Explicit;
        if let Some(domain) = catalog.domain(to) {
            let Some(base) = self.try_coerce(expr, domain.base, domain.typmod, coercion)? else {
                return Ok(None);
            };
            let conversion = self.domain_conversion(to)?;
            return Ok(Some(self.cast_node(base, conversion, to, -1, written)));
        }
        let converted = match (expr.ty, &expr.kind) {
            (Type::UNKNOWN, ExprKind::Const(_) | ExprKind::Parameter(_) | ExprKind::Collate(_)) => {
                self.give_type(expr, to, typmod)?
            }
            (Type::UNKNOWN, _) => self.cast_node(expr, Conversion::ThroughText, to, -1, written),
            (from, _) if from == to => expr,
            (Type::INT4 | Type::INT8, _) if to == Type::BIT && written && typmod > 0 => {
                return Ok(Some(super::function::integer_as_bits(expr, typmod)));
            }
            (from, _) => {
                let conversion = match pathway(catalog, from, to, coercion) {
                    None => return Ok(None),
                    Some(Pathway::Relabel) if to == Type::RECORD => return Ok(Some(expr)),
                    Some(Pathway::Relabel) => Conversion::Relabel,
                    Some(Pathway::Function(cast)) => Conversion::Function(Static(cast)),
                    Some(Pathway::Defined(function)) => Conversion::Defined(Box::new(
                        self.cast_call(&function, catalog.base_type(from))?,
                    )),
                    Some(Pathway::ThroughText) => Conversion::ThroughText,
                    Some(Pathway::Ancestor(shape)) => {
                        Conversion::Defined(Box::new(self.inherited_fields(from, shape)?))
                    }
                    Some(Pathway::Fields(shape)) => {
                        return self.coerce_record(expr, shape, coercion).map(Some);
                    }
                    Some(Pathway::Elements(from, element)) => {
                        let operand = Expr::new(ExprKind::Operand, from);
                        let Some(each) = self.try_coerce(operand, element, -1, coercion)? else {
                            return Ok(None);
                        };
                        Conversion::Elements(Box::new(each))
                    }
                };
                self.cast_node(expr, conversion, to, -1, written)
            }
        };
        if typmod < 0 {
            return Ok(Some(converted));
        }
        Ok(Some(self.cast_node(
            converted,
            Conversion::Modifier { explicit: written },
            to,
            typmod,
            written,
        )))
    }

    /// A conversion that overload resolution has found to exist, or that the SQL asked for.
    pub(super) fn coerce(
        &mut self,
        expr: Expr,
        to: Type,
        typmod: i32,
        coercion: Coercion,
    ) -> Result<Expr> {
        let from = expr.ty;
        self.try_coerce(expr, to, typmod, coercion)?.ok_or_else(|| {
            error!(
                CANNOT_COERCE,
                "cannot cast type {} to {}",
                self.cx.type_name(from),
                self.cx.type_name(to)
            )
        })
    }

    /// An argument of a construct, such as `LIMIT`, that takes one type.
    pub(super) fn coerce_argument(
        &mut self,
        expr: Expr,
        to: Type,
        construct: &str,
    ) -> Result<Expr> {
        let from = expr.ty;
        let Some(expr) = self.try_coerce(expr, to, -1, Coercion::Assignment)? else {
            let to = self.cx.type_name(to);
            let from = self.cx.type_name(from);
            bail!(
                DATATYPE_MISMATCH,
                "argument of {construct} must be type {to}, not type {from}"
            );
        };
        if expr.has_set_call() {
            bail!(
                DATATYPE_MISMATCH,
                "argument of {construct} must not return a set"
            );
        }
        Ok(expr)
    }

    /// An untyped literal or parameter is text where nothing else decides.
    pub(super) fn text_if_unknown(&mut self, expr: Expr) -> Result<Expr> {
        if expr.ty == Type::UNKNOWN {
            self.coerce(expr, Type::TEXT, -1, Coercion::Implicit)
        } else {
            Ok(expr)
        }
    }

    fn give_type(&mut self, expr: Expr, to: Type, typmod: i32) -> Result<Expr> {
        let kind = match expr.kind {
            ExprKind::Const(Value::Text(text)) => {
                // An interval's fields decide what a bare number means. Other modifiers are applied afterwards.
                let typmod = if to == Type::INTERVAL { typmod } else { -1 };
                ExprKind::Const(io::parse_text(&text, to, typmod, self.cx.env)?)
            }
            ExprKind::Parameter(index) => {
                if let Some(known) = self.parameters.get_mut(index) {
                    if ![Type::UNKNOWN, to].contains(known) {
                        let versus = format!(
                            "{} versus {}",
                            self.cx.type_name(*known),
                            self.cx.type_name(to)
                        );
                        let error = error!(
                            AMBIGUOUS_PARAMETER,
                            "inconsistent types deduced for parameter ${}",
                            index + 1
                        );
                        return Err(error.detail(versus));
                    }
                    *known = to;
                }
                ExprKind::Parameter(index)
            }
            ExprKind::Collate(operand) => {
                let operand = self.coerce(*operand, to, -1, Coercion::Implicit)?;
                if !self.is_collatable(to) {
                    return Ok(operand);
                }
                ExprKind::Collate(Box::new(operand))
            }
            null => null,
        };
        Ok(Expr {
            collation: self.cx.catalog.collation_or_domains(expr.collation, to),
            ..Expr::new(kind, to)
        })
    }

    /// A row of `shape` from the fields of the same names in the operand.
    fn inherited_fields(&mut self, from: Type, shape: Arc<RecordShape>) -> Result<Expr> {
        let operand = Expr::new(ExprKind::Operand, from);
        let fields = shape
            .fields
            .iter()
            .map(|field| self.field(operand.clone(), &field.name));
        let fields = fields.collect::<Result<_>>()?;
        let ty = shape.ty;
        let row = Expr::new(
            ExprKind::Row {
                shape: Same(shape),
                fields,
            },
            ty,
        );
        Ok(super::column::of_source(operand, "*", row))
    }

    fn coerce_record(
        &mut self,
        record: Expr,
        shape: Arc<RecordShape>,
        coercion: Coercion,
    ) -> Result<Expr> {
        let to = shape.ty;
        let ExprKind::Row { fields, .. } = record.kind else {
            return Ok(self.cast_node(
                record,
                Conversion::Fields(Same(shape)),
                to,
                -1,
                coercion == Coercion::Explicit,
            ));
        };
        let cx = self.cx;
        let failure = |detail| {
            error!(
                CANNOT_COERCE,
                "cannot cast type record to {}",
                cx.type_name(to)
            )
            .detail(detail)
        };
        if fields.len() != shape.fields.len() {
            let amount = if fields.len() < shape.fields.len() {
                "few"
            } else {
                "many"
            };
            return Err(failure(format!("Input has too {amount} columns.")));
        }
        let mut converted = Vec::with_capacity(fields.len());
        for (value, field) in fields.into_iter().zip(&shape.fields) {
            let from = value.ty;
            let number = converted.len() + 1;
            converted.push(
                self.try_coerce(value, field.ty, field.typmod, coercion)?
                    .ok_or_else(|| {
                        failure(format!(
                            "Cannot cast type {} to {} in column {number}.",
                            cx.type_name(from),
                            cx.type_name(field.ty)
                        ))
                    })?,
            );
        }
        Ok(Expr::new(
            ExprKind::Row {
                shape: Same(shape),
                fields: converted,
            },
            to,
        ))
    }

    pub(super) fn cast_node(
        &self,
        operand: Expr,
        conversion: Conversion,
        ty: Type,
        typmod: i32,
        written: bool,
    ) -> Expr {
        // A domain's own collation wins over that of the value, unless `COLLATE` has just named that.
        let collation = match self.cx.catalog.collation_or_domains(0, ty) {
            _ if is_collate_clause(&operand) && self.is_collatable(ty) => operand.collation,
            0 if operand.collation != 0 && self.is_collatable(ty) => operand.collation,
            0 if ty != Type::NAME && self.is_collatable(ty) => self.or_that_of_names(0, [&operand]),
            of_domain => of_domain,
        };
        let kind = ExprKind::Cast {
            operand: Box::new(operand),
            conversion,
            written,
            is_call: Spelled(false),
        };
        Expr {
            kind,
            ty,
            typmod,
            collation,
        }
    }

    /// A domain's value as its base type.
    pub(super) fn without_domain(&self, expr: Expr) -> Expr {
        let mut base = expr.ty;
        let mut typmod = expr.typmod;
        while let Some(domain) = self.cx.catalog.domain(base) {
            base = domain.base;
            typmod = domain.typmod;
        }
        if base == expr.ty {
            expr
        } else {
            self.cast_node(expr, Conversion::Relabel, base, typmod, false)
        }
    }

    pub(super) fn choose_type(&self, types: &[Type], construct: &str) -> Result<Type> {
        common_type(self.cx.catalog, types).map_err(|(one, other)| {
            let one = self.cx.type_name(one);
            let other = self.cx.type_name(other);
            error!(
                DATATYPE_MISMATCH,
                "{construct} types {one} and {other} cannot be matched"
            )
        })
    }

    pub(super) fn coerce_to_chosen(
        &mut self,
        expr: Expr,
        to: Type,
        construct: &str,
    ) -> Result<Expr> {
        let from = expr.ty;
        self.try_coerce(expr, to, -1, Coercion::Implicit)?
            .ok_or_else(|| {
                let from = self.cx.type_name(from);
                let to = self.cx.type_name(to);
                error!(
                    CANNOT_COERCE,
                    "{construct} could not convert type {from} to {to}"
                )
            })
    }

    /// Converts the values to their common type, and gives a null that has that type, and their modifier and collation.
    pub(super) fn unify(&mut self, mut values: Vec<&mut Expr>, construct: &str) -> Result<Expr> {
        let ty = self.choose_type(
            &values.iter().map(|value| value.ty).collect::<Vec<_>>(),
            construct,
        )?;
        for value in &mut values {
            **value = self.coerce_to_chosen(value.take(), ty, construct)?;
        }
        let typmod = values.first().map_or(-1, |first| first.typmod);
        let typmod = if values.iter().all(|value| value.typmod == typmod) {
            typmod
        } else {
            -1
        };
        let collation = self.merged_collation(values.iter().map(|value| &**value))?;
        Ok(Expr {
            typmod,
            collation,
            ..Expr::null(ty)
        })
    }

    pub(super) fn array_of(&self, element: Type) -> Result<Type> {
        self.cx.catalog.array_type(element).ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "could not find array type for data type {}",
                self.cx.type_name(element)
            )
        })
    }
}

fn is_collate_clause(value: &Expr) -> bool {
    match &value.kind {
        ExprKind::Cast { operand, .. } => is_collate_clause(operand),
        kind => matches!(kind, ExprKind::Collate(_)),
    }
}
