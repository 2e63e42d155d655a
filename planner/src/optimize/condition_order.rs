//! What a condition costs to check for one row, in calls of a built-in operator.
//!
//! A row's conditions are checked cheapest first. Applications can see that order, and count on it: in
//! `pg_try_advisory_lock(id) AND state = 'ready'` only the rows that are ready get locked. So the costs are
//! PostgreSQL's, rather than what the work takes here.

use lockpoint_types::Value;

use super::Planner;
use super::pull_up::unadorned;
use crate::bind;
use crate::catalog::{Function, Language};
use crate::tree::{Callee, Child, Conversion, Expr, ExprKind, SubplanUse};

/// A subquery that runs for each row comes after any function of the default cost.
const SUBQUERY_COST: f32 = 1000.0;
/// The length assumed of an array that is not written out.
const ARRAY_LENGTH: f32 = 10.0;
/// How many functions' bodies are looked into for one condition. They may call each other without end.
const BODIES_MAX: usize = 16;

impl Planner<'_> {
    /// `condition` is lowered.
    pub(super) fn cost_per_row(&self, condition: &Expr) -> f32 {
        let mut estimate = Estimate {
            planner: self,
            bodies_left: BODIES_MAX,
        };
        estimate.total(condition)
    }
}

struct Estimate<'a> {
    planner: &'a Planner<'a>,
    bodies_left: usize,
}

impl Estimate<'_> {
    fn total(&mut self, expr: &Expr) -> f32 {
        let mut total = 0.0;
        Child::Expr(expr).walk(&mut |part| {
            if let Child::Expr(part) = part {
                total += self.own(part);
            }
        });
        total
    }

    /// The cost of this node, without its operands.
    fn own(&mut self, expr: &Expr) -> f32 {
        match &expr.kind {
            ExprKind::Call(call) => self.call(&call.callee),
            ExprKind::Compare { .. }
            | ExprKind::Distinct { .. }
            | ExprKind::NullIf(..)
            | ExprKind::Extreme { .. } => 1.0,
            ExprKind::CompareRows { left, .. } => left.len() as f32,
            // On average, half of the elements are tried.
            ExprKind::Quantified { operator, .. } => {
                self.call(&operator.callee) * array_length(operator.args[1].uncollated()) / 2.0
            }
            // One call to hash, and one to compare.
            ExprKind::InSet { .. } => 2.0,
            ExprKind::Cast { conversion, .. } => match conversion {
                Conversion::Relabel
                | Conversion::Defined(_)
                | Conversion::Fields(_)
                | Conversion::Elements(_) => 0.0,
                Conversion::Function(cast) if cast.0.function.is_none() => 0.0,
                Conversion::Function(_)
                | Conversion::Modifier { .. }
                | Conversion::Domain { .. } => 1.0,
                Conversion::ThroughText => 2.0,
            },
            ExprKind::Subplan { index, usage } => {
                let outer_reads = &self.planner.subplan_dependence[*index].reads;
                match usage {
                    SubplanUse::Hashed(keys) => keys.len() as f32,
                    SubplanUse::Quantified { .. } => SUBQUERY_COST,
                    _ if outer_reads.is_empty() => 0.0,
                    _ => SUBQUERY_COST,
                }
            }
            _ => 0.0,
        }
    }

    fn call(&mut self, callee: &Callee) -> f32 {
        match callee {
            Callee::Builtin(builtin) if builtin.name.ends_with("_is_visible") => 10.0,
            Callee::Builtin(builtin) if builtin.name.ends_with("_description") => {
                Function::DEFAULT_COST
            }
            Callee::Builtin(_) => 1.0,
            Callee::User(function) => match self.inlined_body(function) {
                Some(body) => self.total(&body),
                None => function.cost.unwrap_or(Function::DEFAULT_COST),
            },
        }
    }

    /// The one expression that a function is, if PostgreSQL would put that in the place of a call.
    fn inlined_body(&mut self, function: &Function) -> Option<Expr> {
        if function.language != Language::Sql
            || function.returns_set
            || function.security_definer
            || !function.settings.is_empty()
        {
            return None;
        }
        self.bodies_left = self.bodies_left.checked_sub(1)?;
        // A body that does not bind says so when it is called.
        let statements = bind::function_body(self.planner.cx, function).ok()?;
        let [statement] = &statements[..] else {
            return None;
        };
        let select = unadorned(statement)?;
        let [body] = &select.targets[..] else {
            return None;
        };
        let is_one_expression =
            select.from.is_empty() && select.filter.is_none() && !body.has_subquery();
        let is_as_declared = body.volatility() <= function.volatility
            && !(function.strict && body.any(&accepts_null));
        (is_one_expression && is_as_declared).then(|| body.clone())
    }
}

fn array_length(array: &Expr) -> f32 {
    match &array.kind {
        ExprKind::Const(Value::Array(array)) => array.elements().len() as f32,
        ExprKind::Array {
            items,
            nested: false,
            ..
        } => items.len() as f32,
        _ => ARRAY_LENGTH,
    }
}

/// Whether this node can give a value when an operand is null.
fn accepts_null(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Call(call) => !call.callee.is_strict(),
        kind => matches!(
            kind,
            ExprKind::And(_)
                | ExprKind::Or(_)
                | ExprKind::Is { .. }
                | ExprKind::Distinct { .. }
                | ExprKind::Case { .. }
                | ExprKind::Coalesce(_)
                | ExprKind::NullIf(..)
                | ExprKind::Extreme { .. }
        ),
    }
}
