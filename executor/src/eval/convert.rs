//! Casts, and the constraints of domains.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use lockpoint_planner::bind::{self, Coercion};
use lockpoint_planner::tree::{Conversion, Expr};
use lockpoint_types::{Record, RecordShape, Result, Type, TypeCatalog, Value, error, io, typmod};

use super::{Bindings, Held, evaluate, over_row, truth};
use crate::session::Session;

/// Converts `value` of type `from` to the type of `cast`.
pub(super) fn apply<'s>(
    bindings: &mut impl Bindings<'s>,
    value: Value,
    from: Type,
    conversion: &Conversion,
    cast: &Expr,
) -> Result<Value> {
    let session = bindings.session();
    match (conversion, &value) {
        (Conversion::Domain { not_null, checks }, _) => {
            let domain = || session.catalog().type_name(cast.ty, -1);
            if *not_null && value.is_null() {
                return Err(error!(
                    NOT_NULL_VIOLATION,
                    "domain {} does not allow null values",
                    domain()
                )
                .data_type(domain()));
            }
            for (name, check) in checks {
                if truth(
                    bindings,
                    check,
                    Held {
                        domain_value: &value,
                        ..Held::NOTHING
                    },
                )? == Some(false)
                {
                    let error = error!(
                        CHECK_VIOLATION,
                        "value for domain {} violates check constraint \"{name}\"",
                        domain()
                    );
                    return Err(error.data_type(domain()).constraint(name));
                }
            }
            Ok(value)
        }
        (Conversion::Defined(call), _) => evaluate(bindings, call, Held::operand(&value)),
        (_, Value::Null) | (Conversion::Relabel, _) => Ok(value),
        (Conversion::Function(function), _) => function
            .0
            .function
            .map_or_else(|| Ok(value.clone()), |it| it(&value, session)),
        (Conversion::ThroughText, _) => {
            io::parse_text(&io::to_text(&value, from, session)?, cast.ty, -1, session)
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
        (Conversion::Fields(shape), Value::Record(record)) => reshape(session, record, &shape.0),
        (Conversion::Elements(_) | Conversion::Fields(_), _) => Ok(value),
    }
}

fn reshape(session: &Session, record: &Record, shape: &Arc<RecordShape>) -> Result<Value> {
    if record.values().len() != shape.fields.len() {
        let error = error!(
            CANNOT_COERCE,
            "cannot cast type record to {}",
            session.catalog().type_name(shape.ty, -1)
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
        .map(|((from, value), to)| convert(session, value.clone(), from.ty, to.ty, to.typmod));
    Ok(Record::new(Arc::clone(shape), fields.collect::<Result<_>>()?)?.into())
}

/// A session's conversions between types that are known only at run time, with the epoch that they were bound in.
#[derive(Default)]
pub(crate) struct Conversions(RefCell<(u64, HashMap<Route, Rc<Expr>>)>);

/// From one type to another, and its modifier.
type Route = (Type, Type, i32);

/// Converts as PL/pgSQL's assignment does: by an assignment cast, or else through text.
pub(crate) fn convert(
    session: &Session,
    value: Value,
    from: Type,
    to: Type,
    typmod: i32,
) -> Result<Value> {
    if from == to && typmod < 0 {
        return Ok(value);
    }
    let known = {
        let (epoch, known) = &mut *session.conversions.0.borrow_mut();
        if std::mem::replace(epoch, session.plan_epoch()) != session.plan_epoch() {
            known.clear();
        }
        known.get(&(from, to, typmod)).cloned()
    };
    let conversion = match known {
        Some(conversion) => conversion,
        None => {
            let bound = session.with_context(|cx| {
                let conversion = bind::conversion(cx, from, (to, typmod), Coercion::Procedural)?;
                conversion.ok_or_else(|| {
                    error!(
                        CANNOT_COERCE,
                        "cannot cast type {} to {}",
                        cx.type_name(from),
                        cx.type_name(to)
                    )
                })
            });
            Rc::clone(
                session
                    .conversions
                    .0
                    .borrow_mut()
                    .1
                    .entry((from, to, typmod))
                    .or_insert(Rc::new(bound?)),
            )
        }
    };
    over_row(session, &conversion, &[value])
}

pub(crate) fn check_domain(session: &Session, value: &Value, domain: Type) -> Result<()> {
    convert(
        session,
        value.clone(),
        session.catalog().base_type(domain),
        domain,
        -1,
    )
    .map(drop)
}
