//! Subqueries in expressions. One is run again only when an outer slot that it reads has changed.

use std::rc::Rc;

use lockpoint_planner::ast::Quantifier;
use lockpoint_planner::plan::Subplan;
use lockpoint_planner::tree::{Expr, SubplanUse};
use lockpoint_types::{Array, Record, Result, TypeCatalog, Value, bail};

use super::frame::Inputs;
use super::{Frame, Input};
use crate::context::{KeySet, Reservation, RowBuffer};
use crate::eval;
use crate::eval::Held;

pub(super) struct State {
    root: Input,
    inputs: Inputs,
    result: Outcome,
}

enum Outcome {
    Value(Value),
    Rows(RowBuffer),
    /// The keys without nulls, and those with.
    Keys(Box<KeySet>, Box<KeySet>),
}

pub(super) fn evaluate(
    frame: &mut Frame,
    index: usize,
    usage: &SubplanUse,
    expr: &Expr,
) -> Result<Value> {
    let plan = Rc::clone(&frame.shared.plan);
    let plan = &plan.subplans[index];
    let mut state = match frame.shared.subplans[index].take() {
        Some(state) => state,
        None => State {
            root: frame.shared.operator(frame.cx, &plan.root)?,
            inputs: Inputs::default(),
            result: Outcome::Value(Value::Null),
        },
    };
    if !state.inputs.unchanged(frame, plan.inputs.as_deref()) {
        state.root.open(frame)?;
        state.result = run(frame, &mut state.root, plan, usage, expr)?;
    }
    let value = match (&state.result, usage) {
        (Outcome::Rows(rows), SubplanUse::Quantified { quantifier, test }) => {
            let test = |row| {
                frame.cx.check_interrupts()?;
                frame.restore(&plan.columns, rows.row(row));
                eval::truth(frame, test, Held::NOTHING)
            };
            eval::connective(0..rows.len(), *quantifier == Quantifier::Any, test)?.into()
        }
        (Outcome::Keys(whole, partial), SubplanUse::Hashed(probes)) => {
            probe(frame, probes, whole, partial)?.into()
        }
        (Outcome::Value(value), _) => value.clone(),
        _ => Value::Null,
    };
    frame.shared.subplans[index] = Some(state);
    Ok(value)
}

fn run(
    frame: &mut Frame,
    root: &mut Input,
    plan: &Subplan,
    usage: &SubplanUse,
    expr: &Expr,
) -> Result<Outcome> {
    let value = match usage {
        SubplanUse::Exists => root.next(frame)?.into(),
        SubplanUse::Scalar | SubplanUse::Row(_) if !root.next(frame)? => Value::Null,
        SubplanUse::Scalar | SubplanUse::Row(_) => {
            let value = match usage {
                SubplanUse::Row(shape) => {
                    Record::new(shape.0.clone(), frame.values(&plan.columns).collect())?.into()
                }
                _ => frame.slots[plan.columns[0].index()].clone(),
            };
            if root.next(frame)? {
                bail!(
                    CARDINALITY_VIOLATION,
                    "more than one row returned by a subquery used as an expression"
                );
            }
            value
        }
        SubplanUse::Array => {
            let mut items = Vec::new();
            let mut memory = Reservation::default();
            while root.next(frame)? {
                items.extend(frame.values(&plan.columns));
                memory.grow_by(&items[items.len() - 1..])?;
            }
            let catalog = frame.cx.catalog();
            let element = catalog.element_type(expr.ty).unwrap_or(expr.ty);
            let nested = catalog.element_type(element).is_none()
                && items.iter().any(|item| item.as_array().is_some());
            if nested {
                Array::stack(element, &items)?
            } else {
                Array::list(element, items)?
            }
            .into()
        }
        SubplanUse::Quantified { .. } => {
            let mut rows = RowBuffer::new(plan.columns.len());
            while root.next(frame)? {
                rows.push(frame.values(&plan.columns))?;
            }
            return Ok(Outcome::Rows(rows));
        }
        SubplanUse::Hashed(probes) => {
            let mut whole = KeySet::new(probes.len());
            let mut partial = KeySet::new(probes.len());
            let mut key = Vec::new();
            while root.next(frame)? {
                frame.eval_all(&plan.hash_keys, &mut key)?;
                if key.iter().any(Value::is_null) {
                    &mut partial
                } else {
                    &mut whole
                }
                .insert(&key)?;
            }
            return Ok(Outcome::Keys(Box::new(whole), Box::new(partial)));
        }
    };
    Ok(Outcome::Value(value))
}

/// `IN`: true on an exact match, unknown if nulls on either side leave a match possible, and otherwise false.
fn probe(
    frame: &mut Frame,
    probes: &[Expr],
    whole: &KeySet,
    partial: &KeySet,
) -> Result<Option<bool>> {
    let mut key = Vec::new();
    frame.eval_all(probes, &mut key)?;
    if whole.find(&key).is_some() {
        return Ok(Some(true));
    }
    let may_match = |set: &KeySet| {
        (0..set.keys.len()).any(|row| {
            set.keys
                .row(row)
                .iter()
                .zip(&key)
                .all(|(a, b)| a.is_null() || b.is_null() || a == b)
        })
    };
    let unknown = may_match(partial) || key.iter().any(Value::is_null) && may_match(whole);
    Ok((!unknown).then_some(false))
}
