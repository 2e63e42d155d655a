//! `UNION ALL`, `INTERSECT` and `EXCEPT`.

use std::rc::Rc;

use lockpoint_planner::ast::SetOperator;
use lockpoint_planner::plan::SetDifference;
use lockpoint_types::{Result, Value};

use super::key::Key;
use super::key_map::KeyMap;
use super::sorter::Sorter;
use super::{Frame, Input, Operator};
use crate::context::Context;
use crate::context::memory::{Allowance, Chunked};

pub(super) struct Append {
    inputs: Vec<Input>,
    current: usize,
}

impl Append {
    pub fn new(inputs: Vec<Input>) -> Self {
        Self { inputs, current: 0 }
    }
}

impl Operator for Append {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.current = 0;
        for input in &mut self.inputs {
            input.open(frame)?;
        }
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        while let Some(input) = self.inputs.get_mut(self.current) {
            if input.next(frame)? {
                return Ok(true);
            }
            self.current += 1;
        }
        Ok(false)
    }
}

/// Counts the right side's rows, then lets each left row use up one of its equals.
pub(super) struct Difference {
    plan: Rc<SetDifference>,
    left: Input,
    right: Input,
    phase: Phase,
    counts: Counts,
    key: Key,
    /// The key of the overflow that is being dealt with, and its count.
    overflow_key: Vec<u8>,
    overflow_count: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Right,
    Left,
    Overflow,
}

struct Counts {
    keys: KeyMap,
    counts: Chunked<u64>,
    allowance: Allowance,
    /// Once memory is full, the rows of all other keys: the columns, and whether it is of the right side.
    overflow: Option<Box<Sorter>>,
}

impl Counts {
    fn new() -> Counts {
        Counts {
            keys: KeyMap::default(),
            counts: Chunked::new(1),
            allowance: Allowance::default(),
            overflow: None,
        }
    }

    /// The count of a key. None if there is no room for it.
    fn of(&mut self, cx: &Context, key: &Key, width: usize) -> Result<Option<&mut u64>> {
        let number = match self.keys.find(key) {
            Some(number) => number,
            None if self.overflow.is_some() => return Ok(None),
            None => {
                let number = self.counts.len();
                self.keys.insert(cx, key, number)?;
                self.counts.push([0]);
                if self
                    .allowance
                    .is_exceeded(cx, self.keys.bytes() + self.counts.bytes())
                {
                    self.overflow = Some(Box::new(Sorter::new(width + 1)));
                }
                number
            }
        };
        Ok(Some(&mut self.counts.row_mut(number)[0]))
    }
}

impl Difference {
    pub fn new(plan: Rc<SetDifference>, left: Input, right: Input) -> Self {
        Self {
            plan,
            left,
            right,
            phase: Phase::Right,
            counts: Counts::new(),
            key: Key::default(),
            overflow_key: Vec::new(),
            overflow_count: 0,
        }
    }

    /// Deals with the current row of either side, and tells whether it is to be given now.
    fn take_row(&mut self, frame: &mut Frame, is_right: bool) -> Result<bool> {
        let plan = &*self.plan;
        frame.read_key(&plan.keys, &mut self.key)?;
        if let Some(count) = self.counts.of(frame.cx, &self.key, plan.columns.len())? {
            return Ok(count_row(plan, count, is_right));
        }
        if let Some(overflow) = &mut self.counts.overflow {
            self.overflow_key.clear();
            self.key.form().append_to(&mut self.overflow_key);
            let row = frame.values(&plan.columns).chain([is_right.into()]);
            overflow.push(frame.cx, &self.overflow_key, row)?;
        }
        Ok(false)
    }

    /// The sort is stable, so a key's right rows come before its left.
    fn next_of_overflow(&mut self, frame: &mut Frame) -> Result<bool> {
        let Some(overflow) = &mut self.counts.overflow else {
            return Ok(false);
        };
        while let Some(key) = overflow.key() {
            if key != self.overflow_key {
                key.clone_into(&mut self.overflow_key);
                self.overflow_count = 0;
            }
            let row = overflow.row()?;
            let is_right = row.last() == Some(&Value::Bool(true));
            frame.move_in(&self.plan.columns, row);
            overflow.advance(frame.cx)?;
            if count_row(&self.plan, &mut self.overflow_count, is_right) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Brings the count of a row's key up to date, and tells whether the row is in the result.
fn count_row(plan: &SetDifference, count: &mut u64, is_right: bool) -> bool {
    if is_right {
        *count += 1;
        return false;
    }
    let intersects = plan.operator == SetOperator::Intersect;
    let is_wanted = (*count > 0) == intersects;
    // Without ALL, leave the count at what turns away any later equal row.
    *count = if plan.all {
        count.saturating_sub(1)
    } else {
        u64::from(!intersects)
    };
    is_wanted
}

impl Operator for Difference {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.counts = Counts::new();
        self.phase = Phase::Right;
        self.left.open(frame)?;
        self.right.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        if self.phase == Phase::Right {
            while self.right.next(frame)? {
                self.take_row(frame, true)?;
            }
            self.phase = Phase::Left;
        }
        if self.phase == Phase::Left {
            while self.left.next(frame)? {
                if self.take_row(frame, false)? {
                    return Ok(true);
                }
            }
            if let Some(overflow) = &mut self.counts.overflow {
                overflow.sort(frame.cx)?;
            }
            self.overflow_count = 0;
            self.phase = Phase::Overflow;
        }
        self.next_of_overflow(frame)
    }
}
