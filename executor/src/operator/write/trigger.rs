//! Which triggers a change fires, and what they are told.

use super::events::{AfterEvents, BatchMark, Transition};
use crate::context::{Context, TriggerCall};
use crate::eval;
use crate::table::{Member, Table};
use std::sync::Arc;

use lockpoint_planner::catalog::{FIRST_USER_OID, Trigger, TriggerEvent, TriggerTiming};
use lockpoint_planner::tree::{Action, Expr, Slot};
use lockpoint_types::{Oid, Result, Value, bail};

/// A kind of change, with the row that it starts from if it is about one row.
#[derive(Clone, Copy)]
pub(super) struct Change<'a> {
    pub event: TriggerEvent,
    pub old: Option<&'a [Value]>,
    /// The columns that an `UPDATE` names.
    pub assigned: &'a [usize],
}

/// One kind of change that a statement may make, whether or not it finds a row.
pub(super) struct StatementChange {
    pub event: TriggerEvent,
    /// The columns that its updates name.
    pub assigned: Vec<usize>,
}

impl StatementChange {
    pub fn of(event: TriggerEvent) -> StatementChange {
        StatementChange {
            event,
            assigned: Vec::new(),
        }
    }

    /// In the order in which `BEFORE STATEMENT` triggers fire. `AFTER STATEMENT` ones fire in the reverse.
    pub fn all_of(action: &Action) -> Vec<StatementChange> {
        let mut inserts = false;
        let mut updates = Vec::new();
        let mut deletes = false;
        let mut pending = vec![action];
        while let Some(action) = pending.pop() {
            match action {
                Action::Insert { on_conflict, .. } => {
                    inserts = true;
                    let update = on_conflict.iter().flat_map(|clause| &clause.update);
                    updates.extend(update.flat_map(|update| &update.assignments));
                }
                Action::Update(assignments) => updates.extend(assignments),
                Action::Delete => deletes = true,
                Action::Merge(clauses) => {
                    pending.extend(clauses.iter().flat_map(|clause| &clause.action));
                }
            }
        }
        let mut changes = Vec::new();
        if inserts {
            changes.push(StatementChange::of(TriggerEvent::Insert));
        }
        if !updates.is_empty() {
            changes.push(StatementChange {
                event: TriggerEvent::Update,
                assigned: updates.iter().map(|(position, _)| *position).collect(),
            });
        }
        if deletes {
            changes.push(StatementChange::of(TriggerEvent::Delete));
        }
        changes
    }

    pub fn without_row(&self) -> Change<'_> {
        Change {
            event: self.event,
            old: None,
            assigned: &self.assigned,
        }
    }
}

/// Whether the table has a `BEFORE UPDATE` trigger for each row, enabled or not.
pub(super) fn intercepts_updates(table: &Table) -> bool {
    table.triggers.iter().any(|(trigger, _)| {
        trigger.timing == TriggerTiming::Before
            && trigger.for_each_row
            && trigger.events.contains(&TriggerEvent::Update)
    })
}

