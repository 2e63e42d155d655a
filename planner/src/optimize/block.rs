//! A query's `FROM` and `WHERE` as one flat list of things to join, and one of conditions.
//!
//! Inner joins dissolve into the list. The nullable side of an outer join is a single member, which may be joined as
//! soon as everything that its `ON` reads is in place. `EXISTS` and `IN` in `WHERE` become members too.

use lockpoint_types::{Error, Result, Type, Value, Volatility, stack};

use super::implied::factored;
use super::lower::equated;
use super::prune::{is_repeatable, locks_rows};
use super::pull_up::{projection_of, unadorned_but_for_limit};
use super::{Dependence, Planner};
use crate::ast::{IsTest, JoinKind, Quantifier};
use crate::plan::JoinType;
use crate::tree::{
    Body, Child, Expr, ExprKind, From, Join, Query, Select, Slot, SlotSet, Source, SourceKind,
    SubplanUse,
};

#[derive(Clone, Default)]
pub(super) struct Block {
    pub members: Vec<Member>,
    pub conjuncts: Vec<Conjunct>,
}

/// A lowered condition that is not an `AND`.
#[derive(Clone)]
pub(super) struct Conjunct {
    pub expr: Expr,
    pub reads: SlotSet,
    pub volatile: bool,
    /// What it costs to check for one row, in calls of a built-in operator.
    pub cost: f32,
    /// What that really takes, in the units of estimates.
    pub time: f64,
}

#[derive(Clone)]
pub(super) struct Member {
    pub item: Item,
    pub join: JoinType,
    /// The conditions of a join that is not inner.
    pub on: Vec<Conjunct>,
    pub slots: SlotSet,
    /// The slots that the item itself reads from outside.
    pub reads: SlotSet,
}

#[derive(Clone)]
pub(super) enum Item {
    Source(Box<Source>),
    /// The subquery of `IN`.
    Query(Box<Query>),
    Block(Block),
    FullJoin(Block, Block, Vec<Conjunct>),
    /// A subquery that a recheck has to see into: its joins, and the values of its columns.
    Projection(Block, Vec<(Slot, Expr)>),
}

/// Whether a block's rows may be worked out again, after a wait for one of them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rows {
    Final,
    Rechecked,
}

