//! Exclusion constraints.
//!
//! Two rows can conflict only if they agree on the keys that the constraint compares with `=`, and overlap in a range
//! that it compares with `&&`. A writer locks just that, as an interval in the constraint's own keyspace, and then looks
//! for rivals among what is committed. So writers take turns only if their rows conflict, as far as those keys tell.

use lockpoint_planner::catalog::ConstraintKind;
use lockpoint_txn::{KeyRange, Keyspace, RowId, RowMode, View, Wait};
use lockpoint_types::terms::{self, KeySide, TermOperator};
use lockpoint_types::{Result, TypeCatalog, TypeKind, Value, key};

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

/// Shapes are equal if their areas are, which their keys do not show.
fn is_key_equality(operator: &str, value: &Value) -> bool {
    operator == "=" && value.as_geometry().is_none()
}

/// The position of the first key that is a range and must not overlap.
fn overlap_key(cx: &Context, index: &TableIndex) -> Option<usize> {
    // An index without terms may be one of format 1, and a transaction that was prepared then holds whole groups.
    index.terms.as_ref()?;
    let catalog = cx.catalog();
    let is_range = |ty| {
        let info = catalog.find(catalog.base_type(ty));
        info.is_some_and(|info| matches!(info.kind, TypeKind::Range(_) | TypeKind::Multirange(_)))
    };
    (index.keys.iter().zip(operators(index)))
        .position(|(key, operator)| operator == "&&" && is_range(key.ty))
}

/// Keeps out the writers of rows that may conflict with this one, and returns its key values.
pub(super) fn lock(cx: &Context, index: &TableIndex, row: &[Value]) -> Result<Vec<Value>> {
    let values = index.values_of(cx, row)?;
    if values.iter().any(Value::is_null) {
        return Ok(values);
    }
    let mut group = Vec::new();
    for (value, operator) in values.iter().zip(operators(index)) {
        if is_key_equality(operator, value) {
            key::encode(value, key::Order::ASCENDING, &mut group);
        }
    }
    let keyspace = Keyspace {
        index: index
            .constraint
            .as_ref()
            .map_or(0, |constraint| constraint.oid),
        ..index.keyspace
    };
    let transaction = cx.transaction();
    let Some(range) = overlap_key(cx, index) else {
        cx.acquire(transaction.lock_key(keyspace, &group, RowMode::Exclusive, Wait::Block))?;
        return Ok(values);
    };
    for span in terms::spans_as_keys(&values[range], cx)? {
        let interval = KeyRange {
            start: [&group[..], &span.start].concat(),
            end: Some([&group[..], &span.end].concat()),
        };
        cx.acquire(transaction.lock_range(keyspace, interval, RowMode::Exclusive, Wait::Block))?;
    }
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
    if index.exclusion.is_none() {
        return Ok(None);
    }
    let values = lock(cx, index, row)?;
    find_rival(cx, table, index, id, values)
}

/// As [`find_conflict`], given the row's key values, for one who has kept the other writers out.
pub(super) fn find_rival(
    cx: &Context,
    table: &Table,
    index: &TableIndex,
    id: Option<RowId>,
    mut pair: Vec<Value>,
) -> Result<Option<RowId>> {
    let Some(conflict) = (index.exclusion.as_ref()).filter(|_| !pair.iter().any(Value::is_null))
    else {
        return Ok(None);
    };
    let width = pair.len();
    let view = cx.transaction().committed_view();
    for other in candidates(cx, table, index, &view, &pair)? {
        cx.check_interrupts()?;
        let Some(other_row) = table.read(cx, &view, other)?.filter(|_| Some(other) != id) else {
            continue;
        };
        if !index.covers(cx, &other_row)? {
            continue;
        }
        pair.splice(width.., index.values_of(cx, &other_row)?);
        if eval::over_row(cx, conflict, &pair)?.as_bool() == Some(true) {
            return Ok(Some(other));
        }
    }
    Ok(None)
}

/// The rows that may conflict with one that has these key values.
pub(super) fn candidates(
    cx: &Context,
    table: &Table,
    index: &TableIndex,
    view: &View,
    values: &[Value],
) -> Result<Vec<RowId>> {
    let keys = values.iter().zip(operators(index));
    let Some(layout) = &index.terms else {
        let mut prefix = Vec::new();
        let leading = keys.take_while(|(value, operator)| is_key_equality(operator, value));
        for ((value, _), declared) in leading.zip(&index.definition.keys) {
            key::encode(value, declared.order(), &mut prefix);
        }
        return table::rows_in_range(
            &cx.transaction(),
            view.clone(),
            index.tree,
            KeyRange::prefixed(&prefix),
        );
    };
    let mut parts = Vec::new();
    for (key, (value, symbol)) in keys.enumerate() {
        // The other row is the right operand.
        if let Some(operator) = TermOperator::named(symbol, KeySide::Right) {
            parts.push(layout.key_query(key, operator, std::slice::from_ref(value), 0, cx)?);
        }
    }
    table::rows_with_terms(cx, table, view, index, &layout.query(parts))
}