impl Change<'_> {
    pub const INSERT: Change<'static> = Change {
        event: TriggerEvent::Insert,
        old: None,
        assigned: &[],
    };

    fn concerns(&self, cx: &Context, table: &Table, trigger: &Trigger) -> bool {
        let is_enabled = trigger.firing.fires(cx.settings().replica_role);
        let is_named = |column: &usize| {
            // A `BEFORE` trigger may assign any column, so then every generated one counts as changed.
            let is_derived = |(position, expr): &(usize, Expr)| {
                let is_assigned = |slot: Slot| self.assigned.contains(&slot.index());
                position == column
                    && (intercepts_updates(table) || expr.free_slots().iter().any(is_assigned))
            };
            self.assigned.contains(column) || table.generated.iter().any(is_derived)
        };
        let columns = &trigger.update_columns;
        is_enabled
            && trigger.events.contains(&self.event)
            && (self.event != TriggerEvent::Update
                || columns.is_empty()
                || columns.iter().any(is_named))
    }

    /// The triggers of one timing and level that this change fires, each with its `WHEN` condition.
    fn triggers<'t>(
        &self,
        cx: &Context,
        table: &'t Table,
        timing: TriggerTiming,
        for_each_row: bool,
    ) -> impl Iterator<Item = &'t (Arc<Trigger>, Option<Expr>)> {
        table.triggers.iter().filter(move |(trigger, _)| {
            trigger.timing == timing
                && trigger.for_each_row == for_each_row
                && self.concerns(cx, table, trigger)
        })
    }

    fn meets(
        &self,
        cx: &Context,
        table: &Table,
        condition: &Option<Expr>,
        new: Option<&[Value]>,
    ) -> Result<bool> {
        let Some(condition) = condition else {
            return Ok(true);
        };
        let absent = vec![Value::Null; table.relation.columns.len()];
        let rows = [new.unwrap_or(&absent), self.old.unwrap_or(&absent)].concat();
        Ok(eval::over_row(cx, condition, &rows)?.as_bool() == Some(true))
    }

    /// Returns the row that the trigger's function returned.
    pub fn call(
        &self,
        cx: &Context,
        table: &Table,
        trigger: &Trigger,
        new: Option<&[Value]>,
        transition: Transition,
    ) -> Result<Option<Vec<Value>>> {
        let Transition { old_rows, new_rows } = transition;
        cx.host().run_trigger(&TriggerCall {
            trigger,
            table: &table.relation,
            event: self.event,
            old: self.old,
            new,
            updated_columns: self.assigned,
            old_rows,
            new_rows,
        })
    }

    /// Fires `BEFORE` or `INSTEAD OF` triggers, each of which may replace `new`. False if one cancels the change.
    pub fn fire_for_row(
        &self,
        cx: &Context,
        table: &Table,
        timing: TriggerTiming,
        mut new: Option<&mut Vec<Value>>,
    ) -> Result<bool> {
        for (trigger, condition) in self.triggers(cx, table, timing, true) {
            if !self.meets(cx, table, condition, new.as_deref().map(Vec::as_slice))? {
                continue;
            }
            // Generated columns are computed after the last of these triggers. Only a built-in one, which compares
            // whole rows, sees their old values.
            if let (TriggerEvent::Update, Some(new)) = (self.event, &mut new)
                && trigger.function >= FIRST_USER_OID
            {
                for (position, _) in &table.generated {
                    new[*position] = Value::Null;
                }
            }
            let current = new.as_deref().map(Vec::as_slice);
            match (
                self.call(cx, table, trigger, current, Transition::default())?,
                &mut new,
            ) {
                (None, _) => return Ok(false),
                (Some(returned), Some(new)) => **new = returned,
                (Some(_), None) => {}
            }
            if let (TriggerEvent::Insert, Some(new), Some(_)) =
                (self.event, &new, trigger.cloned_from)
                && !table.admits(cx, new)?
            {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "moving row to another partition during a BEFORE FOR EACH ROW trigger is not supported"
                );
            }
        }
        Ok(true)
    }

    /// Adds a written row to the transition tables of the table that the statement names.
    pub fn record_transition(
        &self,
        member: &Member,
        after: &mut AfterEvents,
        new: Option<&[Value]>,
    ) -> Result<Option<BatchMark>> {
        if member.named.triggers.is_empty() {
            return Ok(None);
        }
        let old = self.old.map(|old| member.outward(old));
        let new = new.map(|new| member.outward(new));
        after.record_transition(
            &member.named,
            &Change {
                old: old.as_deref(),
                ..*self
            },
            new.as_deref(),
        )
    }

    /// Queues the `AFTER` triggers of a row that has been written. Their conditions are judged now.
    pub fn queue_for_row(
        &self,
        cx: &Context,
        table: &Table,
        after: &mut AfterEvents,
        new: Option<&[Value]>,
        batch: Option<BatchMark>,
    ) -> Result<()> {
        if table.triggers.is_empty() {
            return Ok(());
        }
        for trigger in self.due(cx, table, true, new)? {
            after.push_trigger(trigger, self, new, batch)?;
        }
        Ok(())
    }

    /// The `AFTER` triggers of one level whose conditions hold.
    pub fn due<'t>(
        &self,
        cx: &Context,
        table: &'t Table,
        for_each_row: bool,
        new: Option<&[Value]>,
    ) -> Result<Vec<&'t Arc<Trigger>>> {
        let mut due = Vec::new();
        for (trigger, condition) in self.triggers(cx, table, TriggerTiming::After, for_each_row) {
            if self.meets(cx, table, condition, new)? {
                due.push(trigger);
            }
        }
        Ok(due)
    }

    /// Fires statement-level triggers at once, with no transition tables.
    pub fn fire_for_statement(
        &self,
        cx: &Context,
        table: &Table,
        timing: TriggerTiming,
    ) -> Result<()> {
        for (trigger, condition) in self.triggers(cx, table, timing, false) {
            if self.meets(cx, table, condition, None)? {
                self.call(cx, table, trigger, None, Transition::default())?;
            }
        }
        Ok(())
    }
}

pub fn fire_truncate_triggers(cx: &Context, table: Oid, timing: TriggerTiming) -> Result<()> {
    if cx.catalog().triggers(table).next().is_none() {
        return Ok(());
    }
    StatementChange::of(TriggerEvent::Truncate)
        .without_row()
        .fire_for_statement(cx, &*Table::open(cx, table)?, timing)
}