impl Planner<'_> {
    pub(super) fn block(
        &mut self,
        from: Vec<From>,
        filter: Option<Expr>,
        rows: Rows,
    ) -> Result<Block> {
        let mut block = Block::default();
        let mut conditions = conjuncts_of(filter);
        let mut never_null = SlotSet::default();
        for condition in &conditions {
            add_rejected_nulls(condition, &mut never_null);
        }
        let mut join_conditions = Vec::new();
        for from in from {
            self.gather(from, rows, &never_null, &mut block, &mut join_conditions)?;
        }
        conditions.splice(0..0, join_conditions);
        self.add_conditions(&mut block, conditions, rows)?;
        Ok(block)
    }

    fn gather(
        &mut self,
        from: From,
        rows: Rows,
        never_null: &SlotSet,
        block: &mut Block,
        conditions: &mut Vec<Expr>,
    ) -> Result<()> {
        stack::check()?;
        let Join {
            kind,
            left,
            right,
            on,
            ..
        } = match from {
            From::Join(join) => *join,
            From::Source(mut source) if !self.pulled_up.contains(source.marker) => {
                block.conjuncts.extend(self.take_policy(&mut source)?);
                block.members.push(self.source_member(source, rows)?);
                return Ok(());
            }
            From::Source(source) => {
                if let SourceKind::Subquery { query, .. } = source.kind
                    && let Body::Select(select) = query.body
                {
                    for from in select.from {
                        self.gather(from, rows, never_null, block, conditions)?;
                    }
                    conditions.extend(conjuncts_of(select.filter));
                }
                return Ok(());
            }
        };
        // A side may as well be required if a condition above rejects the nulls that would stand in for it.
        let optional = |side: &From, kinds: [JoinKind; 2]| {
            kinds.contains(&kind) && !self.merged_slots(side).intersects(never_null)
        };
        match (
            optional(&left, [JoinKind::Right, JoinKind::Full]),
            optional(&right, [JoinKind::Left, JoinKind::Full]),
        ) {
            (false, false) => {
                let on = conjuncts_of(on);
                let mut never_null = never_null.clone();
                for condition in &on {
                    add_rejected_nulls(condition, &mut never_null);
                }
                self.gather(left, rows, &never_null, block, conditions)?;
                self.gather(right, rows, &never_null, block, conditions)?;
                conditions.extend(on);
            }
            (true, true) => {
                let left = self.block(vec![left], None, Rows::Final)?;
                let right = self.block(vec![right], None, Rows::Final)?;
                let on = self.conjuncts(on)?;
                let mut slots = left.slots();
                let mut reads = left.reads();
                slots.add_all(&right.slots());
                reads.add_all(&right.reads());
                for conjunct in &on {
                    reads.add_all(&conjunct.reads);
                }
                reads.remove_all(&slots);
                block.members.push(Member {
                    item: Item::FullJoin(left, right, on),
                    join: JoinType::Inner,
                    on: Vec::new(),
                    slots,
                    reads,
                });
            }
            (left_optional, _) => {
                let (kept, optional) = if left_optional {
                    (right, left)
                } else {
                    (left, right)
                };
                self.gather(kept, rows, never_null, block, conditions)?;
                let inner = self.block(vec![optional], None, rows)?;
                let on = self.conjuncts(on)?;
                block.members.push(inner.into_member(JoinType::Left, on));
            }
        }
        Ok(())
    }

    /// The conditions of a table's policies and of its sample. Each is tied to the table's scan and costs less than nothing, so it is
    /// checked there before all else, and no other condition sees a row that it hides.
    fn take_policy(&mut self, source: &mut Source) -> Result<Vec<Conjunct>> {
        let SourceKind::Relation {
            visible,
            sample,
            system,
            ..
        } = &mut source.kind
        else {
            return Ok(Vec::new());
        };
        let mut conjuncts = self.conjuncts(visible.take().map(|condition| *condition))?;
        if let Some(sample) = sample.take() {
            self.used.insert(source.marker);
            let condition =
                super::sample::condition(self.cx, *sample, source.marker, system.table_oid)?;
            conjuncts.extend(self.conjuncts(Some(condition))?);
        }
        for conjunct in &mut conjuncts {
            conjunct.reads.insert(source.marker);
            conjunct.cost = -1.0;
            // A volatile condition would be left until after the joins.
            conjunct.volatile = false;
        }
        Ok(conjuncts)
    }

    fn source_member(&mut self, mut source: Box<Source>, rows: Rows) -> Result<Member> {
        if rows == Rows::Rechecked {
            select_lone_row(&mut source);
        }
        let slots = source.slots().collect();
        let reads = source.free_slots();
        // Any other subquery gives the same row whatever has changed.
        let may_change = |query: &Query| !reads.is_empty() || locks_rows(query);
        if rows == Rows::Rechecked && projection_of(&source).is_some_and(may_change) {
            return self.projection_member(*source, reads);
        }
        Ok(Member {
            item: Item::Source(source),
            join: JoinType::Inner,
            on: Vec::new(),
            slots,
            reads,
        })
    }

    fn projection_member(&mut self, source: Source, reads: SlotSet) -> Result<Member> {
        let mut slots: SlotSet = source.slots().collect();
        let SourceKind::Subquery { mut query, .. } = source.kind else {
            return Err(Error::internal("a projection is not a subquery"));
        };
        self.pull_up_subqueries(&mut query);
        let Body::Select(select) = query.body else {
            return Err(Error::internal("a projection is not a SELECT"));
        };
        let block = self.block(select.from, select.filter, Rows::Rechecked)?;
        slots.add_all(&block.slots());
        let mut values = vec![(source.marker, Expr::constant(0i64.into(), Type::INT8))];
        for (column, target) in source.columns.iter().zip(select.targets) {
            values.push((column.slot, self.lowered(target)?));
        }
        Ok(Member {
            item: Item::Projection(block, values),
            join: JoinType::Inner,
            on: Vec::new(),
            slots,
            reads,
        })
    }

    fn add_conditions(
        &mut self,
        block: &mut Block,
        conditions: Vec<Expr>,
        rows: Rows,
    ) -> Result<()> {
        let local = block.slots();
        for condition in conditions {
            if let Some((join, query)) = semi_join(&condition, &local) {
                let mut query = query.clone();
                self.pull_up_subqueries(&mut query);
                let Body::Select(select) = query.body else {
                    continue;
                };
                let mut inner = self.block(select.from, select.filter, rows)?;
                let on = inner
                    .conjuncts
                    .extract_if(.., |conjunct| conjunct.reads.intersects(&local))
                    .collect();
                block.members.push(inner.into_member(join, on));
            } else if let Some((query, test)) = in_subquery(&condition, &local) {
                block.members.push(Member {
                    item: Item::Query(Box::new(query.clone())),
                    join: JoinType::Semi,
                    on: self.conjuncts(Some(test.clone()))?,
                    slots: query.columns.iter().map(|it| it.slot).collect(),
                    reads: Child::Query(query).free_slots(),
                });
            } else {
                block.conjuncts.push(self.conjunct(condition)?);
            }
        }
        Ok(())
    }

    pub(super) fn conjuncts(&mut self, condition: Option<Expr>) -> Result<Vec<Conjunct>> {
        conjuncts_of(condition)
            .into_iter()
            .map(|expr| self.conjunct(expr))
            .collect()
    }

    fn conjunct(&mut self, expr: Expr) -> Result<Conjunct> {
        let expr = self.lowered(expr)?;
        Ok(self.weighed(expr))
    }

    /// `expr` is lowered.
    pub(super) fn weighed(&self, expr: Expr) -> Conjunct {
        let Dependence { reads, volatile } = self.dependence(&expr);
        Conjunct {
            cost: self.cost_per_row(&expr),
            time: self.evaluation(&expr),
            expr,
            reads,
            volatile,
        }
    }
}

