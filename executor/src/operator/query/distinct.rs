//! `DISTINCT` and `UNION`: the first row of each key, in the input's order.

use std::mem;
use std::rc::Rc;

use lockpoint_planner::plan::DistinctNode;
use lockpoint_types::{Result, Value};

use super::key::Key;
use super::key_map::KeyMap;
use super::sorter::Sorter;
use super::{Frame, Input, Operator};
use crate::context::memory::Allowance;

/// Passes rows on as they come, for as long as their keys fit in memory.
pub(super) struct Distinct {
    plan: Rc<DistinctNode>,
    input: Input,
    seen: KeyMap,
    allowance: Allowance,
    key: Key,
    /// After that, all the other rows to give.
    rest: Option<Box<Sorter>>,
}

impl Distinct {
    pub fn new(plan: Rc<DistinctNode>, input: Input) -> Self {
        Self {
            plan,
            input,
            seen: KeyMap::default(),
            allowance: Allowance::default(),
            key: Key::default(),
            rest: None,
        }
    }

    /// Sorts the rows of unseen keys by key, and then the first of each back into their order.
    #[cold]
    fn read_rest(&mut self, frame: &mut Frame) -> Result<Box<Sorter>> {
        let cx = frame.cx;
        let width = self.plan.saved.len();
        let mut by_key = Sorter::new(width + 1);
        let mut bytes = Vec::new();
        let mut number = 0;
        while self.input.next(frame)? {
            frame.read_key(&self.plan.keys, &mut self.key)?;
            if self.seen.find(&self.key).is_none() {
                bytes.clear();
                self.key.form().append_to(&mut bytes);
                by_key.push(
                    cx,
                    &bytes,
                    frame.values(&self.plan.saved).chain([Value::Int8(number)]),
                )?;
                number += 1;
            }
        }
        self.seen.clear();
        self.allowance = Allowance::default();
        by_key.sort(cx)?;
        let mut firsts = Box::new(Sorter::new(width));
        while let Some(key) = by_key.key() {
            key.clone_into(&mut bytes);
            let row = by_key.row()?;
            let number = row[width].as_i64().unwrap_or_default();
            firsts.push(
                cx,
                &number.to_be_bytes(),
                row[..width].iter_mut().map(mem::take),
            )?;
            by_key.skip(cx, &bytes)?;
        }
        firsts.sort(cx)?;
        Ok(firsts)
    }
}

impl Operator for Distinct {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.seen.clear();
        self.allowance = Allowance::default();
        self.rest = None;
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        if self.allowance.is_exceeded(frame.cx, self.seen.bytes()) {
            self.rest = Some(self.read_rest(frame)?);
        }
        if let Some(rest) = &mut self.rest {
            if !rest.has_row() {
                return Ok(false);
            }
            frame.move_in(&self.plan.saved, rest.row()?);
            return rest.advance(frame.cx).map(|()| true);
        }
        while self.input.next(frame)? {
            frame.read_key(&self.plan.keys, &mut self.key)?;
            if self.seen.insert_new(frame.cx, &self.key)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The same, over rows whose equals are adjacent.
pub(super) struct Unique {
    plan: Rc<DistinctNode>,
    input: Input,
    last: Option<Key>,
    key: Key,
}

impl Unique {
    pub fn new(plan: Rc<DistinctNode>, input: Input) -> Self {
        Self {
            plan,
            input,
            last: None,
            key: Key::default(),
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
            frame.read_key(&self.plan.keys, &mut self.key)?;
            if self.last.as_ref() != Some(&self.key) {
                mem::swap(self.last.get_or_insert_default(), &mut self.key);
                return Ok(true);
            }
        }
        Ok(false)
    }
}
