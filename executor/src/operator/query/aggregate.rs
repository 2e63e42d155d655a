//! The state of one aggregate call over one group.

use std::collections::{BTreeMap, BTreeSet};

use lockpoint_planner::tree::{self, Aggregate, Expr};
use lockpoint_types::{Accumulator, Body, Call, Error, Placement, Result, Type, Value};

use super::Frame;
use super::fold::Fold;
use super::sort::compare_keys;
use crate::context::{Context, Reservation};
use crate::eval;
use crate::eval::Held;

pub(super) enum State {
    Running(Running),
    /// Rows that are fed to the function only at the end, in order: each is its sort keys, then its arguments.
    Ordered(Vec<Vec<Value>>),
    /// Such rows, each once.
    Distinct(BTreeSet<Vec<Value>>),
    /// The first such row for each value of the arguments' collation keys.
    DistinctByKey(BTreeMap<Vec<Value>, Vec<Value>>),
}

/// What an aggregate has made of its rows so far.
pub(super) enum Running {
    BuiltIn(Box<dyn Accumulator>),
    Defined(Box<Fold>),
}

/// An aggregate function with the types of one call.
#[derive(Clone, Copy)]
pub(super) struct Function<'a> {
    pub cx: &'a Context,
    pub call: &'a tree::Call,
    pub returns: Type,
}

impl<'a> Function<'a> {
    pub fn start(self, frame: &Frame) -> Result<Running> {
        match (self.call.callee.body(), &self.call.steps) {
            (Some(Body::Aggregate(start)), _) => Ok(Running::BuiltIn(start())),
            (_, Some(steps)) => Ok(Running::Defined(Box::new(Fold::new(&steps.0, frame.view)))),
            _ => Err(Error::internal(format!(
                "{} is not an aggregate",
                self.call.callee.name()
            ))),
        }
    }

    #[inline]
    pub fn add(self, state: &mut Running, args: &[Value], memory: &mut Reservation) -> Result<()> {
        let state = match state {
            Running::BuiltIn(state) => state,
            Running::Defined(fold) => return fold.add(self.cx, args, memory),
        };
        if self.call.callee.is_strict() && args.iter().any(Value::is_null) {
            return Ok(());
        }
        let before = state.heap_size();
        state.add(&self.with(args))?;
        memory.grow(state.heap_size().saturating_sub(before))
    }

    /// The result so far. More rows may be added afterwards.
    pub fn finish(self, state: &Running) -> Result<Value> {
        match state {
            Running::BuiltIn(state) => state.finish(&self.with(&[])),
            Running::Defined(fold) => fold.finish(self.cx, self.returns),
        }
    }

    fn with(self, args: &'a [Value]) -> Call<'a> {
        Call {
            args,
            types: &self.call.types,
            returns: self.returns,
            collation: self.call.collation,
            env: self.cx,
        }
    }
}

fn function<'a>(cx: &'a Context, aggregate: &'a Aggregate) -> Function<'a> {
    Function {
        cx,
        call: &aggregate.call,
        returns: aggregate.ty,
    }
}

/// What one input row gives an aggregate: its sort keys, then its arguments. None if `FILTER` turns the row away.
#[inline]
pub(super) fn read_input<'v>(
    frame: &'v mut Frame,
    aggregate: &Aggregate,
    spare: &'v mut Vec<Value>,
) -> Result<Option<&'v [Value]>> {
    if !frame.holds(&aggregate.filter)? {
        return Ok(None);
    }
    let args = &aggregate.call.args;
    if aggregate.order_by.is_empty() && !args.iter().any(Expr::is_collation_key) {
        return frame.operands(args, spare).map(Some);
    }
    // The one input of an ordered-set aggregate is what it is sorted by.
    let inputs = match aggregate.call.callee.body() {
        Some(Body::OrderedSet(_)) => std::slice::from_ref(&aggregate.order_by[0].expr),
        Some(Body::Hypothetical(_)) => &[],
        _ => &args[..],
    };
    let key_count = aggregate.order_by.len();
    spare.clear();
    spare.resize(key_count, Value::Null);
    for input in inputs {
        spare.push(eval::evaluate(frame, input.uncollated(), Held::NOTHING)?);
    }
    for (position, key) in aggregate.order_by.iter().enumerate() {
        // A key that repeats an input has that input's value, even if it is volatile.
        let repeated = inputs
            .iter()
            .position(|input| input.uncollated() == key.expr.uncollated());
        spare[position] = match repeated {
            Some(input) => {
                eval::compared_as(frame.cx, &key.expr, &spare[key_count + input])?.into_owned()
            }
            None => eval::evaluate(frame, &key.expr, Held::NOTHING)?,
        };
    }
    Ok(Some(spare))
}

