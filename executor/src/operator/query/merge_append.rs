//! Merging sorted inputs into one sorted stream.

use std::rc::Rc;

use lockpoint_planner::plan;
use lockpoint_types::{Result, Value};

use super::sort::encode_keys;
use super::{Frame, Input, Operator};

pub(super) struct MergeAppend {
    plan: Rc<plan::MergeAppend>,
    inputs: Vec<Input>,
    /// Each input's current row.
    heads: Vec<Head>,
    /// The inputs that have a row, the next to give last. None until the first row is asked for.
    queue: Option<Vec<usize>>,
}

#[derive(Clone, Default)]
struct Head {
    key: Vec<u8>,
    saved: Vec<Value>,
}

impl MergeAppend {
    pub fn new(plan: Rc<plan::MergeAppend>, inputs: Vec<Input>) -> Self {
        Self {
            plan,
            heads: vec![Head::default(); inputs.len()],
            inputs,
            queue: None,
        }
    }

    /// Reads an input's next row, and queues the input in its place.
    fn advance(&mut self, frame: &mut Frame, input: usize) -> Result<()> {
        let queue = self.queue.get_or_insert_default();
        if !self.inputs[input].next(frame)? {
            return Ok(());
        }
        let head = &mut self.heads[input];
        head.key.clear();
        encode_keys(frame, &self.plan.keys, &mut head.key)?;
        frame.save(&self.plan.saved, &mut head.saved);
        let rank = |input: usize| (&self.heads[input].key, input);
        let place = queue.partition_point(|other| rank(*other) > rank(input));
        queue.insert(place, input);
        Ok(())
    }
}

impl Operator for MergeAppend {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.queue = None;
        for input in &mut self.inputs {
            input.open(frame)?;
        }
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        match self.queue.as_mut().and_then(Vec::pop) {
            // The slots still hold that input's row.
            Some(given) => self.advance(frame, given)?,
            None => {
                for input in 0..self.inputs.len() {
                    self.advance(frame, input)?;
                }
            }
        }
        let Some(&first) = self.queue.as_ref().and_then(|queue| queue.last()) else {
            return Ok(false);
        };
        frame.restore(&self.plan.saved, &self.heads[first].saved);
        Ok(true)
    }
}
