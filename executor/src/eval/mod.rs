//! Evaluating expressions: a walk of the typed tree, with SQL's three-valued logic.

mod arithmetic;
mod call;
mod condition;
mod container;
mod convert;

use std::borrow::Cow;
use std::cmp::Ordering;

use lockpoint_planner::tree::{Conversion, Expr, ExprKind, Slot, SubplanUse};
use lockpoint_txn::View;
use lockpoint_types::{Array, Error, Record, Result, Type, Value, collation, stack};

pub(crate) use call::{call_set, invoke};
pub(crate) use condition::{compare, connective, holds, truth};
pub(crate) use convert::{check_domain, convert};

use self::condition::passes;
use crate::context::Context;

/// Where an expression's slots, parameters and subplans come from.
pub(crate) trait Bindings<'s> {
    fn cx(&self) -> &'s Context;

    /// What the running statement sees, if there is one.
    fn view(&self) -> Option<&'s View>;

    fn slot(&self, slot: Slot) -> &Value;

    fn parameter(&self, index: usize) -> &Value;

    fn subplan(&mut self, index: usize, usage: &SubplanUse, expr: &Expr) -> Result<Value>;
}

/// The values of [`ExprKind::Operand`] and [`ExprKind::DomainValue`].
#[derive(Clone, Copy)]
pub(crate) struct Held<'v> {
    pub operand: &'v Value,
    domain_value: &'v Value,
}

impl Held<'_> {
    pub const NOTHING: Held<'static> = Held {
        operand: &Value::Null,
        domain_value: &Value::Null,
    };

    pub fn operand(operand: &Value) -> Held<'_> {
        Held {
            operand,
            ..Held::NOTHING
        }
    }
}

/// Evaluates an expression without subqueries. Its slots, or its parameters, are the values of `row`.
pub(crate) fn over_row(cx: &Context, expr: &Expr, row: &[Value]) -> Result<Value> {
    evaluate(&mut PlainRow { cx, row }, expr, Held::NOTHING)
}

/// As [`over_row`], for a condition.
pub(crate) fn holds_for_row(cx: &Context, condition: &Expr, row: &[Value]) -> Result<bool> {
    holds(&mut PlainRow { cx, row }, condition)
}

struct PlainRow<'a> {
    cx: &'a Context,
    row: &'a [Value],
}

impl<'a> Bindings<'a> for PlainRow<'a> {
    fn cx(&self) -> &'a Context {
        self.cx
    }

    fn view(&self) -> Option<&'a View> {
        None
    }

    fn slot(&self, slot: Slot) -> &Value {
        &self.row[slot.index()]
    }

    fn parameter(&self, index: usize) -> &Value {
        &self.row[index]
    }

    fn subplan(&mut self, _: usize, _: &SubplanUse, _: &Expr) -> Result<Value> {
        Err(Error::internal("a subquery was evaluated outside a plan"))
    }
}

#[inline]
pub(crate) fn evaluate<'s>(
    bindings: &mut impl Bindings<'s>,
    expr: &Expr,
    held: Held,
) -> Result<Value> {
    match at_hand(bindings, expr) {
        Some(value) => Ok(value.clone()),
        None => compute(bindings, expr, held),
    }
}

/// Gives `then` the values of two operands, in order. Those that are at hand are not copied.
#[inline(always)]
fn with_operands<'s, T>(
    bindings: &mut impl Bindings<'s>,
    [left, right]: [&Expr; 2],
    held: Held,
    then: impl FnOnce(&Value, &Value) -> Result<T>,
) -> Result<T> {
    let computed_left;
    let computed_right;
    let operands = match (at_hand(bindings, left), at_hand(bindings, right)) {
        (Some(left), Some(right)) => [left, right],
        (Some(_), None) => {
            computed_right = compute(bindings, right, held)?;
            [
                at_hand(bindings, left).unwrap_or(&Value::Null),
                &computed_right,
            ]
        }
        (None, None) => {
            computed_left = compute(bindings, left, held)?;
            computed_right = compute(bindings, right, held)?;
            [&computed_left, &computed_right]
        }
        (None, Some(_)) => {
            computed_left = compute(bindings, left, held)?;
            [
                &computed_left,
                at_hand(bindings, right).unwrap_or(&Value::Null),
            ]
        }
    };
    then(operands[0], operands[1])
}

