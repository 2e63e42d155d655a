//! The state of one aggregate call over one group.

use std::collections::BTreeSet;

use lockpoint_planner::tree::{self, Aggregate};
use lockpoint_types::{Accumulator, Body, Call, Error, Placement, Result, Type, Value};

use super::sort::compare_keys;
use super::{Frame, Reservation};
use crate::session::Session;

pub(super) enum State {
    Running(Box<dyn Accumulator>),
    /// Rows that are fed to the function only at the end, in order: each is its sort keys, then its arguments.
    Ordered(Vec<Vec<Value>>),
    Distinct(BTreeSet<Vec<Value>>),
}

/// An aggregate function with the types of one call.
#[derive(Clone, Copy)]
pub(super) struct Function<'a> {
    pub session: &'a Session,
    pub call: &'a tree::Call,
    pub returns: Type,
}

impl<'a> Function<'a> {
    pub fn start(self) -> Result<Box<dyn Accumulator>> {
        match self.call.callee.body() {
            Some(Body::Aggregate(start)) => Ok(start()),
            _ => Err(Error::internal(format!("{} is not an aggregate", self.call.callee.name()))),
        }
    }

    #[inline]
    pub fn add(self, state: &mut dyn Accumulator, args: &[Value], memory: &mut Reservation) -> Result<()> {
        if matches!(self.call.callee, tree::Callee::Builtin(builtin) if builtin.strict)
            && args.iter().any(Value::is_null)
        {
            return Ok(());
        }
        let before = state.heap_size();
        state.add(&self.with(args))?;
        memory.grow(state.heap_size().saturating_sub(before))
    }

    pub fn with(self, args: &'a [Value]) -> Call<'a> {
        Call { args, types: &self.call.types, returns: self.returns, env: self.session }
    }
}

fn function<'a>(session: &'a Session, aggregate: &'a Aggregate) -> Function<'a> {
    Function { session, call: &aggregate.call, returns: aggregate.ty }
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
    if aggregate.order_by.is_empty() {
        return frame.operands(&aggregate.call.args, spare).map(Some);
    }
    let args = if aggregate.within_group { &[] } else { &aggregate.call.args[..] };
    frame.eval_all(aggregate.order_by.iter().map(|key| &key.expr).chain(args), spare)?;
    Ok(Some(spare))
}

impl State {
    pub fn new(session: &Session, aggregate: &Aggregate) -> Result<State> {
        Ok(match aggregate {
            Aggregate { distinct: true, .. } => State::Distinct(BTreeSet::new()),
            _ if !aggregate.order_by.is_empty() => State::Ordered(Vec::new()),
            _ => State::Running(function(session, aggregate).start()?),
        })
    }

    #[inline]
    pub fn add(
        &mut self,
        session: &Session,
        aggregate: &Aggregate,
        input: &[Value],
        memory: &mut Reservation,
    ) -> Result<()> {
        match self {
            State::Running(state) => return function(session, aggregate).add(&mut **state, input, memory),
            State::Distinct(rows) if rows.contains(input) => return Ok(()),
            State::Distinct(rows) => drop(rows.insert(input.to_vec())),
            State::Ordered(rows) => rows.push(input.to_vec()),
        }
        memory.grow(2 * size_of::<Vec<Value>>())?;
        memory.grow_by(input)
    }

    /// The group's keys must be in their slots: the direct arguments of an ordered-set aggregate may read them.
    pub fn finish(&mut self, frame: &mut Frame, aggregate: &Aggregate) -> Result<Value> {
        let (function, keys) = (function(frame.session, aggregate), &aggregate.order_by);
        let mut rows = match self {
            State::Running(state) => return state.finish(&function.with(&[])),
            State::Ordered(rows) => std::mem::take(rows),
            State::Distinct(rows) => std::mem::take(rows).into_iter().collect(),
        };
        rows.sort_by(|one, other| compare_keys(keys, one, other));
        let mut direct = Vec::new();
        frame.eval_all(aggregate.call.args.iter().filter(|_| aggregate.within_group), &mut direct)?;
        match aggregate.call.callee.body() {
            Some(Body::OrderedSet(_)) if direct.iter().any(Value::is_null) => Ok(Value::Null),
            Some(Body::OrderedSet(body)) => body(
                &function.with(&direct),
                &rows.into_iter().flatten().filter(|it| !it.is_null()).collect::<Vec<_>>(),
            ),
            Some(Body::Hypothetical(body)) => {
                let rows_before = rows.partition_point(|row| compare_keys(keys, row, &direct).is_lt());
                let equal_rows = rows[rows_before..].iter().take_while(|row| **row == direct).count();
                let distinct_rows_before = rows[..rows_before].chunk_by(|one, other| one == other).count();
                Ok(body(Placement { rows_before, distinct_rows_before, equal_rows, rows: rows.len() }))
            }
            _ => {
                let (mut state, mut memory) = (function.start()?, Reservation::default());
                rows.iter().try_for_each(|row| function.add(&mut *state, &row[keys.len()..], &mut memory))?;
                state.finish(&function.with(&[]))
            }
        }
    }
}
