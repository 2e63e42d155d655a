//! The operator that reads a table's members in turn.

use std::collections::BTreeSet;
use std::rc::Rc;

use lockpoint_planner::plan::HierarchyScan;
use lockpoint_planner::tree::SystemSlots;
use lockpoint_types::{Oid, Result, Value};

use crate::operator::query::{Frame, Input, Operator};
use crate::table::{Member, Table};

/// The table whose row a scan of `named` has put in the slots.
pub(crate) fn member_in(frame: &Frame, named: &Rc<Table>, system: SystemSlots) -> Result<Member> {
    match system.table_oid.map(|slot| &frame.slots[slot.index()]) {
        Some(&Value::Oid(oid)) => Member::of(frame.cx, named, oid),
        _ => Ok(Member::itself(named.clone())),
    }
}

pub struct MemberScan {
    plan: Rc<HierarchyScan>,
    /// One for each member.
    inputs: Vec<Input>,
    /// The partitions that are left after pruning. None stands for all.
    kept: Option<BTreeSet<Oid>>,
    current: usize,
}

impl MemberScan {
    pub fn new(plan: Rc<HierarchyScan>, inputs: Vec<Input>) -> MemberScan {
        MemberScan {
            plan,
            inputs,
            kept: None,
            current: 0,
        }
    }

    /// Opening a scan takes locks, so each waits until the one before it has ended: a `LIMIT` may spare it.
    fn open_from(&mut self, frame: &mut Frame, first: usize) -> Result<()> {
        let is_kept =
            |(oid, _): &&(Oid, _)| self.kept.as_ref().is_none_or(|kept| kept.contains(oid));
        self.current = first
            + self.plan.members[first..]
                .iter()
                .take_while(|member| !is_kept(member))
                .count();
        match self.inputs.get_mut(self.current) {
            Some(input) => input.open(frame),
            None => Ok(()),
        }
    }
}

impl Operator for MemberScan {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        if let Some(pruning) = &self.plan.pruning {
            let cx = frame.cx;
            self.kept = pruning
                .partitions
                .prune(&pruning.conditions, cx, &mut |expr| {
                    frame.eval(expr).map(Some)
                })?;
        }
        self.open_from(frame, 0)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        while let Some(input) = self.inputs.get_mut(self.current) {
            if input.next(frame)? {
                return Ok(true);
            }
            self.open_from(frame, self.current + 1)?;
        }
        Ok(false)
    }
}
