//! Exclusion constraints.
//!
//! Two rows can conflict only if they agree on the keys that the constraint compares with `=`. A writer locks that
//! group of rows, and then compares its row with each of them. So writers of one group take turns, even if their rows
//! turn out not to conflict.

use lockpoint_planner::catalog::ConstraintKind;
use lockpoint_txn::{KeyRange, Keyspace, RowId, RowMode, Wait};
use lockpoint_types::{Result, Value, key};

use crate::access::{self, Table, TableIndex};
use crate::{Session, eval};

fn operators(index: &TableIndex) -> &[String] {
    match index
        .constraint
        .as_deref()
        .map(|constraint| &constraint.kind)
    {
        Some(ConstraintKind::Exclusion { operators, .. }) => operators,
        _ => &[],
    }
}

/// Locks the row's group, and returns the row's key values.
pub(super) fn lock(session: &Session, index: &TableIndex, row: &[Value]) -> Result<Vec<Value>> {
    let (values, mut group) = (index.values_of(session, row)?, Vec::new());
    let equal = values
        .iter()
        .zip(operators(index))
        .filter(|(_, operator)| *operator == "=");
    equal.for_each(|(value, _)| key::encode(value, key::Order::ASCENDING, &mut group));
    let groups = Keyspace {
        index: index
            .constraint
            .as_ref()
            .map_or(0, |constraint| constraint.oid),
        ..index.keyspace
    };
    session.acquire(session.transaction().lock_key(
        groups,
        &group,
        RowMode::Exclusive,
        Wait::Block,
    ))?;
    Ok(values)
}

/// A row other than `id` that conflicts with `row`. An index that enforces no exclusion constraint has none.
pub(super) fn find_conflict(
    session: &Session,
    table: &Table,
    index: &TableIndex,
    id: Option<RowId>,
    row: &[Value],
) -> Result<Option<RowId>> {
    let Some(conflict) = &index.exclusion else {
        return Ok(None);
    };
    let mut pair = lock(session, index, row)?;
    if pair.iter().any(Value::is_null) {
        return Ok(None);
    }
    let (transaction, width) = (session.transaction(), pair.len());
    let leading = operators(index)
        .iter()
        .take_while(|operator| *operator == "=")
        .count();
    let (view, range) = (
        transaction.committed_view(),
        KeyRange::prefixed(&index.prefix(session, row, leading)?.bytes),
    );
    for other in access::rows_in_range(&transaction, view.clone(), index.tree, range)? {
        session.check_interrupts()?;
        let Some(other_row) = table
            .read(session, &view, other)?
            .filter(|_| Some(other) != id)
        else {
            continue;
        };
        pair.splice(width.., index.values_of(session, &other_row)?);
        if eval::over_row(session, conflict, &pair)?.as_bool() == Some(true) {
            return Ok(Some(other));
        }
    }
    Ok(None)
}
