//! The nested loop join, and the buffer that spares its inner side from being computed for every outer row.

use std::rc::Rc;

use lockpoint_planner::plan::{self, JoinType};
use lockpoint_types::Result;

use super::frame::Inputs;
use super::{Frame, Input, Operator};
use crate::context::{Spool, SpoolReader};

pub(super) struct NestedLoop {
    plan: Rc<plan::NestedLoop>,
    outer: Input,
    inner: Input,
    /// Set while an outer row is being matched: whether it has had a match.
    matched: Option<bool>,
}

impl NestedLoop {
    pub fn new(plan: Rc<plan::NestedLoop>, outer: Input, inner: Input) -> Self {
        Self {
            plan,
            outer,
            inner,
            matched: None,
        }
    }

    fn next_match(&mut self, frame: &mut Frame) -> Result<bool> {
        while self.inner.next(frame)? {
            if frame.holds(&self.plan.condition)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Operator for NestedLoop {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.matched = None;
        self.outer.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        loop {
            if self.matched.is_none() {
                if !self.outer.next(frame)? {
                    return Ok(false);
                }
                self.inner.open(frame)?;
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

/// Decides whether a join gives a row now that it has, or has not, `found` another match for its outer row.
/// `matched` becomes none when that row is done with.
#[inline]
pub(super) fn settle(join: JoinType, found: bool, matched: &mut Option<bool>) -> bool {
    let had_match = matched.take() == Some(true);
    match (join, found) {
        (
            JoinType::Inner
            | JoinType::Left
            | JoinType::Right
            | JoinType::Full
            | JoinType::RightSemi,
            true,
        ) => *matched.insert(true),
        (JoinType::RightAnti, true) => !*matched.insert(true),
        (JoinType::Right | JoinType::RightSemi | JoinType::RightAnti, false) => false,
        (JoinType::Left | JoinType::Full | JoinType::Anti, false) => !had_match,
        (JoinType::Semi, true) => true,
        (JoinType::Anti, true) | (JoinType::Inner | JoinType::Semi, false) => false,
    }
}

pub(super) struct Materialize {
    plan: Rc<plan::Materialize>,
    input: Input,
    inputs: Inputs,
    rows: Spool,
    reader: SpoolReader,
    filled: bool,
    position: usize,
}

impl Materialize {
    pub fn new(plan: Rc<plan::Materialize>, input: Input) -> Self {
        Self {
            rows: Spool::new(plan.saved.len()),
            reader: SpoolReader::default(),
            plan,
            input,
            inputs: Inputs::default(),
            filled: false,
            position: 0,
        }
    }
}

impl Operator for Materialize {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.filled &= self.inputs.unchanged(frame, Some(&self.plan.inputs));
        self.position = 0;
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        frame.cx.check_interrupts()?;
        if !self.filled {
            self.rows.clear();
            self.input.open(frame)?;
            while self.input.next(frame)? {
                self.rows.push(frame.cx, frame.values(&self.plan.saved))?;
            }
            self.filled = true;
        }
        if self.position == self.rows.len() {
            return Ok(false);
        }
        frame.restore(
            &self.plan.saved,
            self.rows.row(self.position, &mut self.reader)?,
        );
        self.position += 1;
        Ok(true)
    }
}
