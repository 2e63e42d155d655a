//! `INSERT … ON CONFLICT`. It is atomic because either answer comes with a lock: a free key is claimed before the row
//! goes in, and a taken key is confirmed once its row is locked. Upserts of one key therefore queue.

use lockpoint_planner::tree::{ConflictUpdate, OnConflict};
use lockpoint_planner::tree::{Expr, ExprKind, Guarded};
use lockpoint_txn::{Isolation, Latest, RowId, WriteLock, WriteMode};
use lockpoint_types::{Result, Value, error};

use super::modify::{Target, Xmax, assign, put_row};
use super::row::{OldRow, encode};
use super::{exclusion, index};
use crate::context::Context;
use crate::lock_text::OrSql;
use crate::operator::access;
use crate::operator::query::Frame;
use crate::table::{Member, TableIndex};

/// Returns whether a row was inserted or updated.
pub(super) fn run(
    frame: &mut Frame,
    target: &mut Target,
    on_conflict: &OnConflict,
    row: Vec<Value>,
) -> Result<bool> {
    let cx = frame.cx;
    let transaction = frame.cx.transaction();
    let member = &target.member.clone();
    let table = &*member.table;
    loop {
        cx.check_interrupts()?;
        let mark = transaction.lock_mark();
        let Some((arbiter, id)) = find_conflict(cx, member, on_conflict, &row)? else {
            let outcome = target.insert(frame, row);
            // Where a claim keeps nobody out, another may have taken the key since. That calls for a retry.
            if outcome.is_err() {
                transaction.validate_so_far().or_sql()?;
            }
            return outcome.map(|()| true);
        };
        // An update locks the row itself next. Two that kept weaker locks meanwhile could deadlock on the upgrade.
        if on_conflict.update.is_some()
            || transaction.effective_isolation() != Isolation::Serializable
        {
            transaction.release_locks_since(mark);
        }
        let Some(update) = &on_conflict.update else {
            if transaction.effective_isolation() == Isolation::RepeatableRead {
                let view = frame.view.clone().unwatched();
                let latest = transaction.latest(&view, table.tree, &id.key(), &mut Vec::new());
                latest
                    .and_then(|latest| transaction.admit(latest))
                    .or_sql()?;
                // Doing nothing depends on the row's having its key.
                if frame.view.is_watched()
                    && let Some(key) = arbiter.key_of(cx, &row)?
                {
                    index::holders(cx, frame.view.clone(), arbiter, &key.bytes)?;
                }
            }
            return Ok(false);
        };
        if let Some(conflicting) = lock_conflicting(frame, target, arbiter, id, &row)? {
            return update_conflicting(frame, target, update, conflicting, row);
        }
        transaction.validate_so_far().or_sql()?;
        transaction.release_locks_since(mark);
    }
}

fn find_conflict<'a>(
    cx: &Context,
    member: &'a Member,
    on_conflict: &OnConflict,
    row: &[Value],
) -> Result<Option<(&'a TableIndex, RowId)>> {
    let table = &*member.table;
    let named = on_conflict
        .arbiters
        .iter()
        .filter_map(|oid| member.index(cx, *oid));
    // If the statement names none, a partition's own keys count too.
    let is_own_key = |index: &&TableIndex| {
        !member.is_named()
            && !on_conflict.names_arbiters
            && (index.definition.unique || index.exclusion.is_some())
            && index
                .constraint
                .as_ref()
                .is_none_or(|constraint| !constraint.deferrable)
    };
    for arbiter in named.chain(table.indexes.iter().filter(is_own_key)) {
        let holder = match arbiter.key_of(cx, row)? {
            Some(key) if arbiter.is_unique_for(key.has_null) => {
                index::find_or_claim(cx, arbiter, &key.bytes)?
            }
            Some(_) => exclusion::find_conflict(cx, table, arbiter, None, row)?,
            None => None,
        };
        if let Some(holder) = holder {
            cx.observer.key_conflict(cx, table.oid(), holder);
            return Ok(Some((arbiter, holder)));
        }
    }
    Ok(None)
}

/// The row that has the key, locked.
struct Conflicting {
    id: RowId,
    lock: WriteLock,
    old: Vec<Value>,
}

/// Locks the row that held the key, and returns it if it still does.
fn lock_conflicting(
    frame: &mut Frame,
    target: &Target,
    arbiter: &TableIndex,
    id: RowId,
    proposed: &[Value],
) -> Result<Option<Conflicting>> {
    let cx = frame.cx;
    let transaction = frame.cx.transaction();
    let table = &*target.member.table;
    // A row whose lock was released early counts though it is not committed. Until we hold that lock it may change.
    let is_dirty = transaction.capabilities().cascades();
    let now = if is_dirty {
        transaction.locked_view()
    } else {
        transaction.committed_view()
    };
    let Some(mut old) = table.read(cx, &now, id)? else {
        return Ok(None);
    };
    let locked = access::await_row(cx, table, &now, (id, &mut old), WriteMode::Exclusive)?;
    let is_deleted = locked.latest == Latest::Deleted;
    let has_moved_on = is_dirty
        && table
            .read(cx, &now, id)?
            .is_none_or(|row| encode(&row) != encode(&old));
    if is_deleted || has_moved_on || arbiter.key_of(cx, &old)? != arbiter.key_of(cx, proposed)? {
        return Ok(None);
    }
    match transaction
        .latest(frame.view, table.tree, &id.key(), &mut Vec::new())
        .or_sql()?
    {
        Latest::OwnChange { .. } => Err(affected_twice()),
        latest => {
            transaction.admit(latest).or_sql()?;
            Ok(Some(Conflicting {
                id,
                lock: locked.proof,
                old,
            }))
        }
    }
}

fn affected_twice() -> lockpoint_types::Error {
    error!(CARDINALITY_VIOLATION, "ON CONFLICT DO UPDATE command cannot affect row a second time")
        .hint("Ensure that no rows proposed for insertion within the same command have duplicate constrained values.")
}

fn update_conflicting(
    frame: &mut Frame,
    target: &mut Target,
    update: &ConflictUpdate,
    Conflicting { id, lock, old }: Conflicting,
    proposed: Vec<Value>,
) -> Result<bool> {
    target.set_system_columns(frame, id, Xmax::Own);
    target.load(frame, old.clone());
    target.load_newest_xmin(frame, id)?;
    put_row(
        frame,
        &update.excluded,
        target.member.outward(proposed).into_owned(),
    );
    if !frame.holds(&update.filter)? {
        return Ok(false);
    }
    target.check_policies(frame, Guarded::Conflicting)?;
    let new = assign(frame, &target.member, &old, &update.assignments)?;
    // A subquery may have run a writing `WITH` query that changed this very row. The first change stands.
    let runs_subplan = |(_, value): &(usize, Expr)| {
        value.any(&|part| matches!(part.kind, ExprKind::Subplan { .. }))
    };
    if update.assignments.iter().any(runs_subplan) {
        let latest = frame.cx.transaction().latest(
            frame.view,
            target.member.table.tree,
            &id.key(),
            &mut Vec::new(),
        );
        if matches!(latest.or_sql()?, Latest::OwnChange { .. }) {
            return Ok(false);
        }
    }
    target.update(frame, OldRow::Stored { id, lock }, &old, new)
}
