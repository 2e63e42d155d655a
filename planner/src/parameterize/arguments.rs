//! The parameters of a template's plan, as expressions over the literals that vary.
//!
//! What the optimizer would have folded into one constant becomes one parameter. So it is still computed once, and it
//! still fails before any row is read.

use lockpoint_types::{Result, Value};

use crate::bind::Bound;
use crate::tree::{ChildMut, Expr, ExprKind, Query};
use crate::{Context, optimize};

/// In these expressions, the parameters are the literals.
pub(super) struct Arguments(Vec<Expr>);

impl Arguments {
    /// Takes them out of a statement whose parameters are the literals.
    pub fn hoist(cx: Context, statement: &mut Bound, literals: &[Value]) -> Result<Arguments> {
        let mut hoisted = Vec::new();
        each_foldable(cx, &mut statement.query, literals, &mut |expr| {
            let known = hoisted.iter().position(|known| known == expr);
            let index = known.unwrap_or_else(|| {
                hoisted.push(expr.clone());
                hoisted.len() - 1
            });
            expr.kind = ExprKind::Parameter(index);
        })?;
        statement.parameters = hoisted.iter().map(|expr| expr.ty).collect();
        Ok(Arguments(hoisted))
    }

    /// None if one is null, or no constant, either of which would let the optimizer fold otherwise.
    pub fn evaluate(&self, cx: Context, literals: Vec<Value>) -> Result<Option<Vec<Value>>> {
        let mut values = Vec::with_capacity(self.0.len());
        for expr in &self.0 {
            match constant(cx, expr, &literals)? {
                None | Some(Value::Null) => return Ok(None),
                Some(value) => values.push(value),
            }
        }
        Ok(Some(values))
    }

    pub fn size(&self) -> usize {
        self.0.iter().map(Expr::size).sum()
    }
}

/// Whether folding has left more to fold once the parameters are known, as it does of `COALESCE(NULL, $1) / 0`.
pub(super) fn has_more_to_hoist(cx: Context, folded: &mut Query, values: &[Value]) -> Result<bool> {
    let mut found = false;
    each_foldable(cx, folded, values, &mut |expr| found |= !is_parameter(expr))?;
    Ok(found)
}

/// Visits each largest expression that has a parameter, and is a constant for these values.
fn each_foldable(
    cx: Context,
    query: &mut Query,
    values: &[Value],
    visit: &mut dyn FnMut(&mut Expr),
) -> Result<()> {
    let reads_rows = |part: &Expr| matches!(part.kind, ExprKind::Column(_) | ExprKind::Subquery(_));
    let mut outcome = Ok(());
    ChildMut::Query(query).rewrite(&mut |expr| {
        if expr.any(&reads_rows) {
            return false;
        }
        if outcome.is_err() || !expr.any(&is_parameter) {
            return true;
        }
        match constant(cx, expr, values) {
            Ok(None) => return false,
            Ok(Some(_)) => visit(expr),
            Err(error) => outcome = Err(error),
        }
        true
    });
    outcome
}

fn constant(cx: Context, expr: &Expr, values: &[Value]) -> Result<Option<Value>> {
    if let ExprKind::Parameter(index) = expr.kind {
        return Ok(Some(values[index].clone()));
    }
    let mut expr = expr.clone();
    substitute(ChildMut::Expr(&mut expr), values);
    Ok(optimize::expression(cx, expr)?.as_const().cloned())
}

pub(super) fn substitute(part: ChildMut, values: &[Value]) {
    part.rewrite(&mut |expr| {
        if let ExprKind::Parameter(index) = expr.kind {
            expr.kind = ExprKind::Const(values[index].clone());
        }
        false
    });
}

pub(super) fn is_parameter(expr: &Expr) -> bool {
    matches!(expr.kind, ExprKind::Parameter(_))
}
