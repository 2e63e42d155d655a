//! Evaluating expressions: a walk of the typed tree, with SQL's three-valued logic.

mod call;
mod container;
mod convert;

use std::borrow::Cow;
use std::cmp::Ordering;

use lockpoint_planner::ast::{IsTest, Quantifier};
use lockpoint_planner::tree::{Conversion, Expr, ExprKind, Slot, SubplanUse};
use lockpoint_txn::View;
use lockpoint_types::{Array, CompareOp, Error, Record, Result, Type, Value, collation, stack};

pub(crate) use call::{call_set, invoke};
pub(crate) use convert::{check_domain, convert};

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

/// The value of a leaf, without copying it.
#[inline]
fn at_hand<'a, 's>(bindings: &'a impl Bindings<'s>, expr: &'a Expr) -> Option<&'a Value> {
    match &expr.kind {
        ExprKind::Column(slot) => Some(bindings.slot(*slot)),
        ExprKind::Const(value) => Some(value),
        ExprKind::Parameter(index) => Some(bindings.parameter(*index)),
        _ => None,
    }
}

fn compute<'s>(bindings: &mut impl Bindings<'s>, expr: &Expr, held: Held) -> Result<Value> {
    stack::check()?;
    match &expr.kind {
        ExprKind::Compare { op, left, right } => {
            match (at_hand(bindings, left), at_hand(bindings, right)) {
                (Some(left), Some(right)) => Ok(compare(*op, left, right).into()),
                _ => Ok(compare(
                    *op,
                    &evaluate(bindings, left, held)?,
                    &evaluate(bindings, right, held)?,
                )
                .into()),
            }
        }
        ExprKind::Call(call) => call::call(bindings, call, expr.ty, held),
        ExprKind::And(operands) => {
            connective(operands, false, |operand| truth(bindings, operand, held)).map(Value::from)
        }
        ExprKind::Or(operands) => {
            connective(operands, true, |operand| truth(bindings, operand, held)).map(Value::from)
        }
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
        ExprKind::Not(operand) => value(operand)?.as_bool().map(|truth| !truth).into(),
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
        ExprKind::Quantified {
            quantifier,
            operator,
        } => {
            let left = value(&operator.args[0])?;
            let array = value(&operator.args[1])?;
            let Some(array) = array.as_array() else {
                return Ok(Value::Null);
            };
            call::require_execute(cx, operator)?;
            let test = |element: &Value| match operator.callee.comparison() {
                Some(op) => Ok(compare(op, &left, element)),
                None => Ok(call::invoke(
                    cx,
                    None,
                    operator,
                    &[left.clone(), element.clone()],
                    expr.ty,
                )?
                .as_bool()),
            };
            connective(array.elements(), *quantifier == Quantifier::Any, test)?.into()
        }
        ExprKind::InSet { operand, values } => match value(operand)? {
            Value::Null => Value::Null,
            operand if values.contains(&operand) => true.into(),
            _ => (!values.contains(&Value::Null)).then_some(false).into(),
        },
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
            for (when, then) in branches {
                if truth(bindings, when, testing)? == Some(true) {
                    return evaluate(bindings, then, held);
                }
            }
            evaluate(bindings, otherwise, held)?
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

/// Whether a condition is true. Unlike `AND` as a value, this stops at a null too: the conjuncts after it may fail or
/// have effects.
pub(crate) fn holds<'s>(bindings: &mut impl Bindings<'s>, condition: &Expr) -> Result<bool> {
    let conjuncts = match &condition.kind {
        ExprKind::And(conjuncts) => conjuncts,
        _ => std::slice::from_ref(condition),
    };
    for conjunct in conjuncts {
        if truth(bindings, conjunct, Held::NOTHING)? != Some(true) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// None is SQL's unknown.
#[inline]
pub(crate) fn truth<'s>(
    bindings: &mut impl Bindings<'s>,
    expr: &Expr,
    held: Held,
) -> Result<Option<bool>> {
    Ok(evaluate(bindings, expr, held)?.as_bool())
}

#[inline]
fn compare(op: CompareOp, left: &Value, right: &Value) -> Option<bool> {
    (!left.is_null() && !right.is_null()).then(|| op.holds(left.cmp(right)))
}

/// `OR` of the tests if `decisive` is true, and `AND` if it is false. It stops at the first test that gives that.
pub(crate) fn connective<T>(
    operands: impl IntoIterator<Item = T>,
    decisive: bool,
    mut test: impl FnMut(T) -> Result<Option<bool>>,
) -> Result<Option<bool>> {
    let mut outcome = Some(!decisive);
    for operand in operands {
        match test(operand)? {
            Some(truth) if truth == decisive => return Ok(Some(decisive)),
            Some(_) => {}
            None => outcome = None,
        }
    }
    Ok(outcome)
}

fn passes(value: &Value, test: IsTest, negated: bool) -> bool {
    match (test, value) {
        // A row is null if all of its fields are, and not null if none is; it may be neither.
        (IsTest::Null, Value::Record(record)) => record
            .values()
            .iter()
            .all(|field| field.is_null() != negated),
        (IsTest::Null | IsTest::Unknown, _) => value.is_null() != negated,
        (IsTest::True, _) => (value.as_bool() == Some(true)) != negated,
        (IsTest::False, _) => (value.as_bool() == Some(false)) != negated,
    }
}
