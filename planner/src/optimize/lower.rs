//! Making expressions runnable: subqueries become subplans, and long lists of constants become sets.

use std::sync::Arc;

use lockpoint_types::{CompareOp, Result, Type, Value, Volatility, stack};

use super::block::{conjuncts_of, query_of_exists};
use super::prune::is_repeatable;
use super::{Dependence, Planner};
use crate::ast::{IsTest, Quantifier};
use crate::plan::Subplan;
use crate::tree::{
    Body, Child, ChildMut, Expr, ExprKind, From, OutputColumn, Query, Select, SlotSet, Source,
    SubplanUse, Subquery,
};

/// How often a subquery that reads its outer row is taken to be evaluated.
const EVALUATIONS: f64 = 30.0;

/// Up to this many constants, comparing each is as quick as hashing.
const LISTED_VALUES_MAX: usize = 8;

impl Planner<'_> {
    pub(super) fn lowered(&mut self, mut expr: Expr) -> Result<Expr> {
        self.lower(&mut expr)?;
        Ok(expr)
    }

    pub(super) fn lower_all(&mut self, exprs: Vec<Expr>) -> Result<Vec<Expr>> {
        exprs.into_iter().map(|expr| self.lowered(expr)).collect()
    }

    /// Lowers each expression that `each_child` offers.
    pub(super) fn lower_children(
        &mut self,
        each_child: impl FnOnce(&mut dyn FnMut(ChildMut)),
    ) -> Result<()> {
        let mut outcome = Ok(());
        each_child(&mut |child| {
            if let (ChildMut::Expr(expr), Ok(())) = (child, &outcome) {
                outcome = self.lower(expr);
            }
        });
        outcome
    }

    pub(super) fn lower(&mut self, expr: &mut Expr) -> Result<()> {
        stack::check()?;
        if matches!(expr.kind, ExprKind::Subquery(_))
            && let ExprKind::Subquery(subquery) =
                std::mem::replace(&mut expr.kind, ExprKind::Operand)
        {
            expr.kind = self.subplan(*subquery)?;
        }
        self.lower_children(|visit| expr.each_child_mut(visit))?;
        if let ExprKind::Quantified {
            quantifier: Quantifier::Any,
            operator,
        } = &mut expr.kind
            && operator.callee.comparison() == Some(CompareOp::Eq)
            && let Some(Value::Array(array)) = operator.args[1].as_const()
            && array.elements().len() > LISTED_VALUES_MAX
        {
            let values = Arc::new(array.elements().iter().cloned().collect());
            expr.kind = ExprKind::InSet {
                operand: Box::new(operator.args[0].take()),
                values,
            };
        }
        Ok(())
    }

    fn subplan(
        &mut self,
        Subquery {
            mut query,
            mut usage,
        }: Subquery,
    ) -> Result<ExprKind> {
        if usage == SubplanUse::Exists
            && let Some(hashed) = self.exists_by_hashing(&query)?
        {
            return Ok(hashed);
        }
        let columns: Vec<_> = query.columns.iter().map(|column| column.slot).collect();
        let shared_by = columns
            .first()
            .copied()
            .filter(|_| matches!(usage, SubplanUse::Row(_)));
        if let Some(&index) = shared_by.and_then(|slot| self.row_subplans.get(&slot)) {
            return Ok(ExprKind::Subplan { index, usage });
        }
        if let (SubplanUse::Exists, Body::Select(select)) = (&usage, &mut query.body)
            && select.distinct.is_none()
            && query.order_by.is_empty()
        {
            for target in select
                .targets
                .iter_mut()
                .filter(|target| !target.has_set_call())
            {
                *target = Expr::null(target.ty);
            }
        }
        let reads = Child::Query(&query).free_slots();
        let volatile = Child::Query(&query).volatility() == Volatility::Volatile;
        let mut hash_keys = Vec::new();
        if let SubplanUse::Quantified {
            quantifier: Quantifier::Any,
            test,
        } = &usage
            && reads.is_empty()
            && let Some((probes, keys)) = equated(test, &columns.iter().copied().collect())
        {
            hash_keys = self.lower_all(keys)?;
            usage = SubplanUse::Hashed(probes);
        }
        let demand = (usage == SubplanUse::Exists).then_some(1.0);
        let root = self.query(query, demand)?;
        let inputs =
            (!volatile || reads.is_empty() || shared_by.is_some()).then(|| reads.iter().collect());
        let index = self.subplans.len();
        let runs_once = reads.is_empty();
        (self.subplan_costs).push(if runs_once {
            0.0
        } else {
            root.estimate.cost_of(demand)
        });
        self.subplan_dependence.push(Dependence {
            reads,
            volatile: inputs.is_none(),
        });
        self.subplans.push(Subplan {
            root: root.node,
            columns,
            inputs,
            hash_keys,
        });
        self.row_subplans
            .extend(shared_by.map(|slot| (slot, index)));
        Ok(ExprKind::Subplan { index, usage })
    }

    /// `EXISTS` of a large table that no index serves, as a lookup among the keys of its rows, which are read once.
    fn exists_by_hashing(&mut self, query: &Query) -> Result<Option<ExprKind>> {
        let is_large = |source: &Source| {
            (self.facts.table_of(source.marker)).is_some_and(|table| table.is_slow_to_read(self.cx))
        };
        let reads_much = query.from().iter().flat_map(From::sources).any(is_large);
        if self.is_in_trial() || !reads_much || !is_repeatable(query) {
            return Ok(None);
        }
        let Some((select, correlations)) = uncorrelated(query) else {
            return Ok(None);
        };
        let mut keys = Query::new(Body::Select(Box::new(select)), Vec::new());
        let mut tests = Vec::new();
        for Correlation { inner, outer } in correlations {
            let column = OutputColumn {
                name: String::new(),
                slot: self.new_slot(),
                ty: inner.ty,
                typmod: inner.typmod,
                collation: inner.collation,
                origin: None,
            };
            tests.push(Expr::compare(CompareOp::Eq, outer, column.reference()));
            keys.columns.push(column);
        }
        let of_one = self.trial(query.clone(), Some(1.0))?.cost_of(Some(1.0));
        let of_all = self.trial(keys.clone(), None)?.total;
        let Some(test) = Expr::all(tests).filter(|_| of_all < of_one * EVALUATIONS) else {
            return Ok(None);
        };
        let usage = SubplanUse::Quantified {
            quantifier: Quantifier::Any,
            test: Box::new(test),
        };
        let found = self.subplan(Subquery { query: keys, usage })?;
        Ok(Some(ExprKind::Is {
            operand: Box::new(Expr::new(found, Type::BOOL)),
            test: IsTest::True,
            negated: false,
        }))
    }

    /// `expr` must be lowered. Its subplans count too.
    pub(super) fn dependence(&self, expr: &Expr) -> Dependence {
        let mut reads = SlotSet::default();
        let mut own = SlotSet::default();
        let mut volatile = false;
        Child::Expr(expr).walk(&mut |part| {
            let Child::Expr(expr) = part else { return };
            reads.extend(expr.as_column());
            volatile |= expr.own_volatility() == Volatility::Volatile;
            if let ExprKind::Subplan { index, .. } = expr.kind {
                let subplan = &self.subplan_dependence[index];
                reads.add_all(&subplan.reads);
                volatile |= subplan.volatile;
                own.extend(self.subplans[index].columns.iter().copied());
            }
        });
        reads.remove_all(&own);
        Dependence { reads, volatile }
    }
}

