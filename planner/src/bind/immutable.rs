//! Whether an expression may be part of an index or a generated column.
//!
//! PostgreSQL decides this after it has replaced calls of simple SQL functions by their bodies. Schemas therefore
//! index calls of such functions without ever declaring them `IMMUTABLE`.

use lockpoint_types::{Type, Volatility};

use super::body::function_body;
use crate::Context;
use crate::catalog::{Function, Language};
use crate::tree::{Body, Callee, Child, Expr, ExprKind, Query};

/// It bounds the work on functions that call themselves or one another.
const BODIES_MAX: usize = 100;

pub(super) fn is_immutable(cx: Context, expr: &Expr) -> bool {
    let mut pending = vec![expr.clone()];
    let mut bodies = 0;
    while let Some(expr) = pending.pop() {
        let mut holds = true;
        Child::Expr(&expr).walk(&mut |part| match part {
            Child::Query(_) => holds = false,
            Child::Expr(part) if part.own_volatility() == Volatility::Immutable => {}
            Child::Expr(part) => match sql_function_called_by(part) {
                // It was judged when it was defined, under the search path of that session.
                Some(_) if cx.is_stored_sql => {}
                Some(function) if bodies < BODIES_MAX => {
                    bodies += 1;
                    match inlined(cx, function) {
                        Some(body) => pending.push(body),
                        None => holds = false,
                    }
                }
                _ => holds = false,
            },
        });
        if !holds {
            return false;
        }
    }
    true
}

fn sql_function_called_by(expr: &Expr) -> Option<&Function> {
    match &expr.kind {
        ExprKind::Call(call) => match &call.callee {
            Callee::User(function) if function.language == Language::Sql => Some(function),
            _ => None,
        },
        _ => None,
    }
}

/// The expression that a call stands for, if the function is no more than that.
fn inlined(cx: Context, function: &Function) -> Option<Expr> {
    if function.returns_set
        || function.returns == Type::RECORD
        || function.security_definer
        || !function.settings.is_empty()
    {
        return None;
    }
    let [statement] = &function_body(cx, function).ok()?[..] else {
        return None;
    };
    let body = sole_expression(statement)?;
    let keeps_nulls = !function.strict || is_strict(body, function.inputs().count());
    keeps_nulls.then(|| body.clone())
}

fn sole_expression(query: &Query) -> Option<&Expr> {
    let Body::Select(select) = &query.body else {
        return None;
    };
    let [target] = &select.targets[..] else {
        return None;
    };
    let is_bare = query.with.is_empty()
        && query.order_by.is_empty()
        && query.limit.is_none()
        && query.offset.is_none()
        && select.from.is_empty()
        && select.filter.is_none()
        && select.grouping.is_none()
        && select.windows.is_empty()
        && select.distinct.is_none();
    (is_bare && !target.has_set_call()).then_some(target)
}

/// Whether a null in any of the parameters is sure to make the body null.
fn is_strict(body: &Expr, parameters: usize) -> bool {
    let may_hide_null = |part: &Expr| match &part.kind {
        ExprKind::Call(call) => !call.callee.is_strict(),
        ExprKind::Const(_)
        | ExprKind::Parameter(_)
        | ExprKind::Compare { .. }
        | ExprKind::Cast { .. }
        | ExprKind::Collate(_)
        | ExprKind::CollationKey { .. }
        | ExprKind::Field { .. }
        | ExprKind::Not(_) => false,
        _ => true,
    };
    let is_read =
        |number| body.any(&|part| matches!(part.kind, ExprKind::Parameter(read) if read == number));
    !body.any(&may_hide_null) && (0..parameters).all(is_read)
}
