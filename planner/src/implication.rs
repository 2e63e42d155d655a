//! Proving that conditions imply another, which is what makes a partial index usable. A "no" means only "not proved".

use lockpoint_types::{CompareOp, Value};

use crate::ast::IsTest;
use crate::tree::{Expr, ExprKind};

pub(crate) fn implies(known: &[&Expr], wanted: &Expr) -> bool {
    match &wanted.kind {
        _ if known.iter().any(|known| follows(known, wanted)) => true,
        ExprKind::And(parts) => parts.iter().all(|part| implies(known, part)),
        ExprKind::Or(parts) => parts.iter().any(|part| implies(known, part)),
        _ => false,
    }
}

fn follows(known: &Expr, wanted: &Expr) -> bool {
    match (&known.kind, &wanted.kind) {
        _ if known == wanted => true,
        (ExprKind::And(parts), _) => parts.iter().any(|part| follows(part, wanted)),
        (
            ExprKind::Compare { left, right, .. },
            ExprKind::Is {
                operand,
                test: IsTest::Null,
                negated: true,
            },
        ) => {
            // A row that can be compared may still have null fields.
            operand.ty.builtin().is_some()
                && [left, right]
                    .iter()
                    .any(|side| side.unlabelled() == operand.unlabelled())
        }
        _ => match (bound(known), bound(wanted)) {
            (Some((subject, op, value)), Some((other, wanted_op, limit))) if subject == other => {
                let order = value.cmp(limit);
                match (op, wanted_op) {
                    (CompareOp::Eq, _) => wanted_op.holds(order),
                    _ if order.is_eq() && op == wanted_op => true,
                    (CompareOp::Lt, CompareOp::Lt | CompareOp::Le | CompareOp::Ne) => order.is_le(),
                    (CompareOp::Gt, CompareOp::Gt | CompareOp::Ge | CompareOp::Ne) => order.is_ge(),
                    (CompareOp::Le, CompareOp::Lt | CompareOp::Le | CompareOp::Ne) => order.is_lt(),
                    (CompareOp::Ge, CompareOp::Gt | CompareOp::Ge | CompareOp::Ne) => order.is_gt(),
                    _ => false,
                }
            }
            _ => false,
        },
    }
}

/// A condition as `subject op constant`. A boolean on its own is compared with true.
fn bound(condition: &Expr) -> Option<(&Expr, CompareOp, &Value)> {
    let found = match &condition.kind {
        ExprKind::Compare { op, left, right } => {
            match (left.unlabelled().as_const(), right.unlabelled().as_const()) {
                (_, Some(value)) => (left.unlabelled(), *op, value),
                (Some(value), _) => (right.unlabelled(), op.commuted(), value),
                _ => return None,
            }
        }
        ExprKind::Not(operand) => (&**operand, CompareOp::Eq, &Value::Bool(false)),
        _ => (condition, CompareOp::Eq, &Value::Bool(true)),
    };
    Some(found).filter(|(.., value)| !value.is_null())
}
