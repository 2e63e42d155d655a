//! Views with `security_barrier`, whose hidden rows no condition of the query around them may betray.
//!
//! Such a view is never merged into its parent. It is handed only conditions that are *leakproof*: they neither fail nor
//! have an effect, whatever row they see. Comparisons are, so the view's tables are still searched by their indexes.

use crate::tree::{Call, Callee, Conversion, Expr, ExprKind, SlotSet, Source, SourceKind};

pub(super) fn is_barrier(source: &Source) -> bool {
    matches!(&source.kind, SourceKind::Subquery { view: Some(view), .. } if view.is_security_barrier())
}

/// Whether the condition tells nothing of the values in `hidden` but its own result.
pub(super) fn is_leakproof(condition: &Expr, hidden: &SlotSet) -> bool {
    !condition.any(&|part| may_leak(part) && part.free_slots().intersects(hidden))
}

/// Whether this node does no more with its operands than compare them by their built-in order.
pub(super) fn only_compares(part: &Expr) -> bool {
    match &part.kind {
        ExprKind::Call(call) | ExprKind::Quantified { operator: call, .. } => {
            call.callee.comparison().is_some()
        }
        _ => !may_leak(part),
    }
}

fn may_leak(part: &Expr) -> bool {
    let is_trusted = |call: &Call| match &call.callee {
        Callee::User(function) => function.leakproof,
        builtin => builtin.comparison().is_some(),
    };
    match &part.kind {
        ExprKind::Call(call) | ExprKind::Quantified { operator: call, .. } => !is_trusted(call),
        ExprKind::Column(_)
        | ExprKind::Compare { .. }
        | ExprKind::CompareRows { .. }
        | ExprKind::Distinct { .. }
        | ExprKind::InSet { .. }
        | ExprKind::And(_)
        | ExprKind::Or(_)
        | ExprKind::Not(_)
        | ExprKind::Is { .. }
        | ExprKind::Collate(_)
        | ExprKind::CollationKey { .. }
        | ExprKind::Cast {
            conversion: Conversion::Relabel,
            ..
        } => false,
        _ => true,
    }
}
