//! The operator behind `INSERT`, `UPDATE`, `DELETE` and `MERGE`.
//!
//! A row that was found through a snapshot may have changed by the time it is locked. Under READ COMMITTED the newest
//! version then takes its place, and the statement's conditions and assignments are worked out again.

use std::ops::ControlFlow::{self, Break, Continue};
use std::rc::Rc;

use lockpoint_planner::catalog::{RelationKind, TriggerEvent};
use lockpoint_planner::plan::Modify;
use lockpoint_planner::tree::{Action, Expr, Guarded, RowImage, Slot};
use lockpoint_txn::{Latest, LockOrder, RowId, RowMode, TableMode, Wait, WriteMode};
use lockpoint_types::{Error, Result, Value, error};

use super::blind::BlindUpdate;
use super::check::{failing_row, policy_violation};
use super::row::{OldRow, Placed, RowWriter, Updated, changed_by_trigger};
use super::trigger::{StatementChange, intercepts_updates};
use super::{route, upsert};
use crate::context::Context;
use crate::eval::Bindings;
use crate::lock_text::OrSql;
use crate::operator::access;
use crate::operator::access::recheck::InputRow;
use crate::operator::access::{Locked, recheck};
use crate::operator::query::{Frame, Operator};
use crate::table::{Member, Table, xmin_of};

pub struct Modifier {
    plan: Rc<Modify>,
    input: Box<dyn Operator>,
    table: Option<Rc<Table>>,
    /// Whether a blind update, which needs no input, is all that the statement does.
    is_blind: bool,
    /// Empty unless the table has triggers or descendants.
    changes: Vec<StatementChange>,
    input_row: InputRow,
    /// See [`Target::has_unmatched_source`].
    has_unmatched_source: bool,
}

impl Modifier {
    pub fn new(plan: Rc<Modify>, input: Box<dyn Operator>) -> Modifier {
        Modifier {
            plan,
            input,
            table: None,
            is_blind: false,
            changes: Vec::new(),
            input_row: InputRow::default(),
            has_unmatched_source: false,
        }
    }
}

impl Operator for Modifier {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        let table = self
            .table
            .insert(Table::open(frame.cx, self.plan.write.relation.oid)?);
        check_replica_identity(frame.cx, &self.plan)?;
        if !table.triggers.is_empty() || self.plan.write.system.table_oid.is_some() {
            self.changes = StatementChange::all_of(&self.plan.write.action);
            for change in &self.changes {
                frame.after.begin_statement(frame.cx, table, change)?;
            }
        }
        if let Action::Insert {
            on_conflict: Some(conflict),
            ..
        } = &self.plan.write.action
            && let Some(proviso) = &conflict.proviso
        {
            frame.cx.with_planner(|context| {
                proviso.check(context, |index| frame.parameter(index).clone())
            })?;
        }
        lock_shape(frame.cx, table, &self.plan.write.action)?;
        self.is_blind = frame.cx.transaction().capabilities().skips_obsolete_writes
            && frame.view.needs_locks()
            && BlindUpdate::of(&self.plan, table).is_some();
        if self.is_blind {
            Ok(())
        } else {
            self.input.open(frame)
        }
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        if let Some(table) = self.table.take_if(|_| self.is_blind) {
            return BlindUpdate::of(&self.plan, &table)
                .map_or(Ok(false), |update| update.run(frame));
        }
        let Some(table) = &self.table else {
            return Ok(false);
        };
        let update = self
            .changes
            .iter()
            .find(|change| change.event == TriggerEvent::Update);
        let mut target = Target {
            plan: &self.plan,
            member: Member::itself(table.clone()),
            newer: None,
            assigned: update.map_or(&[], |change| &change.assigned),
            input_row: &mut self.input_row,
            has_unmatched_source: &mut self.has_unmatched_source,
        };
        loop {
            if target.merge_unmatched_source(frame)? {
                return Ok(true);
            }
            target.input_row.restore(frame, &self.plan.recheck);
            if !self.input.next(frame)? {
                break;
            }
            frame.cx.check_interrupts()?;
            if target.write(frame)? {
                return Ok(true);
            }
        }
        for change in self.changes.iter().rev() {
            frame.after.end_statement(frame.cx, table, change)?;
        }
        Ok(false)
    }
}

