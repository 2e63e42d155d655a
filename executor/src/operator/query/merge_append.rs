//! Merging sorted inputs into one sorted stream.

use std::rc::Rc;

use lockpoint_planner::plan;
use lockpoint_types::{Result, Value};

use super::sort::compare_keys;
use super::{Frame, Input, Operator};

pub(super) struct MergeAppend {
    plan: Rc<plan::MergeAppend>,
    inputs: Vec<Input>,
    /// Each input's current row: its keys, then its saved slots.
    heads: Vec<Vec<Value>>,
    /// The inputs that have a row, the next to give last. None until the first row is asked for.
    queue: Option<Vec<usize>>,
}

impl MergeAppend {
    pub fn new(plan: Rc<plan::MergeAppend>, inputs: Vec<Input>) -> Self {
        Self {
            plan,
            heads: vec![Vec::new(); inputs.len()],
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
        let plan = &self.plan;
        frame.eval_all(
            plan.keys.iter().map(|key| &key.expr),
            &mut self.heads[input],
        )?;
        self.heads[input].extend(frame.values(&plan.saved));
        let place = queue.partition_point(|other| {
            compare_keys(&plan.keys, &self.heads[*other], &self.heads[input])
                .then(other.cmp(&input))
                .is_gt()
        });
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
        frame.restore(&self.plan.saved, &self.heads[first][self.plan.keys.len()..]);
        Ok(true)
    }
}
