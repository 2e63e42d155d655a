//! One row's way into a table: `BEFORE` triggers, generated columns, constraints, the trees, and the queue of what
//! follows. For a view, `INSTEAD OF` triggers take the place of all that.

use super::check::check_row;
use super::events::AfterEvents;
use super::trigger::Change;
use super::{foreign_key, index};
use crate::context::{Context, RowChange};
use crate::eval;
use crate::lock_text::OrSql;
use crate::table::{Member, Table};

use lockpoint_planner::catalog::{RelationKind, TriggerEvent, TriggerTiming};
use lockpoint_txn::{Latest, RowId, Wait, WriteLock, WriteMode};
use lockpoint_types::{Error, Result, Value, error, row};

pub(super) struct RowWriter<'a> {
    pub cx: &'a Context,
    /// All rows and positions here are those of `member.table`.
    pub member: &'a Member,
    pub after: &'a mut AfterEvents,
    /// Whether it writes one half of a move between partitions.
    pub is_moving: bool,
}

/// A row that has been written, and where.
pub(super) struct Placed {
    pub member: Member,
    pub id: RowId,
    pub row: Vec<Value>,
}

/// What came of an update that no `BEFORE UPDATE` trigger cancelled.
pub(super) enum Updated {
    InPlace,
    Moved(Placed),
    /// By a trigger of the deletion or the insert that a move is made of.
    Cancelled,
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

impl<'a> RowWriter<'a> {
    pub fn new(cx: &'a Context, member: &'a Member, after: &'a mut AfterEvents) -> Self {
        RowWriter {
            cx,
            member,
            after,
            is_moving: false,
        }
    }

    fn table(&self) -> &'a Table {
        &self.member.table
    }
    pub fn is_view(&self) -> bool {
        matches!(self.table().relation.kind, RelationKind::View(_))
    }

    /// Runs the triggers that come first and may replace `new`. False means that one of them cancelled the change.
    fn intercept(&self, change: Change, new: Option<&mut Vec<Value>>) -> Result<bool> {
        let timing = if self.is_view() {
            TriggerTiming::InsteadOf
        } else {
            TriggerTiming::Before
        };
        change.fire_for_row(self.cx, self.table(), timing, new)
    }

    /// As `intercept`, for a row that exists. A trigger must not have changed that row behind the statement's back.
    fn intercept_existing(
        &self,
        id: RowId,
        change: Change,
        new: Option<&mut Vec<Value>>,
    ) -> Result<bool> {
        if self.table().triggers.is_empty() {
            return Ok(true);
        }
        let transaction = self.cx.transaction();
        let before = transaction.locked_view();
        let goes_on = self.intercept(change, new)?;
        if goes_on && !self.is_view() {
            let latest = transaction
                .latest(&before, self.table().tree, &id.key(), &mut Vec::new())
                .or_sql()?;
            if latest != Latest::Same {
                return Err(changed_by_trigger(change.event));
            }
        }
        Ok(goes_on)
    }

    fn compute_generated(&self, row: &mut [Value]) -> Result<()> {
        for (position, expr) in &self.table().generated {
            row[*position] = eval::over_row(self.cx, expr, row)?;
        }
        Ok(())
    }

    /// Checks the constraints that concern this row alone.
    pub fn check(&self, row: &[Value]) -> Result<()> {
        if self.is_view() {
            return Ok(());
        }
        check_row(self.cx, self.table(), row)
    }

    /// None if a trigger cancelled it. `row` is left as it was written.
    pub fn insert(&mut self, row: &mut Vec<Value>) -> Result<Option<RowId>> {
        if !self.prepare_insert(row)? {
            return Ok(None);
        }
        self.check(row)?;
        self.store(row).map(Some)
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
        if self.is_view() {
            return Ok(RowId(0));
        }
        let cx = self.cx;
        let table = self.table();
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
    ) -> Result<()> {
        if self.prepare_update(&row, old, new, assigned)? {
            self.finish_update(row, old, new, assigned)?;
        }
        Ok(())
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
    ) -> Result<Updated> {
        if self.must_move(new)? {
            return Ok(self
                .move_row(row, old, new)?
                .map_or(Updated::Cancelled, Updated::Moved));
        }
        let OldRow::Stored { id, lock } = row else {
            return Ok(Updated::InPlace);
        };
        let cx = self.cx;
        let table = self.table();
        let transaction = cx.transaction();
        let change = Change {
            event: TriggerEvent::Update,
            old: Some(old),
            assigned,
        };
        self.check(new)?;
        if table.changes_key(old, new) {
            self.lock_identity(id, old)?;
        }
        let changes = index::prepare(cx, table, Some((id, old)), Some(new))?;
        transaction
            .put(&lock, table.tree, &id.key(), &encode(new))
            .or_sql()?;
        self.follow_up(id, changes, change, Some(new))?;
        Ok(Updated::InPlace)
    }

    /// Strengthens the lock on a row that is about to lose its key.
    pub(super) fn lock_identity(&self, id: RowId, row: &[Value]) -> Result<WriteLock> {
        let (keyspace, name) = self.table().lock_name(self.cx, id, row)?;
        let transaction = self.cx.transaction();
        self.cx
            .acquire(transaction.lock_key(keyspace, &name, WriteMode::KeyExclusive, Wait::Block))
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
            let changes = index::prepare(self.cx, self.table(), Some((id, old)), None)?;
            self.cx
                .transaction()
                .delete(&lock, self.table().tree, &id.key())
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
            table: self.table().oid(),
            id,
            before: change.old,
            after: new,
        };
        self.cx.observer.row_changed(self.cx, changed)?;
        let cx = self.cx;
        let table = self.table();
        let Self {
            member, is_moving, ..
        } = *self;
        self.after.for_row(|after| {
            for index_change in changes {
                index_change.apply(cx, id, after)?;
            }
            let mut batch = None;
            if !is_moving {
                foreign_key::queue_for_parent(cx, table, after, change.old, new)?;
                batch = change.record_transition(member, after, new)?;
            }
            foreign_key::queue_for_child(cx, table, after, id, change.old, new)?;
            change.queue_for_row(cx, table, after, new, batch)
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