fn check_replica_identity(cx: &Context, plan: &Modify) -> Result<()> {
    let catalog = cx.catalog();
    if catalog.publications().next().is_none() {
        return Ok(());
    }
    let mut tables = vec![&plan.write.relation];
    if plan.write.system.table_oid.is_some() {
        tables.extend(catalog.descendants(plan.write.relation.oid));
    }
    for change in StatementChange::all_of(&plan.write.action) {
        for table in &tables {
            catalog.check_replica_identity(table, change.event)?;
        }
    }
    Ok(())
}

/// Where parents are locked first, a change to the tree that a table's rows form takes all of them.
fn lock_shape(cx: &Context, table: &Table, action: &Action) -> Result<()> {
    let transaction = cx.transaction();
    if transaction.capabilities().lock_order == LockOrder::ParentFirst && may_reshape(table, action)
    {
        cx.acquire(transaction.lock_rows(table.oid(), RowMode::Exclusive, Wait::Block))?;
    }
    Ok(())
}

/// Whether the action could add, remove or move a node, if the table's rows are a tree.
fn may_reshape(table: &Table, action: &Action) -> bool {
    table.relation.storage != 0
        && !matches!(action, Action::Update(assignments) if !assignments.iter().any(|(it, _)| table.is_linking(*it)))
}

/// The table being written, and the slots through which the plan sees its rows.
///
/// The slots are laid out as the named table's rows. Every row that is passed around here is laid out as the member's.
pub(super) struct Target<'a> {
    pub plan: &'a Modify,
    /// The table that holds the row at hand.
    pub member: Member,
    /// Of a descendant's row, the version that has taken the place of the one that was found.
    newer: Option<Vec<Value>>,
    /// The columns that the statement's updates name, if the table has triggers or descendants.
    assigned: &'a [usize],
    pub input_row: &'a mut InputRow,
    /// Under `MERGE`: the source's row has lost its match during a wait, and is still to be acted on by itself.
    pub has_unmatched_source: &'a mut bool,
}

/// What the column `xmax` shows of a row.
#[derive(Clone, Copy)]
pub(super) enum Xmax {
    Zero,
    /// This transaction, which has locked or deleted it.
    Own,
}

/// What came of trying to change an existing row.
pub(super) enum Attempt {
    Written,
    /// A trigger cancelled the change.
    Cancelled,
    /// The slots now hold a newer version, which still meets the statement's conditions.
    Reloaded,
    /// The row is deleted, or no longer meets them.
    Gone,
    /// The statement has changed the row already: a join has found it twice.
    Repeated,
}

pub(super) fn put_row(frame: &mut Frame, slots: &[Slot], row: impl IntoIterator<Item = Value>) {
    for (slot, value) in slots.iter().zip(row) {
        frame.slots[slot.index()] = value;
    }
}

