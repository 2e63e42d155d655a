//! A hash join whose inner side is too large: a merge of both sides, sorted by the bytes of their keys.

use std::mem;
use std::rc::Rc;

use lockpoint_planner::plan::HashJoin;
use lockpoint_planner::tree::Slot;
use lockpoint_types::{Result, Value};

use super::table::Table;
use super::{Joined, gives_unmatched_inner, gives_unmatched_outer};
use crate::context::{Spool, SpoolReader};
use crate::operator::query::key::Key;
use crate::operator::query::nested_loop::settle;
use crate::operator::query::sorter::Sorter;
use crate::operator::query::{Frame, Input};

/// What an outer row with a null is sorted by. No inner row has it, since it begins no key.
const NULL_KEY: &[u8] = &[0xFF];

pub(super) struct SpilledJoin {
    plan: Rc<HashJoin>,
    inner: Sorter,
    /// Each row ends with its number in the outer input.
    outer: Sorter,
    /// The key that is being joined, and its inner rows.
    key: Vec<u8>,
    group: Spool,
    reader: SpoolReader,
    joined: Joined,
    /// The row of the group to try next, and the first that may be left over.
    candidate: usize,
    leftover: usize,
    /// As in the nested loop.
    matched: Option<bool>,
    /// The number of the outer row in the slots.
    outer_number: i64,
    /// If the outer order must be kept: all of the result, sorted back into it.
    reordered: Option<Reordered>,
}

struct Reordered {
    slots: Vec<Slot>,
    rows: Sorter,
}

impl SpilledJoin {
    pub fn new(plan: Rc<HashJoin>) -> SpilledJoin {
        SpilledJoin {
            inner: Sorter::new(plan.inner_slots.len()),
            outer: Sorter::new(plan.outer_slots.len() + 1),
            key: Vec::new(),
            group: Spool::new(plan.inner_slots.len()),
            reader: SpoolReader::default(),
            joined: Joined::default(),
            candidate: 0,
            leftover: 0,
            matched: None,
            outer_number: 0,
            reordered: None,
            plan,
        }
    }

    /// Takes over the rows of a table, and reads the rest.
    pub fn read_inner(
        &mut self,
        frame: &mut Frame,
        mut table: Table,
        input: &mut Input,
    ) -> Result<()> {
        let plan = &*self.plan;
        let mut bytes = Vec::new();
        for (key, first) in table.keys.iter() {
            bytes.clear();
            key.append_to(&mut bytes);
            let mut next = Some(first);
            while let Some(row) = next {
                next = table.following(row);
                self.inner.push(
                    frame.cx,
                    &bytes,
                    table.rows.row_mut(row).iter_mut().map(mem::take),
                )?;
            }
        }
        drop(table);
        let mut key = Key::default();
        while input.next(frame)? {
            let has_null = frame.read_key(&plan.inner_keys, &mut key)?;
            if !has_null || gives_unmatched_inner(plan.join) {
                bytes.clear();
                key.form().append_to(&mut bytes);
                self.inner
                    .push(frame.cx, &bytes, frame.values(&plan.inner_slots))?;
            }
        }
        self.inner.sort(frame.cx)
    }

    /// `has_row` tells that the input's first row is in its slots already.
    pub fn read_outer(
        &mut self,
        frame: &mut Frame,
        input: &mut Input,
        mut has_row: bool,
    ) -> Result<()> {
        let plan = &*self.plan;
        let mut key = Key::default();
        let mut bytes = Vec::new();
        let mut number = 0;
        while mem::take(&mut has_row) || input.next(frame)? {
            bytes.clear();
            if !frame.read_key(&plan.outer_keys, &mut key)? {
                key.form().append_to(&mut bytes);
            } else if gives_unmatched_outer(plan.join) {
                bytes.extend(NULL_KEY);
            } else {
                continue;
            }
            let row = frame.values(&plan.outer_slots).chain([Value::Int8(number)]);
            self.outer.push(frame.cx, &bytes, row)?;
            number += 1;
        }
        self.outer.sort(frame.cx)?;
        if plan.keeps_order {
            self.reordered = Some(self.reorder(frame)?);
        }
        Ok(())
    }

    fn reorder(&mut self, frame: &mut Frame) -> Result<Reordered> {
        let slots = [&self.plan.outer_slots[..], &self.plan.inner_slots].concat();
        let mut rows = Sorter::new(slots.len());
        while self.next_by_key(frame)? {
            rows.push(
                frame.cx,
                &self.outer_number.to_be_bytes(),
                frame.values(&slots),
            )?;
        }
        self.inner.clear();
        self.outer.clear();
        self.group.clear();
        rows.sort(frame.cx)?;
        Ok(Reordered { slots, rows })
    }

    pub fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let Some(Reordered { slots, rows }) = &mut self.reordered else {
            return self.next_by_key(frame);
        };
        if !rows.has_row() {
            return Ok(false);
        }
        frame.move_in(slots, rows.row()?);
        rows.advance(frame.cx).map(|()| true)
    }

    fn next_by_key(&mut self, frame: &mut Frame) -> Result<bool> {
        loop {
            if self.matched.is_some() || self.next_outer_of_key(frame)? {
                let found = self.next_match(frame)?;
                if settle(self.plan.join, found, &mut self.matched) {
                    if !found {
                        frame.clear(&self.plan.inner_slots);
                    }
                    return Ok(true);
                }
            } else if let Some(row) = self.joined.next_leftover(self.plan.join, self.leftover) {
                frame.cx.check_interrupts()?;
                self.leftover = row + 1;
                self.outer_number = i64::MAX;
                frame.clear(&self.plan.outer_slots);
                frame.restore(
                    &self.plan.inner_slots,
                    self.group.row(row, &mut self.reader)?,
                );
                return Ok(true);
            } else if !self.next_key(frame)? {
                return Ok(false);
            }
        }
    }

    fn next_outer_of_key(&mut self, frame: &mut Frame) -> Result<bool> {
        if self.outer.key() != Some(&self.key) {
            return Ok(false);
        }
        let row = self.outer.row()?;
        self.outer_number = row.last().and_then(Value::as_i64).unwrap_or_default();
        frame.move_in(&self.plan.outer_slots, row);
        self.candidate = 0;
        self.outer.advance(frame.cx).map(|()| true)
    }

    fn next_match(&mut self, frame: &mut Frame) -> Result<bool> {
        while self.candidate < self.group.len() {
            frame.cx.check_interrupts()?;
            let number = self.candidate;
            self.candidate += 1;
            let row = self.group.row(number, &mut self.reader)?;
            if self.joined.try_pair(frame, &self.plan, number, row)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the least key that either side has left.
    fn next_key(&mut self, frame: &mut Frame) -> Result<bool> {
        let Some(least) = [self.outer.key(), self.inner.key()]
            .into_iter()
            .flatten()
            .min()
        else {
            return Ok(false);
        };
        least.clone_into(&mut self.key);
        self.group.clear();
        if self.outer.key() != Some(&self.key) && !gives_unmatched_inner(self.plan.join) {
            self.inner.skip(frame.cx, &self.key)?;
        }
        while self.inner.key() == Some(&self.key) {
            self.group
                .push(frame.cx, self.inner.row()?.iter_mut().map(mem::take))?;
            self.inner.advance(frame.cx)?;
        }
        self.joined.reset(self.plan.join, self.group.len());
        self.leftover = 0;
        Ok(true)
    }
}
