//! Subqueries in expressions. One is run again only when an outer slot that it reads has changed.

use std::rc::Rc;

use lockpoint_planner::ast::Quantifier;
use lockpoint_planner::plan::Subplan;
use lockpoint_planner::tree::{Expr, SubplanUse};
use lockpoint_types::{Array, Record, Result, TypeCatalog, Value, bail};

use super::frame::Inputs;
use super::key::Key;
use super::key_map::KeyMap;
use super::{Frame, Input};
use crate::context::{Context, Reservation, Spool, SpoolReader};
use crate::eval;
use crate::eval::Held;

pub(super) struct State {
    root: Input,
    inputs: Inputs,
    result: Outcome,
}

enum Outcome {
    Value(Value),
    Rows(Box<Spool>),
    Keys(Box<Keys>),
}

/// The rows of `IN (...)`. Every probe needs its answer at once, so the hash table cannot spill.
struct Keys {
    all: KeyMap,
    memory: Reservation,
    /// The distinct rows that have a null, and those that have none. The latter are kept only if they have several columns.
    partial: Spool,
    whole: Spool,
    key: Key,
    values: Vec<Value>,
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
    let value = match (&mut state.result, usage) {
        (Outcome::Rows(rows), SubplanUse::Quantified { quantifier, test }) => {
            let mut reader = SpoolReader::default();
            let test = |row| {
                frame.cx.check_interrupts()?;
                frame.restore(&plan.columns, rows.row(row, &mut reader)?);
                eval::truth(frame, test, Held::NOTHING)
            };
            eval::connective(0..rows.len(), *quantifier == Quantifier::Any, test)?.into()
        }
        (Outcome::Keys(keys), SubplanUse::Hashed(probes)) => keys.probe(frame, probes)?.into(),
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
            let mut rows = Box::new(Spool::new(plan.columns.len()));
            while root.next(frame)? {
                rows.push(frame.cx, frame.values(&plan.columns))?;
            }
            return Ok(Outcome::Rows(rows));
        }
        SubplanUse::Hashed(_) => {
            return Keys::of(frame, root, &plan.hash_keys)
                .map(|keys| Outcome::Keys(Box::new(keys)));
        }
    };
    Ok(Outcome::Value(value))
}

impl Keys {
    fn of(frame: &mut Frame, root: &mut Input, exprs: &[Expr]) -> Result<Keys> {
        let mut keys = Keys {
            all: KeyMap::default(),
            memory: Reservation::default(),
            partial: Spool::new(exprs.len()),
            whole: Spool::new(exprs.len()),
            key: Key::default(),
            values: Vec::new(),
        };
        while root.next(frame)? {
            let has_null = keys.read(frame, exprs)?;
            if !keys.all.insert_new(frame.cx, &keys.key)? {
                continue;
            }
            keys.memory.grow_to(keys.all.bytes())?;
            if has_null {
                keys.partial.push(frame.cx, keys.values.drain(..))?;
            } else if exprs.len() > 1 {
                keys.whole.push(frame.cx, keys.values.drain(..))?;
            }
        }
        Ok(keys)
    }

    /// Makes the values and the key of the current row, and tells whether it has a null.
    fn read(&mut self, frame: &mut Frame, exprs: &[Expr]) -> Result<bool> {
        frame.eval_all(exprs, &mut self.values)?;
        if let [only] = &self.values[..] {
            self.key.set(only);
        } else {
            self.key.clear();
            for value in &self.values {
                self.key.push(value);
            }
        }
        Ok(self.values.iter().any(Value::is_null))
    }

    /// `IN`: true on an exact match, unknown if nulls on either side leave a match possible, and otherwise false.
    fn probe(&mut self, frame: &mut Frame, probes: &[Expr]) -> Result<Option<bool>> {
        let has_null = self.read(frame, probes)?;
        if !has_null && self.all.find(&self.key).is_some() {
            return Ok(Some(true));
        }
        let is_unknown = match probes {
            [_] => self.partial.len() > 0 || has_null && self.all.len() > 0,
            _ => {
                may_match(frame.cx, &self.partial, &self.values)?
                    || has_null && may_match(frame.cx, &self.whole, &self.values)?
            }
        };
        Ok((!is_unknown).then_some(false))
    }
}

fn may_match(cx: &Context, rows: &Spool, probe: &[Value]) -> Result<bool> {
    let mut reader = SpoolReader::default();
    for row in 0..rows.len() {
        cx.check_interrupts()?;
        let mut pairs = rows.row(row, &mut reader)?.iter().zip(probe);
        if pairs.all(|(kept, given)| kept.is_null() || given.is_null() || kept == given) {
            return Ok(true);
        }
    }
    Ok(false)
}
