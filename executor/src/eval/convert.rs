//! Casts, and the constraints of domains.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use lockpoint_planner::bind::{self, Coercion};
use lockpoint_planner::tree::{Conversion, Expr, ExprKind};
use lockpoint_types::{
    Error, Record, RecordShape, Result, Type, TypeCatalog, Value, error, io, typmod,
};

use super::{Bindings, Held, evaluate, over_row, truth};
use crate::context::Context;

/// Converts `value` of type `from` to the type of `cast`.
pub(super) fn apply<'s>(
    bindings: &mut impl Bindings<'s>,
    value: Value,
    from: Type,
    conversion: &Conversion,
    cast: &Expr,
) -> Result<Value> {
    let cx = bindings.cx();
    match (conversion, &value) {
        (Conversion::Domain { not_null, checks }, _) => {
            check_constraints(bindings, &value, *not_null, checks, cast.ty)?;
            Ok(value)
        }
        (Conversion::Defined(call), _) => evaluate(bindings, call, Held::operand(&value)),
        (_, Value::Null) | (Conversion::Relabel, _) => Ok(value),
        (Conversion::Function(function), _) => function
            .0
            .function
            .map_or_else(|| Ok(value.clone()), |it| it(&value, cx)),
        (Conversion::ThroughText, _) => {
            io::parse_text(&io::to_text(&value, from, cx)?, cast.ty, -1, cx)
        }
        (Conversion::Modifier { explicit }, _) => {
            typmod::apply(value, cast.ty, cast.typmod, *explicit)
        }
        (Conversion::Elements(each), Value::Array(array)) => Ok(array
            .try_map(each.ty, |element| {
                evaluate(bindings, each, Held::operand(element))
            })?
            .into()),
        (Conversion::Fields(shape), Value::Record(record)) if *record.shape() == shape.0 => {
            Ok(value)
        }
        (Conversion::Fields(shape), Value::Record(record)) => reshape(cx, record, &shape.0),
        (Conversion::Elements(_) | Conversion::Fields(_), _) => Ok(value),
    }
}

/// The value of `expr`, on its way to the domain `named`. That is blamed for the constraints that it inherits too.
pub(super) fn toward_domain<'s>(
    bindings: &mut impl Bindings<'s>,
    expr: &Expr,
    named: Type,
    held: Held,
) -> Result<Value> {
    let ExprKind::Cast {
        operand,
        conversion: Conversion::Domain { not_null, checks },
        ..
    } = &expr.kind
    else {
        return evaluate(bindings, expr, held);
    };
    let value = toward_domain(bindings, operand, named, held)?;
    check_constraints(bindings, &value, *not_null, checks, named)?;
    Ok(value)
}

fn check_constraints<'s>(
    bindings: &mut impl Bindings<'s>,
    value: &Value,
    not_null: bool,
    checks: &[(String, Expr)],
    domain: Type,
) -> Result<()> {
    let cx = bindings.cx();
    let name = || cx.with_planner(|planner| planner.type_only_sql(domain));
    if not_null && value.is_null() {
        let error = error!(
            NOT_NULL_VIOLATION,
            "domain {} does not allow null values",
            name()
        );
        return Err(on_type(cx, error, domain));
    }
    for (constraint, check) in checks {
        let held = Held {
            domain_value: value,
            ..Held::NOTHING
        };
        if truth(bindings, check, held)? == Some(false) {
            let error = error!(
                CHECK_VIOLATION,
                "value for domain {} violates check constraint \"{constraint}\"",
                name()
            );
            return Err(on_type(cx, error, domain).constraint(constraint));
        }
    }
    Ok(())
}

/// Fills in the error's schema and data type.
fn on_type(cx: &Context, error: Error, ty: Type) -> Error {
    let catalog = cx.catalog();
    let Some(definer) = catalog.type_definer(ty) else {
        return error;
    };
    let schema = catalog.schema(definer.schema());
    error
        .schema(schema.map_or("", |schema| &schema.name))
        .data_type(definer.name())
}

fn reshape(cx: &Context, record: &Record, shape: &Arc<RecordShape>) -> Result<Value> {
    if record.values().len() != shape.fields.len() {
        let error = error!(
            CANNOT_COERCE,
            "cannot cast type record to {}",
            cx.catalog().type_name(shape.ty, -1)
        );
        return Err(error.detail(format!(
            "Input has {} columns, not {}.",
            record.values().len(),
            shape.fields.len()
        )));
    }
    let fields = record
        .fields()
        .zip(&shape.fields)
        .map(|((from, value), to)| convert(cx, value.clone(), from.ty, to.ty, to.typmod));
    Ok(Record::new(Arc::clone(shape), fields.collect::<Result<_>>()?)?.into())
}

/// A session's conversions between types that are known only at run time, with the epoch that they were bound in.
#[derive(Default)]
struct Conversions(RefCell<(u64, HashMap<Route, Rc<Expr>>)>);

/// From one type to another, and its modifier.
type Route = (Type, Type, i32);

/// Converts as PL/pgSQL's assignment does: by an assignment cast, or else through text.
pub(crate) fn convert(
    cx: &Context,
    value: Value,
    from: Type,
    to: Type,
    typmod: i32,
) -> Result<Value> {
    if from == to && typmod < 0 {
        return Ok(value);
    }
    let conversions = cx.kept.get::<Conversions>();
    let known = {
        let (epoch, known) = &mut *conversions.0.borrow_mut();
        if std::mem::replace(epoch, cx.catalog_epoch()) != cx.catalog_epoch() {
            known.clear();
        }
        known.get(&(from, to, typmod)).cloned()
    };
    let conversion = match known {
        Some(conversion) => conversion,
        None => {
            let bound = cx.with_planner(|planner| {
                let conversion =
                    bind::conversion(planner, from, (to, typmod), Coercion::Procedural)?;
                conversion.ok_or_else(|| {
                    error!(
                        CANNOT_COERCE,
                        "cannot cast type {} to {}",
                        planner.type_name(from),
                        planner.type_name(to)
                    )
                })
            });
            Rc::clone(
                conversions
                    .0
                    .borrow_mut()
                    .1
                    .entry((from, to, typmod))
                    .or_insert(Rc::new(bound?)),
            )
        }
    };
    over_row(cx, &conversion, &[value])
}

pub(crate) fn check_domain(cx: &Context, value: &Value, domain: Type) -> Result<()> {
    convert(
        cx,
        value.clone(),
        cx.catalog().base_type(domain),
        domain,
        -1,
    )
    .map(drop)
}
