//! Operators that stand above another and tell the observer what it does. A plan has them only while it is recorded,
//! and they pass every row on as it is.

use std::rc::Rc;

use lockpoint_planner::plan::Modify;
use lockpoint_planner::tree::Slot;
use lockpoint_txn::RowId;
use lockpoint_types::Result;

use super::{Frame, Input, Operator};
use crate::context::ScanObserver;

pub(super) struct ObservedScan {
    pub input: Input,
    pub row_id: Slot,
    pub observer: Rc<dyn ScanObserver>,
}

impl Operator for ObservedScan {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.input.open(frame)?;
        self.observer
            .opened(frame.cx, frame.view, &mut |expr| frame.eval(expr))
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let is_found = self.input.next(frame)?;
        let id = frame.slots[self.row_id.index()]
            .as_i64()
            .filter(|_| is_found);
        self.observer
            .advanced(frame.cx, frame.view, id.map(|id| RowId(id as u64)))?;
        Ok(is_found)
    }
}

/// The side of a join whose rows seek partners in an observed scan.
pub(super) struct ObservedSeeker {
    pub input: Input,
    pub observer: Rc<dyn ScanObserver>,
}

impl Operator for ObservedSeeker {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let is_found = self.input.next(frame)?;
        if is_found {
            self.observer
                .partner_sought(frame.cx, &mut |expr| frame.eval(expr));
        }
        Ok(is_found)
    }
}

pub(super) struct ObservedModify {
    pub input: Input,
    pub plan: Rc<Modify>,
}

impl Operator for ObservedModify {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        frame.cx.observer.modification_begins(frame.cx, &self.plan);
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        self.input.next(frame)
    }
}
