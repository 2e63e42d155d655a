//! Finding rows by `ctid` or `CURRENT OF`, which name their ids.

use lockpoint_types::CompareOp;

use super::matcher::Matcher;
use super::{Combination, Path, Request};
use crate::optimize::Planner;
use crate::plan::{KeyMatch, RowSet};
use crate::tree::{Expr, ExprKind, SlotSet};

impl Planner<'_> {
    /// The path has no probe, since it searches no index.
    pub(super) fn row_id_path(&self, condition: &Expr, request: Request) -> Option<Path> {
        let ids = match &condition.kind {
            ExprKind::Compare {
                op: CompareOp::Eq,
                left,
                right,
            } if matches!(right.kind, ExprKind::CursorRow { .. })
                && is_own_column(left, request.own) =>
            {
                KeyMatch::Value(Expr::clone(right))
            }
            _ => {
                let key = ctid_in(condition, request.own)?;
                Matcher {
                    planner: self,
                    key,
                    own: request.own,
                }
                .direct_equality(condition)?
            }
        };
        let (ids, unique) = match ids {
            KeyMatch::Value(id) => (id, true),
            KeyMatch::AnyOf(ids) => (ids, false),
            KeyMatch::Null => return None,
        };
        Some(Path {
            unique,
            ..Path::unordered(RowSet::Ids(ids), Vec::new(), Combination::One)
        })
    }
}

fn is_own_column(expr: &Expr, own: &SlotSet) -> bool {
    expr.as_column().is_some_and(|slot| own.contains(slot))
}

/// The table's `ctid`, where a test of equality would have it.
fn ctid_in<'e>(expr: &'e Expr, own: &SlotSet) -> Option<&'e Expr> {
    let ctid = |operand: &'e Expr| match &operand.kind {
        ExprKind::OfSource {
            marker,
            name: "ctid",
            ..
        } if is_own_column(marker, own) => Some(operand),
        _ => None,
    };
    match &expr.kind {
        ExprKind::Compare { left, right, .. } => ctid(left).or_else(|| ctid(right)),
        ExprKind::Quantified { operator, .. } => ctid(operator.args.first()?),
        ExprKind::InSet { operand, .. } => ctid(operand),
        ExprKind::Or(parts) => ctid_in(parts.first()?, own),
        _ => None,
    }
}