impl Item {
    /// The source that it consists of, if it is just one.
    pub fn lone_source(&self) -> Option<&Source> {
        match self {
            Item::Source(source) => Some(source),
            Item::Block(block) | Item::Projection(block, _) => match &block.members[..] {
                [only] => only.item.lone_source(),
                _ => None,
            },
            Item::Query(_) | Item::FullJoin(..) => None,
        }
    }

    /// Whether it may be run for each row of a join, and not just once.
    pub fn is_repeatable(&self) -> bool {
        let of_block = |block: &Block| block.members.iter().all(|it| it.item.is_repeatable());
        match self {
            Item::Source(source) => match &source.kind {
                SourceKind::Subquery { query, .. } => is_repeatable(query),
                SourceKind::Functions { functions, .. } => {
                    !functions.iter().any(|it| it.call.is_volatile())
                }
                _ => true,
            },
            Item::Query(query) => is_repeatable(query),
            Item::Block(block) | Item::Projection(block, _) => of_block(block),
            Item::FullJoin(left, right, _) => of_block(left) && of_block(right),
        }
    }
}

impl Block {
    pub fn slots(&self) -> SlotSet {
        let mut slots = SlotSet::default();
        for member in &self.members {
            slots.add_all(&member.slots);
        }
        slots
    }

    /// The slots that it reads from outside.
    pub fn reads(&self) -> SlotSet {
        let mut reads = SlotSet::default();
        for member in &self.members {
            reads.add_all(&member.reads);
        }
        let conjuncts = self
            .conjuncts
            .iter()
            .chain(self.members.iter().flat_map(|member| &member.on));
        for conjunct in conjuncts {
            reads.add_all(&conjunct.reads);
        }
        reads.remove_all(&self.slots());
        reads
    }

    fn into_member(self, join: JoinType, on: Vec<Conjunct>) -> Member {
        Member {
            slots: self.slots(),
            reads: self.reads(),
            item: Item::Block(self),
            join,
            on,
        }
    }
}

/// Turns a lateral `VALUES` of one row into the `SELECT` that it is.
fn select_lone_row(source: &mut Source) {
    if let SourceKind::Subquery {
        query,
        lateral: true,
        ..
    } = &mut source.kind
        && let Body::Values(rows) = &mut query.body
        && let [row] = &mut rows[..]
    {
        query.body = Body::Select(Box::new(Select {
            targets: std::mem::take(row),
            ..Select::default()
        }));
    }
}

