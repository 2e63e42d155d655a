//! The places where the binder or the optimizer looks at the value of a constant.
//!
//! A parameter there may do for the example, and yet another value would have given another answer, error or lock.

use std::mem::discriminant;

use lockpoint_types::{CompareOp, Type};

use super::arguments::is_parameter;
use crate::Context;
use crate::tree::{
    Body, Child, Conversion, Distinct, Expr, ExprKind, Query, Select, SlotSet, SourceKind,
};

/// The parameters are still the literals.
pub(super) fn in_reading(statement: &Query) -> bool {
    any_part(Child::Query(statement), &|part| match part {
        Child::Query(query) => in_keys(query),
        Child::Expr(expr) => match &expr.kind {
            // The fields of an interval decide what a bare number means.
            ExprKind::Cast {
                conversion: Conversion::Modifier { .. },
                operand,
                ..
            } => expr.ty == Type::INTERVAL && varies(operand),
            // The binder reads its path.
            ExprKind::Call(call) => call.sql_json().is_some() && varies(expr),
            _ => false,
        },
    })
}

/// The statement has been folded, and each parameter stands for a constant of the folded statement.
pub(super) fn in_planning(cx: Context, statement: &Query) -> bool {
    let tables = Tables::of(cx, statement);
    any_part(Child::Query(statement), &|part| match part {
        Child::Query(query) => {
            let passes_constant_up = match &query.body {
                Body::Select(select) => select.targets.iter().any(is_parameter),
                Body::Values(rows) => rows.iter().flatten().any(is_parameter),
                Body::SetOperation(_) | Body::Modify(_) => false,
            };
            query.limit.iter().chain(&query.offset).any(varies)
                || (passes_constant_up && !tables.decisive.is_empty())
        }
        Child::Expr(expr) => decides_folding(expr) || tables.may_read_otherwise(expr),
    })
}

/// A key may be the position of a column. Or it may be taken for another expression with equal constants, which shows
/// where that is volatile or returns a set, in grouping sets, and in the order of ties in windows.
fn in_keys(query: &Query) -> bool {
    let mut order = query.order_by.iter().map(|key| &key.expr);
    if order.any(|key| varies(key) && key.free_slots().is_empty()) {
        return true;
    }
    let Body::Select(select) = &query.body else {
        return false;
    };
    let mut keys: Vec<&Expr> = select.grouping.iter().flat_map(|it| &it.keys).collect();
    if let Some(Distinct::On(distinct)) = &select.distinct {
        keys.extend(distinct);
    }
    if keys.iter().copied().any(varies) {
        return true;
    }
    keys.extend(query.order_by.iter().map(|key| &key.expr));
    let has_grouping_sets = select.grouping.iter().any(|it| it.sets.len() > 1);
    let shows_sharing = has_grouping_sets
        || select.windows.len() > 1
        || (keys.iter()).any(|key| key.is_volatile() || key.has_set_call());
    shows_sharing && (keys.into_iter().any(varies) || varies_after_filter(select))
}

fn varies_after_filter(select: &Select) -> bool {
    let mut found = select.targets.iter().chain(&select.having).any(varies);
    for window in &select.windows {
        window.each_child(&mut |child| found |= has_parameter(child));
    }
    found
}

/// Whether a parameter here decides which parts of the expression remain.
fn decides_folding(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Parameter(_) => expr.ty == Type::BOOL,
        ExprKind::Coalesce(operands) => operands.iter().rev().skip(1).any(is_parameter),
        ExprKind::Case {
            operand: Some(operand),
            branches,
            ..
        } => {
            is_parameter(operand)
                || (operand.as_const().is_some() && branches.iter().any(|(when, _)| varies(when)))
        }
        // A date is compared with a constant timestamp as a date.
        ExprKind::Compare { left, right, .. } => {
            right.ty == Type::TIMESTAMP
                && is_parameter(right)
                && matches!(&left.kind, ExprKind::Cast { operand, .. } if operand.ty == Type::DATE)
        }
        _ => false,
    }
}

