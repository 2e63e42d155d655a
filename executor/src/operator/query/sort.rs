//! Sorting. If the input is already in the order of the leading keys, each run of rows that agree in those is read and
//! sorted by itself.

use std::cmp::Ordering;
use std::mem;
use std::rc::Rc;

use lockpoint_planner::plan;
use lockpoint_planner::tree::SortKey;
use lockpoint_types::{Result, Value, key};

use super::sorter::Sorter;
use super::stream::row_counts;
use super::{Frame, Input, Operator};

pub(super) struct Sort {
    plan: Rc<plan::Sort>,
    input: Input,
    sorter: Sorter,
    key: Vec<u8>,
    progress: Progress,
    /// How many more rows may be asked for.
    wanted: usize,
    /// Whether a row may be turned away by its first key, because computing the others has no effect.
    may_reject_early: bool,
    /// The earliest value of that key that is known to be past the bound.
    rejected: Option<Value>,
    /// The presorted keys of the run, and of the row that was read last.
    run_key: Vec<u8>,
    ahead_key: Vec<u8>,
    /// The saved slots of the row that ended a run by beginning the next.
    ahead_row: Vec<Value>,
}

/// How far the input has been read.
#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Unread,
    RowAhead,
    Ended,
}

impl Sort {
    pub fn new(plan: Rc<plan::Sort>, input: Input) -> Self {
        let sorted_by = &plan.keys[plan.presorted..];
        let are_others_columns = sorted_by
            .iter()
            .skip(1)
            .all(|key| key.expr.uncollated().as_column().is_some());
        Self {
            sorter: Sorter::new(plan.saved.len()),
            may_reject_early: plan.bound.is_some() && !sorted_by.is_empty() && are_others_columns,
            plan,
            input,
            key: Vec::new(),
            progress: Progress::Unread,
            wanted: usize::MAX,
            rejected: None,
            run_key: Vec::new(),
            ahead_key: Vec::new(),
            ahead_row: Vec::new(),
        }
    }

    fn rows_wanted(&self, frame: &mut Frame) -> Result<usize> {
        let Some((limit, offset)) = &self.plan.bound else {
            return Ok(usize::MAX);
        };
        let (limit, offset) = row_counts(frame, Some(limit), offset.as_ref())?;
        Ok(usize::try_from(limit.saturating_add(offset)).unwrap_or(usize::MAX))
    }

    fn read_run(&mut self, frame: &mut Frame) -> Result<()> {
        let mut has_row = self.progress == Progress::RowAhead;
        if !has_row {
            self.wanted = self.rows_wanted(frame)?;
        }
        self.sorter.clear();
        self.sorter.set_bound(self.wanted);
        self.rejected = None;
        if has_row {
            frame.move_in(&self.plan.saved, &mut self.ahead_row);
            self.add_row(frame)?;
        }
        self.progress = Progress::Ended;
        while self.input.next(frame)? {
            if self.plan.presorted > 0 && self.starts_run(frame)? && has_row {
                frame.save(&self.plan.saved, &mut self.ahead_row);
                self.progress = Progress::RowAhead;
                break;
            }
            has_row = true;
            self.add_row(frame)?;
        }
        self.sorter.sort(frame.cx)
    }

    fn starts_run(&mut self, frame: &mut Frame) -> Result<bool> {
        self.ahead_key.clear();
        encode_keys(
            frame,
            &self.plan.keys[..self.plan.presorted],
            &mut self.ahead_key,
        )?;
        mem::swap(&mut self.run_key, &mut self.ahead_key);
        Ok(self.run_key != self.ahead_key)
    }

    #[inline]
    fn add_row(&mut self, frame: &mut Frame) -> Result<()> {
        let mut keys = &self.plan.keys[self.plan.presorted..];
        self.key.clear();
        if self.may_reject_early {
            let first = &keys[0];
            keys = &keys[1..];
            let is_rejected = frame.with_value(&first.expr, |value| {
                if self
                    .rejected
                    .as_ref()
                    .is_some_and(|rejected| compare(first, value, rejected).is_ge())
                {
                    return true;
                }
                key::encode(value, order_of(first), &mut self.key);
                let is_excluded = self.sorter.excludes(&self.key);
                if is_excluded {
                    self.rejected = Some(value.clone());
                }
                is_excluded
            })?;
            if is_rejected {
                return Ok(());
            }
        }
        encode_keys(frame, keys, &mut self.key)?;
        self.sorter
            .push(frame.cx, &self.key, frame.values(&self.plan.saved))
    }
}

impl Operator for Sort {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.sorter.clear();
        self.progress = Progress::Unread;
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        if !self.sorter.has_row() && self.progress != Progress::Ended {
            self.read_run(frame)?;
        }
        if !self.sorter.has_row() {
            self.sorter.clear();
            return Ok(false);
        }
        frame.move_in(&self.plan.saved, self.sorter.row()?);
        self.sorter.advance(frame.cx)?;
        self.wanted = self.wanted.saturating_sub(1);
        Ok(true)
    }
}

/// Appends bytes that sort as the current row does.
#[inline]
pub(super) fn encode_keys(frame: &mut Frame, keys: &[SortKey], out: &mut Vec<u8>) -> Result<()> {
    for key in keys {
        frame.with_value(&key.expr, |value| key::encode(value, order_of(key), out))?;
    }
    Ok(())
}

#[inline]
pub(super) fn order_of(key: &SortKey) -> key::Order {
    key::Order {
        descending: key.descending,
        nulls_first: key.nulls_first,
    }
}

#[inline]
fn compare(key: &SortKey, one: &Value, other: &Value) -> Ordering {
    // Values put nulls last.
    let is_reversed = if one.is_null() || other.is_null() {
        key.nulls_first
    } else {
        key.descending
    };
    if is_reversed {
        other.cmp(one)
    } else {
        one.cmp(other)
    }
}
