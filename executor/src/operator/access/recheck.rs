//! Working out a joined row again, because one of its rows has changed during the wait for its lock.

use lockpoint_planner::plan::{Recheck, RecheckStep};
use lockpoint_types::{Result, Value, stack};

use crate::operator::query::Frame;

/// The row that an operator's input gave, kept while the slots hold a newer one.
#[derive(Default)]
pub(crate) struct InputRow(Option<Vec<Value>>);

impl InputRow {
    /// This must precede any change to the slots. Only the first call for a row counts.
    pub fn keep(&mut self, frame: &Frame, recheck: &Recheck) {
        self.0
            .get_or_insert_with(|| frame.values(&recheck.slots).collect());
    }

    pub fn is_replaced(&self) -> bool {
        self.0.is_some()
    }

    /// This must precede asking the input for its next row, which a join finds from the slots of this one.
    pub fn restore(&mut self, frame: &mut Frame, recheck: &Recheck) {
        if let Some(values) = self.0.take() {
            frame.restore(&recheck.slots, &values);
        }
    }
}

/// Whether the statement still has this row. If so, the slots hold it as it is now.
pub(crate) fn survives(frame: &mut Frame, recheck: &Recheck) -> Result<bool> {
    stack::check()?;
    for step in &recheck.steps {
        match step {
            RecheckStep::Require(condition) => {
                if !frame.holds(condition)? {
                    return Ok(false);
                }
            }
            RecheckStep::Present(markers) => {
                if frame.values(markers).all(|marker| marker.is_null()) {
                    return Ok(false);
                }
            }
            RecheckStep::Compute(slot, value) => {
                let value = frame.eval(value)?;
                frame.set(*slot, value);
            }
            RecheckStep::Optional(side) => {
                if !survives(frame, side)? {
                    frame.clear(&side.slots);
                }
            }
        }
    }
    Ok(true)
}
