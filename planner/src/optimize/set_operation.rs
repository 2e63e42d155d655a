//! Planning `UNION`, `INTERSECT` and `EXCEPT`, and the union of a recursive query.

use std::rc::Rc;

use lockpoint_types::{Error, Result, Type};

use super::cost::{KEEP, ROW, hashing};
use super::prune::is_repeatable;
use super::pull_up::is_movable;
use super::push_down::restated;
use super::query::Ending;
use super::{Planned, Planner};
use crate::ast::SetOperator;
use crate::plan::{Append, Estimate, MergeAppend, Node, RecursiveUnion, SetDifference, With};
use crate::tree::{
    Body, Branch, Distinct, Expr, OutputColumn, Query, SetOperation, Slot, SlotSet, SortKey,
};

/// How many rounds a recursive query is taken to run.
const ROUNDS: usize = 5;

impl Planner<'_> {
    /// Its rows are sorted as `ending` asks if only the first are expected, and each branch can sort its own.
    pub(super) fn set_operation(
        &mut self,
        operation: SetOperation,
        outputs: &[OutputColumn],
        ending: &Ending,
    ) -> Result<Planned> {
        let SetOperation {
            operator,
            all,
            mut left,
            mut right,
            keys,
        } = operation;
        let columns: Vec<Slot> = outputs.iter().map(|column| column.slot).collect();
        let slots: SlotSet = columns.iter().copied().collect();
        self.used.add_all(&slots);
        let is_append = operator == SetOperator::Union && all;
        let mut merges = false;
        if is_append
            && ending.expected.is_some()
            && !ending.order_by.is_empty()
            && let [Some(left_order), Some(right_order)] =
                [&left, &right].map(|branch| order_within(branch, outputs, &ending.order_by))
        {
            merges = true;
            for (branch, order) in [(&mut left, left_order), (&mut right, right_order)] {
                branch.query.order_by = order;
                branch.query.limit = rows_read(ending);
            }
        }
        let demand = ending
            .expected
            .filter(|_| merges || is_append && ending.order_by.is_empty());
        let left = self.branch(left, &columns, demand)?;
        let right = self.branch(right, &columns, demand)?;
        let estimates = [left.estimate, right.estimate];

        if operator != SetOperator::Union {
            let both = in_turn(&estimates);
            let estimate = both.gathered(KEEP + hashing(both.rows), left.estimate.rows / 2.0);
            let difference = SetDifference {
                operator,
                all,
                left: left.node,
                right: right.node,
                columns,
                keys,
            };
            return Ok(self.planned(Node::SetOperation(Rc::new(difference)), slots, estimate));
        }
        let inputs = vec![left.node, right.node];
        if merges {
            let merge = MergeAppend {
                inputs,
                keys: ending.order_by.clone(),
                saved: columns,
            };
            return Ok(Planned {
                sorted: ending.order_by.len(),
                ..self.planned(Node::MergeAppend(Rc::new(merge)), slots, merged(&estimates))
            });
        }
        let append = Node::Append(Rc::new(Append { inputs }));
        let appended = self.planned(append, slots, in_turn(&estimates));
        Ok(if all {
            appended
        } else {
            self.first_of_each(appended, keys, false)
        })
    }

    pub(super) fn recursive_union(
        &mut self,
        query: Query,
        work_table: Slot,
        columns: &[Slot],
    ) -> Result<Planned> {
        let Body::SetOperation(union) = query.body else {
            return Err(Error::internal("a recursive query is not a union"));
        };
        let restarts = self.ctes(query.with)?;
        if restarts
            .iter()
            .any(|(_, inputs)| inputs.contains(&work_table))
        {
            return Err(Error::unsupported(
                "a recursive reference in the WITH of a recursive query",
            ));
        }
        let SetOperation {
            all,
            left,
            right,
            keys,
            ..
        } = *union;
        let first = self.branch(left, columns, None)?;
        let step = self.branch(right, columns, None)?;
        let mut rounds = vec![step.estimate; ROUNDS];
        rounds.insert(0, first.estimate);
        let union = Node::RecursiveUnion(Rc::new(RecursiveUnion {
            first: first.node,
            step: step.node,
            work_table,
            columns: columns.to_vec(),
            distinct_keys: (!all).then_some(keys),
        }));
        let planned = self.planned(union, columns.iter().copied().collect(), in_turn(&rounds));
        Ok(planned.under(|input| {
            Node::With(Rc::new(With {
                input,
                ctes: restarts,
            }))
        }))
    }

    fn branch(&mut self, branch: Branch, columns: &[Slot], demand: Option<f64>) -> Result<Planned> {
        let values = self.lower_all(branch.values)?;
        let planned = self.query(branch.query, demand)?;
        Ok(planned.computing(columns.iter().copied().zip(values).collect()))
    }
}

/// An order of the union's columns as an order of one branch's, if the branch has none of its own.
fn order_within(
    branch: &Branch,
    outputs: &[OutputColumn],
    order: &[SortKey],
) -> Option<Vec<SortKey>> {
    let query = &branch.query;
    let picks_rows =
        matches!(&query.body, Body::Select(it) if matches!(it.distinct, Some(Distinct::On(_))));
    let is_plain = query.order_by.is_empty() && query.limit.is_none() && query.offset.is_none();
    if picks_rows || !is_plain || !is_repeatable(query) {
        return None;
    }
    let keys = order.iter().map(|key| {
        let expr = restated(&key.expr, outputs, &branch.values).filter(is_movable)?;
        Some(SortKey { expr, ..*key })
    });
    keys.collect()
}

/// The sum of `LIMIT` and `OFFSET`, if they are constants that bound the rows.
fn rows_read(ending: &Ending) -> Option<Expr> {
    let value = |count: &Expr| count.as_const()?.as_i64().filter(|count| *count >= 0);
    let (limit, offset) = ending.bound()?;
    let skipped = offset.as_ref().map_or(Some(0), value)?;
    let rows = value(&limit)?.checked_add(skipped)?;
    Some(Expr::constant(rows.into(), Type::INT8))
}

/// Of inputs that are read one after the other.
pub(super) fn in_turn(inputs: &[Estimate]) -> Estimate {
    Estimate {
        rows: inputs.iter().map(|input| input.rows).sum(),
        startup: inputs.first().map_or(0.0, |first| first.startup),
        total: inputs.iter().map(|input| input.total).sum(),
    }
}

/// Of sorted inputs that are read side by side.
pub(super) fn merged(inputs: &[Estimate]) -> Estimate {
    let all = in_turn(inputs);
    Estimate {
        startup: inputs.iter().map(|input| input.startup).sum(),
        ..all.streamed(2.0 * ROW, all.rows)
    }
}