/// The value of a leaf, without copying it.
#[inline(always)]
fn at_hand<'a, 's>(bindings: &'a impl Bindings<'s>, expr: &'a Expr) -> Option<&'a Value> {
    match &expr.kind {
        ExprKind::Column(slot) => Some(bindings.slot(*slot)),
        ExprKind::Const(value) => Some(value),
        ExprKind::Parameter(index) => Some(bindings.parameter(*index)),
        ExprKind::Cast {
            operand,
            conversion: Conversion::Relabel,
            ..
        } => operand.as_column().map(|slot| bindings.slot(slot)),
        _ => None,
    }
}

fn compute<'s>(bindings: &mut impl Bindings<'s>, expr: &Expr, held: Held) -> Result<Value> {
    stack::check()?;
    match &expr.kind {
        ExprKind::Call(call) => call::call(bindings, call, expr.ty, held),
        ExprKind::Compare { .. }
        | ExprKind::And(_)
        | ExprKind::Or(_)
        | ExprKind::Not(_)
        | ExprKind::Quantified { .. }
        | ExprKind::InSet { .. } => truth(bindings, expr, held).map(Value::from),
        ExprKind::Case {
            operand: None,
            branches,
            otherwise,
        } => branch(bindings, branches, otherwise, held, held),
        ExprKind::Cast {
            conversion: Conversion::Domain { .. },
            ..
        } => convert::toward_domain(bindings, expr, expr.ty, held),
        ExprKind::Cast {
            operand,
            conversion,
            ..
        } => {
            let value = evaluate(bindings, operand, held)?;
            convert::apply(bindings, value, operand.ty, conversion, expr)
        }
        ExprKind::Subplan { index, usage } => bindings.subplan(*index, usage, expr),
        _ => compute_rare(bindings, expr, held),
    }
}

