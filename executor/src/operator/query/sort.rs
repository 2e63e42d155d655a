//! Sorting. Under a `LIMIT`, rows that can no longer be among the first are dropped along the way.

use std::cmp::Ordering;
use std::rc::Rc;

use lockpoint_planner::plan;
use lockpoint_planner::tree::SortKey;
use lockpoint_types::{Result, Value};

use super::stream::row_counts;
use super::{Frame, Input, Operator};
use crate::context::RowBuffer;

/// Dropping rows pays only in batches.
const SURPLUS_ROWS_MIN: usize = 1000;

pub(super) struct Sort {
    plan: Rc<plan::Sort>,
    input: Input,
    /// Each row is its keys, then its saved slots.
    rows: RowBuffer,
    /// None until the input has been read.
    order: Option<std::vec::IntoIter<usize>>,
    /// The row that ended a run by beginning the next.
    ahead: Option<Vec<Value>>,
}

impl Sort {
    pub fn new(plan: Rc<plan::Sort>, input: Input) -> Self {
        Self {
            rows: RowBuffer::new(plan.keys.len() + plan.saved.len()),
            plan,
            input,
            order: None,
            ahead: None,
        }
    }

    fn fill(&mut self, frame: &mut Frame) -> Result<()> {
        let plan = Rc::clone(&self.plan);
        let mut wanted = usize::MAX;
        if let Some((limit, offset)) = &plan.bound {
            let (limit, offset) = row_counts(frame, Some(limit), offset.as_ref())?;
            wanted = usize::try_from(limit.saturating_add(offset))
                .unwrap_or(usize::MAX)
                .max(1);
        }
        let mut keys = Vec::new();
        let mut has_cutoff = false;
        self.rows.clear();
        if let Some(row) = self.ahead.take() {
            frame.restore(&plan.saved, &row[plan.keys.len()..]);
            self.rows.push(row)?;
        }
        while self.input.next(frame)? {
            frame.eval_all(plan.keys.iter().map(|key| &key.expr), &mut keys)?;
            if self.rows.len() > 0 && keys[..plan.presorted] != self.rows.row(0)[..plan.presorted] {
                keys.extend(frame.values(&plan.saved));
                self.ahead = Some(keys);
                break;
            }
            if has_cutoff && compare_keys(&plan.keys, &keys, self.rows.row(wanted - 1)).is_ge() {
                continue;
            }
            self.rows
                .push(keys.drain(..).chain(frame.values(&plan.saved)))?;
            if self.rows.len() / 2 >= wanted.max(SURPLUS_ROWS_MIN) {
                let mut best = RowBuffer::new(plan.keys.len() + plan.saved.len());
                for row in &self.sorted()[..wanted] {
                    best.push(self.rows.row(*row).iter().cloned())?;
                }
                self.rows = best;
                has_cutoff = true;
            }
        }
        Ok(())
    }

    fn sorted(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.rows.len()).collect();
        order.sort_by(|one, other| {
            compare_keys(&self.plan.keys, self.rows.row(*one), self.rows.row(*other))
        });
        order
    }
}

impl Operator for Sort {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.rows.clear();
        self.order = None;
        self.ahead = None;
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        frame.cx.check_interrupts()?;
        if self
            .order
            .as_ref()
            .is_none_or(|order| order.len() == 0 && self.ahead.is_some())
        {
            self.fill(frame)?;
            self.order = Some(self.sorted().into_iter());
        }
        let Some(row) = self.order.as_mut().and_then(Iterator::next) else {
            return Ok(false);
        };
        frame.restore(
            &self.plan.saved,
            &self.rows.row(row)[self.plan.keys.len()..],
        );
        Ok(true)
    }
}

/// Compares the leading values of two rows, one for each key.
#[inline]
pub(super) fn compare_keys(keys: &[SortKey], one: &[Value], other: &[Value]) -> Ordering {
    for (key, (one, other)) in keys.iter().zip(one.iter().zip(other)) {
        // Values put nulls last.
        let reversed = if one.is_null() || other.is_null() {
            key.nulls_first
        } else {
            key.descending
        };
        match one.cmp(other) {
            Ordering::Equal => {}
            order => return if reversed { order.reverse() } else { order },
        }
    }
    Ordering::Equal
}
