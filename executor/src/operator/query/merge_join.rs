//! The merge join. It keeps the inner rows of one key, for as long as outer rows have that key.

use std::cmp::Ordering;
use std::rc::Rc;

use lockpoint_planner::plan::{self, JoinType};
use lockpoint_types::{Result, Value};

use super::nested_loop::settle;
use super::{Frame, Input, Operator};
use crate::context::{Spool, SpoolReader};

pub(super) struct MergeJoin {
    plan: Rc<plan::MergeJoin>,
    outer: Input,
    inner: Input,
    outer_key: Vec<Value>,
    /// The inner rows that have `group_key`.
    group: Spool,
    reader: SpoolReader,
    group_key: Vec<Value>,
    /// The row of `group` to try next.
    position: usize,
    /// The first inner row past the group.
    ahead: Ahead,
    ahead_key: Vec<Value>,
    ahead_row: Vec<Value>,
    /// As in the nested loop.
    matched: Option<bool>,
}

#[derive(Clone, Copy, PartialEq)]
enum Ahead {
    Unread,
    Row,
    End,
}

impl MergeJoin {
    pub fn new(plan: Rc<plan::MergeJoin>, outer: Input, inner: Input) -> Self {
        Self {
            group: Spool::new(plan.inner_slots.len()),
            reader: SpoolReader::default(),
            plan,
            outer,
            inner,
            outer_key: Vec::new(),
            group_key: Vec::new(),
            position: 0,
            ahead: Ahead::Unread,
            ahead_key: Vec::new(),
            ahead_row: Vec::new(),
            matched: None,
        }
    }

    fn advance_inner(&mut self, frame: &mut Frame) -> Result<()> {
        if self.inner.next(frame)? {
            self.ahead = Ahead::Row;
            frame.eval_all(&self.plan.inner_keys, &mut self.ahead_key)
        } else {
            self.ahead = Ahead::End;
            Ok(())
        }
    }

    /// Reads the inner side up to the first row past the outer row's key, and keeps the rows that have that key.
    fn read_group(&mut self, frame: &mut Frame) -> Result<()> {
        self.group.clear();
        self.group_key.clone_from(&self.outer_key);
        match self.ahead {
            Ahead::Unread => self.advance_inner(frame)?,
            Ahead::Row if self.ahead_key <= self.outer_key => {
                frame.move_in(&self.plan.inner_slots, &mut self.ahead_row);
            }
            Ahead::Row | Ahead::End => return Ok(()),
        }
        while self.ahead == Ahead::Row {
            match self.ahead_key.cmp(&self.outer_key) {
                Ordering::Less => {}
                Ordering::Equal => self
                    .group
                    .push(frame.cx, frame.values(&self.plan.inner_slots))?,
                Ordering::Greater => break,
            }
            self.advance_inner(frame)?;
        }
        frame.save(&self.plan.inner_slots, &mut self.ahead_row);
        Ok(())
    }

    /// Moves to the next outer row, unless no more can be given.
    fn advance_outer(&mut self, frame: &mut Frame) -> Result<bool> {
        let needs_match = matches!(self.plan.join, JoinType::Inner | JoinType::Semi);
        let is_spent = needs_match && self.ahead == Ahead::End && self.group.len() == 0;
        if is_spent || !self.outer.next(frame)? {
            return Ok(false);
        }
        frame.eval_all(&self.plan.outer_keys, &mut self.outer_key)?;
        if self.outer_key.iter().any(Value::is_null) {
            self.position = self.group.len();
            return Ok(true);
        }
        if self.ahead == Ahead::Unread || self.outer_key != self.group_key {
            self.read_group(frame)?;
        }
        self.position = 0;
        Ok(true)
    }

    fn next_match(&mut self, frame: &mut Frame) -> Result<bool> {
        while self.position < self.group.len() {
            frame.cx.check_interrupts()?;
            frame.restore(
                &self.plan.inner_slots,
                self.group.row(self.position, &mut self.reader)?,
            );
            self.position += 1;
            if frame.holds(&self.plan.condition)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Operator for MergeJoin {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.matched = None;
        self.ahead = Ahead::Unread;
        self.group.clear();
        self.outer.open(frame)?;
        self.inner.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        loop {
            if self.matched.is_none() && !self.advance_outer(frame)? {
                return Ok(false);
            }
            let found = self.next_match(frame)?;
            if settle(self.plan.join, found, &mut self.matched) {
                if !found {
                    frame.clear(&self.plan.inner_slots);
                }
                return Ok(true);
            }
        }
    }
}
