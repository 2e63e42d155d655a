//! The names of result columns that have no alias.

use crate::ast::{Expr, ExprKind, Indirection, Query, QueryBody};

/// The name that PostgreSQL gives a result column with this expression.
pub fn column_name(expr: &Expr) -> &str {
    suggestion(expr).map_or("?column?", |suggested| suggested.name)
}

struct Suggestion<'a> {
    name: &'a str,
    /// A cast or a `CASE` around the expression keeps it.
    is_strong: bool,
}

fn suggestion(expr: &Expr) -> Option<Suggestion<'_>> {
    match &expr.kind {
        ExprKind::Column(names) | ExprKind::Star(names) => strong(names.last()?),
        ExprKind::Indirection { base, steps } => {
            let field = steps.iter().rev().find_map(|step| match step {
                Indirection::Field(name) => strong(name),
                _ => None,
            });
            field.or_else(|| suggestion(base))
        }
        ExprKind::Function(call) if call.name.name == "?column?" => None,
        ExprKind::Function(call) => strong(&call.name.name),
        ExprKind::Cast { operand, to } => suggestion(operand)
            .filter(|inner| inner.is_strong)
            .or(weak(&to.name.name)),
        ExprKind::Collate { operand, .. } => suggestion(operand),
        ExprKind::Case { otherwise, .. } => otherwise
            .as_deref()
            .and_then(suggestion)
            .filter(|inner| inner.is_strong)
            .or(weak("case")),
        ExprKind::Subquery(query) => strong(first_column_name(query)),
        ExprKind::Exists(_) => strong("exists"),
        ExprKind::Array(_) | ExprKind::ArraySubquery(_) => strong("array"),
        ExprKind::Row { .. } => strong("row"),
        ExprKind::Coalesce(_) => strong("coalesce"),
        ExprKind::Greatest(_) => strong("greatest"),
        ExprKind::Least(_) => strong("least"),
        ExprKind::NullIf(..) => strong("nullif"),
        ExprKind::Grouping(_) => strong("grouping"),
        ExprKind::SqlValue { function, .. } => strong(function.keyword()),
        _ => None,
    }
}

fn strong(name: &str) -> Option<Suggestion<'_>> {
    Some(Suggestion {
        name,
        is_strong: true,
    })
}

fn weak(name: &str) -> Option<Suggestion<'_>> {
    Some(Suggestion {
        name,
        is_strong: false,
    })
}

fn first_column_name(query: &Query) -> &str {
    match &query.body {
        QueryBody::Select(select) => select.items.first().map_or("?column?", |item| {
            item.alias.as_deref().unwrap_or(column_name(&item.expr))
        }),
        QueryBody::Values(_) => "column1",
        QueryBody::SetOperation { left, .. } => first_column_name(left),
    }
}
