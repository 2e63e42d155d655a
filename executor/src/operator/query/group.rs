//! Grouping by hashing: one table for each grouping set, all filled in a single pass.

use std::rc::Rc;

use lockpoint_planner::plan;
use lockpoint_planner::tree::Slot;
use lockpoint_types::{Result, Value};

use super::aggregate::{State, read_input};
use super::{Frame, Input, Operator};
use crate::context::{KeySet, Reservation, RowBuffer};
use crate::eval;
use crate::eval::Held;

/// A guess at what an accumulator takes before it has grown.
const STATE_BYTES: usize = 96;

pub(super) struct Group {
    plan: Rc<plan::Group>,
    input: Input,
    /// Empty until the input has been read.
    tables: Vec<Table>,
    memory: Reservation,
    /// The next table and group to give.
    position: (usize, usize),
    /// Over sorted input: the values that the next group's first row has in the slots that a group overwrites.
    ahead: Option<Vec<Value>>,
}

struct Table {
    groups: KeySet,
    /// For each group, the values of its set's keys and of the carried slots, from its first row.
    firsts: RowBuffer,
    /// For each group, one for each aggregate.
    states: Vec<State>,
}

impl Group {
    pub fn new(plan: Rc<plan::Group>, input: Input) -> Self {
        Self {
            plan,
            input,
            tables: Vec::new(),
            memory: Reservation::default(),
            position: (0, 0),
            ahead: None,
        }
    }

    fn fill(&mut self, frame: &mut Frame) -> Result<()> {
        let plan = Rc::clone(&self.plan);
        for (index, set) in plan.sets.iter().enumerate() {
            let firsts = RowBuffer::new(set.len() + plan.carried.len());
            self.tables.push(Table {
                groups: KeySet::new(set.len()),
                firsts,
                states: Vec::new(),
            });
            // The empty set has its one group even if there are no rows.
            if set.is_empty() {
                self.start_group(frame, index, &[])?;
            }
        }
        let cx = frame.cx;
        let mut spare = Default::default();
        let mut groups = vec![0; plan.sets.len()];
        let mut input = Vec::new();
        let lone_column = lone_column(&plan);
        let overwritten: Vec<Slot> = plan
            .keys
            .iter()
            .map(|key| key.slot)
            .chain(plan.carried.iter().copied())
            .collect();
        loop {
            match self.ahead.take() {
                Some(row) => frame.restore(&overwritten, &row),
                None if self.input.next(frame)? => {}
                None => break,
            }
            let known = lone_column.and_then(|slot| {
                self.tables[0]
                    .groups
                    .find(std::slice::from_ref(&frame.slots[slot.index()]))
            });
            match known {
                Some(group) => groups[0] = group,
                None if plan.keys.is_empty() => {}
                None => self.find_groups(frame, &mut spare, &mut groups)?,
            }
            if plan.sorted && groups[0] > 0 {
                self.ahead = Some(frame.values(&overwritten).collect());
                break;
            }
            for (number, aggregate) in plan.aggregates.iter().enumerate() {
                let Some(input) = read_input(frame, aggregate, &mut input)? else {
                    continue;
                };
                for (table, group) in self.tables.iter_mut().zip(&groups) {
                    table.states[group * plan.aggregates.len() + number].add(
                        cx,
                        aggregate,
                        input,
                        &mut self.memory,
                    )?;
                }
            }
        }
        Ok(())
    }

    /// Puts in `groups` the current row's group in each set, and starts those that are new.
    fn find_groups(
        &mut self,
        frame: &mut Frame,
        [values, key]: &mut [Vec<Value>; 2],
        groups: &mut [usize],
    ) -> Result<()> {
        let plan = Rc::clone(&self.plan);
        frame.eval_all(plan.keys.iter().map(|key| &key.value), values)?;
        for (index, set) in plan
            .sets
            .iter()
            .enumerate()
            .filter(|(_, set)| !set.is_empty())
        {
            key.clear();
            for position in set {
                key.push(match &plan.keys[*position].compared_as {
                    Some(collated) => {
                        eval::evaluate(frame, collated, Held::operand(&values[*position]))?
                    }
                    None => values[*position].clone(),
                });
            }
            let is_new;
            (groups[index], is_new) = self.tables[index].groups.insert(key)?;
            if is_new {
                self.start_group(frame, index, values)?;
            }
        }
        Ok(())
    }

    fn start_group(&mut self, frame: &Frame, index: usize, values: &[Value]) -> Result<()> {
        let plan = &self.plan;
        let table = &mut self.tables[index];
        table.firsts.push(
            plan.sets[index]
                .iter()
                .map(|position| values[*position].clone())
                .chain(frame.values(&plan.carried)),
        )?;
        for aggregate in &plan.aggregates {
            table.states.push(State::new(frame, aggregate)?);
        }
        self.memory.grow(plan.aggregates.len() * STATE_BYTES)
    }
}

/// The slot of the only key, if a row's group can be looked up straight from there.
fn lone_column(plan: &plan::Group) -> Option<Slot> {
    match (&plan.keys[..], &plan.sets[..]) {
        ([key], [set]) if set.len() == 1 && key.compared_as.is_none() => key.value.as_column(),
        _ => None,
    }
}

impl Operator for Group {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.tables.clear();
        self.memory = Reservation::default();
        self.position = (0, 0);
        self.ahead = None;
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        frame.cx.check_interrupts()?;
        if self.ahead.is_some() {
            self.tables.clear();
            self.memory = Reservation::default();
            self.position = (0, 0);
        }
        if self.tables.is_empty() {
            self.fill(frame)?;
        }
        while self
            .tables
            .get(self.position.0)
            .is_some_and(|table| self.position.1 == table.firsts.len())
        {
            self.position = (self.position.0 + 1, 0);
        }
        let plan = &self.plan;
        let (index, group) = self.position;
        let Some(table) = self.tables.get_mut(index) else {
            return Ok(false);
        };
        self.position.1 += 1;
        let set = &plan.sets[index];
        let (values, carried) = table.firsts.row(group).split_at(set.len());
        for key in &plan.keys {
            frame.set(key.slot, Value::Null);
        }
        for (position, value) in set.iter().zip(values) {
            frame.set(plan.keys[*position].slot, value.clone());
        }
        frame.restore(&plan.carried, carried);
        for (slot, arguments) in &plan.masks {
            frame.set(
                *slot,
                arguments
                    .iter()
                    .fold(0, |mask, key| mask << 1 | i32::from(!set.contains(key)))
                    .into(),
            );
        }
        for (aggregate, state) in plan
            .aggregates
            .iter()
            .zip(&mut table.states[group * plan.aggregates.len()..])
        {
            frame.slots[aggregate.slot.index()] = state.finish(frame, aggregate)?;
        }
        Ok(true)
    }
}
