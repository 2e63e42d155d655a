//! What becomes of the children when a parent loses its key.
//!
//! Children are looked for among all committed rows at every isolation level: one that a snapshot hides would still
//! be left an orphan.

use super::{Link, LostKey, ParentKey, definition, lock_parent, temporal};
use crate::context::Context;
use crate::eval;
use crate::lock_text::OrSql;
use crate::operator::access;
use crate::operator::write::events::AfterEvents;
use crate::operator::write::row::{OldRow, RowWriter, changed_by_trigger};
use crate::operator::write::trigger::StatementChange;
use crate::table::Member;
use lockpoint_planner::catalog::{Constraint, ReferentialAction, TriggerEvent};
use lockpoint_txn::{Isolation, KeyMode, Latest, RowId, RowMode, TableMode, Wait, WriteMode};
use lockpoint_types::{Result, Value, error};

pub(in crate::operator::write) fn settle_children(
    cx: &Context,
    after: &mut AfterEvents,
    constraint: &Constraint,
    lost: &LostKey,
) -> Result<()> {
    let action = lost.action(definition(constraint)?);
    let only_checks = matches!(
        action,
        ReferentialAction::NoAction | ReferentialAction::Restrict
    );
    let mode = if only_checks {
        TableMode::RowShare
    } else {
        TableMode::RowExclusive
    };
    cx.lock_relation(constraint.parent, mode)?;
    for leaf in cx.catalog().leaves(constraint.parent) {
        if leaf.oid != constraint.parent {
            cx.lock_relation(leaf.oid, mode)?;
        }
    }
    // The constraint may have been dropped during the wait.
    if cx.catalog().constraint(constraint.oid).is_none() {
        return Ok(());
    }
    // The key may have been lost by a statement that named only a partition.
    let referenced = definition(constraint)?.referenced_table;
    if referenced != lost.table {
        cx.lock_relation(referenced, TableMode::RowShare)?;
    }
    let link = Link::open(cx, constraint)?;
    let orphans = Orphans {
        key: link.key_of_parent(lost.old.clone())?,
        link,
        lost,
    };
    match (action, &lost.new) {
        (ReferentialAction::NoAction, _) => orphans.refuse_unless_adopted(),
        (ReferentialAction::Restrict, _) => orphans.refuse(Refusal::by_restrict(cx)),
        (ReferentialAction::Cascade, None) => orphans.delete(after),
        (ReferentialAction::Cascade, Some(new)) => {
            orphans.update(after, &constraint.columns, |index, _| {
                Ok(orphans.link.assignable(new)?.swap_remove(index))
            })
        }
        (ReferentialAction::SetNull, _) => {
            orphans.update(after, orphans.cleared_columns(), |_, _| Ok(Value::Null))
        }
        (ReferentialAction::SetDefault, _) => {
            let default = |_, position: usize| {
                eval::over_row(cx, &orphans.link.child.named.defaults[position], &[])
            };
            orphans.update(after, orphans.cleared_columns(), default)?;
            // The default may be the very key that was lost.
            orphans.refuse_unless_adopted()
        }
    }
}

/// The rows that refer to a lost key.
struct Orphans<'a> {
    link: Link<'a>,
    lost: &'a LostKey,
    key: ParentKey,
}

