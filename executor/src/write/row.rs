//! One row's way into a table: `BEFORE` triggers, generated columns, constraints, the trees, and the queue of what
//! follows. For a view, `INSTEAD OF` triggers take the place of all that.

use std::rc::Rc;

use lockpoint_planner::catalog::{RelationKind, TriggerEvent, TriggerTiming};
use lockpoint_txn::{Latest, RowId, RowMode, View, Wait};
use lockpoint_types::{Error, Result, Value, error, row};

use super::check::check_row;
use super::events::AfterEvents;
use super::trigger::Change;
use super::{foreign_key, index};
use crate::access::{self, Table};
use crate::instance::OrSql;
use crate::{Session, eval};

pub(super) struct RowWriter<'a> {
    pub session: &'a Session,
    pub table: &'a Rc<Table>,
    pub after: &'a mut AfterEvents,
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

    /// Locks a row for a change, waiting if need be. `row` holds the version in `view`, and then the newest.
    pub fn lock(
        &self,
        view: &View,
        id: RowId,
        row: &mut Vec<Value>,
        mode: RowMode,
    ) -> Result<Latest> {
        let latest =
            access::lock_row(self.session, self.table, view, (id, row), mode, Wait::Block)?;
        latest.ok_or_else(|| Error::internal("a lock that was waited for was refused"))
    }

    /// Runs the triggers that come first and may replace `new`. False means that one of them cancelled the change.
    fn intercept(&self, change: Change, new: Option<&mut Vec<Value>>) -> Result<bool> {
        let timing = if self.is_view() {
            TriggerTiming::InsteadOf
        } else {
            TriggerTiming::Before
        };
        change.fire_for_row(self.session, self.table, timing, new)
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
        let transaction = self.session.transaction();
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

    /// Computes the generated columns, and checks what concerns this row alone.
    fn complete(&self, row: &mut [Value]) -> Result<()> {
        for (position, expr) in &self.table.generated {
            row[*position] = eval::over_row(self.session, expr, row)?;
        }
        check_row(self.session, self.table, row)
    }

    /// Returns whether the row was written. `row` is left as it was written.
    pub fn insert(&mut self, row: &mut Vec<Value>) -> Result<bool> {
        let goes_on = self.prepare_insert(row)?;
        if goes_on && !self.is_view() {
            self.store(row)?;
        }
        Ok(goes_on)
    }

    /// The part of an insert that comes before `ON CONFLICT` is decided.
    pub fn prepare_insert(&self, row: &mut Vec<Value>) -> Result<bool> {
        let goes_on = self.intercept(Change::INSERT, Some(row))?;
        if goes_on && !self.is_view() {
            self.complete(row)?;
        }
        Ok(goes_on)
    }

    pub fn store(&mut self, row: &[Value]) -> Result<RowId> {
        let (session, table, transaction) = (self.session, self.table, self.session.transaction());
        session.acquire(transaction.lock_new_row(table.oid()))?;
        let changes = index::prepare(session, table, None, Some(row))?;
        let id = transaction.insert(table.tree, &encode(row)).or_sql()?;
        self.follow_up(id, changes, Change::INSERT, Some(row))?;
        Ok(id)
    }

    /// The caller has locked the row, and `old` is its newest version. `assigned` are the columns that it names.
    pub fn update(
        &mut self,
        id: RowId,
        old: &[Value],
        new: &mut Vec<Value>,
        assigned: &[usize],
    ) -> Result<bool> {
        let (session, table, transaction) = (self.session, self.table, self.session.transaction());
        let change = Change {
            event: TriggerEvent::Update,
            old: Some(old),
            assigned,
        };
        let goes_on = self.intercept_existing(id, change, Some(new))?;
        if !goes_on || self.is_view() {
            return Ok(goes_on);
        }
        self.complete(new)?;
        if table.changes_key(old, new) {
            let (keyspace, name) = table.lock_name(session, id, old)?;
            session.acquire(transaction.lock_key(
                keyspace,
                &name,
                RowMode::KeyExclusive,
                Wait::Block,
            ))?;
        }
        let changes = index::prepare(session, table, Some((id, old)), Some(new))?;
        transaction
            .put(table.tree, &id.key(), &encode(new))
            .or_sql()?;
        self.follow_up(id, changes, change, Some(new))?;
        Ok(true)
    }

    /// The caller has locked the row, and `old` is its newest version.
    pub fn delete(&mut self, id: RowId, old: &[Value]) -> Result<bool> {
        let change = Change {
            event: TriggerEvent::Delete,
            old: Some(old),
            assigned: &[],
        };
        let goes_on = self.intercept_existing(id, change, None)?;
        if goes_on && !self.is_view() {
            let changes = index::prepare(self.session, self.table, Some((id, old)), None)?;
            self.session
                .transaction()
                .delete(self.table.tree, &id.key())
                .or_sql()?;
            self.follow_up(id, changes, change, None)?;
        }
        Ok(goes_on)
    }

    fn follow_up(
        &mut self,
        id: RowId,
        changes: Vec<index::IndexChange>,
        change: Change,
        new: Option<&[Value]>,
    ) -> Result<()> {
        self.session
            .record_write(self.table, id, [change.old, new])?;
        let (session, table) = (self.session, self.table);
        self.after.for_row(|after| {
            for index_change in changes {
                index_change.apply(session, id, after)?;
            }
            foreign_key::queue_checks(session, table, after, id, change.old, new)?;
            change.queue_for_row(session, table, after, new)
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
