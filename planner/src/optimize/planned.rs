//! A part of a plan that has been built, and the nodes that many clauses put on top of one.

use std::rc::Rc;

use super::Planner;
use super::block::{Conjunct, exprs_of};
use super::cost::{KEEP, Outcome, ROW, hashing};
use super::query::count_of;
use crate::plan::{Compute, DistinctNode, Estimate, Filter, Node, NodeEstimate, Sort};
use crate::tree::{Expr, Slot, SlotSet, SortKey};

/// The size assumed of a value that is computed, or whose length varies.
const VALUE_BYTES: f64 = 8.0;

/// A node, and what the nodes above it need to know.
pub(super) struct Planned {
    pub node: Node,
    /// The slots that it fills.
    pub slots: SlotSet,
    pub estimate: Estimate,
    /// By how many leading keys of the order that was asked for its rows come sorted.
    pub sorted: usize,
}

impl Planned {
    pub fn unit() -> Self {
        Planned {
            node: Node::Unit,
            slots: SlotSet::default(),
            estimate: Estimate::of_rows(1.0, ROW),
            sorted: 0,
        }
    }

    /// Puts a node on top that passes on the same slots, and changes no estimate.
    pub fn under(self, parent: impl FnOnce(Node) -> Node) -> Self {
        Self {
            node: parent(self.node),
            ..self
        }
    }

    /// For conditions that the estimate already accounts for.
    pub fn checking(self, conditions: Vec<Expr>) -> Self {
        match Expr::all(conditions) {
            Some(condition) => {
                self.under(|input| Node::Filter(Rc::new(Filter { input, condition })))
            }
            None => self,
        }
    }

    pub fn computing(mut self, values: Vec<(Slot, Expr)>) -> Self {
        if values.is_empty() {
            return self;
        }
        self.slots.extend(values.iter().map(|(slot, _)| *slot));
        self.under(|input| Node::Compute(Rc::new(Compute { input, values })))
    }
}

impl Planner<'_> {
    /// Also keeps the estimate, for `EXPLAIN`.
    pub(super) fn planned(&mut self, node: Node, slots: SlotSet, estimate: Estimate) -> Planned {
        let used = slots.intersection(&self.used);
        let widths = used
            .iter()
            .map(|it| self.facts.bytes_of(it).unwrap_or(VALUE_BYTES));
        self.estimates.push(NodeEstimate {
            node: node.clone(),
            estimate,
            width: widths.sum::<f64>() as u32,
        });
        Planned {
            node,
            slots,
            estimate,
            sorted: 0,
        }
    }

    /// Puts a node on top that passes on the same slots in the same order.
    pub(super) fn above(
        &mut self,
        input: Planned,
        estimate: Estimate,
        parent: impl FnOnce(Node) -> Node,
    ) -> Planned {
        Planned {
            sorted: input.sorted,
            ..self.planned(parent(input.node), input.slots, estimate)
        }
    }

    /// What a node that holds on to these rows must keep of each.
    pub(super) fn saved(&self, planned: &Planned) -> Vec<Slot> {
        planned.slots.intersection(&self.used).iter().collect()
    }

    pub(super) fn filtered(&mut self, input: Planned, conditions: Vec<Conjunct>) -> Planned {
        if conditions.is_empty() {
            return input;
        }
        let borrowed: Vec<&Conjunct> = conditions.iter().collect();
        let estimate = self.filtering(input.estimate, &borrowed, &input.slots);
        self.above(input.checking(exprs_of(conditions)), estimate, |filter| {
            filter
        })
    }

    /// `input.sorted` must count leading keys of `keys`. `bound` is the `LIMIT` and `OFFSET` above.
    pub(super) fn sort(
        &mut self,
        input: Planned,
        keys: Vec<SortKey>,
        bound: Option<(Expr, Option<Expr>)>,
    ) -> Planned {
        let presorted = input.sorted;
        if presorted >= keys.len() {
            return input;
        }
        let outcome = Outcome {
            estimate: input.estimate,
            sorted: presorted,
        };
        let taken = bound.as_ref().and_then(|(limit, offset)| {
            Some(count_of(limit)? + offset.as_ref().and_then(count_of).unwrap_or(0.0))
        });
        let estimate = self.sorting(outcome, &keys, taken);
        let saved = self.saved(&input);
        Planned {
            sorted: keys.len(),
            ..self.above(input, estimate, |input| {
                Node::Sort(Rc::new(Sort {
                    input,
                    keys,
                    presorted,
                    saved,
                    bound,
                }))
            })
        }
    }

    /// `sorted` tells that rows with equal keys are adjacent.
    pub(super) fn first_of_each(
        &mut self,
        input: Planned,
        keys: Vec<Expr>,
        sorted: bool,
    ) -> Planned {
        let rows = self.group_count(&keys, input.estimate.rows);
        let each = if sorted { ROW } else { hashing(rows) + KEEP };
        let estimate = input.estimate.streamed(each, rows);
        let saved = self.saved(&input);
        self.above(input, estimate, |input| {
            Node::Distinct(Rc::new(DistinctNode {
                input,
                saved,
                keys,
                sorted,
            }))
        })
    }
}

/// How many leading keys two orders share.
pub(super) fn shared_keys(one: &[SortKey], other: &[SortKey]) -> usize {
    one.iter().zip(other).take_while(|(a, b)| a == b).count()
}
