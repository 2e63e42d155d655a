//! The operator behind `FOR UPDATE` and its kin.

use std::rc::Rc;

use lockpoint_planner::ast::{LockStrength, LockWait};
use lockpoint_planner::plan::{LockRows, LockedTable};
use lockpoint_txn::{Latest, RowId, RowMode, Wait};
use lockpoint_types::{Result, Value};

use super::recheck::InputRow;
use super::{lock_row, recheck};
use crate::lock_text::{OrSql, row_is_busy};
use crate::operator::query::{Frame, Operator};
use crate::table::Table;

pub struct RowLocker {
    plan: Rc<LockRows>,
    input: Box<dyn Operator>,
    input_row: InputRow,
}

enum Outcome {
    Unchanged,
    /// A version that the query's conditions have not seen.
    Newer {
        row: Vec<Value>,
        xmin: Value,
    },
    Skipped,
}

impl RowLocker {
    pub fn new(plan: Rc<LockRows>, input: Box<dyn Operator>) -> RowLocker {
        RowLocker {
            plan,
            input,
            input_row: InputRow::default(),
        }
    }

    /// Locks the rows behind the one in the slots. Returns whether the query still has it.
    fn lock_all(&mut self, frame: &mut Frame) -> Result<bool> {
        for locked in &self.plan.tables {
            match lock(frame, locked)? {
                Outcome::Unchanged => {}
                Outcome::Skipped => return Ok(false),
                Outcome::Newer { row, xmin } => {
                    self.input_row.keep(frame, &self.plan.recheck);
                    for &(position, slot) in &locked.columns {
                        frame.set(slot, row[position].clone());
                    }
                    if let Some(slot) = locked.system.xmin {
                        frame.set(slot, xmin);
                    }
                }
            }
        }
        Ok(!self.input_row.is_replaced() || recheck::survives(frame, &self.plan.recheck)?)
    }
}

impl Operator for RowLocker {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.input_row = InputRow::default();
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        loop {
            self.input_row.restore(frame, &self.plan.recheck);
            if !self.input.next(frame)? {
                return Ok(false);
            }
            if self.lock_all(frame)? {
                return Ok(true);
            }
        }
    }
}

fn lock(frame: &mut Frame, locked: &LockedTable) -> Result<Outcome> {
    let Some(id) = frame.slots[locked.row_id.index()]
        .as_i64()
        .map(|id| RowId(id as u64))
    else {
        return Ok(Outcome::Unchanged);
    };
    let cx = frame.cx;
    let transaction = frame.cx.transaction();
    let member = super::member_in(frame, &Table::open(cx, locked.relation.oid)?, locked.system)?;
    let table = &*member.table;
    let mode = match locked.lock.strength {
        LockStrength::KeyShare => RowMode::KeyShare,
        LockStrength::Share => RowMode::Shared,
        LockStrength::NoKeyUpdate => RowMode::Exclusive,
        LockStrength::Update => RowMode::KeyExclusive,
    };
    let wait = if locked.lock.wait == LockWait::Block {
        Wait::Block
    } else {
        Wait::Never
    };

    // Such a scan read a snapshot of its own, which the row may have left behind by now.
    let has_own_snapshot = locked.lock.wait == LockWait::SkipLocked && frame.view.needs_locks();
    let view = if has_own_snapshot {
        transaction.without_locks(frame.view)
    } else {
        frame.view.clone()
    };
    let Some(seen) = table.read(cx, &view, id)? else {
        return Ok(Outcome::Skipped);
    };
    let mut row = seen.clone();
    let latest = match lock_row(cx, table, &view, (id, &mut row), mode, wait)? {
        None if locked.lock.wait == LockWait::SkipLocked => return Ok(Outcome::Skipped),
        None => return Err(row_is_busy(&locked.relation.name)),
        // All that KEY SHARE asks is that the key stays.
        Some(Latest::Changed)
            if mode == RowMode::KeyShare
                && !has_own_snapshot
                && !table.changes_key(&seen, &row) =>
        {
            Latest::Same
        }
        Some(latest) => latest,
    };
    transaction.admit(latest).or_sql()?;
    Ok(match latest {
        Latest::Same if !has_own_snapshot => Outcome::Unchanged,
        Latest::Same | Latest::Changed => Outcome::Newer {
            row: member.outward(row).into_owned(),
            xmin: table.xmin(cx, &transaction.committed_view(), id)?,
        },
        Latest::Deleted | Latest::OwnChange { .. } => Outcome::Skipped,
    })
}