/// Apart from [`compute`] so that the common cases have a small stack frame.
#[inline(never)]
fn compute_rare<'s>(bindings: &mut impl Bindings<'s>, expr: &Expr, held: Held) -> Result<Value> {
    let cx = bindings.cx();
    let mut value = |expr: &Expr| evaluate(bindings, expr, held);
    Ok(match &expr.kind {
        ExprKind::Operand => held.operand.clone(),
        ExprKind::DomainValue => held.domain_value.clone(),
        ExprKind::Is {
            operand,
            test,
            negated,
        } => passes(&value(operand)?, *test, *negated).into(),
        ExprKind::Distinct {
            left,
            right,
            negated,
        } => ((value(left)? != value(right)?) != *negated).into(),
        ExprKind::CompareRows { op, left, right } => {
            for (left, right) in left.iter().zip(right) {
                let left = value(left)?;
                let right = value(right)?;
                if left.is_null() || left != right {
                    return Ok(compare(*op, &left, &right).into());
                }
            }
            op.holds(Ordering::Equal).into()
        }
        ExprKind::Case {
            operand,
            branches,
            otherwise,
        } => {
            let operand = operand.as_deref().map(value).transpose()?;
            let testing = Held {
                operand: operand.as_ref().unwrap_or(held.operand),
                ..held
            };
            branch(bindings, branches, otherwise, testing, held)?
        }
        ExprKind::Coalesce(operands) => operands
            .iter()
            .map(value)
            .find(|it| !matches!(it, Ok(Value::Null)))
            .transpose()?
            .unwrap_or_default(),
        ExprKind::NullIf(left, right) => {
            let own = value(left.uncollated())?;
            if *compared_as(cx, left, &own)? == value(right)? {
                Value::Null
            } else {
                own
            }
        }
        ExprKind::Extreme { greatest, operands } => {
            let winning = if *greatest {
                Ordering::Greater
            } else {
                Ordering::Less
            };
            let mut best = Value::Null;
            let mut best_key = Value::Null;
            for operand in operands {
                let next = value(operand.uncollated())?;
                let key = compared_as(cx, operand, &next)?.into_owned();
                if !next.is_null() && (best.is_null() || key.cmp(&best_key) == winning) {
                    best = next;
                    best_key = key;
                }
            }
            best
        }
        ExprKind::Array {
            element,
            items,
            nested,
        } => {
            let items = items.iter().map(value).collect::<Result<Vec<_>>>()?;
            if matches!(expr.ty, Type::INT2VECTOR | Type::OIDVECTOR) {
                container::vector(expr.ty, *element, items)?
            } else if *nested {
                Array::stack(*element, &items)?
            } else {
                Array::list(*element, items)?
            }
            .into()
        }
        ExprKind::Row { shape, fields } => Record::new(
            shape.0.clone(),
            fields.iter().map(value).collect::<Result<_>>()?,
        )?
        .into(),
        ExprKind::Field { record, position } => {
            let record = value(record)?;
            let current = record
                .as_record()
                .map(|record| record.current(cx))
                .transpose()?;
            current
                .and_then(|record| record.values().get(*position).cloned())
                .unwrap_or_default()
        }
        ExprKind::WithField {
            record,
            shape,
            position,
            value: field,
        } => {
            let mut fields = value(record)?
                .as_record()
                .map_or_else(Vec::new, |record| record.values().to_vec());
            fields.resize(shape.0.fields.len(), Value::Null);
            fields[*position] = value(field)?;
            Record::new(shape.0.clone(), fields)?.into()
        }
        ExprKind::Subscript { base, subscripts } => container::fetch(
            value(base)?,
            base.ty,
            container::parts(subscripts, &mut value)?,
        )?,
        ExprKind::WithElement {
            base,
            subscripts,
            value: element,
        } => {
            let whole = value(base)?;
            let parts = container::parts(subscripts, &mut value)?;
            container::store(cx, whole, base.ty, parts, value(element)?)?
        }
        ExprKind::Collate(operand) | ExprKind::Keyword { value: operand, .. } => value(operand)?,
        ExprKind::CollationKey { operand, .. } => {
            compared_as(cx, expr, &value(operand)?)?.into_owned()
        }
        ExprKind::OfSource {
            marker,
            value: whole,
            ..
        } => {
            if value(marker)?.is_null() {
                Value::Null
            } else {
                value(whole)?
            }
        }
        ExprKind::CursorRow {
            cursor,
            table,
            member,
        } => {
            let member = match member.as_deref().map(&mut value).transpose()? {
                Some(Value::Oid(member)) => member,
                _ => *table,
            };
            cx.host()
                .cursor_row_id(value(cursor)?.as_str().unwrap_or_default(), *table, member)?
        }
        _ => {
            return Err(Error::internal(
                "an expression was evaluated before it was planned",
            ));
        }
    })
}

/// The value of a `CASE`, whose conditions see `testing`.
#[inline]
fn branch<'s>(
    bindings: &mut impl Bindings<'s>,
    branches: &[(Expr, Expr)],
    otherwise: &Expr,
    testing: Held,
    held: Held,
) -> Result<Value> {
    for (when, then) in branches {
        if truth(bindings, when, testing)? == Some(true) {
            return evaluate(bindings, then, held);
        }
    }
    evaluate(bindings, otherwise, held)
}

/// The value of `key`, given that of [`Expr::uncollated`].
pub(crate) fn compared_as<'v>(
    cx: &Context,
    key: &Expr,
    value: &'v Value,
) -> Result<Cow<'v, Value>> {
    match key.kind {
        ExprKind::CollationKey {
            collation,
            comparing,
            ..
        } => collation::key(value, collation, comparing, cx),
        _ => Ok(Cow::Borrowed(value)),
    }
}