/// What of a statement's tables and indexes makes the way to read them depend on constants.
#[derive(Default)]
struct Tables<'a> {
    /// Their columns, as against those of subqueries and the like, which may stand for any of them.
    stored: SlotSet,
    /// The columns whose conditions choose partitions or partial indexes, and any that may be made equal to them.
    decisive: SlotSet,
    /// The columns that keys of indexes are made of.
    indexed: SlotSet,
    /// The parts of those keys that have a constant operand.
    key_parts: Vec<&'a Expr>,
}

impl<'a> Tables<'a> {
    fn of(cx: Context, statement: &'a Query) -> Tables<'a> {
        let mut tables = Tables::default();
        let mut equated = SlotSet::default();
        Child::Query(statement).walk(&mut |part| match *part {
            Child::Query(query) => tables.add_sources(cx, query),
            Child::Expr(expr) => {
                if let ExprKind::Compare {
                    op: CompareOp::Eq,
                    left,
                    right,
                } = &expr.kind
                    && !left.free_slots().is_empty()
                    && !right.free_slots().is_empty()
                {
                    equated.add_all(&expr.free_slots());
                }
            }
        });
        if !tables.decisive.is_empty() && tables.may_be(&equated, &tables.decisive) {
            tables.decisive.add_all(&equated);
        }
        tables
    }

    fn add_sources(&mut self, cx: Context, query: &'a Query) {
        for source in query.from().iter().flat_map(|from| from.sources()) {
            let SourceKind::Relation {
                relation, indexes, ..
            } = &source.kind
            else {
                continue;
            };
            self.stored.extend(source.slots());
            if cx.catalog.heirs(relation.oid).next().is_some() {
                self.decisive.extend(source.slots());
            }
            for predicate in indexes.iter().flat_map(|index| &index.predicate) {
                if predicate.any(&|part| part.as_const().is_some()) {
                    self.decisive.add_all(&predicate.free_slots());
                }
            }
            for key in indexes.iter().flat_map(|index| &index.keys) {
                self.indexed.add_all(&key.free_slots());
                Child::Expr(key).walk(&mut |part| match *part {
                    Child::Expr(part) if has_operand(part, |it| it.as_const().is_some()) => {
                        self.key_parts.push(part);
                    }
                    _ => {}
                });
            }
        }
    }

    fn may_be(&self, slots: &SlotSet, among: &SlotSet) -> bool {
        slots.intersects(among) || !slots.is_subset(&self.stored)
    }

    fn may_read_otherwise(&self, expr: &Expr) -> bool {
        let is_connective = matches!(
            expr.kind,
            ExprKind::And(_) | ExprKind::Or(_) | ExprKind::Not(_)
        );
        if !self.decisive.is_empty()
            && expr.ty == Type::BOOL
            && !is_connective
            && expr.any(&is_parameter)
            && self.may_be(&expr.free_slots(), &self.decisive)
        {
            return true;
        }
        if !has_operand(expr, is_parameter) {
            return false;
        }
        // The prefix or the trigrams of a pattern decide whether an index is of use.
        let is_pattern = matches!(callee(expr), Some("~~" | "~~*" | "~" | "~*"));
        let is_like = |part: &&Expr| {
            discriminant(&part.kind) == discriminant(&expr.kind) && callee(part) == callee(expr)
        };
        (is_pattern && self.may_be(&expr.free_slots(), &self.indexed))
            || self.key_parts.iter().any(is_like)
    }
}

fn callee(expr: &Expr) -> Option<&str> {
    match &expr.kind {
        ExprKind::Call(call) | ExprKind::Quantified { operator: call, .. } => {
            Some(call.callee.name())
        }
        _ => None,
    }
}

fn has_operand(expr: &Expr, test: fn(&Expr) -> bool) -> bool {
    let mut found = false;
    expr.each_child(&mut |child| {
        found |= matches!(child, Child::Expr(operand) if test(operand.uncollated()));
    });
    found
}

fn varies(expr: &Expr) -> bool {
    has_parameter(Child::Expr(expr))
}

fn has_parameter(whole: Child) -> bool {
    any_part(
        whole,
        &|part| matches!(part, Child::Expr(expr) if is_parameter(expr)),
    )
}

fn any_part<'a>(whole: Child<'a>, test: &dyn Fn(Child<'a>) -> bool) -> bool {
    let mut found = false;
    whole.walk(&mut |part| found = found || test(*part));
    found
}
