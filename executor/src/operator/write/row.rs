//! One row's way into a table: `BEFORE` triggers, generated columns, constraints, the trees, and the queue of what
//! follows. For a view, `INSTEAD OF` triggers take the place of all that.

use super::check::check_row;
use super::events::AfterEvents;
use super::trigger::Change;
use super::{foreign_key, index};
use crate::context::{Context, RowChange};
use crate::eval;
use crate::lock_text::OrSql;
use crate::table::Table;
use std::rc::Rc;

use lockpoint_planner::catalog::{RelationKind, TriggerEvent, TriggerTiming};
use lockpoint_txn::{Latest, RowId, RowMode, Wait, WriteLock};
use lockpoint_types::{Error, Result, Value, error, row};

pub(super) struct RowWriter<'a> {
    pub cx: &'a Context,
    pub table: &'a Rc<Table>,
    pub after: &'a mut AfterEvents,
}

/// The row that an update or a delete is for.
pub(super) enum OldRow {
    Stored {
        id: RowId,
        lock: WriteLock,
    },
    /// A trigger makes the change, and locks what it writes.
    OfView {
        id: RowId,
    },
}

impl OldRow {
    pub fn id(&self) -> RowId {
        match *self {
            OldRow::Stored { id, .. } | OldRow::OfView { id } => id,
        }
    }
}

pub(super) fn encode(values: &[Value]) -> Vec<u8> {
    let mut stored = Vec::with_capacity(256);
    row::encode(values, &mut stored);
    stored
}

