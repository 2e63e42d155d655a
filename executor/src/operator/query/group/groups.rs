//! The groups of one grouping set, by number: what each has of its first row, and its aggregates' states.

use std::mem;
use std::rc::Rc;

use lockpoint_planner::plan::Group;
use lockpoint_planner::tree::{Aggregate, Slot};
use lockpoint_types::{Body, Result, Summary, Value};

use super::backlog::Backlog;
use super::row::Place;
use crate::context::Reservation;
use crate::context::memory::{Chunked, RowBuffer};
use crate::operator::query::Frame;
use crate::operator::query::aggregate::{Function, State, empty_summary};

/// A guess at what a state outside the table takes before it has grown.
const BOXED_STATE_BYTES: usize = 64;

/// What stands where no state is needed, or none any longer.
const NO_STATE: State = State::Summary(Summary::Count(0));

pub(super) struct Groups {
    plan: Rc<Group>,
    set: usize,
    /// The slots of the set's keys, and the carried ones.
    pub kept: Vec<Slot>,
    firsts: RowBuffer,
    /// For each group, one for each aggregate.
    states: Chunked<State>,
    /// What the states hold outside the table.
    state_memory: Reservation,
    columns: Vec<Column>,
}

/// What all groups share of one aggregate.
struct Column {
    empty: Option<Summary>,
    backlog: Option<Box<Backlog>>,
}

fn needs_backlog(aggregate: &Aggregate) -> bool {
    aggregate.distinct || !aggregate.order_by.is_empty()
}

impl Groups {
    pub fn new(plan: &Rc<Group>, set: usize) -> Groups {
        let keys = plan.sets[set]
            .iter()
            .map(|position| plan.keys[*position].slot);
        let kept: Vec<Slot> = keys.chain(plan.carried.iter().copied()).collect();
        let column = |aggregate: &Aggregate| {
            let empty = empty_summary(&aggregate.call);
            let is_commutative = empty.as_ref().is_some_and(|it| it.is_exact(aggregate.ty));
            let backlog =
                needs_backlog(aggregate).then(|| Box::new(Backlog::new(aggregate, is_commutative)));
            Column { empty, backlog }
        };
        Groups {
            plan: Rc::clone(plan),
            set,
            firsts: RowBuffer::new(kept.len()),
            kept,
            states: Chunked::new(plan.aggregates.len()),
            state_memory: Reservation::default(),
            columns: plan.aggregates.iter().map(column).collect(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.firsts.len()
    }

    /// Without the backlogs, which spill by themselves.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.firsts.bytes() + self.states.bytes() + self.state_memory.bytes()
    }

    pub fn clear(&mut self) {
        self.firsts.clear();
        self.states.clear();
        self.state_memory = Reservation::default();
        for (column, aggregate) in self.columns.iter_mut().zip(&self.plan.aggregates) {
            match &mut column.backlog {
                Some(backlog) if needs_backlog(aggregate) => backlog.clear(),
                backlog => *backlog = None,
            }
        }
    }

    /// From now on, the states that grow with their rows get no more until their groups are finished.
    pub fn stop_growing(&mut self) {
        if self.len() <= 1 {
            return;
        }
        for (column, aggregate) in self.columns.iter_mut().zip(&self.plan.aggregates) {
            if column.empty.is_none() && column.backlog.is_none() {
                column.backlog = Some(Box::new(Backlog::new(aggregate, false)));
            }
        }
    }

    /// Starts a group whose first row, with its keys, is in the slots.
    #[inline]
    pub fn start(&mut self, frame: &Frame) -> Result<usize> {
        let group = self.len();
        self.firsts.push(frame.values(&self.kept));
        let states = self
            .columns
            .iter()
            .map(|it| it.empty.clone().map_or(NO_STATE, State::Summary));
        self.states.push(states);
        for (number, aggregate) in self.plan.aggregates.iter().enumerate() {
            if self.columns[number].empty.is_none() && !needs_backlog(aggregate) {
                self.states.row_mut(group)[number] =
                    Function::new(frame, &aggregate.call, aggregate.ty).start()?;
                self.state_memory.grow(BOXED_STATE_BYTES)?;
            }
        }
        Ok(group)
    }

    /// Gives a group the values that were read from a row.
    #[inline]
    pub fn add(
        &mut self,
        frame: &Frame,
        group: usize,
        places: &[Place],
        values: &[Value],
    ) -> Result<()> {
        let states = self.states.row_mut(group).iter_mut();
        for (number, ((state, column), place)) in
            states.zip(&mut self.columns).zip(places).enumerate()
        {
            let Some(mut input) = place.input(frame, values) else {
                continue;
            };
            if let Some(backlog) = &mut column.backlog {
                match backlog.add(frame.cx, &self.plan.aggregates[number], group, input)? {
                    Some(args) => input = args,
                    None => continue,
                }
            }
            if !state.add_quickly(input) {
                let aggregate = &self.plan.aggregates[number];
                Function::new(frame, &aggregate.call, aggregate.ty).add(
                    state,
                    input,
                    &mut self.state_memory,
                )?;
            }
        }
        Ok(())
    }

    /// Puts a group's row in the slots. Groups must be given in order, and each once.
    pub fn give(&mut self, frame: &mut Frame, group: usize) -> Result<()> {
        frame.cx.check_interrupts()?;
        let plan = &*self.plan;
        let set = &plan.sets[self.set];
        if plan.sets.len() > 1 {
            for key in &plan.keys {
                frame.set(key.slot, Value::Null);
            }
        }
        frame.move_in(&self.kept, self.firsts.row_mut(group));
        for (slot, arguments) in &plan.masks {
            let mask = arguments
                .iter()
                .fold(0, |mask, key| mask << 1 | i32::from(!set.contains(key)));
            frame.set(*slot, mask.into());
        }
        let states = self.states.row_mut(group).iter_mut();
        for ((state, column), aggregate) in states.zip(&mut self.columns).zip(&plan.aggregates) {
            let result = column.finish(frame, aggregate, group, mem::replace(state, NO_STATE))?;
            frame.set(aggregate.slot, result);
        }
        Ok(())
    }
}

impl Column {
    /// The group's keys must be in their slots: the direct arguments of an ordered-set aggregate may read them.
    #[inline]
    fn finish(
        &mut self,
        frame: &mut Frame,
        aggregate: &Aggregate,
        group: usize,
        mut state: State,
    ) -> Result<Value> {
        let function = Function::new(frame, &aggregate.call, aggregate.ty);
        let Some(backlog) = &mut self.backlog else {
            return function.finish(&state);
        };
        let mut direct = Vec::new();
        if aggregate.within_group {
            frame.eval_all(&aggregate.call.args, &mut direct)?;
        }
        match aggregate.call.callee.body() {
            Some(&Body::OrderedSet(body)) => {
                backlog.pick(frame.cx, group, &function.with(&direct), body)
            }
            Some(Body::Hypothetical(body)) => {
                backlog.place(frame.cx, aggregate, group, &direct).map(body)
            }
            _ => {
                if self.empty.is_none() && needs_backlog(aggregate) {
                    state = function.start()?;
                }
                backlog.feed(function, aggregate, group, &mut state)?;
                function.finish(&state)
            }
        }
    }
}
