//! Exclusion constraints.
//!
//! Two rows can conflict only if they agree on the keys that the constraint compares with `=`. A writer locks that
//! group of rows, and then compares its row with each of them. So writers of one group take turns, even if their rows
//! turn out not to conflict.

use lockpoint_planner::catalog::ConstraintKind;
use lockpoint_txn::{KeyRange, Keyspace, RowId, RowMode, Wait};
use lockpoint_types::{Result, Value, key};

use crate::context::Context;
use crate::table::{Table, TableIndex};
use crate::{eval, table};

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
pub(super) fn lock(cx: &Context, index: &TableIndex, row: &[Value]) -> Result<Vec<Value>> {
    let values = index.values_of(cx, row)?;
    let mut group = Vec::new();
    let equal = values
        .iter()
        .zip(operators(index))
        .filter(|(_, operator)| *operator == "=");
    for (value, _) in equal {
        key::encode(value, key::Order::ASCENDING, &mut group);
    }
    let groups = Keyspace {
        index: index
            .constraint
            .as_ref()
            .map_or(0, |constraint| constraint.oid),
        ..index.keyspace
    };
    cx.acquire(
        cx.transaction()
            .lock_key(groups, &group, RowMode::Exclusive, Wait::Block),
    )?;
    Ok(values)
}

/// A row other than `id` that conflicts with `row`. An index that enforces no exclusion constraint has none.
pub(super) fn find_conflict(
    cx: &Context,
    table: &Table,
    index: &TableIndex,
    id: Option<RowId>,
    row: &[Value],
) -> Result<Option<RowId>> {
    let Some(conflict) = &index.exclusion else {
        return Ok(None);
    };
    let mut pair = lock(cx, index, row)?;
    if pair.iter().any(Value::is_null) {
        return Ok(None);
    }
    let transaction = cx.transaction();
    let width = pair.len();
    let leading = operators(index)
        .iter()
        .take_while(|operator| *operator == "=")
        .count();
    let view = transaction.committed_view();
    let range = KeyRange::prefixed(&index.prefix(cx, row, leading)?.bytes);
    for other in table::rows_in_range(&transaction, view.clone(), index.tree, range)? {
        cx.check_interrupts()?;
        let Some(other_row) = table.read(cx, &view, other)?.filter(|_| Some(other) != id) else {
            continue;
        };
        pair.splice(width.., index.values_of(cx, &other_row)?);
        if eval::over_row(cx, conflict, &pair)?.as_bool() == Some(true) {
            return Ok(Some(other));
        }
    }
    Ok(None)
}