impl RowWriter<'_> {
    pub fn is_view(&self) -> bool {
        matches!(self.table.relation.kind, RelationKind::View(_))
    }

    /// Runs the triggers that come first and may replace `new`. False means that one of them cancelled the change.
    fn intercept(&self, change: Change, new: Option<&mut Vec<Value>>) -> Result<bool> {
        let timing = if self.is_view() {
            TriggerTiming::InsteadOf
        } else {
            TriggerTiming::Before
        };
        change.fire_for_row(self.cx, self.table, timing, new)
    }

    /// As `intercept`, for a row that exists. A trigger must not have changed that row behind the statement's back.
    fn intercept_existing(
        &self,
        id: RowId,
        change: Change,
        new: Option<&mut Vec<Value>>,
    ) -> Result<bool> {
        if self.table.triggers.is_empty() {
            return Ok(true);
        }
        let transaction = self.cx.transaction();
        let before = transaction.locked_view();
        let goes_on = self.intercept(change, new)?;
        if goes_on && !self.is_view() {
            let latest = transaction
                .latest(&before, self.table.tree, &id.key(), &mut Vec::new())
                .or_sql()?;
            if latest != Latest::Same {
                return Err(changed_by_trigger(change.event));
            }
        }
        Ok(goes_on)
    }

    fn compute_generated(&self, row: &mut [Value]) -> Result<()> {
        for (position, expr) in &self.table.generated {
            row[*position] = eval::over_row(self.cx, expr, row)?;
        }
        Ok(())
    }

    /// Checks the constraints that concern this row alone.
    pub fn check(&self, row: &[Value]) -> Result<()> {
        if self.is_view() {
            return Ok(());
        }
        check_row(self.cx, self.table, row)
    }

    /// Returns whether the row was written. `row` is left as it was written.
    pub fn insert(&mut self, row: &mut Vec<Value>) -> Result<bool> {
        let goes_on = self.prepare_insert(row)?;
        if goes_on && !self.is_view() {
            self.check(row)?;
            self.store(row)?;
        }
        Ok(goes_on)
    }

    /// Gives a new row its final values. False means that a trigger cancelled the insert.
    pub fn prepare_insert(&self, row: &mut Vec<Value>) -> Result<bool> {
        let goes_on = self.intercept(Change::INSERT, Some(row))?;
        if goes_on && !self.is_view() {
            self.compute_generated(row)?;
        }
        Ok(goes_on)
    }

    pub fn store(&mut self, row: &[Value]) -> Result<RowId> {
        let cx = self.cx;
        let table = self.table;
        let transaction = self.cx.transaction();
        let lock = cx.acquire(transaction.lock_new_row(table.oid()))?;
        let changes = index::prepare(cx, table, None, Some(row))?;
        let id = transaction
            .insert(&lock, table.tree, &encode(row))
            .or_sql()?;
        self.follow_up(id, changes, Change::INSERT, Some(row))?;
        Ok(id)
    }

    /// `old` is the row's newest version. `assigned` are the columns that it names.
    pub fn update(
        &mut self,
        row: OldRow,
        old: &[Value],
        new: &mut Vec<Value>,
        assigned: &[usize],
    ) -> Result<bool> {
        let goes_on = self.prepare_update(&row, old, new, assigned)?;
        if goes_on {
            self.finish_update(row, old, new, assigned)?;
        }
        Ok(goes_on)
    }

    /// Gives `new` its final values. False means that a trigger cancelled the update.
    pub fn prepare_update(
        &self,
        row: &OldRow,
        old: &[Value],
        new: &mut Vec<Value>,
        assigned: &[usize],
    ) -> Result<bool> {
        let change = Change {
            event: TriggerEvent::Update,
            old: Some(old),
            assigned,
        };
        let goes_on = self.intercept_existing(row.id(), change, Some(new))?;
        if goes_on && !self.is_view() {
            self.compute_generated(new)?;
        }
        Ok(goes_on)
    }

    pub fn finish_update(
        &mut self,
        row: OldRow,
        old: &[Value],
        new: &[Value],
        assigned: &[usize],
    ) -> Result<()> {
        let OldRow::Stored { id, lock } = row else {
            return Ok(());
        };
        let cx = self.cx;
        let table = self.table;
        let transaction = cx.transaction();
        let change = Change {
            event: TriggerEvent::Update,
            old: Some(old),
            assigned,
        };
        self.check(new)?;
        if table.changes_key(old, new) {
            let (keyspace, name) = table.lock_name(cx, id, old)?;
            cx.acquire(transaction.lock_key(keyspace, &name, RowMode::KeyExclusive, Wait::Block))?;
        }
        let changes = index::prepare(cx, table, Some((id, old)), Some(new))?;
        transaction
            .put(&lock, table.tree, &id.key(), &encode(new))
            .or_sql()?;
        self.follow_up(id, changes, change, Some(new))
    }

    /// `old` is the row's newest version.
    pub fn delete(&mut self, row: OldRow, old: &[Value]) -> Result<bool> {
        let change = Change {
            event: TriggerEvent::Delete,
            old: Some(old),
            assigned: &[],
        };
        if !self.intercept_existing(row.id(), change, None)? {
            return Ok(false);
        }
        if let OldRow::Stored { id, lock } = row {
            let changes = index::prepare(self.cx, self.table, Some((id, old)), None)?;
            self.cx
                .transaction()
                .delete(&lock, self.table.tree, &id.key())
                .or_sql()?;
            self.follow_up(id, changes, change, None)?;
        }
        Ok(true)
    }

    fn follow_up(
        &mut self,
        id: RowId,
        changes: Vec<index::IndexChange>,
        change: Change,
        new: Option<&[Value]>,
    ) -> Result<()> {
        let changed = RowChange {
            table: self.table.oid(),
            id,
            before: change.old,
            after: new,
        };
        self.cx.observer.row_changed(self.cx, changed)?;
        let cx = self.cx;
        let table = self.table;
        self.after.for_row(|after| {
            for index_change in changes {
                index_change.apply(cx, id, after)?;
            }
            foreign_key::queue_checks(cx, table, after, id, change.old, new)?;
            change.queue_for_row(cx, table, after, new)
        })
    }
}

pub(super) fn changed_by_trigger(event: TriggerEvent) -> Error {
    let verb = if event == TriggerEvent::Delete {
        "deleted"
    } else {
        "updated"
    };
    error!(
        TRIGGERED_DATA_CHANGE_VIOLATION,
        "tuple to be {verb} was already modified by an operation triggered by the current command"
    )
    .hint("Consider using an AFTER trigger instead of a BEFORE trigger to propagate changes to other rows.")
}