impl State {
    pub fn new(frame: &Frame, aggregate: &Aggregate) -> Result<State> {
        Ok(match aggregate {
            Aggregate {
                distinct: true,
                call,
                ..
            } if call.args.iter().any(Expr::is_collation_key) => {
                State::DistinctByKey(BTreeMap::new())
            }
            Aggregate { distinct: true, .. } => State::Distinct(BTreeSet::new()),
            _ if !aggregate.order_by.is_empty() => State::Ordered(Vec::new()),
            _ => State::Running(function(frame.cx, aggregate).start(frame)?),
        })
    }

    #[inline]
    pub fn add(
        &mut self,
        cx: &Context,
        aggregate: &Aggregate,
        input: &[Value],
        memory: &mut Reservation,
    ) -> Result<()> {
        match self {
            State::Running(state) => return function(cx, aggregate).add(state, input, memory),
            State::Distinct(rows) if rows.contains(input) => return Ok(()),
            State::Distinct(rows) => drop(rows.insert(input.to_vec())),
            State::DistinctByKey(rows) => {
                let args = aggregate
                    .call
                    .args
                    .iter()
                    .zip(&input[aggregate.order_by.len()..]);
                let keys: Vec<Value> = args
                    .map(|(arg, value)| Ok(eval::compared_as(cx, arg, value)?.into_owned()))
                    .collect::<Result<_>>()?;
                if rows.contains_key(&keys) {
                    return Ok(());
                }
                memory.grow_by(&keys)?;
                rows.insert(keys, input.to_vec());
            }
            State::Ordered(rows) => rows.push(input.to_vec()),
        }
        memory.grow(2 * size_of::<Vec<Value>>())?;
        memory.grow_by(input)
    }

    /// The group's keys must be in their slots: the direct arguments of an ordered-set aggregate may read them.
    pub fn finish(&mut self, frame: &mut Frame, aggregate: &Aggregate) -> Result<Value> {
        let function = function(frame.cx, aggregate);
        let keys = &aggregate.order_by;
        let mut rows = match self {
            State::Running(state) => return function.finish(state),
            State::Ordered(rows) => std::mem::take(rows),
            State::Distinct(rows) => std::mem::take(rows).into_iter().collect(),
            State::DistinctByKey(rows) => std::mem::take(rows).into_values().collect(),
        };
        rows.sort_by(|one, other| compare_keys(keys, one, other));
        let mut direct = Vec::new();
        frame.eval_all(
            aggregate
                .call
                .args
                .iter()
                .filter(|_| aggregate.within_group),
            &mut direct,
        )?;
        match aggregate.call.callee.body() {
            Some(Body::OrderedSet(_)) if direct.iter().any(Value::is_null) => Ok(Value::Null),
            Some(Body::OrderedSet(body)) => body(
                &function.with(&direct),
                &rows
                    .into_iter()
                    .filter_map(|mut row| row.pop())
                    .filter(|it| !it.is_null())
                    .collect::<Vec<_>>(),
            ),
            Some(Body::Hypothetical(body)) => {
                let rows_before =
                    rows.partition_point(|row| compare_keys(keys, row, &direct).is_lt());
                let equal_rows = rows[rows_before..]
                    .iter()
                    .take_while(|row| **row == direct)
                    .count();
                let distinct_rows_before = rows[..rows_before]
                    .chunk_by(|one, other| one == other)
                    .count();
                Ok(body(Placement {
                    rows_before,
                    distinct_rows_before,
                    equal_rows,
                    rows: rows.len(),
                }))
            }
            _ => {
                let mut state = function.start(frame)?;
                let mut memory = Reservation::default();
                for row in &rows {
                    function.add(&mut state, &row[keys.len()..], &mut memory)?;
                }
                function.finish(&state)
            }
        }
    }
}
