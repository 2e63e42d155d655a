//! `DISTINCT`, `UNION`, `INTERSECT` and `EXCEPT`.

use std::rc::Rc;

use lockpoint_planner::ast::SetOperator;
use lockpoint_planner::plan::{DistinctNode, SetDifference};
use lockpoint_types::{Result, Value};

use super::{Frame, Input, Operator};
use crate::context::KeySet;

pub(super) struct Distinct {
    plan: Rc<DistinctNode>,
    input: Input,
    seen: KeySet,
    key: Vec<Value>,
}

impl Distinct {
    pub fn new(plan: Rc<DistinctNode>, input: Input) -> Self {
        Self {
            plan,
            input,
            seen: KeySet::default(),
            key: Vec::new(),
        }
    }
}

impl Operator for Distinct {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.seen = KeySet::new(self.plan.keys.len());
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        while self.input.next(frame)? {
            frame.eval_all(&self.plan.keys, &mut self.key)?;
            if self.seen.insert(&self.key)?.1 {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// `DISTINCT` over rows whose equals are adjacent.
pub(super) struct Unique {
    plan: Rc<DistinctNode>,
    input: Input,
    last: Option<Vec<Value>>,
    key: Vec<Value>,
}

impl Unique {
    pub fn new(plan: Rc<DistinctNode>, input: Input) -> Self {
        Self {
            plan,
            input,
            last: None,
            key: Vec::new(),
        }
    }
}

impl Operator for Unique {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.last = None;
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        while self.input.next(frame)? {
            let key = frame.operands(&self.plan.keys, &mut self.key)?;
            if self.last.as_deref() != Some(key) {
                key.clone_into(self.last.get_or_insert_default());
                return Ok(true);
            }
        }
        Ok(false)
    }
}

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
    keys: KeySet,
    /// For each key. None until the right side has been read.
    counts: Option<Vec<u64>>,
}

impl Difference {
    pub fn new(plan: Rc<SetDifference>, left: Input, right: Input) -> Self {
        Self {
            plan,
            left,
            right,
            keys: KeySet::default(),
            counts: None,
        }
    }
}

impl Operator for Difference {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.keys = KeySet::new(self.plan.keys.len());
        self.counts = None;
        self.left.open(frame)?;
        self.right.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let plan = &self.plan;
        let mut key = Vec::new();
        let needs_right = self.counts.is_none();
        let counts = self.counts.get_or_insert_default();
        let mut number = |frame: &mut Frame, counts: &mut Vec<u64>| {
            frame.eval_all(&plan.keys, &mut key)?;
            let (number, is_new) = self.keys.insert(&key)?;
            counts.extend(is_new.then_some(0));
            Result::<usize>::Ok(number)
        };
        while needs_right && self.right.next(frame)? {
            let number = number(frame, counts)?;
            counts[number] += 1;
        }
        while self.left.next(frame)? {
            let number = number(frame, counts)?;
            let intersects = plan.operator == SetOperator::Intersect;
            let wanted = (counts[number] > 0) == intersects;
            // Without ALL, leave the count at what turns away any later equal row.
            counts[number] = if plan.all {
                counts[number].saturating_sub(1)
            } else {
                u64::from(!intersects)
            };
            if wanted {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
