//! The optimizer: from a typed tree to a plan.
//!
//! The tree is first rewritten in place ([`simplify`], [`prune`]). Then each query is planned from the bottom up: its
//! `FROM` and `WHERE` become one [`block`] of things to join, [`join`] picks an order and a method for each step, and
//! [`scan`] picks one of the [`access`] paths of each table. The remaining clauses stack on top in the order that SQL
//! defines, and pass down what they [want](cost::Wanted): an order, and perhaps only the first rows.
//!
//! Every choice is by [`cost`], from the [`facts`] about the tables and the [`selectivity`] of conditions. Under
//! serializable locking the access path also decides who waits for whom, so the cost includes what a plan locks.

mod access;
mod barrier;
mod block;
mod condition_order;
mod cost;
mod derived;
mod facts;
mod group;
mod hierarchy;
mod implied;
mod join;
mod lower;
mod planned;
mod premises;
mod prune;
mod pull_up;
mod push_down;
mod query;
mod readers;
mod recheck;
mod sample;
mod scan;
mod select;
mod selectivity;
mod set_operation;
mod simplify;
mod source;
mod time_bounds;
mod unique;
mod window;

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use lockpoint_types::{Error, Oid, Result};

use self::facts::Facts;
use self::planned::Planned;
use self::premises::{Frequency, Generic};
use crate::Context;
use crate::bind::{Bound, Rewritten};
use crate::plan::{Command, CtePlan, NodeEstimate, Plan, RelationUse, Subplan};
use crate::statistics::Conditions;
use crate::tree::{Body, Child, ChildMut, Expr, Query, Slot, SlotSet};

pub use premises::{PlanCacheMode, Premises, for_values};
pub(crate) use pull_up::substitute;
pub(crate) use simplify::fold;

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
        // Planning it again for some values would lose the rules' actions.
        premises: Premises::default(),
        ..main
    })
}

fn plan_one(cx: Context, bound: Bound) -> Result<Plan> {
    let may_be_replanned = !bound.parameters.is_empty()
        && Facts::of(cx, &bound.query, bound.slot_count).has_large_table(cx);
    let statement = may_be_replanned.then(|| bound.clone());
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
    prune::query(cx, &mut query);
    simplify::fold(cx, ChildMut::Query(&mut query))?;
    demands.extend(crate::bind::demands_of_calls(cx, &query));
    let mut planner = Planner::new(cx, &query, slot_count, relations);
    let root = planner.query(query, None)?;
    if let Some(interruption) = planner.interruption.take() {
        return Err(interruption);
    }
    let generic = statement.map(|statement| Generic {
        statement,
        cost: root.estimate.total,
        frequencies: planner.frequencies.take(),
    });
    Ok(Plan {
        command,
        root: root.node,
        columns,
        parameters,
        slot_count: planner.slot_count,
        subplans: planner.subplans,
        ctes: planner.ctes,
        before: Vec::new(),
        after: Vec::new(),
        relations: planner.relations,
        demands,
        estimates: planner.estimates,
        premises: Premises {
            tables: planner.facts.into_premises(),
            for_any_values: generic.map(Box::new),
        },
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
    /// Those of them that a scan need not pass on, once its filter has read them.
    only_tested: SlotSet,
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
    estimates: Vec<NodeEstimate>,

    conditions: Conditions,
    facts: Facts,
    /// For each of `subplans`, what it costs each time that its expression is evaluated.
    subplan_costs: Vec<f64>,
    /// The rows of each `WITH` query that has been planned, by its id.
    cte_rows: HashMap<Slot, f64>,
    trials: derived::Trials,
    /// What estimates have assumed of the parameters' values.
    frequencies: RefCell<Vec<Frequency>>,
    /// The conditions that have been tried on a column's recorded values, and the fraction that passed.
    tried_conditions: RefCell<Vec<(Expr, Option<f64>)>>,
    /// Each `OR` with a condition on one member that has been drawn from it.
    drawn_from_alternatives: RefCell<Vec<(Expr, Expr)>>,
    /// What told the statement to stop in the middle of an estimate.
    interruption: RefCell<Option<Error>>,
}

/// What the value of an expression or a subplan depends on.
struct Dependence {
    /// The slots that it reads from outside.
    reads: SlotSet,
    /// It may change though those do not.
    volatile: bool,
}

impl<'a> Planner<'a> {
    fn new(
        cx: Context<'a>,
        statement: &Query,
        slot_count: usize,
        relations: Vec<(Oid, RelationUse)>,
    ) -> Self {
        let mut used = SlotSet::default();
        Child::Query(statement).add_read_slots(&mut used);
        let facts = Facts::of(cx, statement, slot_count);
        let may_keep_rows = facts.table_count() > 1 || !statement.order_by.is_empty();
        let only_tested = if may_keep_rows && facts.has_large_table(cx) {
            readers::only_tested(statement)
        } else {
            SlotSet::default()
        };
        Self {
            relations,
            only_tested,
            cx,
            slot_count,
            used,
            pulled_up: SlotSet::default(),
            rechecked: SlotSet::default(),
            subplans: Vec::new(),
            subplan_dependence: Vec::new(),
            row_subplans: HashMap::new(),
            ctes: Vec::new(),
            estimates: Vec::new(),
            conditions: cx.statistics.conditions(),
            facts,
            subplan_costs: Vec::new(),
            cte_rows: HashMap::new(),
            trials: derived::Trials::default(),
            frequencies: RefCell::default(),
            tried_conditions: RefCell::default(),
            drawn_from_alternatives: RefCell::default(),
            interruption: RefCell::default(),
        }
    }

    fn new_slot(&mut self) -> Slot {
        let slot = Slot(self.slot_count as u32);
        self.slot_count += 1;
        self.used.insert(slot);
        slot
    }

    /// An estimate can do without what it asked for, so the error waits until planning ends.
    fn unless_interrupted<T>(&self, outcome: Result<Option<T>>) -> Option<T> {
        outcome.unwrap_or_else(|error| {
            self.interruption.borrow_mut().get_or_insert(error);
            None
        })
    }
}
