//! What unique keys prove. Answers rest on these proofs, so only a key that holds at every moment counts.

use lockpoint_types::CompareOp;

use super::block::conjuncts_of;
use super::prune::is_repeatable;
use crate::Context;
use crate::catalog::{Index, IndexMethod};
use crate::tree::{Body, Expr, ExprKind, Query, Slot, SlotSet, Source, SourceKind};

/// Each unique index of a table that is of plain columns, with their slots.
fn unique_keys<'s>(cx: Context, source: &'s Source) -> Vec<(&'s Index, Vec<Slot>)> {
    let SourceKind::Relation {
        indexes, system, ..
    } = &source.kind
    else {
        return Vec::new();
    };
    let keys = indexes.iter().filter_map(|keys| {
        let index = keys.index.as_index()?;
        let constraint = cx.catalog.constraint_of_index(keys.index.oid);
        let always_holds = index.unique
            && index.method == IndexMethod::BTree
            && keys.predicate.is_none()
            && system.table_oid.is_none()
            && !index.is_stale()
            && constraint.is_none_or(|constraint| !constraint.deferrable);
        let columns = keys
            .keys
            .iter()
            .map(|key| key.uncollated().unlabelled().as_column());
        always_holds.then_some((index, columns.collect::<Option<_>>()?))
    });
    keys.collect()
}

pub(super) fn primary_key(cx: Context, source: &Source) -> Option<Vec<Slot>> {
    let mut keys = unique_keys(cx, source).into_iter();
    keys.find(|(index, _)| index.primary)
        .map(|(_, columns)| columns)
}

/// Whether at most one row of `source` meets `condition`, whatever the other slots hold.
pub(super) fn gives_one_row_at_most(cx: Context, source: &Source, condition: &Expr) -> bool {
    let own: SlotSet = source.slots().collect();
    let mut fixed = SlotSet::default();
    for conjunct in conjuncts_of(Some(condition.clone())) {
        if let ExprKind::Compare {
            op: CompareOp::Eq,
            left,
            right,
        } = &conjunct.kind
        {
            for (column, value) in [(left, right), (right, left)] {
                if !value.free_slots().intersects(&own) {
                    fixed.extend(column.unlabelled().as_column());
                }
            }
        }
    }
    match &source.kind {
        SourceKind::Subquery { query, .. } => is_repeatable(query) && is_grouped_by(query, &fixed),
        _ => (unique_keys(cx, source).iter())
            .any(|(_, columns)| columns.iter().all(|column| fixed.contains(*column))),
    }
}

/// Whether a query gives one row for each group, and `columns` tell the groups apart.
fn is_grouped_by(query: &Query, columns: &SlotSet) -> bool {
    let Body::Select(select) = &query.body else {
        return false;
    };
    let is_among = |key: &Expr| {
        let mut outputs = query.columns.iter().zip(&select.targets);
        outputs.any(|(column, target)| target == key && columns.contains(column.slot))
    };
    !select.targets.iter().any(Expr::has_set_call)
        && !query.order_by.iter().any(|key| key.expr.has_set_call())
        && (select.grouping.as_ref())
            .is_some_and(|grouping| grouping.sets.len() == 1 && grouping.keys.iter().all(is_among))
}
