//! Handing a subquery a condition on its output, so that it makes only the rows that matter.

use super::barrier::only_compares;
use super::pull_up::{COPIED_SIZE_MAX, Definitions, is_movable, substitute};
use crate::tree::{Body, Child, ChildMut, Distinct, Expr, OutputColumn, Query, Select, SlotSet};

/// Makes `query` check a condition as early as it can, and tells whether all of it does. The caller checks the
/// condition too.
pub(super) fn push_down(query: &mut Query, condition: &Expr) -> bool {
    if query.limit.is_some() || query.offset.is_some() || !is_movable(condition) {
        return false;
    }
    let columns = &query.columns;
    let mut outer = condition.free_slots();
    outer.remove_all(&columns.iter().map(|column| column.slot).collect());
    match &mut query.body {
        Body::Select(select) => {
            let restated = restated(condition, columns, &select.targets);
            let Some(restated) = restated.filter(|it| spares_groups(select, columns, it, &outer))
            else {
                return false;
            };
            let clause = if select.grouping.is_some() {
                &mut select.having
            } else {
                &mut select.filter
            };
            *clause = Expr::all(clause.take().into_iter().chain([restated]).collect());
            true
        }
        Body::SetOperation(operation)
            if operation.keys.is_empty() || compares_only(condition, &operation.keys, &outer) =>
        {
            let branches = [&mut operation.left, &mut operation.right];
            let pushed = branches.map(|branch| {
                restated(condition, columns, &branch.values)
                    .is_some_and(|condition| push_down(&mut branch.query, &condition))
            });
            pushed == [true, true]
        }
        _ => false,
    }
}

/// `expr`, with each output column replaced by the value that defines it.
pub(super) fn restated(expr: &Expr, columns: &[OutputColumn], values: &[Expr]) -> Option<Expr> {
    let read = expr.free_slots();
    let needed = (columns.iter().zip(values)).filter(|(column, _)| read.contains(column.slot));
    let definitions: Definitions = needed
        .map(|(column, value)| (column.slot, value.clone()))
        .collect();
    let is_cheap = |value: &Expr| is_movable(value) && value.size() <= COPIED_SIZE_MAX;
    definitions.values().all(is_cheap).then(|| {
        let mut restated = expr.clone();
        substitute(ChildMut::Expr(&mut restated), &definitions);
        restated
    })
}

/// Whether a condition keeps or rejects whole partitions of every window, and whole groups of `DISTINCT ON`.
fn spares_groups(
    select: &Select,
    columns: &[OutputColumn],
    condition: &Expr,
    outer: &SlotSet,
) -> bool {
    let distinct_on = match &select.distinct {
        Some(Distinct::On(keys)) => Some(keys),
        _ => None,
    };
    let partitions = select.windows.iter().map(|window| &window.partition_by);
    partitions.chain(distinct_on).all(|keys| {
        let keys = keys
            .iter()
            .filter_map(|key| restated(key, columns, &select.targets));
        compares_only(condition, &keys.collect::<Vec<_>>(), outer)
    })
}

/// Whether a condition reads nothing of a row but `keys`, and says the same of equal ones. `outer` is the slots that
/// have one value for all rows.
fn compares_only(condition: &Expr, keys: &[Expr], outer: &SlotSet) -> bool {
    if keys
        .iter()
        .any(|key| key.unlabelled().kind == condition.kind)
        || condition.free_slots().is_subset(outer)
    {
        return true;
    }
    let mut operands_fit = true;
    condition.each_child(&mut |child| {
        operands_fit &=
            matches!(child, Child::Expr(operand) if compares_only(operand, keys, outer));
    });
    operands_fit && condition.as_column().is_none() && only_compares(condition)
}
