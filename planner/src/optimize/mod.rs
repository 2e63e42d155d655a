//! The optimizer: from a typed tree to a plan.
//!
//! The tree is first rewritten in place ([`simplify`], [`prune`]). Then each query is planned from the bottom up: its
//! `FROM` and `WHERE` become one [`block`] of things to join, [`join`] picks an order and a method for each step, and
//! [`access`] picks an index for each table. The remaining clauses stack on top in the order that SQL defines.
//!
//! Under serializable locking the access path decides who waits for whom. So an index that fits is used however small
//! the table is, and estimates choose only among plans that read the same rows.

mod access;
mod barrier;
mod block;
mod cost;
mod estimate;
mod hierarchy;
mod join;
mod lower;
mod prune;
mod pull_up;
mod query;
mod recheck;
mod sample;
mod select;
mod simplify;
mod source;

use std::collections::HashMap;
use std::rc::Rc;

use lockpoint_types::{Oid, Result};

use crate::Context;
use crate::bind::{Bound, Rewritten};
use crate::plan::{Command, Compute, CtePlan, Filter, Node, Plan, RelationUse, Subplan};
use crate::tree::{Body, Child, ChildMut, Expr, Query, Slot, SlotSet};

pub(crate) use pull_up::substitute;

/// Chooses how to run a bound statement. It fails if a constant expression does, as `1 / 0` would.
pub fn plan(cx: Context, mut bound: Bound) -> Result<Plan> {
    let Some(Rewritten {
        before,
        main,
        after,
    }) = crate::bind::with_rules(cx, &mut bound)?
    else {
        return plan_one(cx, bound);
    };
    let command = Command::of(&bound.query);
    let mut plan_all = |queries: Vec<Query>| -> Result<Vec<Rc<Plan>>> {
        let mut plans = Vec::new();
        for query in queries {
            let relations = std::mem::take(&mut bound.relations);
            let own = Bound {
                query,
                parameters: bound.parameters.clone(),
                slot_count: bound.slot_count,
                relations,
                demands: Vec::new(),
            };
            let mut plan = plan_one(cx, own)?;
            bound.relations = std::mem::take(&mut plan.relations);
            bound.demands.append(&mut plan.demands);
            plans.push(Rc::new(plan));
        }
        Ok(plans)
    };
    let before = plan_all(before)?;
    let after = plan_all(after)?;
    let no_rows = || Query::new(Body::Values(Vec::new()), Vec::new());
    let columns = (!bound.query.columns.is_empty() || command == Command::Select)
        .then(|| bound.query.columns.clone());
    let main = plan_one(
        cx,
        Bound {
            query: main.unwrap_or_else(no_rows),
            ..bound
        },
    )?;
    Ok(Plan {
        command,
        columns,
        before,
        after,
        ..main
    })
}

fn plan_one(cx: Context, bound: Bound) -> Result<Plan> {
    let Bound {
        mut query,
        parameters,
        slot_count,
        relations,
        mut demands,
    } = crate::bind::with_policies(cx, bound)?;
    let command = Command::of(&query);
    let columns =
        (command == Command::Select || !query.columns.is_empty()).then(|| query.columns.clone());
    prune::query(&mut query);
    simplify::fold(cx, ChildMut::Query(&mut query))?;
    demands.extend(crate::bind::demands_of_calls(cx, &query));
    let mut planner = Planner::new(cx, slot_count, relations);
    Child::Query(&query).add_read_slots(&mut planner.used);
    let root = planner.query(query)?.node;
    let Planner {
        slot_count,
        subplans,
        ctes,
        relations,
        ..
    } = planner;
    Ok(Plan {
        command,
        root,
        columns,
        parameters,
        slot_count,
        subplans,
        ctes,
        before: Vec::new(),
        after: Vec::new(),
        relations,
        demands,
    })
}

/// Makes an expression without subqueries quicker to evaluate.
pub fn expression(cx: Context, mut expr: Expr) -> Result<Expr> {
    simplify::fold(cx, ChildMut::Expr(&mut expr))?;
    Ok(expr)
}

struct Planner<'a> {
    cx: Context<'a>,
    slot_count: usize,
    /// The slots that anything reads. Scans decode, and sorts keep, no others.
    used: SlotSet,
    /// The markers of the subqueries that have been merged into their parents.
    pulled_up: SlotSet,
    /// The slots of the joined rows that may be [rechecked](recheck). Even a semi-join passes these on.
    rechecked: SlotSet,
    subplans: Vec<Subplan>,
    /// One for each of `subplans`.
    subplan_dependence: Vec<Dependence>,
    /// The copies of one row subquery share a subplan, found by their first output slot.
    row_subplans: HashMap<Slot, usize>,
    ctes: Vec<CtePlan>,
    /// Those that the statement names, and those of their descendants that it reads.
    relations: Vec<(Oid, RelationUse)>,
}

/// What the value of an expression or a subplan depends on.
struct Dependence {
    /// The slots that it reads from outside.
    reads: SlotSet,
    /// It may change though those do not.
    volatile: bool,
}

/// A node, and what the nodes above it need to know.
struct Planned {
    node: Node,
    /// The slots that it fills.
    slots: SlotSet,
    rows: f64,
    /// Whether its rows come in the order that was asked for.
    sorted: bool,
}

impl<'a> Planner<'a> {
    fn new(cx: Context<'a>, slot_count: usize, relations: Vec<(Oid, RelationUse)>) -> Self {
        Self {
            relations,
            cx,
            slot_count,
            used: SlotSet::default(),
            pulled_up: SlotSet::default(),
            rechecked: SlotSet::default(),
            subplans: Vec::new(),
            subplan_dependence: Vec::new(),
            row_subplans: HashMap::new(),
            ctes: Vec::new(),
        }
    }

    fn new_slot(&mut self) -> Slot {
        let slot = Slot(self.slot_count as u32);
        self.slot_count += 1;
        self.used.insert(slot);
        slot
    }

    /// What a node that holds on to these rows must keep of each.
    fn saved(&self, planned: &Planned) -> Vec<Slot> {
        planned.slots.intersection(&self.used).iter().collect()
    }
}

impl Planned {
    fn new(node: Node, slots: impl IntoIterator<Item = Slot>, rows: f64) -> Self {
        Self {
            node,
            slots: slots.into_iter().collect(),
            rows,
            sorted: false,
        }
    }

    fn unit() -> Self {
        Self::new(Node::Unit, [], 1.0)
    }

    /// Puts a node on top that passes on the same slots.
    fn under(self, parent: impl FnOnce(Node) -> Node) -> Self {
        Self {
            node: parent(self.node),
            ..self
        }
    }

    fn filtered(self, conditions: Vec<Expr>) -> Self {
        match Expr::all(conditions) {
            Some(condition) => {
                self.under(|input| Node::Filter(Rc::new(Filter { input, condition })))
            }
            None => self,
        }
    }

    fn computing(mut self, values: Vec<(Slot, Expr)>) -> Self {
        if values.is_empty() {
            return self;
        }
        self.slots.extend(values.iter().map(|(slot, _)| *slot));
        self.under(|input| Node::Compute(Rc::new(Compute { input, values })))
    }
}