impl Target<'_> {
    pub fn writer<'a>(&'a self, frame: &'a mut Frame) -> RowWriter<'a> {
        RowWriter::new(frame.cx, &self.member, frame.after)
    }

    pub fn load(&self, frame: &mut Frame, row: Vec<Value>) {
        put_row(
            frame,
            &self.plan.write.columns,
            self.member.outward(row).into_owned(),
        );
    }

    /// For a row that is locked.
    pub fn load_newest_xmin(&self, frame: &mut Frame, id: RowId) -> Result<()> {
        if let Some(slot) = self.plan.write.system.xmin {
            let now = frame.cx.transaction().committed_view();
            frame.set(slot, self.member.table.xmin(frame.cx, &now, id)?);
        }
        Ok(())
    }

    fn turn_to(&mut self, cx: &Context, member: Member) -> Result<()> {
        if member.table.oid() != self.member.table.oid() {
            lock_shape(cx, &member.table, &self.plan.write.action)?;
        }
        self.member = member;
        Ok(())
    }

    /// Acts on one row of the input. Returns whether a row was written, which is then in the slots.
    fn write(&mut self, frame: &mut Frame) -> Result<bool> {
        let plan = self.plan;
        self.newer = None;
        match &plan.write.action {
            Action::Merge(clauses) => self.merge(frame, clauses),
            action => loop {
                match self.attempt(frame, action)? {
                    Attempt::Written => return Ok(true),
                    Attempt::Reloaded => {}
                    Attempt::Cancelled | Attempt::Gone | Attempt::Repeated => return Ok(false),
                }
            },
        }
    }

    pub fn attempt(&mut self, frame: &mut Frame, action: &Action) -> Result<Attempt> {
        let written = |is_written| {
            if is_written {
                Attempt::Written
            } else {
                Attempt::Cancelled
            }
        };
        match action {
            Action::Insert { row, on_conflict } => {
                let row = row
                    .iter()
                    .map(|expr| frame.eval(expr))
                    .collect::<Result<Vec<_>>>()?;
                self.turn_to(
                    frame.cx,
                    route(frame.cx, &self.member.named, &row, TableMode::RowExclusive)?,
                )?;
                let mut row = self.member.inward(row).into_owned();
                if !self.writer(frame).prepare_insert(&mut row)? {
                    return Ok(Attempt::Cancelled);
                }
                self.check_new_row(frame, Guarded::Inserted, &row)?;
                self.writer(frame).check(&row)?;
                match on_conflict {
                    Some(on_conflict) => upsert::run(frame, self, on_conflict, row).map(written),
                    None => self.insert(frame, row).map(|()| Attempt::Written),
                }
            }
            Action::Update(assignments) => {
                let (id, mut old) = self.existing(frame)?;
                let new = assign(frame, &self.member, &old, assignments)?;
                let relation = &self.member.table.relation;
                if let RelationKind::System { .. } = relation.kind {
                    frame.cx.host().update_system_row(relation, &old, &new)?;
                    self.set_image(frame, &self.plan.write.returned.old, Some((id, &old)));
                    self.publish(frame, id, new)?;
                    return Ok(Attempt::Written);
                }
                let mode = if self.member.table.changes_key(&old, &new) {
                    WriteMode::KeyExclusive
                } else {
                    WriteMode::Exclusive
                };
                match self.lock(frame, id, &mut old, mode)? {
                    Break(obstacle) => Ok(obstacle),
                    Continue(row) => self.update(frame, row, &old, new).map(written),
                }
            }
            Action::Delete => {
                let (id, mut old) = self.existing(frame)?;
                let row = match self.lock(frame, id, &mut old, WriteMode::KeyExclusive)? {
                    Break(obstacle) => return Ok(obstacle),
                    Continue(row) => row,
                };
                self.set_system_columns(frame, id, Xmax::Own);
                self.set_image(frame, &self.plan.write.returned.old, Some((id, &old)));
                self.set_image(frame, &self.plan.write.returned.new, None);
                self.writer(frame).delete(row, &old).map(written)
            }
            Action::Merge(_) => Err(Error::internal("a MERGE within a MERGE")),
        }
    }

    /// The row that the input has found. It also turns to that row's table.
    fn existing(&mut self, frame: &Frame) -> Result<(RowId, Vec<Value>)> {
        let write = &self.plan.write;
        let id = RowId(frame.slots[write.row_id.index()].as_i64().unwrap_or(0) as u64);
        if write.system.table_oid.is_some() {
            self.turn_to(
                frame.cx,
                access::member_in(frame, &self.member.named, write.system)?,
            )?;
        }
        if self.member.is_named() {
            return Ok((id, frame.values(&write.columns).collect()));
        }
        // A descendant may have columns for which there are no slots.
        let row = match self.newer.clone() {
            Some(newer) => Some(newer),
            None => self.member.table.read(frame.cx, frame.view, id)?,
        };
        // Under a protocol that reads without a snapshot or a lasting lock, it may be gone.
        let seen = || {
            self.member
                .inward(frame.values(&write.columns).collect::<Vec<_>>())
                .into_owned()
        };
        Ok((id, row.unwrap_or_else(seen)))
    }

    /// Locks the row. The change can go ahead if `row` is its newest version.
    fn lock(
        &mut self,
        frame: &mut Frame,
        id: RowId,
        row: &mut Vec<Value>,
        mode: WriteMode,
    ) -> Result<ControlFlow<Attempt, OldRow>> {
        let view = frame.view.clone();
        let transaction = frame.cx.transaction();
        if self.writer(frame).is_view() {
            return Ok(Continue(OldRow::OfView { id }));
        }
        let judged = row.clone();
        let Locked { latest, proof } =
            access::await_row(frame.cx, &self.member.table, &view, (id, row), mode)?;
        let locked = OldRow::Stored { id, lock: proof };
        transaction.admit(latest).or_sql()?;
        Ok(match latest {
            Latest::Same => Continue(locked),
            // The second time round, the version that differs from the view's is the one already judged.
            Latest::Changed
                if self.newer.is_some()
                    && super::row::encode(row) == super::row::encode(&judged) =>
            {
                Continue(locked)
            }
            Latest::Changed => {
                self.input_row.keep(frame, &self.plan.recheck);
                self.load(frame, row.clone());
                self.newer = Some(row.clone());
                self.load_newest_xmin(frame, id)?;
                let still_matches = recheck::survives(frame, &self.plan.recheck)?
                    && !frame.slots[self.plan.write.row_id.index()].is_null();
                Break(if still_matches {
                    Attempt::Reloaded
                } else {
                    Attempt::Gone
                })
            }
            Latest::Deleted => Break(Attempt::Gone),
            Latest::OwnChange { .. }
                if transaction
                    .is_changed_by_inner_statement(self.member.table.tree, &id.key())
                    .or_sql()? =>
            {
                let is_delete = self.plan.write.action == Action::Delete;
                return Err(changed_by_trigger(if is_delete {
                    TriggerEvent::Delete
                } else {
                    TriggerEvent::Update
                }));
            }
            Latest::OwnChange { .. } => Break(Attempt::Repeated),
        })
    }

    /// Writes a row that has been through [`RowWriter::prepare_insert`].
    pub fn insert(&self, frame: &mut Frame, row: Vec<Value>) -> Result<()> {
        let id = self.writer(frame).store(&row)?;
        self.set_system_columns(frame, id, Xmax::Zero);
        self.set_image(frame, &self.plan.write.returned.old, None);
        self.publish(frame, id, row)
    }

    pub fn update(
        &mut self,
        frame: &mut Frame,
        row: OldRow,
        old: &[Value],
        mut new: Vec<Value>,
    ) -> Result<bool> {
        let mut id = row.id();
        self.set_image(frame, &self.plan.write.returned.old, Some((id, old)));
        let assigned = self.member.positions(self.assigned);
        if !self
            .writer(frame)
            .prepare_update(&row, old, &mut new, &assigned)?
        {
            return Ok(false);
        }
        if matches!(self.plan.write.action, Action::Insert { .. })
            && !self.member.table.admits(frame.cx, &new)?
        {
            return Err(error!(FEATURE_NOT_SUPPORTED, "invalid ON UPDATE specification")
                .detail("The result tuple would appear in a different partition than the original tuple."));
        }
        self.check_new_row(frame, Guarded::Updated, &new)?;
        match self
            .writer(frame)
            .finish_update(row, old, &new, &assigned)?
        {
            Updated::InPlace => {}
            Updated::Moved(placed) => {
                Placed {
                    member: self.member,
                    id,
                    row: new,
                } = placed
            }
            Updated::Cancelled => return Ok(false),
        }
        self.set_system_columns(frame, id, self.xmax_of_update());
        self.publish(frame, id, new)?;
        Ok(true)
    }

    fn check_new_row(&self, frame: &mut Frame, guarded: Guarded, row: &[Value]) -> Result<()> {
        if self.plan.write.policy_checks.is_empty() {
            return Ok(());
        }
        self.load(frame, row.to_vec());
        self.check_policies(frame, guarded)
    }

    /// Fails unless row-level security admits the row that is in the slots.
    pub fn check_policies(&self, frame: &mut Frame, guarded: Guarded) -> Result<()> {
        for check in &self.plan.write.policy_checks {
            if check.guarded == guarded && !frame.holds(&check.condition)? {
                return Err(policy_violation(check, &self.member.named.relation));
            }
        }
        Ok(())
    }

    /// PostgreSQL's new version inherits a lock that was taken ahead of the update: by an upsert, for a recheck, or
    /// for a `BEFORE` trigger.
    fn xmax_of_update(&self) -> Xmax {
        let is_upsert = matches!(self.plan.write.action, Action::Insert { .. });
        if is_upsert || self.input_row.is_replaced() || intercepts_updates(&self.member.table) {
            Xmax::Own
        } else {
            Xmax::Zero
        }
    }

    pub fn set_system_columns(&self, frame: &mut Frame, id: RowId, xmax: Xmax) {
        let xmax = match xmax {
            Xmax::Zero => 0,
            Xmax::Own => (frame.cx.transaction().id().0 as u32).max(1),
        };
        frame.slots[self.plan.write.xmax.index()] = Value::Oid(xmax);
        frame.slots[self.plan.write.row_id.index()] = Value::Int8(id.0 as i64);
        if let Some(slot) = self.plan.write.system.table_oid {
            frame.set(slot, Value::Oid(self.member.table.oid()));
        }
    }

    /// Fills the slots of `old` or `new`, if `RETURNING` reads them.
    fn set_image(
        &self,
        frame: &mut Frame,
        image: &Option<RowImage>,
        row: Option<(RowId, &[Value])>,
    ) {
        let Some(image) = image else { return };
        let Some((id, row)) = row else {
            for slot in image.slots() {
                frame.set(slot, Value::Null);
            }
            return;
        };
        put_row(
            frame,
            &image.columns,
            self.member.outward(row.to_vec()).into_owned(),
        );
        frame.set(image.row_id, Value::Int8(id.0 as i64));
        frame.set(image.table_oid, Value::Oid(self.member.table.oid()));
    }

    /// Puts a written row in the slots, where the check options of views and `RETURNING` read it.
    fn publish(&self, frame: &mut Frame, id: RowId, row: Vec<Value>) -> Result<()> {
        self.set_image(frame, &self.plan.write.returned.new, Some((id, &row)));
        self.load(frame, row);
        if let Some(slot) = self.plan.write.system.xmin {
            frame.set(
                slot,
                xmin_of(Some(frame.cx.transaction().begin_writing().or_sql()?)),
            );
        }
        for (view, condition) in &self.plan.write.view_checks {
            if !frame.holds(condition)? {
                let error = error!(
                    WITH_CHECK_OPTION_VIOLATION,
                    "new row violates check option for view \"{view}\""
                );
                let row: Vec<_> = frame.values(&self.plan.write.columns).collect();
                return Err(failing_row(
                    frame.cx,
                    error,
                    &self.member.named.relation,
                    &row,
                )?);
            }
        }
        Ok(())
    }
}

/// `old` with the assignments applied. They read the slots, which hold `old`.
pub(super) fn assign(
    frame: &mut Frame,
    member: &Member,
    old: &[Value],
    assignments: &[(usize, Expr)],
) -> Result<Vec<Value>> {
    let mut new = old.to_vec();
    for (position, expr) in assignments {
        new[member.position(*position)] = frame.eval(expr)?;
    }
    Ok(new)
}
