//! The rows of one window partition, with all that the window's calls need of them.

use std::mem;
use std::ops::Range;

use lockpoint_planner::plan::WindowNode;
use lockpoint_planner::tree::FrameBound;
use lockpoint_types::{Result, Value};

use crate::context::{Spool, SpoolReader};
use crate::operator::query::Frame;
use crate::operator::query::key::are_equal;
use crate::operator::query::sort::encode_keys;

/// A row is its saved slots, the number of its group of peers, its sort key if a frame measures by that, and each
/// call's input.
pub(super) struct Partition {
    rows: Spool,
    peer_group_column: usize,
    has_range_key: bool,
    inputs: Vec<CallInput>,
    row: Vec<Value>,
    /// The sort keys of the last row and of the one before, and the last row's group of peers.
    order_key: Vec<u8>,
    previous_key: Vec<u8>,
    peer_group: i64,
}

/// The columns of one call.
struct CallInput {
    /// The verdict of `FILTER`.
    filter: Option<usize>,
    args: Range<usize>,
}

impl Partition {
    pub fn new(plan: &WindowNode) -> Partition {
        let frame = &plan.window.frame;
        let has_range_key = [&frame.start, &frame.end].iter().any(|bound| {
            matches!(
                bound,
                FrameBound::Offset {
                    in_range: Some(_),
                    ..
                }
            )
        });
        let mut width = plan.saved.len() + 1 + usize::from(has_range_key);
        let mut inputs = Vec::new();
        for call in &plan.window.calls {
            let filter = call.filter.as_ref().map(|_| width);
            let start = width + usize::from(filter.is_some());
            width = start + call.call.args.len();
            inputs.push(CallInput {
                filter,
                args: start..width,
            });
        }
        Partition {
            rows: Spool::new(width),
            peer_group_column: plan.saved.len(),
            has_range_key,
            inputs,
            row: Vec::new(),
            order_key: Vec::new(),
            previous_key: Vec::new(),
            peer_group: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        self.peer_group = 0;
    }

    /// Adds the row that is in the slots.
    pub fn add(&mut self, frame: &mut Frame, plan: &WindowNode) -> Result<()> {
        let window = &plan.window;
        mem::swap(&mut self.order_key, &mut self.previous_key);
        self.order_key.clear();
        encode_keys(frame, &window.order_by, &mut self.order_key)?;
        if self.len() > 0 && !are_equal(&self.order_key, &self.previous_key) {
            self.peer_group += 1;
        }
        self.row.clear();
        self.row.push(self.peer_group.into());
        if self.has_range_key {
            self.row.push(frame.eval(&window.order_by[0].expr)?);
        }
        for call in &window.calls {
            let passes = frame.holds(&call.filter)?;
            if call.filter.is_some() {
                self.row.push(passes.into());
            }
            for arg in &call.call.args {
                self.row.push(if passes {
                    frame.eval(arg)?
                } else {
                    Value::Null
                });
            }
        }
        self.rows.push(
            frame.cx,
            frame.values(&plan.saved).chain(self.row.drain(..)),
        )
    }

    /// It begins with the saved slots.
    #[inline]
    pub fn row<'a>(&'a self, row: usize, reader: &'a mut SpoolReader) -> Result<&'a [Value]> {
        self.rows.row(row, reader)
    }

    #[inline]
    pub fn peer_group(&self, row: usize, reader: &mut SpoolReader) -> Result<i64> {
        Ok(self.row(row, reader)?[self.peer_group_column]
            .as_i64()
            .unwrap_or_default())
    }

    pub fn range_key<'a>(&'a self, row: usize, reader: &'a mut SpoolReader) -> Result<&'a Value> {
        Ok(&self.row(row, reader)?[self.peer_group_column + 1])
    }

    /// A call's arguments at a row. None if `FILTER` turned it away.
    #[inline]
    pub fn args<'a>(
        &'a self,
        call: usize,
        row: usize,
        reader: &'a mut SpoolReader,
    ) -> Result<Option<&'a [Value]>> {
        let row = self.row(row, reader)?;
        let input = &self.inputs[call];
        let passes = input
            .filter
            .is_none_or(|filter| matches!(row[filter], Value::Bool(true)));
        Ok(passes.then(|| &row[input.args.clone()]))
    }
}