pub(super) fn conjuncts_of(condition: Option<Expr>) -> Vec<Expr> {
    let mut conjuncts = Vec::new();
    let mut pending = Vec::from_iter(condition);
    while let Some(expr) = pending.pop() {
        match expr.kind {
            ExprKind::And(parts) => pending.extend(parts.into_iter().rev()),
            ExprKind::Not(ref operand) if let ExprKind::Or(parts) = &operand.kind => {
                pending.extend(parts.iter().rev().cloned().map(negation));
            }
            ExprKind::Or(ref alternatives) if let Some(parts) = factored(alternatives) => {
                pending.extend(parts.into_iter().rev());
            }
            _ if expr.as_const() == Some(&true.into()) => {}
            _ => conjuncts.push(expr),
        }
    }
    conjuncts
}

fn negation(condition: Expr) -> Expr {
    match condition.kind {
        ExprKind::Not(operand) => *operand,
        _ => Expr::new(ExprKind::Not(Box::new(condition)), Type::BOOL),
    }
}

/// In the order in which they are to be checked: cheapest first, and otherwise as written.
pub(super) fn exprs_of(mut conjuncts: Vec<Conjunct>) -> Vec<Expr> {
    conjuncts.sort_by(|one, other| one.cost.total_cmp(&other.cost));
    conjuncts
        .into_iter()
        .map(|conjunct| conjunct.expr)
        .collect()
}

/// The columns that cannot be null where `condition` is true.
fn add_rejected_nulls(condition: &Expr, slots: &mut SlotSet) {
    match &condition.kind {
        ExprKind::Compare { left, right, .. } => slots.extend(
            [left, right]
                .iter()
                .filter_map(|it| it.unlabelled().as_column()),
        ),
        ExprKind::Quantified {
            quantifier: Quantifier::Any,
            operator,
        } if operator.callee.comparison().is_some() => {
            slots.extend(operator.args[0].unlabelled().as_column());
        }
        ExprKind::Is {
            operand,
            test: IsTest::Null,
            negated: true,
        } => slots.extend(operand.as_column()),
        _ => slots.extend(condition.as_column()),
    }
}

/// `[NOT] EXISTS` of a simple query that is tied to the block by its `WHERE` alone.
fn semi_join<'e>(condition: &'e Expr, local: &SlotSet) -> Option<(JoinType, &'e Query)> {
    let (join, tested) = match &condition.kind {
        ExprKind::Not(operand) => (JoinType::Anti, &**operand),
        _ => (JoinType::Semi, condition),
    };
    let ExprKind::Subquery(subquery) = &tested.kind else {
        return None;
    };
    let query = &subquery.query;
    let select = query_of_exists(query).filter(|_| subquery.usage == SubplanUse::Exists)?;
    let is_tied = select.filter.as_ref()?.free_slots().intersects(local)
        && !select
            .from
            .iter()
            .any(|from| from.free_slots().intersects(local));
    (is_tied && is_repeatable(query)).then_some((join, query))
}

/// The `SELECT` of a query that has a row exactly if its `FROM` and `WHERE` do.
pub(super) fn query_of_exists(query: &Query) -> Option<&Select> {
    // Frameworks add `LIMIT 1`, which changes nothing here.
    let keeps_a_row = |limit: &Expr| limit.as_const().and_then(Value::as_i64) > Some(0);
    unadorned_but_for_limit(query).filter(|select| {
        query.limit.iter().all(keeps_a_row)
            && !select.from.is_empty()
            && !select.targets.iter().any(Expr::has_set_call)
    })
}

/// `IN` of a query that does not read the block, with a test of nothing but equalities: the query and the test.
fn in_subquery<'e>(condition: &'e Expr, local: &SlotSet) -> Option<(&'e Query, &'e Expr)> {
    let ExprKind::Subquery(subquery) = &condition.kind else {
        return None;
    };
    let SubplanUse::Quantified {
        quantifier: Quantifier::Any,
        test,
    } = &subquery.usage
    else {
        return None;
    };
    let query = &subquery.query;
    if Child::Query(query).free_slots().intersects(local)
        || !test.free_slots().intersects(local)
        || test.volatility() == Volatility::Volatile
    {
        return None;
    }
    let columns = query.columns.iter().map(|column| column.slot).collect();
    equated(test, &columns).map(|_| (query, &**test))
}