impl Orphans<'_> {
    fn cleared_columns(&self) -> &[usize] {
        let listed = &self.link.key.delete_sets;
        if self.lost.new.is_none() && !listed.is_empty() {
            listed
        } else {
            &self.link.constraint.columns
        }
    }

    /// Locks each of them in turn, and visits it if it still refers to the key.
    fn for_each<M: KeyMode>(
        &self,
        mode: M,
        mut visit: impl FnMut(&Member, RowId, M::Proof, Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        let Link {
            cx,
            constraint,
            child,
            ..
        } = &self.link;
        if child.table.partitions.is_none() {
            return self.for_each_in(&self.link, mode, &mut visit);
        }
        for leaf in cx.catalog().leaves(constraint.parent) {
            self.for_each_in(&Link::open_in(cx, constraint, leaf.oid)?, mode, &mut visit)?;
        }
        Ok(())
    }

    fn for_each_in<M: KeyMode>(
        &self,
        link: &Link,
        mode: M,
        visit: &mut impl FnMut(&Member, RowId, M::Proof, Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        let cx = link.cx;
        let transaction = cx.transaction();
        let child = &*link.child.table;
        // The lock on the parent's key keeps new children out only if a child's check holds that key to the end.
        let view = if transaction.capabilities().holds_locks_to_the_end() {
            transaction.committed_view()
        } else {
            cx.acquire(transaction.lock_rows(child.oid(), RowMode::Shared, Wait::Block))?;
            transaction.locked_view()
        };
        let refers = |row: &[Value]| link.refers_to(row, &self.key);
        for id in link.candidates(&view, &self.key)? {
            cx.check_interrupts()?;
            let Some(mut row) = child.read(cx, &view, id)? else {
                continue;
            };
            if !refers(&row)? {
                continue;
            }
            let access::Locked { latest, proof } =
                access::await_row(cx, child, &view, (id, &mut row), mode)?;
            match latest {
                Latest::Deleted => continue,
                // Since `view`, only the triggers of the children before this one have run.
                Latest::OwnChange { .. } => {
                    return Err(changed_by_trigger(TriggerEvent::Update));
                }
                _ if !refers(&row)? => continue,
                _ => {}
            }
            if mode.row_mode() >= RowMode::Exclusive
                && transaction.effective_isolation() == Isolation::RepeatableRead
            {
                let latest =
                    transaction.latest(&transaction.view(), child.tree, &id.key(), &mut Vec::new());
                latest
                    .and_then(|latest| transaction.admit(latest))
                    .or_sql()?;
            }
            visit(&link.child, id, proof, row)?;
        }
        Ok(())
    }

    fn refuse(&self, refusal: Refusal) -> Result<()> {
        let Link {
            parent,
            child,
            constraint,
            key,
            ..
        } = &self.link;
        self.for_each(RowMode::KeyShare, |member, _, (), row| {
            if constraint.temporal.is_some() {
                let link = Link::open_in(self.link.cx, constraint, member.table.oid())?;
                if temporal::is_still_covered(&link, &row, &self.key)? {
                    return Ok(());
                }
            }
            let name = &constraint.name;
            let parent_name = &parent.relation.name;
            let child_name = &child.named.relation.name;
            let change = format!("update or delete on table \"{parent_name}\"");
            let rule = format!("foreign key constraint \"{name}\" on table \"{child_name}\"");
            let (error, state) = match refusal {
                Refusal::StillReferenced => (
                    error!(FOREIGN_KEY_VIOLATION, "{change} violates {rule}"),
                    "still referenced",
                ),
                Refusal::Restricted => (
                    error!(
                        RESTRICT_VIOLATION,
                        "{change} violates RESTRICT setting of {rule}"
                    ),
                    "referenced",
                ),
            };
            let key = self
                .link
                .describe(parent, &key.referenced_columns, &self.lost.old)?;
            Err(self
                .link
                .blame(error.detail(format!("{key} is {state} from table \"{child_name}\"."))))
        })
    }

    /// Another row may have taken the key by now. Of a period, others may have taken parts, so each child is asked.
    fn refuse_unless_adopted(&self) -> Result<()> {
        if self.link.constraint.temporal.is_none() && lock_parent(&self.link, &self.key)? {
            Ok(())
        } else {
            self.refuse(Refusal::StillReferenced)
        }
    }

    /// Changes each of them, as one statement that runs a trigger level deeper than the one that lost the key.
    fn change_each(
        &self,
        after: &mut AfterEvents,
        change: &StatementChange,
        mode: WriteMode,
        mut write: impl FnMut(&mut RowWriter, OldRow, Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        let cx = self.link.cx;
        let table = &self.link.child.named;
        within_referential_action(cx, table.oid(), || {
            after.begin_statement(cx, table, change)?;
            self.for_each(mode, |member, id, lock, old| {
                write(
                    &mut RowWriter::new(cx, member, after),
                    OldRow::Stored { id, lock },
                    old,
                )
            })?;
            after.end_statement(cx, table, change)
        })
    }

    fn delete(&self, after: &mut AfterEvents) -> Result<()> {
        let change = StatementChange::of(TriggerEvent::Delete);
        self.change_each(
            after,
            &change,
            WriteMode::KeyExclusive,
            |writer, row, old| writer.delete(row, &old).map(drop),
        )
    }

    /// `value` gives the new value from the column's index in `assigned` and its position in the row.
    fn update(
        &self,
        after: &mut AfterEvents,
        assigned: &[usize],
        value: impl Fn(usize, usize) -> Result<Value>,
    ) -> Result<()> {
        let change = StatementChange {
            event: TriggerEvent::Update,
            assigned: assigned.to_vec(),
        };
        self.change_each(after, &change, WriteMode::Exclusive, |writer, row, old| {
            let mut new = old.clone();
            for (index, &position) in assigned.iter().enumerate() {
                new[writer.member.position(position)] = value(index, position)?;
            }
            writer.update(row, &old, &mut new, &writer.member.positions(assigned))
        })
    }
}

/// It acts as the owner of the table that it changes.
fn within_referential_action<T>(
    cx: &Context,
    table: lockpoint_types::Oid,
    act: impl FnOnce() -> T,
) -> T {
    let depth = &cx.statement.referential_actions;
    let outer = depth.replace(depth.get() + 1);
    let outcome = cx.acting_as_owner_of(table, act);
    depth.set(outer);
    outcome
}

/// How the loss of a key that is referred to is reported.
#[derive(Clone, Copy)]
enum Refusal {
    StillReferenced,
    Restricted,
}

impl Refusal {
    /// `RESTRICT` has an error of its own from version 18.
    fn by_restrict(cx: &Context) -> Refusal {
        if cx.settings().postgres >= lockpoint_types::PostgresVersion::V18 {
            Refusal::Restricted
        } else {
            Refusal::StillReferenced
        }
    }
}
