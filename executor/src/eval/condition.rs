//! Evaluating conditions, in SQL's three-valued logic. No value is built on the way, and leaves are compared in place.

use lockpoint_planner::ast::{IsTest, Quantifier};
use lockpoint_planner::tree::{Call, Expr, ExprKind};
use lockpoint_types::{CompareOp, Result, Type, Value, stack};

use super::{Bindings, Held, at_hand, call, evaluate, with_operands};

/// Whether a condition is true. Unlike `AND` as a value, this stops at a null too: the conjuncts after it may fail or
/// have effects.
#[inline]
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
    if let ExprKind::Compare { op, left, right } = &expr.kind
        && let Some(left) = at_hand(bindings, left)
        && let Some(right) = at_hand(bindings, right)
    {
        return Ok(compare(*op, left, right));
    }
    compound_truth(bindings, expr, held)
}

fn compound_truth<'s>(
    bindings: &mut impl Bindings<'s>,
    expr: &Expr,
    held: Held,
) -> Result<Option<bool>> {
    stack::check()?;
    match &expr.kind {
        ExprKind::Compare { op, left, right } => {
            with_operands(bindings, [left, right], held, |left, right| {
                Ok(compare(*op, left, right))
            })
        }
        ExprKind::And(operands) => connective(operands, false, |it| truth(bindings, it, held)),
        ExprKind::Or(operands) => connective(operands, true, |it| truth(bindings, it, held)),
        ExprKind::Not(operand) => Ok(truth(bindings, operand, held)?.map(|truth| !truth)),
        ExprKind::Quantified {
            quantifier,
            operator,
        } => quantified(bindings, *quantifier, operator, held),
        ExprKind::InSet { operand, values } => Ok(match evaluate(bindings, operand, held)? {
            Value::Null => None,
            operand if values.contains(&operand) => Some(true),
            _ => (!values.contains(&Value::Null)).then_some(false),
        }),
        _ => Ok(evaluate(bindings, expr, held)?.as_bool()),
    }
}

fn quantified<'s>(
    bindings: &mut impl Bindings<'s>,
    quantifier: Quantifier,
    operator: &Call,
    held: Held,
) -> Result<Option<bool>> {
    let cx = bindings.cx();
    let comparison = operator.callee.comparison();
    let operands = [&operator.args[0], &operator.args[1]];
    with_operands(bindings, operands, held, |left, array| {
        let Some(array) = array.as_array() else {
            return Ok(None);
        };
        call::require_execute(cx, operator)?;
        let test = |element: &Value| match comparison {
            Some(op) => Ok(compare(op, left, element)),
            None => {
                let args = [left.clone(), element.clone()];
                Ok(call::invoke(cx, None, operator, &args, Type::BOOL)?.as_bool())
            }
        };
        connective(array.elements(), quantifier == Quantifier::Any, test)
    })
}

#[inline(always)]
pub(crate) fn compare(op: CompareOp, left: &Value, right: &Value) -> Option<bool> {
    let order = match (left, right) {
        (Value::Int4(left), Value::Int4(right)) => left.cmp(right),
        (Value::Int8(left), Value::Int8(right)) => left.cmp(right),
        (Value::Date(left), Value::Date(right)) => left.cmp(right),
        (Value::Null, _) | (_, Value::Null) => return None,
        _ => left.cmp(right),
    };
    Some(op.holds(order))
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

pub(super) fn passes(value: &Value, test: IsTest, negated: bool) -> bool {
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