/// An equality between a subquery's rows and the query around it.
struct Correlation {
    inner: Expr,
    outer: Expr,
}

/// If only equalities in its `WHERE` tie a simple query to the outside: those, and a `SELECT` of their inner sides.
fn uncorrelated(query: &Query) -> Option<(Select, Vec<Correlation>)> {
    let select = query_of_exists(query)?;
    let outside = Child::Query(query).free_slots();
    let is_tied = |from: &From| from.free_slots().intersects(&outside);
    if select.from.iter().any(is_tied) {
        return None;
    }
    let mut conditions = conjuncts_of(select.filter.clone());
    let mut correlations = Vec::new();
    for condition in conditions.extract_if(.., |it| it.free_slots().intersects(&outside)) {
        let ExprKind::Compare {
            op: CompareOp::Eq,
            left,
            right,
        } = condition.kind
        else {
            return None;
        };
        let (inner, outer) = match left.free_slots().intersects(&outside) {
            true => (*right, *left),
            false => (*left, *right),
        };
        if inner.free_slots().intersects(&outside) || !outer.free_slots().is_subset(&outside) {
            return None;
        }
        correlations.push(Correlation { inner, outer });
    }
    let keys = Select {
        from: select.from.clone(),
        filter: Expr::all(conditions),
        targets: correlations.iter().map(|it| it.inner.clone()).collect(),
        ..Select::default()
    };
    (!correlations.is_empty()).then_some((keys, correlations))
}

/// If a subquery's test is nothing but equalities: their outer sides, and their sides over the subquery's `columns`.
pub(super) fn equated(test: &Expr, columns: &SlotSet) -> Option<(Vec<Expr>, Vec<Expr>)> {
    let parts = match &test.kind {
        ExprKind::And(parts) => &parts[..],
        _ => std::slice::from_ref(test),
    };
    let sides = parts.iter().map(|part| match &part.kind {
        ExprKind::Compare {
            op: CompareOp::Eq,
            left,
            right,
        } if right.free_slots().is_subset(columns) => Some(((**left).clone(), (**right).clone())),
        _ => None,
    });
    sides.collect()
}
