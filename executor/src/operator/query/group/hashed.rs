//! Grouping by hashing: one table for each grouping set, all filled in a single pass.
//!
//! Once memory is full, no group is added. The rows of the others are sorted by their keys, and grouped afterwards one
//! group at a time. Either way an aggregate gets its rows in the input's order.

use std::rc::Rc;

use lockpoint_planner::plan::Group;
use lockpoint_types::Result;

use super::groups::Groups;
use super::row::{Arguments, Keys};
use crate::context::memory::Allowance;
use crate::operator::query::key::Key;
use crate::operator::query::key_map::KeyMap;
use crate::operator::query::sorter::Sorter;
use crate::operator::query::{Frame, Input, Operator};

pub(super) struct HashGroup {
    plan: Rc<Group>,
    input: Input,
    keys: Keys,
    arguments: Arguments,
    key: Key,
    sort_key: Vec<u8>,
    /// Empty until the input has been read.
    tables: Vec<Table>,
    allowance: Allowance,
    /// The next table to give from.
    current: usize,
}

struct Table {
    numbers: KeyMap,
    groups: Groups,
    /// How many of those have been given.
    given: usize,
    /// The rows of the groups that came too late: the slots that a group keeps, and the aggregates' inputs.
    overflow: Option<Box<Sorter>>,
}

impl HashGroup {
    pub fn new(plan: Rc<Group>, input: Input) -> Self {
        Self {
            input,
            keys: Keys::new(&plan),
            arguments: Arguments::new(&plan),
            key: Key::default(),
            sort_key: Vec::new(),
            tables: Vec::new(),
            allowance: Allowance::default(),
            current: 0,
            plan,
        }
    }

    fn fill(&mut self, frame: &mut Frame) -> Result<()> {
        for (number, set) in self.plan.sets.iter().enumerate() {
            let table = self.tables.push_mut(Table {
                numbers: KeyMap::default(),
                groups: Groups::new(&self.plan, number),
                given: 0,
                overflow: None,
            });
            // The empty set has its one group even if there are no rows.
            if set.is_empty() {
                table
                    .numbers
                    .insert(frame.cx, &Key::default(), table.groups.start(frame)?)?;
            }
        }
        let mut is_full = false;
        while self.input.next(frame)? {
            let bytes = self.add_row(frame)?;
            if !is_full && self.allowance.is_exceeded(frame.cx, bytes) {
                is_full = true;
                for table in &mut self.tables {
                    let width = table.groups.kept.len()
                        + self.arguments.columns.len()
                        + self.arguments.values.len();
                    table.overflow = Some(Box::new(Sorter::new(width)));
                    table.groups.stop_growing();
                }
            }
        }
        for overflow in self
            .tables
            .iter_mut()
            .filter_map(|table| table.overflow.as_mut())
        {
            overflow.sort(frame.cx)?;
        }
        Ok(())
    }

    /// Returns the size of the tables.
    #[inline]
    fn add_row(&mut self, frame: &mut Frame) -> Result<usize> {
        let plan = &*self.plan;
        self.keys.compute(frame, plan)?;
        self.arguments.read(frame, plan)?;
        let Arguments {
            places,
            values,
            columns,
            ..
        } = &self.arguments;
        let mut bytes = 0;
        for (table, set) in self.tables.iter_mut().zip(&plan.sets) {
            self.keys.read(frame, plan, set, &mut self.key);
            let group = match (table.numbers.find(&self.key), &mut table.overflow) {
                (Some(group), _) => group,
                (None, None) => {
                    let group = table.groups.start(frame)?;
                    table.numbers.insert(frame.cx, &self.key, group)?;
                    group
                }
                (None, Some(overflow)) => {
                    self.sort_key.clear();
                    self.key.form().append_to(&mut self.sort_key);
                    let row = frame
                        .values(&table.groups.kept)
                        .chain(frame.values(columns))
                        .chain(values.iter().cloned());
                    overflow.push(frame.cx, &self.sort_key, row)?;
                    continue;
                }
            };
            table.groups.add(frame, group, places, values)?;
            bytes += table.numbers.bytes() + table.groups.bytes();
        }
        Ok(bytes)
    }

    /// Replaces the current table's groups with the next of its overflow, if there is one.
    fn read_overflow_group(&mut self, frame: &mut Frame) -> Result<bool> {
        let table = &mut self.tables[self.current];
        table.numbers.clear();
        table.groups.clear();
        table.given = 0;
        let Some(overflow) = table
            .overflow
            .as_mut()
            .filter(|overflow| overflow.has_row())
        else {
            table.overflow = None;
            return Ok(false);
        };
        overflow
            .key()
            .unwrap_or_default()
            .clone_into(&mut self.sort_key);
        while overflow.key() == Some(&self.sort_key) {
            let (kept, inputs) = overflow.row()?.split_at_mut(table.groups.kept.len());
            let (columns, values) = inputs.split_at_mut(self.arguments.columns.len());
            if table.groups.len() == 0 {
                frame.move_in(&table.groups.kept, kept);
                table.groups.start(frame)?;
            }
            frame.move_in(&self.arguments.columns, columns);
            table.groups.add(frame, 0, &self.arguments.places, values)?;
            overflow.advance(frame.cx)?;
        }
        Ok(true)
    }
}

impl Operator for HashGroup {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.tables.clear();
        self.allowance = Allowance::default();
        self.current = 0;
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        if self.tables.is_empty() {
            self.fill(frame)?;
        }
        while let Some(table) = self.tables.get_mut(self.current) {
            if table.given < table.groups.len() {
                table.given += 1;
                return table.groups.give(frame, table.given - 1).map(|()| true);
            }
            if self.current + 1 == self.tables.len() {
                self.allowance = Allowance::default();
            }
            if !self.read_overflow_group(frame)? {
                self.current += 1;
            }
        }
        Ok(false)
    }
}
