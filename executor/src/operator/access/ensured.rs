//! Whether a search of a B+tree finds only rows that pass the scan's filter, which then need not be checked.
//!
//! Keys sort exactly as their values compare. So that is so if the filter is nothing but the comparisons of columns that
//! the search is made of.

use lockpoint_planner::plan::{self, IndexSearch, KeyMatch};
use lockpoint_planner::tree::{Expr, ExprKind};
use lockpoint_types::CompareOp;

use crate::table::TableIndex;

pub(super) fn ensures_filter(plan: &plan::Scan, search: &IndexSearch, index: &TableIndex) -> bool {
    let key_of = |operand: &Expr| {
        let slot = operand.as_column()?;
        let (position, _) = plan.columns.iter().find(|(_, own)| *own == slot)?;
        (index.keys.iter())
            .position(|key| key.as_column().is_some_and(|it| it.index() == *position))
    };
    let is_ensured = |condition: &Expr| {
        let ExprKind::Compare { op, left, right } = &condition.kind else {
            return false;
        };
        match (key_of(left), key_of(right)) {
            (Some(key), None) => demands(search, key, *op, right),
            (None, Some(key)) => demands(search, key, op.commuted(), left),
            _ => false,
        }
    };
    plan.filter
        .as_ref()
        .is_none_or(|filter| match &filter.kind {
            ExprKind::And(conditions) => conditions.iter().all(is_ensured),
            _ => is_ensured(filter),
        })
}

/// Whether the search has `key op value` among its conditions.
fn demands(search: &IndexSearch, key: usize, op: CompareOp, value: &Expr) -> bool {
    let keys = &search.keys;
    let bound = match op {
        CompareOp::Eq => {
            return matches!(keys.equal.get(key), Some(KeyMatch::Value(own)) if own == value);
        }
        CompareOp::Gt | CompareOp::Ge => &keys.lower,
        CompareOp::Lt | CompareOp::Le => &keys.upper,
        CompareOp::Ne => return false,
    };
    let is_inclusive = matches!(op, CompareOp::Ge | CompareOp::Le);
    key == keys.equal.len()
        && (bound.as_ref()).is_some_and(|it| it.inclusive == is_inclusive && it.value == *value)
}
